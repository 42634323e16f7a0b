# SPDX-License-Identifier: GPL-3.0-or-later
"""Read figures of merit off measured curves."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

Record = dict[str, Any]


def snr_for(curve: Sequence[Record], ser: float) -> float | None:
    """The SNR at which a curve first falls to `ser`, by straight lines on the log axis.

    None where no two neighbouring points with errors enclose it.
    """
    for above, below in pairwise(sorted(curve, key=lambda point: point["snr_db"])):
        if above["ser"] and below["ser"] and above["ser"] > ser >= below["ser"]:
            share = math.log(above["ser"] / ser) / math.log(above["ser"] / below["ser"])
            return above["snr_db"] + share * (below["snr_db"] - above["snr_db"])
    return None


def is_lower(point: Record, other: Record) -> bool:
    """Whether the first SER is the lower one beyond doubt: the intervals do not meet."""
    return point["ser_high"] < other["ser_low"]
