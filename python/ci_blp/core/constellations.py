# SPDX-License-Identifier: GPL-3.0-or-later
"""PSK and square QAM constellations, and the constructive region of each point."""

import math
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import native

MODULATIONS = ("bpsk", "qpsk", "8psk", "16psk", "16qam", "64qam", "256qam")
MAX_PSK_ORDER = 256
MAX_QAM_ORDER = 4096
# How far a symbol may lie from its point, at unit power: room for points typed to three decimals.
SLACK = 2e-3


class Constellation:
    """A constellation at the user's own scale, rotation and order.

    `points[label]` is `scale * rotation * unit[label]`. `unit` is exact to double precision and
    has unit mean power; for QAM it is aligned with the axes.
    """

    def __init__(
        self, unit: np.ndarray, is_psk: bool, factor: complex = 1.0, *, named: bool = False
    ) -> None:
        self.unit = unit
        self.is_psk = is_psk
        self.scale = abs(factor)
        self.rotation = complex(factor / self.scale)
        self.points = unit * factor
        self.order = len(unit)
        self.bits = (self.order - 1).bit_length()
        self.name = {2: "bpsk", 4: "qpsk"}.get(
            self.order, f"{self.order}{'psk' if is_psk else 'qam'}"
        )
        self.outer = float(unit.real.max())  # QAM's outermost level
        self._named = named
        self._unit_or_idle = np.append(unit, 0)
        self.unit.flags.writeable = self.points.flags.writeable = False

    def __repr__(self) -> str:
        return f"<{self.name} constellation of power {self.scale**2:.3g}>"

    def detect(self, received: ArrayLike) -> np.ndarray:
        """Return the label of the point nearest to each sample."""
        return self._labels[self._place(np.asarray(received) * (1 / (self.scale * self.rotation)))]

    def fit(self, symbols: ArrayLike) -> "Constellation":
        """Return the form of this constellation that the first non-zero symbol lies on.

        A name also stands for the scales and rotations at which GNU Radio ships it.
        """
        flat = np.asarray(symbols).flat
        if not self._named or len(flat) == 0:
            return self
        first = flat[0] or flat[int(np.argmax(np.asarray(symbols) != 0))]
        for form in _stock_forms(self.name):
            if np.abs(form.points - first).min() <= SLACK * form.scale:
                return form
        return self

    def labels(self, symbols: np.ndarray) -> np.ndarray:
        """Return the label of each symbol, and `order` for an idle one."""
        slack = SLACK * self.scale
        if native.available():
            found = native.find_labels(symbols, *self._chart, self.points, slack)
            if found is not None:
                return found
        labels = self.detect(symbols)
        off = (symbols != 0) & ~(np.abs(symbols - self.points[labels]) <= slack)
        if off.any():
            raise ValueError(
                f"the symbol {complex(symbols[off][0]):.4g} is not a point of {self.name} at power "
                f"{self.scale**2:.3g}, nor 0 (idle). Give the modulation that made the symbols: "
                "its name, its GNU Radio constellation object or its list of points"
            )
        return np.where(symbols == 0, self.order, labels)

    def exact(self, labels: np.ndarray) -> np.ndarray:
        """Return the `unit` point of each label, and 0 for an idle one.

        Solvers get these: the rounding in the user's own symbols would raise the rank of a block.
        """
        return self._unit_or_idle.take(labels, mode="clip")

    def regions(self, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the two directions d of each `unit` symbol, and which are equalities.

        Both are [2, ...]. A received y has the coefficients α = Re(conj(d)·y) of the paper's (2).
        d is 0 where there is no coefficient: an idle symbol, and BPSK's second one.
        """
        if self.is_psk:
            cot = 1 / math.tan(math.pi / self.order)
            turns = (1, 0) if self.order == 2 else (1 + 1j * cot, 1 - 1j * cot)
            directions = np.stack([symbols * turn for turn in turns])
            return directions, np.zeros(directions.shape, bool)
        levels = np.stack([symbols.real, symbols.imag])
        directions = np.divide(1, levels, out=np.zeros(levels.shape), where=levels != 0) + 0j
        directions[1] *= 1j
        return directions, (levels != 0) & (np.abs(levels) < self.outer * (1 - 1e-9))

    def _place(self, y: np.ndarray) -> np.ndarray:
        """Number the decision region of each y, given at the scale of `unit`."""
        with np.errstate(invalid="ignore"):  # NaN falls in some region
            if self.is_psk:
                sector = np.angle(y * self.unit[0].conjugate()) * (self.order / (2 * np.pi))
                return np.rint(sector).astype(np.intp) % self.order
            top = math.isqrt(self.order) - 1
            row, column = (
                np.fmin(np.fmax(np.rint((part / self.outer + 1) * (top / 2)), 0), top)
                for part in (y.real, y.imag)
            )
            return (row * (top + 1) + column).astype(np.intp)

    @cached_property
    def _labels(self) -> np.ndarray:
        return np.argsort(self._place(self.unit))

    @cached_property
    def _chart(self) -> tuple[np.ndarray, float]:
        """The nearest point to each cell of a grid, and the grid's reach.

        Cells are a third of the points' spacing wide, so a point's own cell names it.
        """
        reach = 1.01 * float(np.abs(self.points).max())
        side = math.ceil(6 * reach / np.abs(self.points[1:] - self.points[0]).min())
        centres = (np.arange(side) + 0.5) * (2 * reach / side) - reach
        return self.detect(centres[:, None] + 1j * centres).astype(np.int16), reach


def get_constellation(modulation: Any) -> Constellation:
    """Return the constellation for a name, a GNU Radio constellation object or a list of points."""
    if isinstance(modulation, Constellation):
        return modulation
    if isinstance(modulation, str):
        if modulation.lower() not in MODULATIONS:
            raise ValueError(
                f"unknown modulation {modulation!r}: choose from {', '.join(MODULATIONS)}, "
                "or give a PSK or square QAM constellation object"
            )
        return _by_name(modulation.lower())
    points = modulation.points() if callable(getattr(modulation, "points", None)) else modulation
    try:
        return _from_points(tuple(complex(point) for point in points))
    except TypeError:
        raise ValueError(
            f"modulation must be a name ({', '.join(MODULATIONS)}), a GNU Radio constellation "
            f"object or a list of points, not {modulation!r}"
        ) from None


def _gray_places(count: int) -> np.ndarray:
    """Return the place along a line or circle of each Gray label."""
    places = np.arange(count)
    return np.argsort(places ^ (places >> 1))


@cache
def _by_name(name: str) -> Constellation:
    if name == "bpsk":
        return Constellation(np.array([1 + 0j, -1]), True, named=True)
    order = 4 if name == "qpsk" else int(name[:-3])
    if name.endswith("psk"):
        unit = np.exp(1j * np.pi * (2 * _gray_places(order) + 1) / order)
        return Constellation(unit, True, named=True)
    side = math.isqrt(order)
    levels = (2 * _gray_places(side) + 1 - side) / _grid_rms(order)
    return Constellation((levels[:, None] + 1j * levels).ravel(), False, named=True)


def _grid_rms(order: int) -> float:
    """Return the rms of square QAM on the odd integers."""
    return math.sqrt(2 * (order - 1) / 3)


@cache
def _stock_forms(name: str) -> list[Constellation]:
    """Return the forms in which GNU Radio ships a modulation. No two share a point."""
    base = _by_name(name)
    if base.is_psk:
        turns = (1, np.exp(1j * np.pi / base.order))
        factors = [size * turn for size in (1, math.sqrt(2), 2) for turn in turns]
    else:
        factors = [1, 1 / np.abs(base.unit).mean(), _grid_rms(base.order)]
    return [Constellation(base.unit, base.is_psk, factor) for factor in factors]


@lru_cache(maxsize=32)
def _from_points(listed: tuple[complex, ...]) -> Constellation:
    points, order = np.array(listed), len(listed)
    if 2 <= order <= MAX_QAM_ORDER and np.isfinite(points).all() and points.all():
        peak = np.abs(points).max()
        scale = peak * np.sqrt(np.mean(np.abs(points / peak) ** 2))
        for unit, is_psk, rotation in _ideal_shapes(points / scale):
            found = Constellation(unit, is_psk, scale * rotation)
            distinct = len(np.unique(found.detect(points))) == order
            if distinct and np.abs(found.points - points).max() <= SLACK * scale:
                return found
    raise ValueError(
        f"these {order} points are neither PSK (up to {MAX_PSK_ORDER} points evenly spaced on a "
        f"circle) nor square QAM (up to {MAX_QAM_ORDER} points on an even grid about 0), the only "
        "shapes with constructive regions here. Use one of those"
    )


def _ideal_shapes(points: np.ndarray) -> list[tuple[np.ndarray, bool, complex]]:
    """Return the exact PSK and QAM shapes nearest to unit-power points, with their rotations."""
    order, side = len(points), math.isqrt(len(points))
    shapes = []
    if order <= MAX_PSK_ORDER:
        # A coarse rotation from one point numbers the sectors; all points then refine it.
        unit = np.exp(
            2j * np.pi / order * np.rint(np.angle(points / points[0]) * order / 2 / np.pi)
        )
        shapes.append((unit, True, np.exp(1j * np.angle(np.vdot(unit, points)))))
    if side * side == order and side % 2 == 0 and side > 2:
        rotation = np.exp(1j * np.angle(-np.sum(points**4)) / 4)
        grid = points / rotation * _grid_rms(order)
        real, imag = (
            np.clip(2 * np.floor(part / 2) + 1, 1 - side, side - 1)
            for part in (grid.real, grid.imag)
        )
        shapes.append(((real + 1j * imag) / _grid_rms(order), False, rotation))
    return shapes
