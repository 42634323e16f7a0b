# SPDX-License-Identifier: GPL-3.0-or-later
"""Take Ctrl-C between chunks.

Raised at an arbitrary line, KeyboardInterrupt is lost in a destructor or leaves a flowgraph half
started. So the first one only asks for a stop, and a second one insists.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# `timeout` and job schedulers signal both a process and its group, which is one request.
_REPEAT_SECONDS = 0.5


@contextmanager
def deferred_interrupts() -> Iterator[Callable[[], bool]]:
    """Yield a function that says whether a stop was asked for. A user's own handlers are kept."""
    asked: list[float] = []

    def handle(*_: object) -> None:
        asked.append(time.monotonic())
        if asked[-1] - asked[0] > _REPEAT_SECONDS:
            raise KeyboardInterrupt

    ours = [
        number
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is signal.default_int_handler
        and threading.current_thread() is threading.main_thread()
    ]
    for number in ours:
        signal.signal(number, handle)
    try:
        yield lambda: bool(asked)
    finally:
        for number in ours:
            signal.signal(number, signal.default_int_handler)
