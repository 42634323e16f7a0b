# SPDX-License-Identifier: GPL-3.0-or-later
"""What a link has measured, as plain dictionaries and as a table."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..core.result import STATUSES
from ..measure import intervals
from .format import link_format
from .loop import Loop
from .receive import Receiver
from .reports import Report
from .tally import StepTally, Tally

FORMAT, FORMAT_VERSION = "ci-blp-link", 1
TRANSMITTER_COUNTERS = (
    "sounding_frames",
    "frames_left_out",
    "frames_scaled_down",
    "pauses",
    "late_bursts",
    "underflows",
    "sequence_errors",
    "overflows",
    "reports_used",
    "reports_stale",
    "reports_duplicate",
    "reports_out_of_order",
    "reports_malformed",
    *(f"blocks_{status}" for status in STATUSES),
)
RECEIVER_COUNTERS = ("frames_heard", "frames_cut_short", "headers_unread", "overflows")
_ROUTINE = ("sounding_frames", "reports_used", "blocks_optimal", "frames_heard")
_RESOLUTION = 1 << 24  # draws differ in size, so the interval takes each one's rate at this scale


@dataclass
class Point:
    """Everything counted at one SNR and Doppler spread, over any number of runs."""

    link: link_format
    users: Sequence[int]
    labels: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.tally = Tally(self.link.num_users, self.link.data_len)
        self.ideal = Tally(self.link.num_users, self.link.data_len)
        self.steps = StepTally()
        self.counters: Counter[str] = Counter()
        self.latest: dict[int, Report] = {}
        self._draws: dict[str, intervals.Tally] = {}

    def add_transmitter(self, loop: Loop) -> "Point":
        """Add a run, as its users reported it."""
        transmitter = loop.transmitter
        with loop.busy:
            counts = transmitter.counts + Counter(dict(loop.counts))
            self._add(transmitter.tally if loop.done else transmitter.settled_tally())
            self.steps.add(transmitter.steps)
        self.counters.update({name: counts[name] for name in TRANSMITTER_COUNTERS})
        self.latest.update({report.user: report for report in transmitter.latest if report})
        return self

    def add_receiver(self, receiver: Receiver) -> "Point":
        """Add a run, as one user heard it."""
        self.counters.update({name: receiver.counts[name] for name in RECEIVER_COUNTERS})
        if receiver.latest is not None:
            self.latest[receiver.user] = receiver.latest.report
        self._add(receiver.tally)
        self.steps.add(receiver.steps)
        return self

    def add_local_receivers(self, loop: Loop, receivers: Sequence[Receiver]) -> None:
        """Add the counters of receivers in the transmitter's process."""
        for receiver in receivers:
            self.counters.update({name: receiver.counts[name] for name in RECEIVER_COUNTERS})
        # Their own count of overflows replaces the one reported, which misses the last frames'.
        self.counters["overflows"] -= loop.transmitter.counts["overflows"]

    def rows(self) -> list[dict[str, Any]]:
        """One entry for each scheme."""
        rows = []
        for scheme in self.tally.schemes:
            row = {"scheme": scheme, **self.labels, **self.tally.by_user(scheme, self.users)}
            draws = self._draws.get(scheme)
            if draws is not None and draws.blocks > 1:
                row |= {"draws": draws.blocks, "interval": list(draws.interval(_RESOLUTION))}
            if scheme in self.ideal.schemes:
                ideal = self.ideal.summary(scheme)
                row["ideal"] = {name: ideal[name] for name in ("symbols", "errors", "ser")}
            rows.append(row)
        return rows

    def _add(self, tally: Tally) -> None:
        self.tally.add(tally)
        for scheme in tally.schemes:
            if (rate := tally.summary(scheme)["ser_with_lost"]) is not None:
                draws = self._draws.get(scheme, intervals.Tally())
                self._draws[scheme] = draws.add(math.ceil(rate * _RESOLUTION))


def summarise(points: Sequence[Point]) -> dict[str, Any]:
    """The totals, each user's, one entry under "points" for each scheme of each, and counters."""
    link, last = points[0].link, points[-1]
    total = Tally(link.num_users, link.data_len)
    steps = StepTally()
    counters: Counter[str] = Counter()
    for point in points:
        steps.add(point.steps)
        total.add(point.tally)
        counters.update(point.counters)
    result = total.by_user(None, last.users)
    for entry in result["users"]:
        report = last.latest.get(entry["user"])
        entry["last_snr_db"] = report and round(10 * math.log10(report.snr), 2)
        entry["last_carrier_offset_hz"] = report and round(report.carrier_offset, 1)
    rows = [row for point in points for row in point.rows()]
    return result | {"points": rows, "steps": steps.rows(), "counters": dict(counters)}


def transmitter_result(loop: Loop) -> dict[str, Any]:
    """`summarise` for one transmitter."""
    return summarise([Point(loop.link, range(loop.link.num_users)).add_transmitter(loop)])


def receiver_result(receiver: Receiver) -> dict[str, Any]:
    """`summarise` for one receiver."""
    return summarise([Point(receiver.link, [receiver.user]).add_receiver(receiver)])


def table(result: Mapping[str, Any]) -> str:
    """The result for a terminal. A single run shows each user; a sweep shows totals."""
    points = result["points"]
    swept = [key for key in ("snr_db", "doppler_hz") if len({p.get(key) for p in points}) > 1]
    each_user = not swept and not any("draws" in point for point in points)
    names = {"snr_db": "SNR dB", "doppler_hz": "Doppler Hz"}
    head = ["scheme", *(names[key] for key in swept), "user", "symbols", "errors", "SER"]
    head += ["frames lost", "SER with lost"]
    head += ["95% interval"] * any("interval" in point for point in points)
    head += ["ideal SER"] * any("ideal" in point for point in points)
    lines = [head]
    for point in points:
        users = point["users"] if each_user else []
        for entry in users + [point] * (len(users) != 1):
            line = [point["scheme"], *(f"{point[key]:g}" for key in swept)]
            line += [str(entry.get("user", "all")), str(entry["symbols"]), str(entry["errors"])]
            line += [_rate(entry["ser"]), f"{entry['frames_lost']} of {entry['frames']}"]
            line.append(_rate(entry["ser_with_lost"]))
            if "95% interval" in head:
                line.append(" to ".join(f"{end:.1e}" for end in entry.get("interval", ())))
            if "ideal SER" in head:
                line.append(_rate(entry["ideal"]["ser"]) if "ideal" in entry else "")
            lines.append(line)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = [
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    ]
    heard = [user for user in result["users"] if user["last_snr_db"] is not None]
    if each_user:
        text += [
            f"user {user['user']}, last frame: SNR {user['last_snr_db']:.1f} dB, "
            f"carrier offset {user['last_carrier_offset_hz']:.0f} Hz"
            for user in heard
        ]
    unusual = [
        f"{name.replace('_', ' ')} {count}"
        for name, count in result["counters"].items()
        if count and name not in _ROUTINE
    ]
    return "\n".join(text + [", ".join(unusual)] * bool(unusual))


def _rate(rate: float | None) -> str:
    return "-" if rate is None else f"{rate:.3e}" if rate else "no errors"
