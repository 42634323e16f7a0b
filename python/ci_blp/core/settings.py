# SPDX-License-Identifier: GPL-3.0-or-later
"""Everything that `precode` takes but the arrays, checked once."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from . import native
from .constellations import Constellation, get_constellation
from .limits import check_int, check_number, check_sizes
from .schemes import SCHEMES, Design, Scheme

SOLVERS = ("auto", "native", "osqp", "primal")
MIN_TOL = 1e-9
MAX_THREADS = 256
# Past these, a general solver takes minutes for one CI-BLP block. The first bounds the dual's
# 2·K·N variables, the second the K·min(K, N) unknowns, which the factorisation couples densely.
MAX_DUAL_SIZE = 8192
MAX_UNKNOWNS = {"osqp": 1024, "primal": 400}


@dataclass(frozen=True)
class Settings:
    """Valid settings. `solver` is the one to run first, and never "auto"."""

    constellation: Constellation
    scheme: Scheme
    power: float
    loading: float  # the regulariser for each active user
    solver: str
    osqp_fallback: bool
    tol: float
    max_iter: int | None
    threads: int


def check_settings(
    num_antennas: int,
    num_users: int,
    block_len: int,
    modulation: Any,
    scheme: str = "ci-blp",
    power: float = 1.0,
    noise_var: float | None = None,
    solver: str = "auto",
    tol: float = 1e-3,
    *,
    max_iter: int | None = None,
    csi_error_var: float = 0.0,
    threads: int = 1,
) -> Settings:
    """Raise the ValueError that `precode` would raise for these arguments, or return them."""
    check_sizes(num_antennas, num_users, block_len)
    for kind, value, choices in (("scheme", scheme, SCHEMES), ("solver", solver, SOLVERS)):
        if not isinstance(value, str) or value not in choices:
            raise ValueError(f"unknown {kind} {value!r}: choose from {', '.join(choices)}")
    chosen = SCHEMES[scheme]
    power = check_number("power", power, positive=True)
    if not 1e-100 <= power <= 1e100:
        raise ValueError(f"power must lie between 1e-100 and 1e100, not {power!r}: rescale it")
    if noise_var is None and chosen.needs_noise:
        raise ValueError(f"{scheme} needs the noise variance: give noise_var, which is power / SNR")
    loading = check_number("noise_var", 0 if noise_var is None else noise_var) / power
    loading += check_number("csi_error_var", csi_error_var)
    if loading > 1e200:
        raise ValueError("noise_var / power + csi_error_var must be below 1e200: rescale them")
    if not MIN_TOL <= check_number("tol", tol) < 1:
        raise ValueError(f"tol must be at least {MIN_TOL:g} and below 1, not {tol!r}")
    if max_iter is not None:
        max_iter = check_int("max_iter (None for no bound)", max_iter, 1, 2**31 - 1)

    size = num_users, block_len if chosen.design == Design.MATRIX else 1
    first = ("native" if native.available() else "osqp") if solver == "auto" else solver
    if chosen.optimised:
        _check_solver(first, *size)
    return Settings(
        constellation=get_constellation(modulation),
        scheme=chosen,
        power=power,
        loading=loading if chosen.needs_noise else 0.0,
        solver=first,
        osqp_fallback=solver == "auto" and max_iter is None and fits("osqp", *size),
        tol=float(tol),
        max_iter=max_iter,
        threads=check_int("threads", threads, 1, MAX_THREADS),
    )


def is_installed(package: str) -> bool:
    """Whether an optional package is there, without the cost of importing it."""
    return find_spec(package) is not None


def fits(solver: str, users: int, slots: int) -> bool:
    """Whether "osqp" or "primal" takes a problem of this size."""
    return 2 * users * slots <= MAX_DUAL_SIZE and users * min(users, slots) <= MAX_UNKNOWNS[solver]


def _check_solver(solver: str, users: int, slots: int) -> None:
    if solver == "native":
        if not native.available():
            raise ValueError(f"{native.why_missing()}. Or choose the solver osqp")
        return
    package = "osqp" if solver == "osqp" else "clarabel"
    if not is_installed(package):
        raise ValueError(f"the solver {solver} needs a package: run `pip install {package}`")
    if not fits(solver, users, slots):
        raise ValueError(
            f"the solver {solver} takes blocks up to 2·K·N = {MAX_DUAL_SIZE} and K·min(K, N) = "
            f"{MAX_UNKNOWNS[solver]}, not K = {users} with N = {slots}. "
            "Shorten the block, or use the native solver"
        )
