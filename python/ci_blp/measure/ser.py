# SPDX-License-Identifier: GPL-3.0-or-later
"""Measure symbol and bit error rates by simulation."""

import os
import time
from collections.abc import Callable, Iterable
from contextlib import closing

from ..core import native
from ..core.channels import channel_model
from ..core.limits import check_int
from ..core.schemes import SCHEMES
from .checkpoint import starting_points
from .files import StrPath, check_writable, is_stream
from .interrupts import deferred_interrupts
from .progress import Progress
from .results import SerResult
from .schedule import Schedule
from .sweep import PAPER_SCHEMES, Sweep, default_sizes, make_sweep
from .workers import MAX_JOBS, DaskWorkers, LocalWorkers, Workers, load_engine

_CHECKPOINT_SECONDS = 1.0
# Saving a sweep of thousands of points is slow, and may take only this share of the time.
_CHECKPOINT_SHARE = 0.02


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the counts so far as `result`."""

    def __init__(self, result: SerResult) -> None:
        super().__init__()
        self.result = result


def measure_ser(
    num_antennas: int | None = None,
    num_users: int | None = None,
    block_len: int | Iterable[int] = 15,
    modulation: str = "qpsk",
    scheme: str | Iterable[str] = PAPER_SCHEMES,
    snr_db: float | Iterable[float] = (0, 5, 10, 15, 20, 25, 30),
    *,
    blocks: int | None = None,
    min_errors: int | None = None,
    seed: int = 0,
    channel: channel_model | None = None,
    csi_error_var: float | Iterable[float] | None = None,
    solver: str = "auto",
    tol: float = 1e-3,
    max_iter: int | None | Iterable[int | None] = None,
    engine: str = "batch",
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: StrPath | None = None,
    resume: bool = False,
    progress: bool | str = False,
) -> SerResult:
    """Simulate y = Hx + noise with a fresh channel each block, as `ci-blp ser` does.

    Every combination of `scheme`, `block_len`, `csi_error_var`, `max_iter` and `snr_db` is one
    point; each takes one value or several. All points see the same channels, data and noise.
    The power of a slot is 1, the SNR is 1/σ², and QAM receivers know their gain.

    Args:
        num_antennas, num_users: Nt and K; by default the channel's, or 12.
        blocks: A point stops after this many; by default 5,000, or 100,000 with `min_errors`.
        min_errors: A point stops sooner, once this many of its blocks have an error.
        seed: Selects data and noise, and the channels unless `channel` is given.
        channel: A `channel_model`; by default i.i.d. Rayleigh.
        csi_error_var: By default the channel's own. Regularised schemes are told it.
        solver, tol, max_iter: As for `precode`.
        engine: "batch", or "flowgraph" to run the same draws through GNU Radio.
        jobs: The number of local processes. It does not change the counts.
        scheduler: The address of a Dask scheduler to run on instead.
        checkpoint: A JSON file that is kept up to date with the result.
        resume: Continue from `checkpoint`, if it exists.
        progress: Show progress on standard error; a string labels it.

    Raises:
        ValueError: For a bad argument or an unwritable checkpoint, before any work.
        KeyboardInterrupt: On Ctrl-C, with the counts so far as its attribute `result`.
    """
    channel = _channel(channel, num_antennas, num_users, seed)
    sweep = make_sweep(
        channel,
        modulation=modulation,
        scheme=scheme,
        block_len=block_len,
        csi_error_var=channel.csi_error_var if csi_error_var is None else csi_error_var,
        max_iter=max_iter,
        snr_db=snr_db,
        blocks=blocks,
        min_errors=min_errors,
        seed=seed,
        solver=solver,
        tol=tol,
        engine=engine,
    )
    jobs = check_int("jobs", jobs, 1, MAX_JOBS)
    if scheduler is not None and jobs > 1:
        raise ValueError("give jobs or a scheduler, not both: a cluster's workers set its size")
    if resume and checkpoint is None:
        raise ValueError("resume needs the checkpoint file to resume from")
    if checkpoint is not None:
        checkpoint = os.path.expanduser(checkpoint)
        check_writable(checkpoint)
        if is_stream(checkpoint):
            raise ValueError(f"the checkpoint must be an ordinary file, not {checkpoint}")

    display = Progress(label=progress if isinstance(progress, str) else "", enabled=bool(progress))
    if scheduler is None:
        load_engine(engine)
        _note_missing_kernel(sweep, display.note)
    with closing(_workers(sweep, jobs, scheduler, display.note)) as workers:
        schedule = Schedule(sweep, starting_points(sweep, checkpoint, resume, display.note))
        with display, deferred_interrupts() as stop_asked:
            return _run(schedule, workers, checkpoint, display, stop_asked)


def _run(
    schedule: Schedule,
    workers: Workers,
    checkpoint: StrPath | None,
    display: Progress,
    stop_asked: Callable[[], bool],
) -> SerResult:
    sweep = schedule.sweep
    parameters = sweep.parameters()

    def save() -> SerResult:
        result = SerResult(parameters, [point.record(sweep) for point in schedule.points.values()])
        if checkpoint is not None:
            result.save_json(checkpoint)
        return result

    start = time.monotonic()
    save_at = start + _CHECKPOINT_SECONDS
    under_way, worked = 0, 0.0
    try:
        while not schedule.finished and not stop_asked():
            while under_way < workers.capacity and (chunk := schedule.next_chunk(workers.capacity)):
                workers.submit(chunk)
                under_way += 1
            if finished := workers.collect():
                under_way -= 1
                worked += finished[2]
                schedule.add(*finished)
            now = time.monotonic()
            if worked and (left := schedule.seconds_left()) is not None:
                display.update(worked / (worked + left))
            if checkpoint is not None and worked and now >= save_at:
                save()
                took = time.monotonic() - now
                save_at = now + max(_CHECKPOINT_SECONDS, took / _CHECKPOINT_SHARE)
    except KeyboardInterrupt:
        raise Interrupted(save()) from None
    except Exception:
        if worked:
            save()
        raise
    result = save()
    if stop_asked():
        raise Interrupted(result)
    display.update(1)
    return result


def _channel(
    channel: channel_model | None, num_antennas: int | None, num_users: int | None, seed: int
) -> channel_model:
    if channel is None:
        return channel_model(*default_sizes(num_antennas, num_users), seed=seed)
    if not isinstance(channel, channel_model):
        raise ValueError(
            f"channel must be a ci_blp.channel_model, not {type(channel).__name__}; "
            "use channel_model(matrix=H) or channel_model(file=PATH)"
        )
    asked = ((num_antennas, channel.num_antennas), (num_users, channel.num_users))
    if any(size not in (None, actual) for size, actual in asked):
        raise ValueError(
            f"the channel has {channel.num_antennas} antennas and {channel.num_users} users; "
            "leave num_antennas and num_users out, or make them agree"
        )
    return channel


def _workers(
    sweep: Sweep, jobs: int, scheduler: str | None, note: Callable[[str], None]
) -> Workers:
    if scheduler is not None:
        return DaskWorkers(sweep, scheduler, note)
    return LocalWorkers(sweep, jobs) if jobs > 1 else Workers(sweep)


def _note_missing_kernel(sweep: Sweep, note: Callable[[str], None]) -> None:
    solves = any(SCHEMES[name].optimised for name in sweep.scheme)
    if solves and sweep.solver == "auto" and not native.available():
        note(f"Every block goes to OSQP, which is far slower: {native.why_missing()}")
