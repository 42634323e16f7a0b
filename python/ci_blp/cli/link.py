# SPDX-License-Identifier: GPL-3.0-or-later
"""`ci-blp link`: run the closed-loop link and report its symbol error rate."""

import argparse
import json
import os
import sys
from typing import Any

from threadpoolctl import threadpool_limits

from .. import __version__
from ..link import results
from ..link.format import link_format
from ..link.plot import plot
from ..link.recording import Recording
from ..measure.files import STDOUT, write_atomic
from . import link_options, link_sweep
from .link_job import Job
from .link_options import add_arguments

__all__ = ["add_arguments", "run"]


def run(args: argparse.Namespace) -> int:
    """Run, then print and save what was measured, even after Ctrl-C."""
    link_options.check(args)
    # GNU Radio logs to standard output, which may be carrying the JSON.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    recording = None if args.decode is None else Recording(args.decode)
    job = Job(args, _link(args, recording))
    try:
        # The matrices are tiny, and BLAS's threads would only fight the flowgraph's.
        with job, threadpool_limits(1):
            _measure(job, recording)
    except KeyboardInterrupt:
        _report(job, complete=False)
        raise
    _report(job, complete=job.failure is None)
    if job.failure is not None:
        raise RuntimeError(job.failure)
    return 0


def _link(args: argparse.Namespace, recording: Recording | None) -> link_format:
    if recording is None:
        return link_options.make_link(args)
    if recording.link is None and recording.samp_rate is not None:
        args.rate = recording.samp_rate
    return recording.link or link_options.make_link(args)


def _measure(job: Job, recording: Recording | None) -> None:
    if recording is not None:
        link_sweep.decode(job, recording)
    elif job.args.radio == "sim" and job.args.role == "both":
        link_sweep.simulate(job)
    else:
        # UHD's banner would bury the one line that says what is wrong.
        os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
        from . import link_live

        link_live.run(job)


def _report(job: Job, complete: bool) -> None:
    if not job.points:
        return
    args, link = job.args, job.link
    result = {
        "format": results.FORMAT,
        "format_version": results.FORMAT_VERSION,
        "ci_blp_version": __version__,
        "complete": complete,
        "parameters": _parameters(job),
        "frame": {"data_symbols": link.data_len, "seconds": link.period, "overhead": link.overhead},
        **results.summarise(job.points),
    }
    # Files first: the table may meet a closed pipe.
    if args.json is not None:
        write_atomic(args.json, json.dumps(result, indent=2, allow_nan=False) + "\n")
    if args.plot is not None and result["points"]:
        plot(result, args.plot)
    if job.channels is not None:
        if job.channels.kept:
            job.channels.save()
        if not 0 < job.channels.kept == job.channels.seen:
            print(f"saved {job.channels.kept} of {job.channels.seen} channels", file=sys.stderr)
    if result["points"]:
        where = {"sim": "simulated radio", "uhd": "USRP", None: "recording"}
        print(
            f"{link.num_antennas} antennas, {link.num_users} users, {link.constellation.name}, "
            f"N = {link.block_len}, {where[result['parameters']['radio']]}; frames of "
            f"{link.period * 1e3:.3g} ms with {link.overhead:.1%} overhead",
            results.table(result),
            sep="\n",
            file=sys.stderr if args.json == STDOUT else sys.stdout,
        )


def _parameters(job: Job) -> dict[str, Any]:
    args = job.args
    if args.decode is not None:
        return {"radio": None, "role": "rx", "link": job.link.settings(), "recording": args.decode}
    parameters = {"radio": args.radio, "role": args.role, "link": job.link.settings()}
    if args.role != "rx":
        parameters |= {"schemes": args.scheme, "draws": args.draws or 1}
        parameters |= link_options.transmitter_options(args)
    return parameters | job.details
