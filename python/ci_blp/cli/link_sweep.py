# SPDX-License-Identifier: GPL-3.0-or-later
"""`ci-blp link` with no radio and no other process: the simulated link, and recordings."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace

from ..link.device import SimulatedDevice
from ..link.fading import Conditions
from ..link.format import link_format
from ..link.loop import Lockstep, Loop
from ..link.receive import Receiver
from ..link.recording import Recording
from ..link.results import Point
from ..link.simulate import ideal, run_loop
from ..link.transmit import Transmitter
from ..measure.progress import Progress
from . import link_options
from .link_job import Job, why_unheard, why_unstarted

# Frames of sounding, beyond those in flight, after which a channel counts as unusable.
_MAX_SOUNDING = 32
_DRAW_STRIDE = 1 << 64  # so that no draw of one seed is a draw of another


def simulate(job: Job) -> None:
    """Run the closed loop at every point, on every draw. The points share their draws."""
    args, link = job.args, job.link
    sweep = link_options.conditions(args)
    for conditions in sweep:
        conditions.check(link)
    job.details["simulation"] = describe(sweep)
    draws, runs = args.draws or 1, 0
    with Progress(len(sweep) * draws, enabled=not args.quiet) as progress:

        def show(transmitter: Transmitter) -> None:
            progress.update(runs + transmitter.data_frames / (transmitter.frames or float("inf")))

        for conditions in sweep:
            labels = {"snr_db": conditions.snr_db, "doppler_hz": conditions.doppler}
            point = job.new_point(range(link.num_users), **labels)
            for draw in range(draws):
                seed = args.seed + draw * _DRAW_STRIDE
                drawn = link_format.from_settings(link.settings(), seed=seed)
                run = _run_batch if args.engine == "batch" else _run_flowgraph
                run(job, point, drawn, replace(conditions, seed=seed), show)
                runs += 1
                progress.update(runs)
    if any(point.tally.summary()["symbols"] for point in job.points):
        job.failure = None


def describe(sweep: list[Conditions]) -> dict[str, object]:
    """The conditions of a sweep, for the result."""
    swept = {
        key: list(dict.fromkeys(getattr(c, key) for c in sweep)) for key in ("snr_db", "doppler")
    }
    return {key: value for key, value in asdict(sweep[0]).items() if key != "channel"} | swept


def _run_batch(
    job: Job, point: Point, link: link_format, conditions: Conditions, show: Callable[..., None]
) -> None:
    args = job.args
    transmitter = Transmitter(link, args.scheme, **_options(job))
    loop = Lockstep(transmitter, args.in_flight, args.max_age)
    receivers = [Receiver(link, user) for user in range(link.num_users)]
    with _counted(job, point, loop, receivers, conditions):
        run_loop(loop, SimulatedDevice(link, conditions), receivers, lambda: show(transmitter))


def _run_flowgraph(
    job: Job, point: Point, link: link_format, conditions: Conditions, show: Callable[..., None]
) -> None:
    try:
        from gnuradio import gr
    except ImportError as error:
        raise ImportError(f"this needs GNU Radio ({error}); --engine batch does not") from None
    from ..link.blocks import flowgraphs
    from ..link.blocks.receiver import link_receiver
    from ..link.blocks.sim_radio import link_sim_radio
    from ..link.blocks.transmitter import link_transmitter

    args, top, users = job.args, gr.top_block("ci_blp_link"), range(link.num_users)
    # No receiver here can vanish, and giving up on a slow one would make the run unrepeatable.
    transmitter = link_transmitter(
        link, args.scheme, in_flight=args.in_flight, max_age=args.max_age, patience=1e9,
        **_options(job),
    )  # fmt: skip
    radio = link_sim_radio(link, **asdict(conditions))
    receivers = [link_receiver(link, user) for user in users]
    flowgraphs.connect_transmitter(top, link, transmitter, radio)
    flowgraphs.connect_receivers(top, [(radio, user) for user in users], receivers, transmitter)
    loop = transmitter.loop
    with _counted(job, point, loop, [block.receiver for block in receivers], conditions):
        flowgraphs.run_until(top, lambda: show(loop.transmitter))


def _options(job: Job) -> dict:
    max_sounding = _MAX_SOUNDING + max(job.args.in_flight, 0)
    return link_options.transmitter_options(job.args) | {"max_sounding": max_sounding}


@contextmanager
def _counted(
    job: Job, point: Point, loop: Loop, receivers: list[Receiver], conditions: Conditions
) -> Iterator[None]:
    """Add a run to `point`, even if it is interrupted."""
    transmitter = loop.transmitter
    job.details |= {"in_flight": loop.in_flight, "max_age": transmitter.max_age}
    job.watch_transmitter(transmitter)
    for receiver in receivers:
        job.watch_receiver(receiver, alone=False)
    try:
        yield
        if transmitter.first_data_frame is None:
            job.failure = f"{why_unstarted(transmitter)}; raise --snr"
            # Leaving such a channel out would flatter the average.
            for frame in range(min(transmitter.frames, len(transmitter.schemes))):
                turns = range(frame, transmitter.frames, len(transmitter.schemes))
                transmitter.tally.sent(transmitter.scheme_of(frame), len(turns))
        if job.args.ideal:
            first = transmitter.first_data_frame or 0
            frames = range(first, first + transmitter.frames)
            point.ideal.add(ideal(transmitter, conditions, frames))
    finally:
        point.add_transmitter(loop).add_local_receivers(loop, receivers)


def decode(job: Job, recording: Recording) -> None:
    """Pass a recording through one user's receiver."""
    user = job.args.user if recording.user is None else recording.user
    if user is None:
        raise ValueError(
            "this recording does not say whose it is: give --user and the link's flags"
        )
    if job.args.user not in (None, user):
        raise ValueError(f"this is a recording of user {user!r}, not of user {job.args.user}")
    receiver, done = Receiver(job.link, user), 0
    job.watch_receiver(receiver, alone=True)
    try:
        with Progress(recording.length, enabled=not job.args.quiet) as progress:
            for piece in recording.pieces():
                receiver.feed(piece)
                done += len(piece.samples)
                progress.update(done)
    finally:
        job.new_point([user]).add_receiver(receiver)
    if not receiver.tally.summary()["symbols"]:
        job.failure = why_unheard(receiver)
