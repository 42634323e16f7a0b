# SPDX-License-Identifier: GPL-3.0-or-later
"""Draw a link's SER against SNR or against Doppler spread."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.schemes import SCHEMES
from ..measure import style
from ..measure.files import StrPath

_AXES = {"snr_db": ("SNR", "dB"), "doppler_hz": ("Doppler", "Hz")}


def plot(result: Mapping[str, Any], path: StrPath) -> None:
    """Draw a sweep, or else one run's steps of attenuation.

    A point without errors has no place on the logarithmic axis and is left out.
    """
    points, link = result["points"], result["parameters"]["link"]
    figure, (axes,) = style.new_figure()
    modulation = link["modulation"].upper() if isinstance(link["modulation"], str) else "own points"
    title = f"{link['num_antennas']} antennas, {link['num_users']} users, {modulation}, "
    title += f"N = {link['block_len']}"
    if len({(point.get("snr_db"), point.get("doppler_hz")) for point in points}) > 1:
        title += _draw_sweep(axes, points)
    else:
        _draw_measured(axes, result["steps"])
    if not result["errors"] and not any(point["frames_lost"] for point in points):
        axes.set_ylim(1 / max(result["symbols"], 10), 1)
        note = f"no errors in {result['symbols']} symbols"
        axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
    axes.set(yscale="log", title=title)
    if axes.lines:
        axes.legend()
    style.save_figure(figure, path, dpi=110)


def _draw_measured(axes: Any, steps: list[Any]) -> None:
    for scheme in dict.fromkeys(entry["scheme"] for entry in steps):
        line = [entry for entry in steps if entry["scheme"] == scheme and entry["errors"]]
        rates = [entry["errors"] / entry["symbols"] for entry in line]
        snrs = [entry["measured_snr_db"] for entry in line]
        axes.plot(snrs, rates, label=SCHEMES[scheme].label, **style.line_style(scheme))
    axes.set(xlabel="Mean SNR that the users measured (dB)", ylabel="SER of decoded frames")


def _draw_sweep(axes: Any, points: list[Any]) -> str:
    """A line for each scheme, and its ideal if there is one. Returns what all points share."""
    distinct = {key: {point[key] for point in points} for key in _AXES}
    across, other = sorted(_AXES, key=lambda key: -len(distinct[key]))
    several = len(distinct[other]) > 1
    for scheme in dict.fromkeys(point["scheme"] for point in points):
        for number, value in enumerate(sorted(distinct[other])):
            line = [p for p in points if p["scheme"] == scheme and p[other] == value]
            line.sort(key=lambda point: point[across])
            label = SCHEMES[scheme].label + f", {value:g} {_AXES[other][1]}" * several
            _draw(axes, line, across, label, scheme, 2 * number)
    if across == "doppler_hz" and min(distinct[across]) > 0:
        axes.set_xscale("log")
    axes.set(xlabel="{} ({})".format(*_AXES[across]), ylabel="SER, with lost frames")
    name, unit = _AXES[other]
    return "" if several else f", {name} {min(distinct[other]):g} {unit}"


def _draw(axes: Any, line: list[Any], across: str, label: str, scheme: str, variant: int) -> None:
    x = [point[across] for point in line]
    rates = np.array([point["ser_with_lost"] or np.nan for point in line])
    look = style.line_style(scheme, variant) | {"linestyle": "-"}
    axes.plot(x, rates, label=f"{label}, link", **look)
    if all("interval" in point for point in line):
        low, high = np.where(np.isnan(rates), np.nan, np.array([p["interval"] for p in line]).T)
        axes.vlines(x, low, high, color=look["color"], linewidth=0.9)
    if all("ideal" in point for point in line):
        ideal = [point["ideal"]["ser"] or np.nan for point in line]
        look |= {"linestyle": ":", "markerfacecolor": "white"}
        axes.plot(x, ideal, label=f"{label}, ideal", **look)
