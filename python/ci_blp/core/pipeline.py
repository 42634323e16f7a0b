# SPDX-License-Identifier: GPL-3.0-or-later
"""From checked arrays to transmit blocks: regularise, solve, fall back, find the gains."""

from importlib import import_module

import numpy as np

from . import linear, native
from .result import INFEASIBLE, OPTIMAL, SOLVERS_RUN, UNCERTIFIED, Solution
from .schemes import Design, Scheme
from .settings import Settings, is_installed


def gain_shape(scheme: Scheme, users: int, slots: int) -> tuple[int, int]:
    """Return how many different gains a block has, over its users and over its slots."""
    by_user = scheme.needs_noise or scheme.design == Design.MATCHED
    return users if by_user else 1, slots if scheme.design == Design.SLOT else 1


def run(h: np.ndarray, s: np.ndarray, settings: Settings, out: Solution) -> None:
    """Fill `out` for H [B, K, Nt] and the exact unit-power symbols S [B, K, N]."""
    scheme = settings.scheme
    if scheme.needs_noise:
        _run_regularised(h, s, settings, out)
    else:
        _solve(h, s, settings, out)
    if scheme.design == Design.MATCHED:
        _measure(h @ out.x, s, s, settings, out)
    if not out.gain.all():
        _fill_in(h, s, settings, out)


def matrices(h: np.ndarray | None, s: np.ndarray, x: np.ndarray, settings: Settings) -> np.ndarray:
    """Return the W of a linear scheme, such that X = WS. Only closed forms give their H."""
    if h is None:
        return x @ np.linalg.pinv(s, linear.RANK_TOL)
    # X·S⁺ would lose the part of a closed form that these symbols do not happen to use.
    seen = linear.regularise(h, s, settings.loading, False) if settings.scheme.needs_noise else h
    w = linear.matrix(seen, s, settings.scheme.design)[:, : h.shape[2]]
    return w * linear.ratio(linear.norm(x, (1, 2)), linear.norm(w @ s, (1, 2)))


def _solve(h: np.ndarray, s: np.ndarray, settings: Settings, out: Solution) -> None:
    if not settings.scheme.optimised:
        linear.solve(h, s, settings.scheme.design, settings.power, out)
        return
    _run_solver(settings.solver, h, s, settings, out)
    if settings.solver == "native" and settings.osqp_fallback:
        again = np.flatnonzero(out.status == UNCERTIFIED)
        if again.size and is_installed("osqp"):
            second = out[again]
            _run_solver("osqp", h[again], s[again], settings, second)
            better = (second.status != UNCERTIFIED) | (second.margin > out.margin[again])
            out[again[better]] = second[better]


def _run_solver(name: str, h: np.ndarray, s: np.ndarray, settings: Settings, out: Solution) -> None:
    if name == "native":
        native.solve(h, s, settings, out)
    else:
        # Imported here, as SciPy and the solver take longer to load than the rest of the library.
        from . import blockwise

        method = import_module(".dual" if name == "osqp" else ".primal", __package__).solve
        blockwise.solve(method, h, s, settings, out)
    out.solver[:] = SOLVERS_RUN.index(name)


def _run_regularised(h: np.ndarray, s: np.ndarray, settings: Settings, out: Solution) -> None:
    """Solve for [H, √δ·I], and send only what the real antennas carry, at full power.

    The K extra antennas stand for the error that each user is left with.
    """
    blocks, users, antennas = h.shape
    wide = linear.regularise(h, s, settings.loading, settings.scheme.optimised)
    found = Solution.empty(blocks, antennas + users, s.shape[2], (1, 1))
    _solve(wide, s, settings, found)
    aimed_at = linear.ratio(wide @ found.x, found.gain) * (s != 0)
    x = found.x[:, :antennas]
    found.x = x * linear.ratio(np.sqrt(settings.power * s.shape[2]), linear.norm(x, (1, 2)))
    out[:] = found
    out.status[(out.status == OPTIMAL) & ~out.x.any(axis=(1, 2))] = INFEASIBLE
    _measure(h @ out.x, aimed_at, s, settings, out)


def _measure(
    y: np.ndarray, aimed_at: np.ndarray, s: np.ndarray, settings: Settings, out: Solution
) -> None:
    """Set the margin and gains of a scheme that leaves interference, from what arrives."""
    out.margin[:] = linear.least_coefficient(y, s, settings.constellation)
    out.gain[:] = linear.fitted_gain(y, aimed_at)


def _fill_in(h: np.ndarray, s: np.ndarray, settings: Settings, out: Solution) -> None:
    """Send H⁺S where no positive margin was found, and leave no gain at 0 to be divided by."""
    by_slot = settings.scheme.design == Design.SLOT
    axes = 1 if by_slot else (1, 2)
    missing = s.any(axes, keepdims=True) & ~out.x.any(axes, keepdims=True)
    blocks = np.flatnonzero(missing.any(axis=(1, 2)))
    if blocks.size:
        x = linear.matrix(h[blocks], s[blocks], Design.INVERSE) @ s[blocks]
        budget = settings.power * (1 if by_slot else s.shape[2])
        scale = linear.ratio(np.sqrt(budget), linear.norm(x, axes))
        out.x[blocks] = np.where(missing[blocks], x * scale, out.x[blocks])
        out.gain[blocks] = np.where(missing[blocks], scale, out.gain[blocks])
    out.gain[out.gain == 0] = 1
