# SPDX-License-Identifier: GPL-3.0-or-later
"""How many blocks the precoder takes in one call."""

# Long enough to hide a call's overhead; short enough that messages and `stop` are seen promptly.
_CALL_SECONDS = 0.05
# Idle blocks say nothing of a solver's speed, so this many are risked at a time.
_IDLE_BATCH = 64


class Pacer:
    """Sizes each batch from the time that the last one took. Solvers differ ten-thousandfold."""

    def __init__(self, max_batch: int) -> None:
        self._max_batch = max_batch
        self._method: object = None
        self._batch = 1

    def batch(self, method: object) -> int:
        """The next batch's size. A `method` unlike the last starts again from one block."""
        if method != self._method:
            self._method, self._batch = method, 1
        return self._batch

    def record(self, solved: int, seconds: float) -> None:
        """Note that the last batch, with this many blocks that were not idle, took so long."""
        batch = int(solved * _CALL_SECONDS / seconds) if solved else max(self._batch, _IDLE_BATCH)
        self._batch = max(1, min(batch, self._max_batch))
