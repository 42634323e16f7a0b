# SPDX-License-Identifier: GPL-3.0-or-later
"""`ci-blp plot`: redraw and overlay saved results."""

import argparse
from dataclasses import replace
from pathlib import Path

from ..measure.plots import Y_LABELS, plot_results
from ..measure.results import load_result
from . import options

_X_AXES = {
    "snr": "snr_db",
    "block-len": "block_len",
    "csi-error": "csi_error_var",
    "max-iter": "max_iter",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("results", nargs="+", metavar="JSON", help="files of `ci-blp ser --json`")
    parser.add_argument(
        "-o",
        "--output",
        "--plot",
        metavar="FILE",
        help="a .png, .pdf or .svg file (default: the first result's name with .png)",
    )
    parser.add_argument("--x", choices=list(_X_AXES), help="default: the one with most values")
    parser.add_argument("--y", choices=list(Y_LABELS), default="ser", help="default ser")
    parser.add_argument("--scheme", nargs="+", metavar="NAME", help="draw only these schemes")
    parser.add_argument(
        "--label", nargs="+", action="extend", metavar="TEXT", help="a name for each result"
    )
    parser.add_argument("--title", metavar="TEXT", help="default: what all curves share")


def run(args: argparse.Namespace) -> int:
    """Draw, and print the name of the file."""
    results = [load_result(path) for path in args.results]
    if args.scheme:
        present = dict.fromkeys(point["scheme"] for result in results for point in result.points)
        if missing := [name for name in args.scheme if name not in present]:
            raise ValueError(f"no result has {', '.join(missing)}; they have {', '.join(present)}")
        results = [
            replace(result, points=[p for p in result.points if p["scheme"] in args.scheme])
            for result in results
        ]
    output = args.output or str(Path(args.results[0]).with_suffix(".png"))
    options.refuse_overwriting(args.results, [output])
    x = _X_AXES.get(args.x)
    plot_results(results, output, x=x, y=args.y, labels=args.label, title=args.title)
    print(f"Wrote {output}")
    return 0
