"""The executors that wtgym makes itself: local processes, and a Dask cluster's workers."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, wait
from typing import Any, TypeVar

import cloudpickle

from wtgym._errors import InputError, needs_extra
from wtgym.evaluation.blas import one_blas_thread

Result = TypeVar("Result")

MAX_WORKERS = 1024


class OwnPool(ProcessPoolExecutor):
    """Workers that this process has just started. They have its install, and its files."""

    _warming: Sequence[Future[object]] = ()

    def warm_up(self, rehearsal: Callable[[], object]) -> None:
        """Have one worker do that before any does more."""
        self._warming = [self.call(rehearsal)]

    def submit(
        self, function: Callable[..., Result], /, *arguments: object, **keywords: object
    ) -> Future[Result]:
        wait(self._warming)
        return super().submit(function, *arguments, **keywords)

    def call(self, function: Callable[[], Result]) -> "Future[Result]":
        """`submit`, for anything that a chunk could carry."""
        return self.submit(_call_pickled, cloudpickle.dumps(function))


def _call_pickled(payload: bytes) -> Any:
    with one_blas_thread():
        return pickle.loads(payload)()


@contextlib.contextmanager
def local_workers(count: int) -> Iterator[Executor]:
    """A pool of processes that stop at once on Ctrl-C, and do not outlive a killed parent."""
    others = set(multiprocessing.active_children())
    try:
        pool = OwnPool(count, multiprocessing.get_context("spawn"), initializer=_serve_parent)
    except ValueError as error:  # Windows allows 61.
        raise InputError(f"this system cannot start {count:,} workers: {error}.") from None
    try:
        for _ in range(count):  # They start while this process prepares their chunks.
            pool.submit(int)
        yield pool
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    def follow() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()


@contextlib.contextmanager
def dask_workers(address: str) -> Iterator[Executor]:
    """The workers of a running Dask scheduler, which itself reruns the chunks of a worker that dies."""
    with needs_extra("cluster"):
        import distributed
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        yield client.get_executor(pure=False)
