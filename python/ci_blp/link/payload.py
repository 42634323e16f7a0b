# SPDX-License-Identifier: GPL-3.0-or-later
"""Precode the data of a frame, and make the pilots that tell each user its phase and gain."""

from typing import Any, NamedTuple

import numpy as np

from ..core.precode import precode
from ..core.result import STATUSES
from .format import link_format
from .header import BOOSTS


class Payload(NamedTuple):
    """A frame's precoded data, at unit mean power."""

    x: np.ndarray  # [Nt, data_len]
    gain: np.ndarray  # [K]: what each user divides by to get its symbols
    blocks_by_status: np.ndarray  # indexed as core.result.STATUSES


def precode_frame(
    link: link_format, rows: np.ndarray, labels: np.ndarray, scheme: str, **options: Any
) -> Payload:
    """Precode `labels` [K, data_len] for `rows` [K, Nt], scaled so that each user's noise is 1.

    PSK keeps the scheme's own power budget. A QAM user has one gain for the whole frame, so there
    the blocks are scaled to equal gain and the frame shares the budget.
    """
    constellation = link.constellation
    symbols = constellation.points[labels].reshape(len(rows), link.blocks, link.block_len)
    result = precode(rows, symbols.swapaxes(0, 1), constellation, scheme, 1.0, 1.0, **options)
    x, gain = result.x, result.gain
    if not constellation.is_psk:
        common = gain.mean(axis=1, keepdims=True)
        x = x * (common.min() / common)
        level = np.sqrt(np.vdot(x, x).real / link.data_len) or 1.0
        x, gain = x / level, gain * (common.min() / level / common)
    return Payload(
        x=x.swapaxes(0, 1).reshape(link.num_antennas, -1),
        gain=gain.mean(axis=(0, 2)),
        blocks_by_status=np.bincount(result.status_code, minlength=len(STATUSES)),
    )


def pilots(rows: np.ndarray, gain: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, int]:
    """Return pilots [Nt, groups, group_len] within unit power, and their index into BOOSTS.

    User k receives its code times `gain[k]` times the boost. Each code goes on the beam matched to
    its user, and orthogonality parts them. Unlike pilots sent through the precoder, they are
    therefore strong even where the channel is nearly singular, and never pushed off their points.
    """
    beams = rows.conj().T * (gain / np.sum(np.abs(rows) ** 2, axis=1))
    room = 1 / (np.linalg.norm(beams) + 1e-300)
    boost = max(int(np.searchsorted(BOOSTS, room * (1 + 1e-9), side="right")) - 1, 0)
    return np.tensordot(beams * BOOSTS[boost], codes, axes=1), boost
