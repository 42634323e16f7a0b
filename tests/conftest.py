# SPDX-License-Identifier: GPL-3.0-or-later
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """Return a function that finds a reference file beside the checkout, or skips the test."""

    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"the reference file {name} is not in ../shared")
        return SHARED / name

    return find
