# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter: reports in, bursts of samples out."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.limits import check_int, check_number
from ..core.precode import check_settings
from ..core.result import STATUSES
from . import header, payload, pulse
from .format import check_link, link_format
from .reports import Report
from .skew import SkewTracker
from .tally import StepTally, Tally

PEAK = 0.98  # of full scale: the radio's interpolation overshoots a little
MAX_AGE = 1024
_REMEMBERED = 2 * MAX_AGE
_MAX_ATTENUATION_DB = 60


class _Sent(NamedTuple):
    time: float
    scheme: str
    served: tuple[bool, ...]
    scale: float
    advance: np.ndarray


class Transmitter:
    """Sends sounding until every user has reported, then `frames` data frames (0: no end).

    `schemes` take turns. A user whose last report is of a frame more than `max_age` frame periods
    ago is left out. After `max_sounding` frames (0: no limit) without a start, it gives up.
    The power steps down by each of `attenuation_db` in turn, for an equal share of the frames.
    """

    def __init__(
        self,
        link: link_format,
        schemes: str | Sequence[str] = "ci-blp",
        *,
        frames: int = 0,
        attenuation_db: Sequence[float] = (),
        max_sounding: int = 0,
        solver: str = "auto",
        tol: float = 1e-3,
        max_iter: int | None = None,
    ) -> None:
        self.link = check_link(link)
        self.frames = check_int("frames", frames, 0, header.MAX_FRAMES)
        self.max_age = MAX_AGE
        self._max_sounding = check_int("max_sounding", max_sounding, 0)
        steps = [check_number("an attenuation in dB", step) for step in attenuation_db]
        if steps and (self.frames < len(steps) or max(steps) > _MAX_ATTENUATION_DB):
            raise ValueError(
                f"attenuations must be from 0 to {_MAX_ATTENUATION_DB} dB, and they need a number "
                "of frames, at least one for each"
            )
        self._attenuations = steps or [0.0]
        self.options: dict[str, Any] = {
            "solver": solver,
            "tol": tol,
            "max_iter": max_iter,
            "csi_error_var": link.num_antennas / link.sounding.length,
        }
        self.set_schemes(schemes)

        self.frame = 0
        """The number of the next frame."""
        self.first_data_frame: int | None = None
        self.finished = False
        self.tally = Tally(link.num_users, link.data_len)
        self.steps = StepTally()
        self.counts: Counter[str] = Counter()
        self.latest: list[Report | None] = [None] * link.num_users
        self.on_report: Callable[[Report, str], object] | None = None
        """Called with each report that is counted, and the scheme of its frame."""
        self.on_channel: Callable[[np.ndarray], object] | None = None
        """Called with the [K, Nt] estimate, over the noise, of each frame that serves all users."""

        self._sent: dict[int, _Sent] = {}
        self._time = 0.0
        self._rows = np.zeros((link.num_users, link.num_antennas), complex)
        self._row_times = np.full(link.num_users, -np.inf)
        self._skew = SkewTracker(link.num_antennas)

    def set_schemes(self, schemes: str | Sequence[str]) -> None:
        """Name the schemes that take turns from the next frame on."""
        names = schemes.replace(",", " ").split() if isinstance(schemes, str) else schemes
        if not isinstance(names, Sequence) or not 1 <= len(names) <= header.MAX_TURNS:
            raise ValueError(f"name from 1 to {header.MAX_TURNS} schemes, not {schemes!r}")
        link = self.link
        sizes = (link.num_antennas, link.num_users, link.block_len)
        self.schemes = tuple(
            check_settings(*sizes, link.constellation, name, 1.0, 1.0, **self.options).scheme.name
            for name in names
        )

    def scheme_of(self, frame: int) -> str:
        """Whose turn a frame is."""
        schemes = self.schemes
        return schemes[frame % len(schemes)]

    def attenuation_of(self, data_frame: int) -> float:
        """The step in dB that a data frame, counted from the first, is sent at."""
        steps = self._attenuations
        return steps[data_frame * len(steps) // (self.frames or header.MAX_FRAMES)]

    def set_max_age(self, max_age: int) -> None:
        """Say for how many frame periods a report serves."""
        self.max_age = check_int("max_age", max_age, 1, MAX_AGE)

    @property
    def data_frames(self) -> int:
        """How many frames were sent since the data began."""
        return 0 if self.first_data_frame is None else self.frame - self.first_data_frame

    def accept(self, report: Report) -> None:
        """Use a user's report, or count why not."""
        sent, previous = self._sent.get(report.frame), self.latest[report.user]
        if sent is None:  # long ago, or in an earlier run
            self.counts["reports_stale"] += 1
            return
        if previous is not None and report.frame <= previous.frame:
            same = report.frame == previous.frame
            self.counts["reports_duplicate" if same else "reports_out_of_order"] += 1
            return
        self._count(report, sent, previous)
        if self._too_old(sent.time):
            self.counts["reports_stale"] += 1
            return
        self.counts["reports_used"] += 1
        # Receivers differ in gain, so only a row over its own noise compares with another.
        row = report.row / np.sqrt(report.noise_var)
        self._rows[report.user] = row / sent.scale
        self._row_times[report.user] = sent.time
        self._skew.add(report.delays + sent.advance, np.abs(row) ** 2)

    def next_burst(self, time: float) -> np.ndarray:
        """The samples [Nt, burst_samples] of the next frame, which goes on the air at `time`."""
        link = self.link
        self._time = time
        served = ~self._too_old(self._row_times)
        if self.first_data_frame is None and served.all():
            self.first_data_frame = self.frame
        scheme = self.scheme_of(self.frame)
        level = 10 ** (-self.attenuation_of(self.data_frames) / 20)
        if self.first_data_frame is None:
            served[:] = False
            self.counts["sounding_frames"] += 1
            last = self.frame + 1 == self._max_sounding
        else:
            self.counts["frames_left_out"] += int(np.count_nonzero(~served))
            last = self.data_frames + 1 == self.frames
        self.finished = last or self.frame + 1 == header.MAX_FRAMES

        symbols = np.zeros((link.num_antennas, link.frame_len), complex)
        boost = self._fill_payload(symbols, served, scheme, level) if served.any() else 0
        users = tuple(served.tolist())
        head = header.Header(self.frame, scheme, len(self.schemes), boost, self.finished, users)
        start = link.preamble.length
        symbols[:, :start] = link.preamble.symbols
        symbols[:, start : link.head_len] = header.encode(head, link.num_antennas, link.key)
        symbols[:, link.sounding_start :] = link.sounding.symbols

        advance = self._skew.advance()
        samples, scale = self._modulate(symbols * level, advance)
        self._sent[self.frame] = _Sent(time, scheme, users, scale * level, advance)
        self._sent.pop(self.frame - _REMEMBERED, None)
        if self.first_data_frame is not None:
            self.tally.sent(scheme)
        self.frame += 1
        return samples

    def settled_tally(self) -> Tally:
        """The tally of a run still going: without the frames whose reports may yet arrive."""
        tally = Tally(self.link.num_users, self.link.data_len)
        tally.add(self.tally)
        for frame in reversed(range(self.frame - self.data_frames, self.frame)):
            sent = self._sent.get(frame)
            if sent is None or self._too_old(sent.time):
                break
            for user, report in enumerate(self.latest):
                if sent.served[user] and (report is None or report.frame < frame):
                    tally.sent(sent.scheme, -1, user)
        return tally

    def _too_old(self, time: Any) -> Any:
        return self._time - time > (self.max_age + 0.5) * self.link.period

    def _count(self, report: Report, sent: _Sent, previous: Report | None) -> None:
        self.latest[report.user] = report
        # A receiver that restarts counts from 0 again.
        known = previous.overflows if previous and previous.overflows <= report.overflows else 0
        self.counts["overflows"] += report.overflows - known
        if report.symbols and sent.served[report.user]:
            self.tally.decoded(sent.scheme, report.user, report.errors)
            step = self.attenuation_of(report.frame - (self.first_data_frame or 0))
            self.steps.count(sent.scheme, report, step)
        if self.on_report is not None:
            self.on_report(report, sent.scheme)

    def _fill_payload(
        self, symbols: np.ndarray, served: np.ndarray, scheme: str, level: float
    ) -> int:
        link, rows = self.link, self._rows[served] * level
        labels = link.labels(self.frame)[served]
        data = payload.precode_frame(link, rows, labels, scheme, **self.options)
        symbols[:, link.data_slots] = data.x
        pilots, boost = payload.pilots(rows, data.gain, link.pilot_codes[served])
        symbols[:, link.pilot_slots] = pilots
        for status, blocks in zip(STATUSES, data.blocks_by_status.tolist(), strict=True):
            if blocks:
                self.counts[f"blocks_{status}"] += blocks
        if self.on_channel is not None and served.all():
            self.on_channel(rows / level)
        return boost

    def _modulate(self, symbols: np.ndarray, advance: np.ndarray) -> tuple[np.ndarray, float]:
        """Shape and back off. A frame that would still clip is scaled down whole."""
        link = self.link
        shaped = pulse.shape(symbols, link.sps, advance)
        amplitude = np.sqrt(link.power)
        peak = amplitude * float(np.abs(shaped.view(np.float32)).max())
        if not np.isfinite(peak):
            raise RuntimeError(f"frame {self.frame} is not finite, so it was not sent")
        scale = min(1.0, PEAK / peak)
        self.counts["frames_scaled_down"] += int(scale < 1)
        samples = np.zeros((link.num_antennas, link.burst_samples), np.complex64)
        samples[:, : shaped.shape[1]] = shaped * np.float32(amplitude * scale)
        return samples, scale
