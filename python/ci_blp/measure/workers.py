# SPDX-License-Identifier: GPL-3.0-or-later
"""Where chunks run: in this process, on local cores, or on a Dask cluster."""

import ctypes
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from importlib import import_module
from multiprocessing import resource_tracker
from typing import Any

import numpy as np

from .. import __version__
from ..blocks import blas
from .sweep import Chunk, Counts, Sweep

MAX_JOBS = 1024
CONNECT_SECONDS = 10.0
NO_WORKER_SECONDS = 300.0
_POLL_SECONDS = 0.5
_KEPT_BYTES = 16 << 20
_M_ARENA_MAX = -8  # from malloc.h
_WORKER_ENV = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "MALLOC_ARENA_MAX"), "1"
)

Finished = tuple[Chunk, Counts, float]


def load_engine(name: str) -> Callable[[Sweep, Chunk], Counts]:
    """The function that runs a chunk on that engine."""
    try:
        return import_module(f".{name}", __package__).run_chunk
    except ImportError as error:
        if name != "flowgraph":
            raise
        raise ImportError(
            f"the flowgraph engine needs GNU Radio 3.10, which this Python cannot import ({error})."
            " Use --engine batch, which does not, or run `ci-blp doctor` for the mend."
        ) from error


@contextmanager
def lean_process() -> Iterator[None]:
    """Spare small-array work two costs that would otherwise double its CPU time."""
    # Once it has freed a block this large, glibc keeps smaller ones, where it would give each
    # temporary back to the system and fault its pages in again.
    np.empty(_KEPT_BYTES, np.uint8)
    blas.hold(threading.get_ident())  # On matrices this small, BLAS threads only spin.
    try:
        yield
    finally:
        blas.release(threading.get_ident())


def share_one_heap() -> None:
    """For a process of our own: keep glibc from giving each thread a heap.

    Every chunk's flowgraph has new threads, so each heap would grow to the largest block's need.
    """
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)


def _run(sweep: Sweep, chunk: Chunk, version: str = __version__) -> Finished:
    if version != __version__:
        raise RuntimeError(
            f"a worker has ci_blp {__version__} and this machine {version}; install the same"
        )
    engine = load_engine(sweep.engine)
    start = time.perf_counter()
    with lean_process():
        counts = engine(sweep, chunk)
    return chunk, counts, time.perf_counter() - start


class Workers:
    """Runs each chunk in this process. The subclasses run them elsewhere."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        self.capacity = 1
        self._done: queue.Queue[Any] = queue.Queue()

    def submit(self, chunk: Chunk) -> None:
        """Start a chunk. At most `capacity` should be under way."""
        self._done.put(chunk)

    def collect(self) -> Finished | None:
        """A chunk with its counts and the seconds it took, or None if none finished for a while."""
        return _run(self.sweep, self._done.get_nowait())

    def close(self) -> None:
        """Abandon the chunks under way."""

    def _next_future(self) -> Any:
        try:
            return self._done.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None


class LocalWorkers(Workers):
    """One process for each job."""

    def __init__(self, sweep: Sweep, jobs: int) -> None:
        # Unlike multiprocessing, loky neither forks GNU Radio's threads nor reruns a user's script.
        from joblib.externals.loky import ProcessPoolExecutor

        super().__init__(sweep)
        self.capacity = 2 * jobs
        resource_tracker.ensure_running()  # Now, as its start would undo the mask in `submit`.
        self._pool = ProcessPoolExecutor(
            jobs, initializer=_start_worker, initargs=(sweep, os.getpid()), env=_WORKER_ENV
        )

    def submit(self, chunk: Chunk) -> None:
        # Processes start in here and inherit the mask, so Ctrl-C stays ours even while they load.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self._pool.submit(_run_local, chunk).add_done_callback(self._done.put)
        except BrokenExecutor as error:
            raise _worker_died() from error
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def collect(self) -> Finished | None:
        future = self._next_future()
        try:
            return future and future.result()
        except BrokenExecutor as error:
            raise _worker_died() from error

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)


def _worker_died() -> RuntimeError:
    return RuntimeError("a worker process was killed; if memory ran out, use fewer jobs")


_local_sweep: Sweep


def _start_worker(sweep: Sweep, parent: int) -> None:
    global _local_sweep
    _local_sweep = sweep  # Sent once, as it may hold a large file of channels.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _run_local(chunk: Chunk) -> Finished:
    return _run(_local_sweep, chunk)


class DaskWorkers(Workers):
    """The workers of a Dask scheduler, which reruns the chunks of any worker that it loses."""

    def __init__(self, sweep: Sweep, address: str, note: Callable[[str], None]) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise ImportError(
                "a scheduler needs Dask: `pip install 'dask[distributed]'`"
            ) from error
        super().__init__(sweep)
        self._address, self._note = address, note
        self._futures: set[Any] = set()  # Dask forgets a task whose future is dropped.
        self._alone_since: float | None = None
        self._counted = -float("inf")
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except OSError as error:
            raise OSError(
                f"no Dask scheduler answers at {address}; start one with `dask scheduler`"
            ) from error
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"{address!r} is not a scheduler's address, such as tcp://HOST:8786 ({error})"
            ) from error
        # A task, unlike scattered data, can be made again when the worker that held it dies.
        self._sweep = self._client.submit(_same, sweep, pure=False)

    def submit(self, chunk: Chunk) -> None:
        if self._client.status != "running":
            raise self._lost()
        future = self._client.submit(_run, self._sweep, chunk, __version__, pure=False)
        self._futures.add(future)
        future.add_done_callback(self._done.put)

    def collect(self) -> Finished | None:
        from distributed import KilledWorker

        try:
            self._count_workers()
            future = self._next_future()
            if future is None:
                return None
            if future.status not in ("finished", "error", "cancelled"):
                future.add_done_callback(self._done.put)  # Its worker died with the result.
                return None
            self._futures.discard(future)
            return future.result()
        except (CancelledError, OSError) as error:
            raise self._lost() from error
        except KilledWorker as error:
            raise RuntimeError(f"a chunk keeps killing Dask's workers: {error}") from error
        except ImportError as error:
            raise ImportError(f"on the Dask cluster: {error}") from error

    def close(self) -> None:
        self._client.close()

    def _count_workers(self) -> None:
        now = time.monotonic()
        if self._client.status != "running":
            raise self._lost()
        if now - self._counted < _POLL_SECONDS:
            return
        self._counted = now
        threads = sum(self._client.nthreads().values())
        self.capacity = max(1, 2 * threads)
        if threads:
            self._alone_since = None
        elif self._alone_since is None:
            self._alone_since = now
            self._note(f"Waiting for a worker to join {self._address}.")
        elif now - self._alone_since > NO_WORKER_SECONDS:
            raise RuntimeError(
                f"the scheduler at {self._address} had no worker for {NO_WORKER_SECONDS:g} s; "
                f"start one with `dask worker {self._address}`"
            )

    def _lost(self) -> RuntimeError:
        return RuntimeError(f"lost the Dask scheduler at {self._address}")


def _same(sweep: Sweep) -> Sweep:
    return sweep
