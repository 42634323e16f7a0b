# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated link without GNU Radio, and the ideal link that it is judged against."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from .device import SimulatedDevice
from .fading import Conditions, Draw, Fading
from .loop import Lockstep
from .payload import precode_frame
from .receive import Receiver
from .reports import pack
from .tally import Tally
from .transmit import Transmitter

# UHD's names for what its sink reports, and ours for their counts.
EVENT_COUNTS = {
    "time_error": "late_bursts",
    "underflow": "underflows",
    "underflow_in_packet": "underflows",
    "seq_error": "sequence_errors",
    "seq_error_in_burst": "sequence_errors",
}


def run_loop(
    loop: Lockstep,
    device: SimulatedDevice,
    receivers: Sequence[Receiver],
    progress: Callable[[], object] = lambda: None,
) -> None:
    """Run to the transmitter's last frame. The counts are those of the same run in a flowgraph."""
    events: Counter[str] = loop.counts
    while burst := loop.poll(0):
        heard, said = device.play(burst)
        events.update(EVENT_COUNTS[event.code] for event in said if event.code in EVENT_COUNTS)
        for receiver, pieces in zip(receivers, heard, strict=True):
            for piece in pieces:
                for message in receiver.answer(piece)[1]:
                    loop.put(pack(loop.link, message))
        progress()


def ideal(transmitter: Transmitter, conditions: Conditions, frames: range) -> Tally:
    """Count the errors of the same frames with nothing estimated and nothing but noise added.

    The channel is the one that the simulated radio has in the middle of each frame. The transmitter
    knows it exactly, and each user knows its timing, phase and gain. The data, the power
    normalisation and the SNR are the link's.
    """
    link = transmitter.link
    fading = Fading(link, conditions)
    options = transmitter.options | {"csi_error_var": 0.0}
    tally = Tally(link.num_users, link.data_len)
    for frame in frames:
        scheme, labels = transmitter.scheme_of(frame), link.labels(frame)
        rows = fading.at(np.array([(frame + 0.5) * link.period]))[0]
        rows *= 10 ** ((conditions.snr_db - transmitter.attenuation_of(frame - frames.start)) / 20)
        data = precode_frame(link, rows, labels, scheme, **options)
        noise = conditions.generator(Draw.IDEAL_NOISE, frame).standard_normal((*labels.shape, 2))
        received = rows @ data.x + noise.view(complex)[..., 0] * np.sqrt(0.5)
        wrong = link.constellation.detect(received / data.gain[:, None]) != labels
        tally.sent(scheme)
        for user, errors in enumerate(wrong.sum(axis=1).tolist()):
            tally.decoded(scheme, user, errors)
    return tally
