# SPDX-License-Identifier: GPL-3.0-or-later
"""The batch engine: a chunk as array operations, with no GNU Radio."""

import numpy as np

from ..core import draws
from ..core.constellations import get_constellation
from ..core.precode import precode
from .sweep import Chunk, Counts, Sweep

# Arrays of this many complex values stay in the processor's cache.
_STEP_VALUES = 1 << 15


def run_chunk(sweep: Sweep, chunk: Chunk) -> Counts:
    """Precode each block once, and count its errors at each of the chunk's SNRs."""
    setting = chunk.settings[0]
    users, antennas, slots = sweep.channel.num_users, sweep.channel.num_antennas, setting.block_len
    channel = sweep.channel.with_csi_error(setting.csi_error_var)
    constellation = get_constellation(sweep.modulation)
    bits_set = np.array([label.bit_count() for label in range(constellation.order)], np.uint8)
    errors = np.empty((2, len(chunk.settings), chunk.blocks), np.int32)
    codes = np.empty((2, chunk.blocks), np.int8)

    step = max(1, _STEP_VALUES // (max(users, antennas) * max(users, slots)))
    for start in range(0, chunk.blocks, step):
        first, count = chunk.first_block + start, min(step, chunk.blocks - start)
        part = slice(start, start + count)
        where = (sweep.seed, first * slots, count * slots, users)
        sent = _as_blocks(draws.labels(*where, constellation.order), count)
        true = channel.true(first, count)
        result = precode(
            channel.estimate(first, count) if channel.csi_error_var else true,
            constellation.points[sent],
            constellation,
            **sweep.precoder_options(setting),
        )
        codes[:, part] = result.status_code, result.solver_code
        clean = true @ result.x / result.gain
        noise = _as_blocks(draws.noise(*where), count) / result.gain
        for row, point in enumerate(chunk.settings):
            wrong = constellation.detect(clean + np.sqrt(point.noise_var) * noise) ^ sent
            errors[0, row, part] = np.count_nonzero(wrong, axis=(1, 2))
            errors[1, row, part] = bits_set[wrong].sum(axis=(1, 2))
    return Counts(*errors, *codes)


def _as_blocks(slots: np.ndarray, count: int) -> np.ndarray:
    """[count * N, K] as [count, K, N]."""
    return np.ascontiguousarray(slots.reshape(count, -1, slots.shape[1]).swapaxes(1, 2))
