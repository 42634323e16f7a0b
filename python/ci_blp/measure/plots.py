# SPDX-License-Identifier: GPL-3.0-or-later
"""Error-rate curves, from one result or several overlaid."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from ..core.schemes import SCHEMES
from .compare import Record
from .files import StrPath
from .results import SerResult
from .style import check_plot_path, line_style, literal, new_figure, save_figure
from .table import describe, describe_channel, modulation_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

X_LABELS = {
    "snr_db": "SNR $p_0/\\sigma^2$ (dB)",
    "block_len": "Block length $N$",
    "csi_error_var": "Variance of the CSI error",
    "max_iter": "Iteration budget",
}
Y_LABELS = {"ser": "Symbol error rate", "ber": "Bit error rate"}
MAX_CURVES = 48
LEGEND: dict[str, Any] = {"fontsize": 8.5, "handlelength": 3.2, "borderpad": 0.7, "framealpha": 0.9}
_LEGEND_INSIDE = 6
_TITLE_WIDTH = 72
_LOG_SPAN = 20
_MAX_TICKS = 14
_TITLED = ("array", "modulation", "channel")


class Curve(NamedTuple):
    """Points that differ only along the x axis. A `ring` curve has no line, to lie over another."""

    scheme: str
    label: str
    points: list[Record]
    ring: bool = False


def plot_results(
    results: Sequence[SerResult],
    path: StrPath | None = None,
    *,
    x: str | None = None,
    y: str = "ser",
    labels: Sequence[str] | None = None,
    title: str | None = None,
) -> "Figure":
    """Overlay results on a log axis, with their intervals, and save to `path` if it is given.

    `x` is snr_db, block_len, csi_error_var or max_iter; by default the one with most values.
    What all curves share goes in the title, and what tells them apart in the legend.
    `labels`, one for each result, name them there instead.
    """
    check_plot_path(path)
    points = [point for result in results for point in result.points]
    x = x or max(X_LABELS, key=lambda name: len({p[name] for p in points} - {None}))
    if x not in X_LABELS or y not in Y_LABELS:
        raise ValueError(f"x must be one of {', '.join(X_LABELS)}, and y ser or ber")
    if all(point[x] is None for point in points):
        raise ValueError("no point has an iteration budget to plot against; measure with max_iter")
    if labels is not None and len(labels) != len(results):
        raise ValueError(f"give one label for each result: {len(results)}, not {len(labels)}")
    curves, shared = _curves(results, x, labels)
    if len(curves) > MAX_CURVES:
        raise ValueError(
            f"the plot would have {len(curves)} curves, and {MAX_CURVES} is the most that can be "
            "told apart; plot fewer schemes or results, or against another x"
        )

    wide = len(curves) > _LEGEND_INSIDE
    figure, (axes,) = new_figure(size=(9.0, max(4.8, 0.2 * len(curves))) if wide else (6.4, 4.8))
    draw_curves(axes, curves, x, y)
    place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if wide else {"loc": "best"}
    axes.legend(**LEGEND | place)
    text = textwrap.fill(shared, _TITLE_WIDTH) if title is None else title
    axes.set_title(literal(text), fontsize=10)
    if path is not None:
        save_figure(figure, path)
    return figure


def draw_curves(axes: "Axes", curves: Sequence[Curve], x: str, y: str = "ser") -> None:
    """Draw on `axes`. A point with no errors is an arrow down from its upper bound."""
    seen: Counter[str] = Counter()
    one_scheme = len({curve.scheme for curve in curves}) == 1 < len(curves)
    any_bound = False
    for index, curve in enumerate(curves):
        style = line_style(index) if one_scheme else line_style(curve.scheme, seen[curve.scheme])
        seen[curve.scheme] += 1
        if curve.ring:
            style |= {"marker": "o", "markersize": 11, "markerfacecolor": "none", "linestyle": ""}
        any_bound |= _draw_curve(axes, curve, x, y, style)
    if any_bound:
        axes.plot([], [], label="no errors: upper bound", **_bound_style("0.3"))

    axes.set_yscale("log")
    drawn = [point for curve in curves for point in curve.points if point["blocks"]]
    # The lower end of a point with a few errors lies decades down, and would flatten the curves.
    lowest = min((max(p[f"{y}_low"], (p[y] or p[f"{y}_high"]) / 3) for p in drawn), default=1e-3)
    highest = max((point[f"{y}_high"] for point in drawn), default=1.0)
    axes.set_ylim(min(lowest / 1.5, highest / 10), min(1.0, 2 * highest))
    axes.set_xlabel(X_LABELS[x])
    axes.set_ylabel(f"{Y_LABELS[y]}, with 95% intervals")
    _scale_x(axes, x, sorted({p[x] for curve in curves for p in curve.points} - {None}))


def _draw_curve(axes: "Axes", curve: Curve, x: str, y: str, style: dict[str, Any]) -> bool:
    """Returns whether the curve has a point that is only a bound."""
    label, colour = literal(curve.label), style["color"]
    low, high = f"{y}_low", f"{y}_high"
    simulated = [point for point in curve.points if point["blocks"]]
    placed = sorted((p for p in simulated if p[x] is not None), key=lambda point: point[x])
    if placed:
        # NaN breaks the line at a bound, through which it does not pass.
        rates = [point[y] or float("nan") for point in placed]
        axes.plot([point[x] for point in placed], rates, label=label, **style)
    measured = [point for point in placed if point[y]]
    if measured:
        axes.errorbar(
            [p[x] for p in measured],
            [p[y] for p in measured],
            [[max(0, p[y] - p[low]) for p in measured], [max(0, p[high] - p[y]) for p in measured]],
            fmt="none",
            ecolor=colour,
            elinewidth=0.8,
            capsize=2.5,
            capthick=0.8,
        )
    bounds = [point for point in placed if not point[y]]
    if bounds:
        axes.plot([p[x] for p in bounds], [p[high] for p in bounds], **_bound_style(colour))

    # A closed form, or a solver without a budget, is a level across an axis of budgets.
    for point in (point for point in simulated if point[x] is None):
        label += ", no limit" if placed else ""
        label += "" if point[y] else " (upper bound)"
        dash = (0, (2, 2)) if placed else style["linestyle"]
        axes.axhline(point[y] or point[high], color=colour, ls=dash, lw=1.1, label=label)
        if point[y]:
            axes.axhspan(point[low], point[high], color=colour, alpha=0.12, linewidth=0)
    return bool(bounds)


def _bound_style(colour: str) -> dict[str, Any]:
    from matplotlib.path import Path

    # A bar at the bound, with an arrow hanging from it.
    strokes = [[(-0.3, 0), (0.3, 0)], [(0, 0), (0, -1)], [(-0.25, -0.65), (0, -1), (0.25, -0.65)]]
    arrow = Path.make_compound_path(*(Path(stroke) for stroke in strokes))
    return {"marker": arrow, "ms": 18, "mfc": "none", "mec": colour, "linestyle": "none"}


def _scale_x(axes: "Axes", x: str, values: list[float]) -> None:
    from matplotlib.ticker import MaxNLocator

    positive = [value for value in values if value > 0]
    if x != "snr_db" and positive and positive[-1] >= _LOG_SPAN * positive[0]:
        if len(positive) < len(values):
            axes.set_xscale("symlog", linthresh=positive[0], linscale=0.5)
            axes.set_xlim(-0.15 * positive[0], 1.3 * positive[-1])
        else:
            axes.set_xscale("log")
        if len(values) <= _MAX_TICKS:
            axes.set_xticks(values, [f"{value:g}" for value in values])
            axes.set_xticks([], minor=True)
    elif x in ("block_len", "max_iter"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _curves(
    results: Sequence[SerResult], x: str, labels: Sequence[str] | None
) -> tuple[list[Curve], str]:
    """The curves, and in words what they all share."""
    facts = [_facts(result.parameters) for result in results]
    points = [point for result in results for point in result.points]
    others = [name for name in X_LABELS if name != x]
    varies = {name for name in others if len({point[name] for point in points}) > 1}
    differs = [name for name in facts[0] if len({fact[name] for fact in facts}) > 1]
    shared = [text for name, text in facts[0].items() if name not in differs and name in _TITLED]
    shared += [describe(name, points[0][name], True) for name in others if name not in varies]

    grouped: dict[tuple[int, str, str], list[Record]] = {}
    for index, result in enumerate(results):
        # A label stands for all that is constant within its result.
        named = [
            name
            for name in others
            if name in varies and (not labels or len({p[name] for p in result.points}) > 1)
        ]
        tail = [labels[index]] if labels else [facts[index][name] for name in differs]
        for point in result.points:
            scheme = point["scheme"]
            words = [SCHEMES[scheme].label if scheme in SCHEMES else scheme]
            words += [describe(name, point[name]) for name in named] + tail
            grouped.setdefault((index, scheme, ", ".join(filter(None, words))), []).append(point)
    repeats = Counter(label for _, _, label in grouped)
    curves = [
        Curve(scheme, label if repeats[label] == 1 else f"{label} ({index + 1})", own)
        for (index, scheme, label), own in grouped.items()
    ]
    return curves, ", ".join(filter(None, shared))


def _facts(parameters: Record) -> dict[str, str]:
    return {
        "array": f"{parameters['antennas']} antennas, {parameters['users']} users",
        "modulation": modulation_name(parameters["modulation"]),
        "channel": describe_channel(parameters["channel"]),
        "solver": f"solver {parameters['solver']}",
        "tol": f"tol {parameters['tol']:g}",
        "engine": parameters["engine"],
        "seed": f"seed {parameters['seed']}",
    }
