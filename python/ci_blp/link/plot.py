# SPDX-License-Identifier: GPL-3.0-or-later
"""Draw a link's SER against SNR or against Doppler spread."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.schemes import SCHEMES
from ..measure import style
from ..measure.files import StrPath

_AXES = {"snr_db": "SNR (dB)", "doppler_hz": "Doppler spread (Hz)"}
_UNITS = {"snr_db": "dB", "doppler_hz": "Hz"}


def plot(result: Mapping[str, Any], path: StrPath) -> None:
    """One line for each scheme, with lost frames counted as errors, and its ideal if there is one.

    A point without errors has no place on the logarithmic axis and is left out.
    """
    points, link = result["points"], result["parameters"]["link"]
    distinct = {key: {point[key] for point in points} for key in _AXES}
    across, other = sorted(_AXES, key=lambda key: -len(distinct[key]))
    figure, (axes,) = style.new_figure()
    for scheme in dict.fromkeys(point["scheme"] for point in points):
        for number, value in enumerate(sorted(distinct[other])):
            line = [p for p in points if p["scheme"] == scheme and p[other] == value]
            line.sort(key=lambda point: point[across])
            label = SCHEMES[scheme].label
            if len(distinct[other]) > 1:
                label += f", {value:g} {_UNITS[other]}"
            _draw(axes, line, across, label, scheme, 2 * number)
    axes.set_yscale("log")
    if across == "doppler_hz" and min(distinct[across], default=0) > 0:
        axes.set_xscale("log")
    title = f"{link['num_antennas']} antennas, {link['num_users']} users, "
    title += f"{link['modulation'].upper()}, N = {link['block_len']}"
    if len(distinct[other]) == 1:
        title += f", {_AXES[other].split(' (')[0]} {min(distinct[other]):g} {_UNITS[other]}"
    axes.set(xlabel=_AXES[across], ylabel="SER, with lost frames", title=title)
    if points:
        axes.legend()
    style.save_figure(figure, path, dpi=110)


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
