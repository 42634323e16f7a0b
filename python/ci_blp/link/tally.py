# SPDX-License-Identifier: GPL-3.0-or-later
"""Count frames and symbol errors, for each scheme and user."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .header import Header
from .reports import Report

_SENT, _DECODED, _ERRORS = range(3)


class Tally:
    """A data frame is lost to a user unless that user's count of errors in it is added."""

    def __init__(self, num_users: int, data_len: int) -> None:
        self.num_users, self.data_len = num_users, data_len
        self._counts: dict[str, np.ndarray] = {}

    @property
    def schemes(self) -> list[str]:
        """The schemes counted so far."""
        return list(self._counts)

    def sent(self, scheme: str, frames: int = 1, user: int | None = None) -> None:
        """Count data frames as sent to `user`, or to all."""
        self._of(scheme)[_SENT, slice(None) if user is None else user] += frames

    def decoded(self, scheme: str, user: int, errors: int) -> None:
        """Count a frame that was sent as decoded."""
        self._of(scheme)[_DECODED:, user] += (1, errors)

    def add(self, other: "Tally") -> None:
        """Add all the counts of `other`."""
        for scheme, counts in list(other._counts.items()):
            self._of(scheme)[:] += counts

    def summary(self, scheme: str | None = None, user: int | None = None) -> dict[str, Any]:
        """Counts and rates for one scheme and user, or summed over all. A rate of nothing is None.

        `ser_with_lost` counts every symbol of a lost frame as an error.
        """
        total = np.zeros((3, self.num_users), np.int64)
        for name, counts in list(self._counts.items()):
            if scheme in (None, name):
                total += counts
        sent, decoded, errors = (total.sum(axis=1) if user is None else total[:, user]).tolist()
        symbols, lost = decoded * self.data_len, sent - decoded
        missing = lost * self.data_len
        return {
            "symbols": symbols,
            "errors": errors,
            "ser": errors / symbols if symbols else None,
            "frames": sent,
            "frames_lost": lost,
            "ser_with_lost": (errors + missing) / (symbols + missing) if sent else None,
        }

    def by_user(self, scheme: str | None, users: Iterable[int]) -> dict[str, Any]:
        """The `summary`, with each user's own under "users"."""
        each = [{"user": user} | self.summary(scheme, user) for user in users]
        return self.summary(scheme) | {"users": each}

    def _of(self, scheme: str) -> np.ndarray:
        if scheme not in self._counts:
            self._counts[scheme] = np.zeros((3, self.num_users), np.int64)
        return self._counts[scheme]


class StepTally:
    """Decoded frames by scheme and step of attenuation, with the SNR that the users measured."""

    def __init__(self) -> None:
        self._sums: dict[tuple[str, float], np.ndarray] = {}

    def count(self, scheme: str, report: Report, attenuation_db: float = 0.0) -> None:
        """Count a frame's data, if it had any."""
        if report.symbols:
            sums = np.array([report.symbols, report.errors, report.symbols * report.snr])
            self._add((scheme, attenuation_db), sums)

    def add(self, other: "StepTally") -> None:
        """Add all the counts of `other`."""
        for key, sums in list(other._sums.items()):
            self._add(key, sums)

    def rows(self) -> list[dict[str, Any]]:
        """One entry for each scheme and step."""
        return [
            {
                "scheme": scheme,
                "attenuation_db": attenuation_db,
                "measured_snr_db": round(10 * math.log10(snr / symbols), 2),
                "symbols": int(symbols),
                "errors": int(errors),
            }
            for (scheme, attenuation_db), (symbols, errors, snr) in sorted(self._sums.items())
        ]

    def _add(self, key: tuple[str, float], sums: np.ndarray) -> None:
        self._sums[key] = self._sums.get(key, 0) + sums


class HeardTally(Tally):
    """One receiver's count. It starts at the first data frame, and numbers skipped are lost."""

    def __init__(self, num_users: int, data_len: int, user: int) -> None:
        super().__init__(num_users, data_len)
        self._user = user
        self._previous: int | None = None
        self._turn: dict[int, str] = {}

    def heard(self, header: Header, errors: int) -> None:
        """Count a frame, and those missed since the one before."""
        if self._previous is not None and header.frame <= self._previous:
            self._previous = None  # The transmitter has restarted.
        self._turn[header.frame % header.turns] = header.scheme
        if self._previous is None and not any(header.served):
            return
        first = header.frame if self._previous is None else self._previous + 1
        for frame in range(first, min(first + header.turns, header.frame + 1)):
            scheme = self._turn.get(frame % header.turns, header.scheme)
            self.sent(scheme, len(range(frame, header.frame + 1, header.turns)), self._user)
        if header.served[self._user]:
            self.decoded(header.scheme, self._user, errors)
        self._previous = header.frame
