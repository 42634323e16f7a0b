# SPDX-License-Identifier: GPL-3.0-or-later
"""Decide which chunk runs next, and add finished chunks to the points in block order.

Chunk sizes follow the clock, to give about a second of work each whatever the solver. The
counts do not: every point takes its blocks in order and stops by its own rule.
"""

from dataclasses import dataclass, field

from ..core.schemes import SCHEMES
from .points import Point
from .sweep import Chunk, Counts, Setting, Sweep

_CHUNK_SECONDS = 1.0
_FIRST_CHUNK_SYMBOLS = 2048
_MAX_GROWTH = 16
# Small enough that an ordinary run reaches them, so that a longer one needs no more memory.
_MAX_CHUNK_BLOCKS = 1 << 14
_MAX_CHUNK_SYMBOLS = 1 << 18
# A flowgraph has three threads for each SNR.
_MAX_SHARED_SOLVE = 24


@dataclass
class _Series:
    """Points that one solve serves, and how far they have come."""

    settings: list[Setting]
    size: int
    handed_out: int
    added: int
    seconds_per_block: float | None = None
    early: dict[int, tuple[Chunk, Counts]] = field(default_factory=dict)


class Schedule:
    """The state of a running sweep."""

    def __init__(self, sweep: Sweep, points: list[Point]) -> None:
        self.sweep = sweep
        self.points = {point.setting: point for point in points}
        shared: dict[Setting, list[Setting]] = {}
        for setting in self._open(list(self.points)):
            key = setting if SCHEMES[setting.scheme].needs_noise else setting._replace(snr_db=0)
            shared.setdefault(key, []).append(setting)
        self._all: list[_Series] = []
        for settings in shared.values():
            size = max(1, _FIRST_CHUNK_SYMBOLS // (sweep.channel.num_users * settings[0].block_len))
            for start in range(0, len(settings), _MAX_SHARED_SOLVE):
                some = settings[start : start + _MAX_SHARED_SOLVE]
                first = min(self.points[setting].blocks for setting in some)
                self._all.append(_Series(some, size, first, first))
        self._series = {setting: series for series in self._all for setting in series.settings}

    @property
    def finished(self) -> bool:
        """Whether every point has stopped."""
        return not any(series.settings for series in self._all)

    def next_chunk(self, max_ahead: int) -> Chunk | None:
        """Work for the series that is furthest behind, so that an early stop has some of each.

        A series with `max_ahead` chunks waiting on a slow one gets none, which bounds memory.
        """
        ready = [
            series
            for series in self._all
            if series.settings
            and series.handed_out < self.sweep.blocks
            and len(series.early) < max_ahead
        ]
        if not ready:
            return None
        series = min(ready, key=lambda series: series.handed_out)
        count = min(series.size, self.sweep.blocks - series.handed_out)
        series.handed_out += count
        return Chunk(tuple(series.settings), series.handed_out - count, count)

    def add(self, chunk: Chunk, counts: Counts, seconds: float) -> None:
        """Take a finished chunk, which may have overtaken earlier ones."""
        series = self._series[chunk.settings[0]]
        if chunk.blocks >= series.size:
            series.seconds_per_block = seconds / chunk.blocks
            growth = min(_MAX_GROWTH, max(1.0, _CHUNK_SECONDS / max(seconds, 1e-6)))
            symbols = self.sweep.channel.num_users * chunk.settings[0].block_len
            largest = min(_MAX_CHUNK_BLOCKS, max(1, _MAX_CHUNK_SYMBOLS // symbols))
            series.size = min(largest, int(chunk.blocks * growth))
        series.early[chunk.first_block] = chunk, counts
        while series.added in series.early:
            chunk, counts = series.early.pop(series.added)
            for row, setting in enumerate(chunk.settings):
                point = self.points[setting]
                self.points[setting] = point.add(self.sweep, chunk.first_block, counts, row)
            series.added += chunk.blocks
        series.settings = self._open(series.settings)

    def seconds_left(self) -> float | None:
        """The work that remains, in seconds of one worker; None until there is a pace to go by."""
        paces = [series.seconds_per_block for series in self._all if series.seconds_per_block]
        if not paces:
            return 0.0 if self.finished else None
        usual = sorted(paces)[len(paces) // 2]
        return sum(
            (series.seconds_per_block or usual)
            * max(self.points[setting].blocks_left(self.sweep) for setting in series.settings)
            for series in self._all
            if series.settings
        )

    def _open(self, settings: list[Setting]) -> list[Setting]:
        return [setting for setting in settings if not self.points[setting].stopped(self.sweep)]
