# SPDX-License-Identifier: GPL-3.0-or-later
"""`ci-blp reproduce`: draw the paper's figures, and judge its claims."""

import argparse
import re
import sys
import textwrap
from pathlib import Path

from ..core.settings import is_installed
from ..measure import paper, paper_claims
from ..measure.files import check_writable, write_atomic
from ..measure.style import FORMATS
from . import options

_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "figures",
        nargs="*",
        type=_figure,
        metavar="FIGURE",
        help="4 to 8: SER against SNR; 9: time against N; 10: SER against N (default all)",
    )
    effort = parser.add_mutually_exclusive_group()
    for name, chosen, note in (("quick", paper.QUICK, "; the default"), ("full", paper.FULL, "")):
        effort.add_argument(
            f"--{name}",
            dest="effort",
            action="store_const",
            const=chosen,
            default=paper.QUICK,
            help=f"up to {chosen.blocks:,} blocks a point{note}",
        )
    parser.add_argument(
        "-o", "--output", default="figures", metavar="FOLDER", help="where to (default figures)"
    )
    parser.add_argument("--format", choices=FORMATS, default="png", help="default png")
    options.add_seed(parser)
    options.add_workers(parser, None)
    parser.add_argument("--resume", action="store_true", help="keep the counts in the folder")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> int:
    """Write each figure with its data, then the table of claims."""
    from joblib import cpu_count

    figures = sorted(set(args.figures or paper.FIGURES))
    folder = Path(args.output).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"cannot make the folder {folder}: {error.strerror}") from error
    jobs = args.jobs if args.jobs is not None else 1 if args.scheduler else cpu_count()
    settings = {"seed": args.seed, "jobs": jobs, "scheduler": args.scheduler, "resume": args.resume}
    reproduction = paper.Reproduction(folder, args.effort, args.format, not args.quiet, settings)
    claims = folder / "claims.md"
    check_writable(claims)
    for number in figures:
        reproduction.check(number)
    if set(figures) & set(paper.SER_FIGURES) and not is_installed("clarabel"):
        print("The CI-BLP-CVX curve is left out: it needs `pip install clarabel`.", file=sys.stderr)

    try:
        with options.terminate_as_interrupt():
            for number in figures:
                print(f"Wrote {reproduction.make(number)}", flush=True)
    except KeyboardInterrupt:
        print("ci-blp: interrupted. Add --resume to continue.", file=sys.stderr)
        return 130

    judged = paper_claims.judge(reproduction.findings)
    write_atomic(claims, paper_claims.as_markdown(judged))
    print(f"Wrote {claims}")
    for claim, finding in judged:
        print(f"\nFig. {claim.figures[0]}: {claim.text} Holds: {finding.holds}.")
        print(textwrap.indent(textwrap.fill(finding.measured, _WIDTH), "    "))
    return 0


def _figure(word: str) -> int:
    match = re.fullmatch(r"(?:fig(?:ure)?\.? ?)?(\d+),?", word.lower())
    if not match or int(match[1]) not in paper.FIGURES:
        raise argparse.ArgumentTypeError(f"{word!r} is not one of the figures, which are 4 to 10")
    return int(match[1])
