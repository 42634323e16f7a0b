# SPDX-License-Identifier: GPL-3.0-or-later
"""`ci-blp link` against the wall clock: on USRPs, or with the other end in another process."""

import time
from dataclasses import asdict
from typing import Any

from gnuradio import gr

from ..link.blocks import flowgraphs, network, usrp
from ..link.blocks.receiver import link_receiver
from ..link.blocks.sim_radio import link_sim_radio
from ..link.blocks.transmitter import link_transmitter
from ..link.loop import Lockstep
from ..measure.progress import Progress
from . import link_options
from .link_job import Job, why_unheard, why_unstarted
from .link_sweep import describe

_PATIENCE_SECONDS = 2.0
_LAST_REPORT_SECONDS = 0.2  # the ZeroMQ sink drops whatever is unsent when it closes


def run(job: Job) -> None:
    """Run this process's ends of the link."""
    (_receive if job.args.role == "rx" else _transmit)(job, gr.top_block("ci_blp_link"))


def _transmit(job: Job, top: Any) -> None:
    args, link = job.args, job.link
    radio: Any = None
    transmitter = link_transmitter(
        link,
        args.scheme,
        clock=(lambda: radio.get_time_now().get_real_secs()) if args.radio == "uhd" else None,
        in_flight=args.in_flight,
        max_age=args.max_age,
        patience=_PATIENCE_SECONDS,
        **link_options.transmitter_options(args),
    )
    loop, labels = transmitter.loop, {}
    job.watch_transmitter(loop.transmitter)
    receivers = []
    if args.role == "tx":
        flowgraphs.listen_for_reports(top, transmitter, _feedback_address(job))
    else:
        # Receivers first: opening one resets the time of a device that it shares with the sink.
        receivers = [link_receiver(link, user) for user in range(link.num_users)]
        flowgraphs.connect_receivers(
            top, _open_sources(job, len(receivers)), receivers, transmitter
        )
    for block in receivers:
        job.watch_receiver(block.receiver, alone=False)
    if args.radio == "uhd":
        radio = usrp.link_usrp_sink(link, **link_options.device_settings(args, "tx"))
        job.details["usrp_sink"] = usrp.read_back(radio, link.num_antennas)
    else:
        assert isinstance(loop, Lockstep)
        loop.expect_nobody()
        (conditions,) = link_options.conditions(args)
        radio = link_sim_radio(link, **asdict(conditions))
        flowgraphs.serve_samples(top, link, radio, _samples_address(job))
        job.details["simulation"] = describe([conditions])
        labels = {"snr_db": conditions.snr_db, "doppler_hz": conditions.doppler}
    flowgraphs.connect_transmitter(top, link, transmitter, radio)
    job.details |= {"in_flight": loop.in_flight, "max_age": loop.transmitter.max_age}

    sender, deadline = loop.transmitter, time.monotonic() + args.timeout
    try:
        with Progress(sender.frames, enabled=bool(sender.frames) and not args.quiet) as progress:

            def finished() -> bool:
                progress.update(sender.data_frames)
                return loop.done or (not sender.data_frames and time.monotonic() > deadline)

            flowgraphs.run_until(top, finished)
    finally:
        point = job.new_point(range(link.num_users), **labels).add_transmitter(loop)
        if receivers:
            point.add_local_receivers(loop, [block.receiver for block in receivers])
    if not sender.data_frames:
        deaf = [block.receiver for block in receivers if block.receiver.latest is None]
        hint = "start each user with --role rx and the same --feedback" * (not receivers)
        hint = why_unheard(deaf[0]) if deaf else hint
        job.failure = "; ".join(filter(None, (why_unstarted(sender), hint)))


def _receive(job: Job, top: Any) -> None:
    args, link = job.args, job.link
    block = link_receiver(link, args.user)
    receiver = block.receiver
    job.watch_receiver(receiver, alone=True)
    flowgraphs.send_reports(top, block, _feedback_address(job))
    if args.radio == "uhd":
        top.connect(*_open_sources(job, 1), block)
    else:
        source = network.sample_source(link, args.user, _samples_address(job))
        top.connect(source, block)
    latest, heard_at = None, time.monotonic()
    try:
        with Progress(args.frames or 0, enabled=bool(args.frames) and not args.quiet) as progress:

            def finished() -> bool:
                nonlocal latest, heard_at
                if receiver.latest is not latest:
                    latest, heard_at = receiver.latest, time.monotonic()
                frames = receiver.tally.summary()["frames"]
                progress.update(frames)
                if (latest and latest.header.last) or 0 < (args.frames or 0) <= frames:
                    time.sleep(_LAST_REPORT_SECONDS)
                    return True
                silent = time.monotonic() - heard_at > args.timeout
                if silent and frames:
                    progress.note(f"no frame for {args.timeout:g} s: stopping")
                return silent

            flowgraphs.run_until(top, finished)
    finally:
        point = job.new_point([args.user]).add_receiver(receiver)
        if args.radio == "sim":
            point.counters["messages_malformed"] = source.malformed
    if not receiver.tally.summary()["symbols"]:
        job.failure = why_unheard(receiver)
        if args.radio == "sim" and source.malformed:
            job.failure = "the transmitter's sizes, modulation or seed differ; give it the same"


def _open_sources(job: Job, users: int) -> list[tuple[Any, int]]:
    """The (block, port) of each user's samples."""
    settings = link_options.device_settings(job.args, "rx")
    devices = settings.pop("args", [""])
    if len(devices) not in (1, users) or len(set(devices)) < len(devices):
        raise ValueError(
            f"--rx-args must name one device, or a different one for each of {users} users here"
        )
    count = users // len(devices)
    sources = [
        usrp.link_usrp_source(job.link, args=device, num_channels=count, **settings)
        for device in devices
    ]
    job.details["usrp_sources"] = [usrp.read_back(source, count) for source in sources]
    return [(source, port) for source in sources for port in range(count)]


def _feedback_address(job: Job) -> str:
    given = job.args.feedback
    return network.full_address(network.DEFAULT_ADDRESS if given is None else given)


def _samples_address(job: Job) -> str:
    if job.args.samples is not None:
        return network.full_address(job.args.samples)
    host, _, port = _feedback_address(job).rpartition(":")
    return network.full_address(f"{host}:{int(port) + 1}")
