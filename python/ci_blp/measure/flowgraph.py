# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraph engine: a chunk through GNU Radio, on the blocks that users drag into GRC.

source -> precoder -+-> channel -> detector -> meter      one branch for each SNR
                    +-> channel -> detector -> meter
"""

from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks.detector import detector
from ..blocks.error_meter import error_meter
from ..blocks.faults import run
from ..blocks.mu_miso_channel import mu_miso_channel
from ..blocks.precoder import precoder
from ..blocks.symbol_source import symbol_source
from ..core.constellations import get_constellation
from ..core.result import Precoding
from .sweep import Chunk, Counts, Sweep


def run_chunk(sweep: Sweep, chunk: Chunk) -> Counts:
    """Build the flowgraph, run it over the chunk's blocks, and read its meters."""
    setting = chunk.settings[0]
    channel = sweep.channel.with_csi_error(setting.csi_error_var)
    users, slots = channel.num_users, setting.block_len
    sizes = (channel.num_antennas, users, slots)
    constellation = get_constellation(sweep.modulation)
    place: dict[str, Any] = {"vector_ports": True, "first_block": chunk.first_block}

    flowgraph = gr.top_block("ci-blp ser")
    source = symbol_source(
        users, constellation, chunk.blocks * slots, sweep.seed, block_len=slots, **place
    )
    options = sweep.precoder_options(setting) | place
    transmitter = precoder(channel.num_antennas, users, slots, constellation, channel, **options)
    codes: list[np.ndarray] = []

    def keep_codes(result: Precoding) -> None:
        codes.append(np.stack([result.status_code, result.solver_code]))

    transmitter.on_solve = keep_codes
    flowgraph.connect(source, transmitter)
    meters = []
    for point in chunk.settings:
        air = mu_miso_channel(*sizes, channel, point.snr_db, seed=sweep.seed, **place)
        receiver = detector(users, constellation, vector_ports=True)
        meters.append(error_meter(users, constellation, vector_ports=True, block_len=slots))
        flowgraph.connect(transmitter, air, receiver, (meters[-1], 1))
        flowgraph.connect(source, meters[-1])
        if not constellation.is_psk:
            flowgraph.connect((transmitter, 1), (receiver, 1))
    run(flowgraph)

    counts = [meter.counts() for meter in meters]
    if any(len(count.block_errors) != chunk.blocks for count in counts):
        raise RuntimeError(f"the flowgraph ended before its {chunk.blocks} blocks had all arrived")
    return Counts(
        np.array([count.block_errors for count in counts]),
        np.array([count.block_bit_errors for count in counts]),
        *np.concatenate(codes, axis=1),
    )
