# SPDX-License-Identifier: GPL-3.0-or-later
"""`ci-blp ser`: measure symbol error rates."""

import argparse
import math
import os
import sys
from typing import Any

import numpy as np

from ..core.channels import channel_model
from ..core.limits import check_sizes
from ..measure import sweep
from ..measure.files import STDOUT, check_writable, is_stream
from ..measure.results import SerResult
from ..measure.ser import Interrupted, measure_ser
from ..measure.style import check_plot_path
from ..measure.workers import share_one_heap
from . import options

_USUAL_SNR = "0:5:30"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.epilog = (
        "With no flags: the paper's four schemes at 12 x 12, N = 15, QPSK. --scheme, --snr, "
        "--block-len, --csi-error and --max-iter take several values, and every combination "
        "is measured on the same channels, data and noise."
    )
    group = parser.add_argument_group("what to measure")
    options.add_array(group, None, None, "default 12, or the channel file's")
    options.add_list(
        group,
        "--block-len",
        options.integer_list,
        default=[15],
        metavar="N",
        help="symbols in a block (default 15)",
    )
    options.add_modulation(group)
    options.add_scheme(group, sweep.PAPER_SCHEMES)
    options.add_snr(parser, _USUAL_SNR, group)
    parser.set_defaults(snr=None)
    options.add_seed(group)
    _add_channel(parser.add_argument_group("channel"))

    group = parser.add_argument_group("solver")
    options.add_solver(group)
    options.add_list(
        group,
        "--max-iter",
        _budgets,
        default=[None],
        metavar="N",
        help="iterations allowed for a block, or none for no limit (default none)",
    )

    group = parser.add_argument_group("when a point stops")
    group.add_argument(
        "--blocks",
        type=options.integer,
        metavar="N",
        help=f"after this many blocks (default {sweep.DEFAULT_BLOCKS}, or "
        f"{sweep.DEFAULT_BLOCKS_WITH_MIN_ERRORS} with --min-errors)",
    )
    group.add_argument(
        "--min-errors",
        type=options.integer,
        metavar="N",
        help="sooner, once this many blocks have an error",
    )

    group = parser.add_argument_group("how to run")
    group.add_argument(
        "--engine",
        choices=sweep.ENGINES,
        default="flowgraph",
        help="GNU Radio, or the same draws as arrays, which is faster (default flowgraph)",
    )
    options.add_workers(group, 1)
    group.add_argument(
        "--resume",
        nargs="?",
        const=True,
        metavar="FILE",
        help="continue the run that the same command began, or the one saved in FILE",
    )

    group = parser.add_argument_group("output")
    options.add_outputs(group, "json", "csv", "plot")
    group.add_argument("--quiet", action="store_true", help="show no progress")


def _add_channel(group: options.Flags) -> None:
    group.add_argument(
        "--channel",
        default="rayleigh",
        metavar="FILE",
        help="a .npy, .npz or .mat file to replay, or rayleigh or identity (default rayleigh)",
    )
    group.add_argument("--axes", help="the order of the file's axes, as in user,antenna,block")
    group.add_argument("--variable", metavar="NAME", help="which array of the file to use")
    group.add_argument(
        "--normalize",
        "--normalise",
        action="store_true",
        help="scale the file's channels to a mean |h|² of 1",
    )
    group.add_argument(
        "--k-factor", type=float, default=0.0, metavar="K", help="Rician factor, not in dB"
    )
    group.add_argument(
        "--correlation", type=float, default=0.0, metavar="R", help="of neighbouring antennas"
    )
    group.add_argument(
        "--path-loss",
        nargs="+",
        type=options.number_list,
        default=[[0.0]],
        metavar="DB",
        help="one loss for all users, or one for each",
    )
    options.add_list(
        group,
        "--csi-error",
        default=[0.0],
        metavar="VAR",
        help="variance of the error in each entry of the transmitter's H (default 0)",
    )


def run(args: argparse.Namespace) -> int:
    """Measure, print and save. After Ctrl-C, print and save what there is."""
    share_one_heap()
    channel = _channel(args)
    snr_db = args.snr or _usual_snr(channel)
    checkpoint, temporary = _checkpoint(args)
    check_plot_path(args.plot)
    check_writable(args.json, args.csv, args.plot, None if checkpoint == args.json else checkpoint)
    options.refuse_overwriting([channel.file], [args.json, args.csv, args.plot, checkpoint])
    try:
        with options.terminate_as_interrupt():
            result = measure_ser(
                channel=channel, snr_db=snr_db, checkpoint=checkpoint, **_keywords(args)
            )
    except Interrupted as interruption:
        _report(interruption.result, args, checkpoint)
        hint = "Add --resume to continue." if checkpoint else "With --json a run can be resumed."
        print(f"ci-blp: interrupted; these are the counts so far. {hint}", file=sys.stderr)
        return 130
    _report(result, args, checkpoint)
    if checkpoint and temporary:
        os.remove(checkpoint)
    return 0


def _keywords(args: argparse.Namespace) -> dict[str, Any]:
    same = "block_len modulation scheme blocks min_errors seed solver tol max_iter engine jobs"
    return {name: getattr(args, name) for name in same.split()} | {
        "scheduler": args.scheduler,
        "csi_error_var": args.csi_error,
        "resume": bool(args.resume),
        "progress": not args.quiet,
    }


def _channel(args: argparse.Namespace) -> channel_model:
    sizes, source = (args.antennas, args.users), {"file": args.channel}
    if args.channel in ("rayleigh", "identity"):
        sizes, source = sweep.default_sizes(*sizes), {}
        check_sizes(*sizes, 1)
        if args.channel == "identity":
            source = {"matrix": np.eye(sizes[1], sizes[0])}
    elif not args.channel:
        raise ValueError("--channel is empty; give a file, rayleigh or identity")
    return channel_model(
        *sizes,
        seed=args.seed,
        k_factor=args.k_factor,
        correlation=args.correlation,
        path_loss_db=[loss for losses in args.path_loss for loss in losses],
        axes=args.axes,
        variable=args.variable,
        normalize=args.normalize,
        **source,
    )


def _usual_snr(channel: channel_model) -> list[float]:
    """A file in raw units would show no errors, or nothing else, so the range follows its gain."""
    shift = 5 * round(20 * math.log10(channel.describe().get("rms", 1)) / 5)
    return [snr - shift for snr in options.number_list(_USUAL_SNR)]


def _checkpoint(args: argparse.Namespace) -> tuple[str | None, bool]:
    """The file that holds the run's state, and whether it is removed at the end."""
    if isinstance(args.resume, str):
        return args.resume, False
    if args.json and not is_stream(args.json):
        return args.json, False
    for output in (args.csv, args.plot):
        if output and not is_stream(output):
            return os.path.expanduser(f"{output}.checkpoint.json"), True
    if args.resume:
        raise ValueError("--resume needs the file of the earlier run: add its --json FILE")
    return None, False


def _report(result: SerResult, args: argparse.Namespace, checkpoint: str | None) -> None:
    try:
        if args.json and args.json != checkpoint:
            result.save_json(args.json)
        if args.csv:
            result.save_csv(args.csv)
        if args.plot:
            result.plot(args.plot)
    finally:  # Last, so a closed pipe costs no file; always, so a bad file costs no table.
        piped = {args.json, args.csv} & {STDOUT, "/dev/stdout"}
        print(result, file=sys.stderr if piped else sys.stdout)


def _budgets(word: str) -> list[Any]:
    return [None] if word.lower() in ("none", "inf") else options.integer_list(word)
