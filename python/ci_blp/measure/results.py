# SPDX-License-Identifier: GPL-3.0-or-later
"""The result of a sweep, and its files."""

import csv
import io
import json
import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .. import __version__
from .files import StrPath, write_atomic
from .points import UNFINISHED
from .table import describe_channel, format_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = "ci-blp-ser"
FORMAT_VERSION = 1
MAX_FILE_BYTES = 64 << 20

_NUMBER = (int, float)
_NONE = type(None)
# What a saved result must hold for its table and its plot, and of which types.
_PARAMETERS: dict[str, Any] = (
    dict.fromkeys(("antennas", "users", "seed"), int)
    | dict.fromkeys(("modulation", "solver", "engine"), str)
    | {"tol": _NUMBER, "channel": dict}
)
_CHANNEL: dict[str, Any] = dict.fromkeys(
    ("k_factor", "correlation", "rms", "channels"), _NUMBER
) | {
    "file": (str, _NONE),
    "path_loss_db": list,
}
_POINT: dict[str, Any] = (
    dict.fromkeys(("scheme", "stopped", "solver"), str)
    | dict.fromkeys(("block_len", "blocks", "blocks_in_error", "symbols", "errors"), int)
    | dict.fromkeys(("fallbacks", "uncertified", "infeasible", "out_of_iterations"), int)
    | dict.fromkeys(("snr_db", "csi_error_var"), _NUMBER)
    | dict.fromkeys(("ser_low", "ser_high", "ber_low", "ber_high"), _NUMBER)
    | dict.fromkeys(("ser", "ber"), (*_NUMBER, _NONE))
    | {"max_iter": (int, _NONE)}
)


@dataclass(frozen=True, repr=False)
class SerResult:
    """`parameters` and `points` are plain data, the same as in the JSON file."""

    parameters: dict[str, Any]
    points: list[dict[str, Any]]
    ci_blp_version: str = __version__

    @property
    def complete(self) -> bool:
        """Whether every point ran until its stopping rule."""
        return all(point["stopped"] != UNFINISHED for point in self.points)

    def select(self, **values: Any) -> list[dict[str, Any]]:
        """The points with those values, as in `select(scheme="zf", block_len=15)`."""
        return [p for p in self.points if all(p[name] == value for name, value in values.items())]

    def __repr__(self) -> str:
        return format_table(self.parameters, self.points)

    def save_json(self, path: StrPath) -> None:
        """Write everything, in the form that `load_result` and `ci-blp plot` read."""
        content = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "ci_blp_version": self.ci_blp_version,
            "complete": self.complete,
            "parameters": self.parameters,
            "points": self.points,
        }
        write_atomic(path, json.dumps(content, indent=1, allow_nan=False) + "\n")

    def save_csv(self, path: StrPath) -> None:
        """Write one row for each point, with a header and no comment lines."""
        shared = {name: self.parameters[name] for name in ("antennas", "users", "modulation")}
        tail = {name: self.parameters[name] for name in ("tol", "seed", "engine")}
        tail["channel"] = describe_channel(self.parameters["channel"])
        tail["format_version"] = FORMAT_VERSION
        rows = [shared | point | tail for point in self.points]
        text = io.StringIO()
        columns = [name for name in rows[0] if name != "state"]
        writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: _as_text(value) for name, value in row.items()} for row in rows)
        write_atomic(path, text.getvalue())

    def plot(self, path: StrPath | None = None, **options: Any) -> "Figure":
        """Draw the result, and save it if `path` is given. The options are x, y and title."""
        from .plots import plot_results

        return plot_results([self], path, **options)


def load_result(path: StrPath) -> SerResult:
    """Read the JSON of `ci-blp ser` or `SerResult.save_json`."""
    mend = "give a file that `ci-blp ser --json` wrote"
    try:
        with open(os.path.expanduser(path), "rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"{path} is larger than any result ({MAX_FILE_BYTES >> 20} MiB); {mend}")
    try:
        content = json.loads(data)  # From bytes, it detects UTF-16 and a byte-order mark.
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not JSON ({error}); {mend}") from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"{path} is not an SER result; {mend}")
    if content.get("format_version") != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {content.get('format_version')!r}, and this ci_blp reads "
            f"version {FORMAT_VERSION}; use the release that wrote it, or a later one"
        )
    _check(content, {"parameters": dict, "points": list, "ci_blp_version": str}, str(path))
    _check(content["parameters"], _PARAMETERS, f"{path}: the parameters")
    channel = content["parameters"]["channel"]
    given = {name: kind for name, kind in _CHANNEL.items() if name in channel}
    _check(channel, given, f"{path}: the channel")
    if not content["points"]:
        raise ValueError(f"{path} has no points; {mend}")
    for index, point in enumerate(content["points"], 1):
        _check(point, _POINT, f"{path}: point {index}")
    return SerResult(content["parameters"], content["points"], content["ci_blp_version"])


def _check(record: Any, types: dict[str, Any], where: str) -> None:
    for name, kind in types.items():
        if not isinstance(record, dict) or name not in record:
            raise ValueError(f"{where} lacks {name!r}; restore it, or measure again")
        value = record[name]
        if not isinstance(value, kind) or (isinstance(value, float) and not math.isfinite(value)):
            raise ValueError(f"{where} has {name} = {value!r}; restore it, or measure again")


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a file name such as =A1.npy as a formula."""
    is_formula = isinstance(value, str) and value.startswith(tuple("=+-@\t\r"))
    return f"'{value}" if is_formula else value
