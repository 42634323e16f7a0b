# SPDX-License-Identifier: GPL-3.0-or-later
"""The table of precoding schemes."""

from dataclasses import dataclass
from enum import IntEnum


class Design(IntEnum):
    """How a scheme finds its transmit block. The kernel shares the first three values."""

    MATRIX = 0  # X = WS with one W, and one power budget for the block
    BLOCK = 1  # any X, and one power budget for the block
    SLOT = 2  # any X, and a power budget for each slot
    INVERSE = 3  # W is the channel's right inverse
    MATCHED = 4  # W is the channel's conjugate transpose


@dataclass(frozen=True)
class Scheme:
    """A design, applied to the channel as it is or regularised for the noise."""

    name: str
    label: str
    design: Design
    needs_noise: bool = False

    @property
    def linear(self) -> bool:
        """Whether one matrix W serves the whole block."""
        return self.design not in (Design.BLOCK, Design.SLOT)

    @property
    def optimised(self) -> bool:
        """Whether a solver runs, as opposed to a closed form."""
        return self.design <= Design.SLOT


SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("ci-blp", "CI-BLP", Design.MATRIX),
        Scheme("ci-slp", "CI-SLP", Design.SLOT),
        Scheme("zf", "ZF", Design.INVERSE),
        Scheme("rzf", "RZF", Design.INVERSE, needs_noise=True),
        Scheme("mrt", "MRT", Design.MATCHED),
        Scheme("ci-blp-mmse", "CI-BLP-MMSE", Design.MATRIX, needs_noise=True),
        Scheme("ci-slp-block", "CI-SLP-block", Design.BLOCK),
        Scheme("ci-slp-block-mmse", "CI-SLP-block-MMSE", Design.BLOCK, needs_noise=True),
    )
}
