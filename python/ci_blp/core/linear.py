# SPDX-License-Identifier: GPL-3.0-or-later
"""Closed-form precoders, and algebra that all schemes share. Arrays are [B, rows, columns]."""

import numpy as np

from .constellations import Constellation
from .result import IDLE, INFEASIBLE, OPTIMAL, SOLVERS_RUN, Solution
from .schemes import Design

# Directions weaker than this, among rows of unit length, count as absent. The kernel agrees.
RANK_TOL = 1e-10


def hermitian(a: np.ndarray) -> np.ndarray:
    """Return the conjugate transpose of each matrix."""
    return np.ascontiguousarray(a.conj().swapaxes(-1, -2))


def norm(a: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Return the Euclidean norm, with the axes kept."""
    return np.sqrt((np.square(a.real) + np.square(a.imag)).sum(axis, keepdims=True))


def ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    """Return top / bottom, and 0 where bottom is 0."""
    return top * (1 / np.where(bottom > 0, bottom, np.inf))


def regularise(h: np.ndarray, s: np.ndarray, loading: float, constructive: bool) -> np.ndarray:
    """Return [H, √δ·I], whose Gram matrix is HHᴴ + δ·I, with δ = `loading` × active users.

    The `constructive` schemes get less at high SNR, where a component that lies deep in its region
    takes no harm from the error that δ allows. The rule is fitted: see docs/method.md.
    """
    active = s.any(axis=2, keepdims=True)
    users = active.sum(axis=1, keepdims=True)
    delta = loading * users
    if constructive:
        knee = 0.02 * ratio(norm(h * active, (1, 2)) ** 2, users * h.shape[2])
        delta = delta * (1 - 0.3 * ratio(knee, knee + loading))
    return np.concatenate([h, np.sqrt(delta) * np.eye(h.shape[1])], axis=2)


def right_inverse(h: np.ndarray) -> np.ndarray:
    """Return H⁺. Rows are first scaled alike, so that path loss does not pass for rank loss."""
    weight = ratio(1.0, norm(h, 2))
    rows = h * weight
    present = (weight > 0) * np.eye(h.shape[1])
    # The normal equations are several times quicker than the SVD, which mends what they get wrong.
    gram = rows @ hermitian(rows) + (1 + 1e-13) * np.eye(h.shape[1]) - present
    w = hermitian(np.linalg.solve(gram, rows))
    poor = ~(np.abs(rows @ w - present).max(axis=(1, 2)) < 1e-10)
    if poor.any():
        w[poor] = np.linalg.pinv(rows[poor], RANK_TOL)
    return w * weight.swapaxes(1, 2)


def matrix(h: np.ndarray, s: np.ndarray, design: Design) -> np.ndarray:
    """Return a closed form's W, unscaled. It ignores users that are idle throughout."""
    h = h * s.any(axis=2, keepdims=True)
    if design == Design.MATCHED:
        return hermitian(h)
    # A channel often lasts for many blocks: invert it once.
    fresh = np.ones(len(h), bool)
    fresh[1:] = (h[1:] != h[:-1]).any(axis=(1, 2))
    return right_inverse(h[fresh])[np.cumsum(fresh) - 1]


def least_coefficient(y: np.ndarray, s: np.ndarray, constellation: Constellation) -> np.ndarray:
    """Return the least constructive coefficient α of each received block, or 0 if it has none."""
    directions, _ = constellation.regions(s)
    alpha = directions.real * y.real + directions.imag * y.imag
    least = np.where(directions != 0, alpha, np.inf).min(axis=(0, 2, 3))
    return np.where(np.isfinite(least), least, 0)


def fitted_gain(y: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return each user's least-squares gain from `wanted` to y, [B, K, 1]; 0 where it has none."""
    size = norm(wanted, 2)
    along = (y * ratio(wanted, size).conj()).real.sum(axis=2, keepdims=True)
    return np.maximum(ratio(along, size), 0)


def solve(h: np.ndarray, s: np.ndarray, design: Design, power: float, out: Solution) -> None:
    """Fill `out` with a closed form at the block's power budget, as in the paper's (52) and (53).

    `gain` and `margin` are the scale of W, which is t where HX = t·S.
    """
    x = matrix(h, s, design) @ s
    scale = ratio(np.sqrt(power * s.shape[2]), norm(x, (1, 2)))
    out.x[:], out.gain[:], out.margin[:] = x * scale, scale, scale[:, 0, 0]
    out.gap[:], out.iterations[:], out.solver[:] = 0, 0, SOLVERS_RUN.index("closed-form")
    failed = out.margin == 0
    if design == Design.INVERSE:
        failed |= (np.abs(h @ x - s) * (s != 0)).max(axis=(1, 2)) > 1e-4
    out.x[failed], out.gain[failed], out.margin[failed] = 0, 0, 0
    out.status[:] = np.select([~s.any(axis=(1, 2)), failed], [IDLE, INFEASIBLE], OPTIMAL)
