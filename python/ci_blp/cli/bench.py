# SPDX-License-Identifier: GPL-3.0-or-later
"""`ci-blp bench`: time the solvers, and say what symbol rate this machine sustains."""

import argparse
import json
import math
import platform
import re
import sys
from contextlib import redirect_stdout
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from .. import __version__
from ..core import native
from ..core.limits import check_int, check_number
from ..core.settings import check_settings, is_installed
from ..measure import bench, bench_kernel, files
from ..measure.bench_tools import Case
from . import options

FORMAT_VERSION = 1
MEMORY_SLOTS = 10_000_000
MAX_SYMBOLS = 20_000_000
_ROW = "  {:<10}{:>11}{:>11}{:>11}{:>11}{:>10}{:>16}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    sizes = parser.add_argument_group("your own size (give none for the standard table)")
    options.add_array(sizes, None, None, "default: the other one, or 12")
    sizes.add_argument("--block-len", type=options.integer, metavar="N", help="(default 15)")
    options.add_modulation(sizes)
    sizes.add_argument("--tol", type=float, help="the gap to certify (default 1e-3)")
    parser.set_defaults(modulation=None)
    parser.add_argument(
        "--blocks", type=options.integer, help="blocks that every solver gets (default: by size)"
    )
    parser.add_argument(
        "--seconds", type=float, default=1.0, help="time for each repeated measurement (default 1)"
    )
    parser.add_argument(
        "--kernel",
        action="store_true",
        help="measure threads, scaling, hard channels and the core's peak instead",
    )
    parser.add_argument(
        "--link",
        action="store_true",
        help="measure the link's transmitter and receiver instead (default size: 2x2, N=8)",
    )
    options.add_seed(parser)
    options.add_outputs(parser, "json")


def run(args: argparse.Namespace) -> int:
    check_number("--seconds", args.seconds, positive=True)
    own = _own_case(args, Case(2, 2, 8, "qpsk") if args.link else Case(12, 12, 15, "qpsk"))
    cases = [own] if own else bench.CASES
    if args.blocks is not None:
        symbols = max(case.users * (case.block_len + case.antennas) for case in cases)
        check_int("--blocks", args.blocks, 1, MAX_SYMBOLS // symbols)
    files.check_writable(args.json)
    report: dict[str, Any] = {
        "format": "ci-blp-bench",
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "processor": _processor(),
        "kernel": native.instruction_set() if native.available() else None,
    }
    with threadpool_limits(1), redirect_stdout(sys.stderr if args.json == "-" else sys.stdout):
        print(f"{report['processor']}, kernel {report['kernel'] or 'not built'}")
        if args.kernel:
            report["kernel_figures"] = _show(_kernel_figures(args))
        if args.link:
            report["link"] = _show(_link_figures(own or Case(2, 2, 8, "qpsk"), args.seconds))
        if not (args.kernel or args.link):
            print("Processor microseconds a block, on one core: ours from (H, S) to X, DAQP's")
            print("and PIQP's for the solve alone. Median, p99 and memory are of one-block calls.")
            report["cases"] = [_run_case(case, args) for case in cases]
    if args.json:
        files.write_atomic(args.json, json.dumps(_without_nan(report), indent=1) + "\n")
    return 0


def _own_case(args: argparse.Namespace, default: Case) -> Case | None:
    given = {
        "antennas": args.users if args.antennas is None else args.antennas,
        "users": args.antennas if args.users is None else args.users,
        "block_len": args.block_len,
        "modulation": args.modulation,
        "tol": args.tol,
    }
    changes = {name: value for name, value in given.items() if value is not None}
    case = replace(default, **changes)
    check_settings(case.antennas, case.users, case.block_len, case.modulation, tol=case.tol)
    return case if changes else None


def _run_case(case: Case, args: argparse.Namespace) -> dict[str, Any]:
    h, s = case.draw(args.blocks or bench.default_blocks(case), args.seed)
    print(f"\n{case}, {len(s)} blocks")
    print(_ROW.format("", "mean", "median", "p99", "worst gap", "peak MB", "symbols/s/user"))
    found = []
    for timing in bench.timings(case, h, s, args.seconds):
        found.append(timing)
        times = (f"{1e6 * value:,.1f}" for value in (timing.mean, timing.median, timing.p99))
        memory, rate = f"{timing.peak_bytes / 1e6:.2f}", f"{case.block_len / timing.mean:,.0f}"
        print(_ROW.format(timing.name, *times, f"{timing.worst_gap:.1e}", memory, rate), flush=True)
    for name, reason in bench.absent(case).items():
        print(f"  {name:<10}{reason}")

    library, flowgraph = case.block_len / found[0].mean, math.nan
    if is_installed("gnuradio.gr"):
        from ..measure import bench_flowgraph

        slots = max(8 * case.block_len, round(2 * args.seconds * library))
        flowgraph = bench_flowgraph.rate(case, h, s, slots)
        mean = f"{1e6 * case.block_len / flowgraph:,.1f}"
        print(_ROW.format("flowgraph", mean, "", "", "", "", f"{flowgraph:,.0f}"))
        print(
            f"  This machine sustains {flowgraph:,.0f} symbols/s for each user in a flowgraph: "
            f"{flowgraph / library:.0%} of the library's rate."
        )
    else:
        print(f"  This machine sustains {library:,.0f} symbols/s for each user in the library.")
        print("  GNU Radio is not installed, so no flowgraph was timed.")
    ratio = bench.speed_up(found)
    if math.isfinite(ratio):
        target = f" (target {case.target}x)" if case.target else ""
        print(f"  Native is {ratio:.1f}x as fast as the faster general solver{target}.")
    return asdict(case) | {
        "blocks": len(s),
        "solvers": [asdict(timing) for timing in found],
        "speed_up": ratio,
        "library_rate": library,
        "flowgraph_rate": flowgraph,
    }


def _kernel_figures(args: argparse.Namespace) -> dict[str, float]:
    if not native.available():
        raise ValueError(native.why_missing())
    figures = bench_kernel.measure(args.seconds, args.seed)
    if is_installed("gnuradio.gr"):
        from ..measure.bench_flowgraph import memory_growth

        case = bench_kernel.SMALL
        name = f"a flowgraph's memory over {MEMORY_SLOTS:,} slots, second half over first"
        figures[name] = memory_growth(case, *case.draw(1024, args.seed), MEMORY_SLOTS)
    return figures


def _link_figures(case: Case, seconds: float) -> dict[str, float]:
    from ..link.rates import measure_rates

    print(f"The link at {case}, on one core:")
    rates = measure_rates(case.antennas, case.users, case.block_len, case.modulation, seconds)
    figures = {f"{name}, million samples a second": rate / 1e6 for name, rate in rates.items()}
    return figures | {
        "transmitter over transmitter_zf": rates["transmitter"] / rates["transmitter_zf"]
    }


def _show(figures: dict[str, float]) -> dict[str, float]:
    for name, value in figures.items():
        print(f"  {name:<{max(map(len, figures))}}{value:>10.4g}")
    return figures


def _processor() -> str:
    try:
        found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    except OSError:
        found = None
    return found[1] if found else platform.machine()


def _without_nan(value: Any) -> Any:
    """JSON has no NaN: what was not measured becomes null."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and math.isnan(value) else value
