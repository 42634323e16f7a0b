# SPDX-License-Identifier: GPL-3.0-or-later
"""Progress on standard error: one line redrawn on a terminal, a line now and then in a log."""

import sys
import time

_BAR = 24
_REDRAW_SECONDS = 0.2
_FIRST_LOG_SECONDS = 2.0
_MAX_LOG_SECONDS = 60.0


class Progress:
    """Use as `with Progress(total) as progress: progress.update(done)`."""

    def __init__(self, total: float = 1.0, label: str = "", enabled: bool = True) -> None:
        self._total, self._label, self._enabled = total, label, enabled
        self._terminal = sys.stderr.isatty()
        self._start = time.monotonic()
        self._due = 0.0 if self._terminal else _FIRST_LOG_SECONDS
        self._fraction = 0.0

    def __enter__(self) -> "Progress":
        self.update(0)
        return self

    def __exit__(self, *error: object) -> None:
        self._show(f"in {duration(time.monotonic() - self._start)}", "\n")

    def update(self, done: float, seconds_left: float | None = None) -> None:
        """Report `done` of the total. Without `seconds_left`, the pace so far is assumed."""
        self._fraction = min(done / self._total, 1.0) if self._total else 1.0
        elapsed = time.monotonic() - self._start
        if elapsed < self._due:
            return
        wait = _REDRAW_SECONDS if self._terminal else min(elapsed, _MAX_LOG_SECONDS)
        self._due = elapsed + wait
        if seconds_left is None and self._fraction:
            seconds_left = elapsed * (1 / self._fraction - 1)
        left = "" if seconds_left is None else f", about {duration(seconds_left)} left"
        self._show(f"after {duration(elapsed)}{left}", "" if self._terminal else "\n")

    def note(self, text: str) -> None:
        """Print a line of its own, which is shown even where progress is not."""
        print(f"\r\x1b[K{text}" if self._terminal else text, file=sys.stderr, flush=True)

    def _show(self, text: str, end: str) -> None:
        if not self._enabled:
            return
        line = f"{int(100 * self._fraction):3d}% {text}"
        if self._terminal:
            line = f"[{'#' * int(_BAR * self._fraction):<{_BAR}}] {line}"
        line = f"{self._label} {line}" if self._label else line
        print(f"\r{line}\x1b[K" if self._terminal else line, end=end, file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    """A time as people say it: 4 s, 3 min 20 s, 2 h 05 min."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02d} min"
    return f"{minutes} min {rest:02d} s" if minutes else f"{rest} s"
