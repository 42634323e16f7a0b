# SPDX-License-Identifier: GPL-3.0-or-later
"""What every run of `ci-blp link` has: its flags, its side files and what it has counted."""

import argparse
from contextlib import ExitStack
from typing import Any

from ..link import recording
from ..link.format import link_format
from ..link.logs import ChannelLog, Trace
from ..link.receive import Receiver
from ..link.results import Point
from ..link.transmit import Transmitter
from ..measure.files import check_writable
from ..measure.style import check_plot_path


class Job(ExitStack):
    """Checks every output path before the work, and closes the side files after it."""

    def __init__(self, args: argparse.Namespace, link: link_format) -> None:
        super().__init__()
        self.args, self.link = args, link
        self.points: list[Point] = []
        self.details: dict[str, Any] = {}
        """Further entries for the result's parameters."""
        self.failure: str | None = None
        """Why nothing could be measured, if so."""
        users = range(link.num_users) if args.record is not None else ()
        recordings = [path for user in users for path in recording.paths(self._recording(user))]
        check_writable(args.json, args.plot, args.trace, args.save_channels, *recordings)
        check_plot_path(args.plot)
        self.channels = None if args.save_channels is None else ChannelLog(args.save_channels)
        self._trace = None if args.trace is None else Trace(args.trace)
        if self._trace is not None:
            self.callback(self._trace.close)

    def new_point(self, users: Any, **labels: float) -> Point:
        """Start counting at another SNR or Doppler spread."""
        self.points.append(Point(self.link, users, labels))
        return self.points[-1]

    def watch_transmitter(self, transmitter: Transmitter) -> None:
        """Have it feed --trace and --save-channels."""
        if self._trace is not None:
            transmitter.on_report = self._trace.add
        if self.channels is not None:
            transmitter.on_channel = self.channels.add

    def watch_receiver(self, receiver: Receiver, alone: bool) -> None:
        """Have it feed --record, and --trace if no transmitter here does."""
        if alone and self._trace is not None:
            receiver.on_report = self._trace.add
        if self.args.record is not None:
            name = self._recording(receiver.user)
            recorder = recording.Recorder(name, receiver.link, receiver.user, self.args.freq)
            receiver.on_piece = recorder.write
            self.callback(recorder.close)

    def _recording(self, user: int) -> str:
        stem = str(recording.paths(self.args.record)[0]).removesuffix(".sigmf-meta")
        return f"{stem}-user{user}"


def why_unheard(receiver: Receiver) -> str:
    """Why a receiver has counted no data frame, and the mend."""
    counts = receiver.counts
    if counts["frames_heard"]:
        return (
            f"user {receiver.user} heard frames, but none with data for it: the transmitter must "
            "have reports from every user, so check --feedback at each end"
        )
    if counts["headers_unread"]:
        return (
            f"user {receiver.user} found preambles but could read no header: give every end the "
            "same --users, --modulation, --block-len, --frame-blocks and --seed"
        )
    return (
        f"user {receiver.user} found no frame: check that the transmitter is running, with the "
        "same --antennas, --rate, --sps and frequency, and that the signal is above the noise"
    )


def why_unstarted(transmitter: Transmitter) -> str:
    """Why a transmitter has sent no data."""
    silent = [str(user) for user, report in enumerate(transmitter.latest) if report is None]
    if silent:
        return f"only sounding was sent, as no report came from user {', '.join(silent)}"
    return "only sounding was sent, as the users' reports were never all fresh (see --max-age)"
