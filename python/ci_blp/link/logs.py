# SPDX-License-Identifier: GPL-3.0-or-later
"""What a run can save besides its result: a line for each frame, and the channel estimates."""

import io
import math
import os
from typing import IO

import numpy as np

from ..measure.files import StrPath, write_atomic
from .reports import Report

VERSION = 1
MAX_ENTRIES = 1 << 23  # 64 MiB
_COLUMNS = "frame,user,scheme,symbols,errors,snr_db,carrier_offset_hz,format_version"


class Trace:
    """A CSV line for each frame that a user decoded, written at once so it can be watched."""

    def __init__(self, path: StrPath) -> None:
        self._path = os.path.expanduser(path)
        self._file: IO[str] | None = None

    def add(self, report: Report, scheme: str) -> None:
        """Write one line."""
        if self._file is None:
            self._file = open(self._path, "w", buffering=1, encoding="ascii")  # noqa: SIM115
            print(_COLUMNS, file=self._file)
        counts = (report.frame, report.user, scheme, report.symbols, report.errors)
        levels = (f"{10 * math.log10(report.snr):.2f}", f"{report.carrier_offset:.1f}")
        print(*counts, *levels, VERSION, sep=",", file=self._file)

    def close(self) -> None:
        """Close the file."""
        if self._file is not None:
            self._file.close()


class ChannelLog:
    """The estimates that data frames were precoded for, up to `MAX_ENTRIES` numbers."""

    def __init__(self, path: StrPath) -> None:
        if not os.fspath(path).endswith((".npy", ".npz")):
            raise ValueError(f"channels are saved for NumPy: end {path} in .npy or .npz")
        self._path = path
        self._bytes = bytearray()
        self._shape: tuple[int, ...] = ()
        self.kept = self.seen = 0

    def add(self, rows: np.ndarray) -> None:
        """Keep a [K, Nt] estimate, if there is room."""
        self.seen += 1
        if (self.kept + 1) * rows.size <= MAX_ENTRIES:
            self._bytes += rows.astype(np.complex64).tobytes()
            self._shape = rows.shape
            self.kept += 1

    def save(self) -> None:
        """Write [frames, K, Nt] at unit mean power, so that an SNR means what it does elsewhere."""
        channels = np.frombuffer(self._bytes, np.complex64).reshape(self.kept, *self._shape)
        power = float(np.mean(np.abs(channels) ** 2, dtype=float))
        channels = channels / np.float32(math.sqrt(power))
        buffer = io.BytesIO()
        if os.fspath(self._path).endswith(".npy"):
            np.save(buffer, channels)
        else:
            np.savez(buffer, H=channels, snr_db=10 * math.log10(power), format_version=VERSION)
        write_atomic(self._path, buffer.getvalue())
