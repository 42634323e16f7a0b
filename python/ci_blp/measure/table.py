# SPDX-License-Identifier: GPL-3.0-or-later
"""A result as text: its setting, one row for each point, and what the solvers did."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from ..core.schemes import SCHEMES
from .compare import Record, snr_for

# Within this of 0 dB, a replayed channel's own gain hardly shifts the SNR axis.
_NOTABLE_GAIN_DB = 3.0
_SWEPT = {"block_len": "N", "csi_error_var": "CSI error", "max_iter": "iter"}
_TARGETS = {"SNR/dB for SER 1e-2": 1e-2, "for 1e-3": 1e-3}
_COLUMNS: dict[str, Callable[[Record], str]] = {
    "SNR/dB": lambda p: f"{p['snr_db']:g}",
    "blocks": lambda p: str(p["blocks"]),
    "in error": lambda p: str(p["blocks_in_error"]),
    "symbols": lambda p: str(p["symbols"]),
    "errors": lambda p: str(p["errors"]),
    "SER": lambda p: format_rate(p, "ser"),
    "95% interval": lambda p: f"{p['ser_low']:.2e} {p['ser_high']:.2e}" if p["ser"] else "",
    "BER": lambda p: format_rate(p, "ber"),
    "stopped": lambda p: p["stopped"],
}


def format_table(parameters: Record, points: Sequence[Record]) -> str:
    """The whole report."""
    swept = [name for name in _SWEPT if len({point[name] for point in points}) > 1]
    facts = [
        f"{parameters['antennas']} antennas, {parameters['users']} users",
        modulation_name(parameters["modulation"]),
        *(describe(name, points[0][name], True) for name in _SWEPT if name not in swept),
        describe_channel(parameters["channel"]),
        f"seed {parameters['seed']}",
        f"{parameters['engine']} engine",
    ]
    curves: dict[tuple[str, ...], list[Record]] = {}
    for point in points:
        values = ("-" if point[name] is None else f"{point[name]:g}" for name in swept)
        curves.setdefault((point["scheme"], *values), []).append(point)
    heading = ["scheme", *(_SWEPT[name] for name in swept)]
    rows = [[*heading, *_COLUMNS]] + [
        [*key, *(cell(point) for cell in _COLUMNS.values())]
        for key, curve in curves.items()
        for point in curve
    ]
    parts = [
        [", ".join(filter(None, facts))],
        align(rows, left=(0, len(rows[0]) - 1)),
        _needed_snrs(heading, curves),
        _solver_lines(parameters, points) + _replay_notes(parameters["channel"], points),
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def align(rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> list[str]:
    """Rows as lines, with the columns `left` flush left and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if index in left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def format_rate(point: Record, rate: str = "ser") -> str:
    """The rate; its upper bound where no error was seen; a dash where nothing was simulated."""
    if not point["blocks"]:
        return "-"
    return f"{point[rate]:.2e}" if point[rate] else f"<{point[f'{rate}_high']:.2e}"


def modulation_name(name: str) -> str:
    """A modulation as it is printed: QPSK, 16QAM."""
    return name.upper()


def describe(name: str, value: Any, only_if_notable: bool = False) -> str:
    """A point's coordinate in words. Perfect CSI and no iteration limit are not notable."""
    if name == "block_len":
        return f"N = {value}"
    if name == "snr_db":
        return f"SNR {value:g} dB"
    if name == "csi_error_var":
        return f"CSI error {value:g}" if value else "" if only_if_notable else "perfect CSI"
    return "" if value is None else f"max_iter {value}"


def describe_channel(channel: Record) -> str:
    """A channel in words."""
    if channel.get("model") == "replay":
        count = channel.get("channels")
        words = [channel.get("file") or ("fixed channel" if count == 1 else f"{count} channels")]
    else:
        words = [
            f"Rician factor {channel['k_factor']:g}" if channel.get("k_factor") else "Rayleigh"
        ]
    if channel.get("correlation"):
        words.append(f"correlation {channel['correlation']:g}")
    if any(losses := channel.get("path_loss_db", ())):
        low, high = min(losses), max(losses)
        words.append(f"path loss {low:g}{'' if low == high else f' to {high:g}'} dB")
    return ", ".join(words)


def _needed_snrs(heading: list[str], curves: dict[tuple[str, ...], list[Record]]) -> list[str]:
    found = {key: [snr_for(c, ser) for ser in _TARGETS.values()] for key, c in curves.items()}
    if all(snr is None for snrs in found.values() for snr in snrs):
        return []
    rows = [[*k, *("-" if snr is None else f"{snr:.1f}" for snr in v)] for k, v in found.items()]
    return align([[*heading, *_TARGETS], *rows])


def _solver_lines(parameters: Record, points: Sequence[Record]) -> list[str]:
    lines = []
    for scheme in dict.fromkeys(point["scheme"] for point in points):
        own = [point for point in points if point["scheme"] == scheme and point["blocks"]]
        # Points that shared a solve count it once, by the one that ran longest.
        per_snr = scheme not in SCHEMES or SCHEMES[scheme].needs_noise
        solves = {
            (p["block_len"], p["csi_error_var"], p["max_iter"], per_snr and p["snr_db"]): p
            for p in sorted(own, key=lambda point: point["blocks"])
        }.values()
        if not solves:
            continue
        solvers = dict.fromkeys(name for point in solves for name in point["solver"].split("+"))
        total = {
            name: sum(point[name] for point in solves)
            for name in ("blocks", "fallbacks", "uncertified", "infeasible", "out_of_iterations")
        }
        words = [f"{scheme}: {total['blocks']} blocks, solver {' and '.join(solvers)}"]
        if list(solvers) != ["closed-form"]:
            words.append(f"{total['fallbacks']} fallbacks to OSQP")
            words.append(f"{total['uncertified']} uncertified at tol {parameters['tol']:g}")
        if total["out_of_iterations"]:
            words.append(f"{total['out_of_iterations']} stopped by max_iter")
        if total["infeasible"]:
            words.append(f"{total['infeasible']} with no positive margin")
        lines.append(", ".join(words))
    return lines


def _replay_notes(channel: Record, points: Sequence[Record]) -> list[str]:
    notes = []
    gain_db = 20 * math.log10(channel.get("rms") or 1)
    if channel.get("file") and abs(gain_db) > _NOTABLE_GAIN_DB:
        notes.append(
            f"Note: the file's mean |h|^2 is {gain_db:+.1f} dB, which adds to every SNR. "
            "--normalize scales it to 0 dB."
        )
    fewest = min(point["blocks"] for point in points)
    if fewest < channel.get("channels", 0) > 1:
        notes.append(
            f"Note: some points saw only the first {fewest} of the {channel['channels']} channels."
        )
    return notes
