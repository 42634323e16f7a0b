# SPDX-License-Identifier: GPL-3.0-or-later
"""What a sweep measures, and the pieces of work that it is cut into."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ..core.channels import channel_model
from ..core.constellations import MODULATIONS
from ..core.limits import check_int, check_number
from ..core.precode import check_settings
from ..core.schemes import SCHEMES

ENGINES = ("flowgraph", "batch")
PAPER_SCHEMES = ("ci-blp", "ci-slp", "zf", "rzf")
DEFAULT_SIZE = 12
DEFAULT_BLOCKS = 5000
DEFAULT_BLOCKS_WITH_MIN_ERRORS = 100_000
MAX_POINTS = 10_000
MAX_SNR_DB = 200.0


class Setting(NamedTuple):
    """Where one point lies in a sweep."""

    scheme: str
    block_len: int
    csi_error_var: float
    max_iter: int | None
    snr_db: float

    @property
    def noise_var(self) -> float:
        """σ², as the power of a slot is 1."""
        return 10 ** (-self.snr_db / 10)


class Chunk(NamedTuple):
    """A run of blocks, for points that one solve of each block serves."""

    settings: tuple[Setting, ...]
    first_block: int
    blocks: int


class Counts(NamedTuple):
    """What an engine found in a chunk: errors as [points, blocks], solver codes as [blocks]."""

    symbol_errors: NDArray
    bit_errors: NDArray
    status_code: NDArray
    solver_code: NDArray


@dataclass(frozen=True)
class Sweep:
    """Everything that decides the counts, checked. `make_sweep` builds one."""

    channel: channel_model
    modulation: str
    scheme: tuple[str, ...]
    block_len: tuple[int, ...]
    csi_error_var: tuple[float, ...]
    max_iter: tuple[int | None, ...]
    snr_db: tuple[float, ...]
    blocks: int
    min_errors: int | None
    seed: int
    solver: str
    tol: float
    engine: str

    def settings(self) -> list[Setting]:
        """Every point, in the order of the table. A closed form has no budget to sweep."""
        return [
            Setting(name, *rest)
            for name in self.scheme
            for rest in product(
                self.block_len,
                self.csi_error_var,
                self.max_iter if SCHEMES[name].optimised else (None,),
                self.snr_db,
            )
        ]

    def precoder_options(self, setting: Setting) -> dict[str, Any]:
        """Keywords for `precode`, and alike for the precoder block."""
        needs_noise = SCHEMES[setting.scheme].needs_noise
        return {
            "scheme": setting.scheme,
            "noise_var": setting.noise_var if needs_noise else None,
            "csi_error_var": setting.csi_error_var if needs_noise else 0.0,
            "solver": self.solver,
            "tol": self.tol,
            "max_iter": setting.max_iter,
        }

    def parameters(self) -> dict[str, Any]:
        """The sweep as plain data, for a result file."""
        values = {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in vars(self).items()
        }
        sizes = {"antennas": self.channel.num_antennas, "users": self.channel.num_users}
        return sizes | values | {"channel": self.channel.describe()}


def default_sizes(num_antennas: int | None, num_users: int | None) -> tuple[int, int]:
    """The paper's 12 x 12 for what is left out, but never more users than antennas unasked."""
    if num_users is not None:
        num_users = check_int("the number of users", num_users, 1)
    if num_antennas is None:
        num_antennas = max(DEFAULT_SIZE, num_users or 0)
    num_antennas = check_int("the number of antennas", num_antennas, 1)
    return num_antennas, num_users or min(DEFAULT_SIZE, num_antennas)


def make_sweep(
    channel: channel_model,
    *,
    modulation: str,
    scheme: str | Iterable[str],
    block_len: int | Iterable[int],
    csi_error_var: float | Iterable[float],
    max_iter: int | None | Iterable[int | None],
    snr_db: float | Iterable[float],
    blocks: int | None,
    min_errors: int | None,
    seed: int,
    solver: str,
    tol: float,
    engine: str,
) -> Sweep:
    """Check a user's values, so that a sweep is refused before its work and not halfway."""
    if min_errors is not None:
        min_errors = check_int("min_errors", min_errors, 1)
    if blocks is None:
        # Whole passes over a file weigh its channels equally.
        period = channel.period or 1
        usual = DEFAULT_BLOCKS_WITH_MIN_ERRORS if min_errors else DEFAULT_BLOCKS
        blocks = math.ceil(usual / period) * period
    sweep = Sweep(
        channel=channel,
        modulation=_one_of("modulation", modulation, MODULATIONS),
        scheme=_axis("scheme", scheme, lambda name, value: _one_of(name, value, SCHEMES)),
        block_len=_axis("block_len", block_len, lambda name, value: check_int(name, value, 1)),
        csi_error_var=_axis("csi_error_var", csi_error_var, check_number),
        max_iter=_axis("max_iter", max_iter, _budget),
        snr_db=_axis("snr_db", snr_db, _snr),
        blocks=check_int("blocks", blocks, 1),
        min_errors=min_errors,
        seed=check_int("seed", seed, 0),
        solver=solver,
        tol=check_number("tol", tol, positive=True),
        engine=_one_of("engine", engine, ENGINES),
    )
    axes = (sweep.scheme, sweep.block_len, sweep.csi_error_var, sweep.max_iter, sweep.snr_db)
    if (size := math.prod(map(len, axes))) > MAX_POINTS:
        raise ValueError(f"the sweep has {size:,} points and the limit is {MAX_POINTS:,}; split it")
    for setting in sweep.settings():
        if setting.snr_db == sweep.snr_db[0]:
            sizes = (channel.num_antennas, channel.num_users, setting.block_len)
            check_settings(*sizes, modulation, **sweep.precoder_options(setting))
    return sweep


def _axis(name: str, values: Any, check: Callable[[str, Any], Any]) -> tuple:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    checked = tuple(
        dict.fromkeys(check(name, value) for value in (values if several else [values]))
    )
    if not checked:
        raise ValueError(f"{name} needs at least one value")
    return checked


def _one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return str(value)


def _budget(name: str, value: Any) -> int | None:
    return None if value is None else check_int(name, value, 1)


def _snr(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not abs(float(value)) <= MAX_SNR_DB:
        raise ValueError(f"{name} must be in dB, within ±{MAX_SNR_DB:g}, not {value!r}")
    return float(value)
