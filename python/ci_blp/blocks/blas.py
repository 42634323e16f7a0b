# SPDX-License-Identifier: GPL-3.0-or-later
"""Hold BLAS to one thread while a flowgraph runs: the scheduler already has one per block."""

import threading
import warnings
from functools import cache
from typing import Any

_lock = threading.Lock()
_holders: set[int] = set()
_limit: Any = None


@cache
def find_libraries() -> Any:
    """Scan the loaded libraries. Slow, and takes the loader's lock, so not for a block's thread."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # `make install` cannot fetch it, and only speed is at stake
        warnings.warn(
            "threadpoolctl 3 is missing, so BLAS threads may slow the flowgraph: "
            "run `ci-blp doctor` for the mend",
            stacklevel=1,
        )
        return None
    return ThreadpoolController()


def hold(holder: int) -> None:
    global _limit
    with _lock:
        if not _holders and find_libraries() is not None:
            _limit = find_libraries().limit(limits=1, user_api="blas")
        _holders.add(holder)


def release(holder: int) -> None:
    """Give BLAS its threads back once the last holder has stopped."""
    with _lock:
        if _holders == {holder} and _limit is not None:
            _limit.restore_original_limits()
        _holders.discard(holder)
