# SPDX-License-Identifier: GPL-3.0-or-later
"""One point of a sweep: its raw counts, and the record made from them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.constellations import get_constellation
from ..core.result import SOLVERS_RUN, STATUSES
from .intervals import Tally
from .sweep import Counts, Setting, Sweep

UNFINISHED = "interrupted"


@dataclass(frozen=True)
class Point:
    """The counts of blocks 0 to `blocks` - 1. Immutable, so Ctrl-C cannot leave one half added."""

    setting: Setting
    symbols: Tally = Tally()
    bits: Tally = Tally()
    statuses: Mapping[str, int] = field(default_factory=dict)
    solvers: Mapping[str, int] = field(default_factory=dict)

    @property
    def blocks(self) -> int:
        """How many blocks are counted, which is also the index of the next."""
        return self.symbols.blocks

    def stopped(self, sweep: Sweep) -> str | None:
        """Why the point is finished, or None if it is not."""
        if sweep.min_errors and self.symbols.blocks_in_error >= sweep.min_errors:
            return "min-errors"
        return "blocks" if self.blocks >= sweep.blocks else None

    def add(self, sweep: Sweep, first_block: int, counts: Counts, row: int) -> "Point":
        """This point with those blocks of a chunk that come next, up to its stop.

        It stops at the very block that meets the rule, so the counts do not depend on how
        the run was cut into chunks.
        """
        if self.stopped(sweep):
            return self
        start = self.blocks - first_block
        errors = counts.symbol_errors[row, start:]
        if sweep.min_errors:
            wanted = sweep.min_errors - self.symbols.blocks_in_error
            in_error = np.flatnonzero(errors)
            if len(in_error) >= wanted:
                errors = errors[: in_error[wanted - 1] + 1]
        part = slice(start, start + len(errors))
        return replace(
            self,
            symbols=self.symbols.add(errors),
            bits=self.bits.add(counts.bit_errors[row, part]),
            statuses=_count(self.statuses, STATUSES, counts.status_code[part]),
            solvers=_count(self.solvers, SOLVERS_RUN, counts.solver_code[part]),
        )

    def blocks_left(self, sweep: Sweep) -> float:
        """An estimate of how many more blocks the point will take."""
        left: float = sweep.blocks - self.blocks
        if sweep.min_errors and (seen := self.symbols.blocks_in_error):
            left = min(left, (sweep.min_errors - seen) * self.blocks / seen)
        return left

    def record(self, sweep: Sweep) -> dict[str, Any]:
        """The point as it stands in a result."""
        symbols = sweep.channel.num_users * self.setting.block_len
        bits = symbols * get_constellation(sweep.modulation).bits
        ser_low, ser_high = self.symbols.interval(symbols)
        ber_low, ber_high = self.bits.interval(bits)
        return self.setting._asdict() | {
            "blocks": self.blocks,
            "blocks_in_error": self.symbols.blocks_in_error,
            "symbols": self.blocks * symbols,
            "errors": self.symbols.errors,
            "ser": self.symbols.rate(symbols),
            "ser_low": ser_low,
            "ser_high": ser_high,
            "standard_error": self.symbols.standard_error(symbols),
            "bits": self.blocks * bits,
            "bit_errors": self.bits.errors,
            "ber": self.bits.rate(bits),
            "ber_low": ber_low,
            "ber_high": ber_high,
            "stopped": self.stopped(sweep) or UNFINISHED,
            "solver": "+".join(self.solvers),
            "fallbacks": self.solvers.get("osqp", 0) if sweep.solver == "auto" else 0,
            "uncertified": self.statuses.get("uncertified", 0),
            "infeasible": self.statuses.get("infeasible", 0),
            "out_of_iterations": self.statuses.get("max_iter", 0),
            "state": {
                "symbols": list(self.symbols),
                "bits": list(self.bits),
                "statuses": dict(self.statuses),
                "solvers": dict(self.solvers),
            },
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Point":
        """The point that wrote `record`."""
        state = record["state"]
        return cls(
            Setting(*(record[name] for name in Setting._fields)),
            Tally._make(map(int, state["symbols"])),
            Tally._make(map(int, state["bits"])),
            dict(state["statuses"]),
            dict(state["solvers"]),
        )


def _count(before: Mapping[str, int], names: Sequence[str], codes: NDArray) -> dict[str, int]:
    found = np.bincount(codes, minlength=len(names)).tolist()
    total = Counter(before) + Counter(dict(zip(names, found, strict=True)))
    return {name: total[name] for name in names if total[name]}
