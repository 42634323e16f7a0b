# SPDX-License-Identifier: GPL-3.0-or-later
"""Flags that several commands share, so that each is spelt and explained once."""

import argparse
import os
import re
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from ..core.constellations import MODULATIONS
from ..core.precode import SOLVERS
from ..core.schemes import SCHEMES

MAX_VALUES = 1000
_LARGEST = Decimal("1e18")

# A parser or one of its argument groups.
Flags = argparse._ActionsContainer


def number_list(word: str) -> list[float]:
    """Read "10", "0,5,10", or a range as in MATLAB, "start:step:stop" or "start:stop"."""
    values: list[float] = []
    for item in filter(None, re.split(r"[,\s]+", word.strip("[] "))):
        parts = [_decimal(part, word) for part in item.split(":")]
        if len(parts) == 1:
            values.append(float(parts[0]))
            continue
        start, step, stop = parts[0], parts[1] if len(parts) == 3 else Decimal(1), parts[-1]
        if len(parts) > 3 or float(step) == 0 or (stop - start) / step < 0:
            raise argparse.ArgumentTypeError(f"{item!r} is not a range START:STEP:STOP, as 0:5:30")
        steps = (stop - start) / step
        if 0 < steps < 1:  # 0:30:5 is Python's order, and would quietly give the one value 0.
            raise argparse.ArgumentTypeError(
                f"{item!r} steps past its end; the order is START:STEP:STOP, as 0:5:30"
            )
        if steps >= MAX_VALUES:
            raise argparse.ArgumentTypeError(f"{item!r} has more than {MAX_VALUES} values")
        values += [float(start + i * step) for i in range(int(steps) + 1)]
    if not values:
        raise argparse.ArgumentTypeError("expected a number, or a range such as 0:5:30")
    return values


def integer_list(word: str) -> list[int]:
    """As `number_list`, for whole numbers."""
    values = number_list(word)
    if not all(value.is_integer() for value in values):
        raise argparse.ArgumentTypeError(f"{word!r} is not made of whole numbers")
    return [int(value) for value in values]


def integer(word: str) -> int:
    """A whole number, which may be written 1e6 or 1_000_000."""
    value = _decimal(word, word)
    if value != value.to_integral_value():
        raise argparse.ArgumentTypeError(f"{word!r} is not a whole number")
    return int(value)


def add_list(
    flags: Flags,
    name: str,
    read: Callable[[str], Sequence[Any]] = number_list,
    **keywords: Any,
) -> None:
    """Add a flag that takes numbers and ranges, and gives one flat list without repeats."""
    flags.add_argument(name, nargs="+", type=read, action=_Flatten, **keywords)


def add_snr(parser: argparse.ArgumentParser, default: str, flags: Flags | None = None) -> None:
    """Add --snr to `parser`, or to its group `flags`. The value is a list of floats, in dB."""
    allow_negative_values(parser)
    add_list(
        flags or parser,
        "--snr",
        default=number_list(default),
        metavar="DB",
        help=f"SNRs p0/σ² in dB: values, or a range START:STEP:STOP (default {default})",
    )


def allow_negative_values(parser: argparse.ArgumentParser) -> None:
    """Let values such as -5:5:30 and -1e3 follow a flag."""
    # argparse takes only -5 and -.5 for values, and has no public switch for the rest.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def add_array(flags: Flags, antennas: int | None, users: int | None, note: str = "") -> None:
    """Add --antennas and --users. `note` replaces the defaults in the help."""
    for name, default, symbol, what in (
        ("--antennas", antennas, "NT", "transmit antennas"),
        ("--users", users, "K", "single-antenna users"),
    ):
        text = f"{what} ({note or f'default {default}'})"
        flags.add_argument(name, type=integer, default=default, metavar=symbol, help=text)


def add_modulation(flags: Flags, default: str = "qpsk") -> None:
    """Add --modulation."""
    _add_choice(flags, "--modulation", list(MODULATIONS), default)


def add_scheme(flags: Flags, default: str | Sequence[str]) -> None:
    """Add --scheme. It takes several names if `default` is a list, and one if it is a name."""
    _add_choice(flags, "--scheme", list(SCHEMES), default)


def add_solver(flags: Flags) -> None:
    """Add --solver and --tol."""
    _add_choice(flags, "--solver", list(SOLVERS), "auto")
    flags.add_argument(
        "--tol",
        type=float,
        default=1e-3,
        help="certified relative distance from the optimal margin (default 1e-3)",
    )


def add_seed(flags: Flags, default: int = 0) -> None:
    """Add --seed."""
    flags.add_argument(
        "--seed", type=int, default=default, help=f"selects every random draw (default {default})"
    )


def add_outputs(flags: Flags, *kinds: str) -> None:
    """Add any of --json, --csv and --plot, each taking a file."""
    text = {
        "json": "save the result as JSON (- for standard output)",
        "csv": "save the result as CSV (- for standard output)",
        "plot": "draw the result to a .png, .pdf or .svg file",
    }
    for kind in kinds:
        flags.add_argument(f"--{kind}", metavar="FILE", help=text[kind])


def add_workers(flags: Flags, jobs: int | None) -> None:
    """Add --jobs, where None stands for all cores, and --scheduler."""
    flags.add_argument(
        "--jobs",
        type=integer,
        default=jobs,
        metavar="N",
        help=f"local processes; the counts do not depend on it (default {jobs or 'all cores'})",
    )
    flags.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def refuse_overwriting(inputs: Sequence[str | None], outputs: Sequence[str | None]) -> None:
    """Raise ValueError if an output is one of the command's own inputs."""
    read = {os.path.realpath(os.path.expanduser(path)) for path in inputs if path}
    for path in outputs:
        if path and os.path.realpath(os.path.expanduser(path)) in read:
            raise ValueError(f"{path} is an input and would be overwritten; name another output")


@contextmanager
def terminate_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM, which job schedulers send at their time limit, as Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _add_choice(flags: Flags, name: str, choices: list[str], default: str | Sequence[str]) -> None:
    one = isinstance(default, str)
    flags.add_argument(
        name,
        type=str.lower,
        choices=choices,
        nargs=None if one else "+",  # type: ignore[arg-type]
        action="store" if one else _Flatten,
        default=default if one else list(default),
        metavar="NAME",
        help=f"{', '.join(choices)} (default {default if one else ' '.join(default)})",
    )


class _Flatten(argparse.Action):
    """Join every use of a flag into one list, so that a second use does not drop the first."""

    def __call__(
        self, parser: argparse.ArgumentParser, args: argparse.Namespace, values: Any, _: Any = None
    ) -> None:
        earlier = getattr(args, self.dest)
        joined = [] if earlier is self.default else list(earlier)
        for value in values:
            joined += value if isinstance(value, list) else [value]
        setattr(args, self.dest, list(dict.fromkeys(joined)))


def _decimal(text: str, word: str) -> Decimal:
    # Decimal keeps 0:0.1:0.3 exact. Text copied from a paper has a typographic minus.
    try:
        value = Decimal(text.replace("\N{MINUS SIGN}", "-"))
        if abs(value) <= _LARGEST:
            return value
    except ArithmeticError:
        pass
    raise argparse.ArgumentTypeError(f"{word!r} is not a finite number, nor a range of them")
