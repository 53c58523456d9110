"""Running chunks in this process or on any `concurrent.futures.Executor`."""

import functools
import pickle
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from typing import TypeVar

import cloudpickle

from wtgym._errors import InputError, InputWarning, Ns3Error
from wtgym.evaluation.blas import one_blas_thread
from wtgym.evaluation.chunks import AgentChunk, Arrays, BoundChunk, Tick
from wtgym.evaluation.playing import describe
from wtgym.evaluation.workers import MAX_WORKERS
from wtgym.model.fingerprint import BY_BEHAVIOUR, fingerprint

Key = TypeVar("Key")
_IN_FLIGHT = 2 * MAX_WORKERS
_PATIENCE_SECONDS = 2


def run_chunks(
    chunks: Iterable[tuple[Key, AgentChunk | BoundChunk]], executor: Executor | None, tick: Tick
) -> Iterator[tuple[Key, Arrays]]:
    """Each chunk's key and result, as it finishes."""
    if executor is None:
        for key, chunk in chunks:
            yield key, _run(chunk, tick)
        return
    running: dict[Future[Arrays], tuple[Key, AgentChunk | BoundChunk]] = {}
    prints = functools.cache(fingerprint)

    def finished() -> Iterator[tuple[Key, Arrays]]:
        said = False
        while not (done := wait(running, _PATIENCE_SECONDS, FIRST_COMPLETED).done):
            said = said or _say_if_no_workers(executor)
        # An error may end the sweep, so what has succeeded is handed over first.
        for future in sorted(done, key=lambda one: one.cancelled() or one.exception() is not None):
            key, chunk = running.pop(future)
            tick(1)
            error = CancelledError() if future.cancelled() else future.exception()
            yield key, future.result() if error is None else _undelivered(chunk, error)

    try:
        for key, chunk in chunks:
            try:
                payload = cloudpickle.dumps(chunk)  # Unlike pickle, it carries lambdas and local classes.
            except Exception as error:
                yield key, _undelivered(chunk, error)
                continue
            running[executor.submit(_run_pickled, payload, prints(chunk.runs.first))] = key, chunk
            if len(running) >= _IN_FLIGHT:
                yield from finished()
        while running:
            yield from finished()
    finally:
        for future in running:
            future.cancel()


def _say_if_no_workers(executor: Executor) -> bool:
    """Dask keeps work until a worker comes, which on a batch system is right, but looks like a hang."""
    client = getattr(executor, "_client", None)
    try:
        if client is None or client.nthreads():
            return False
        address = client.scheduler.address
    except (AttributeError, OSError, RuntimeError):  # If the scheduler has gone, the futures will say so.
        return False
    message = (
        f"waiting for a worker: the Dask scheduler at {address} has no workers. Start one: dask worker "
        f"{address}"
    )
    warnings.warn(message, InputWarning, stacklevel=2)
    return True


def _undelivered(chunk: AgentChunk | BoundChunk, error: BaseException) -> Arrays:
    """A chunk that cannot reach a worker fails its agent; workers that are gone stop the sweep."""
    if isinstance(error, BrokenExecutor | CancelledError):
        raise BrokenExecutor("a worker or its scheduler stopped before the work was done.") from error
    if isinstance(error, Ns3Error):
        raise error
    if isinstance(chunk, BoundChunk):
        raise InputError(f"the scenario cannot run on a worker: {describe(error)}") from error
    return chunk.failure(f"it cannot run on a worker: {describe(error)}")


def _run(chunk: AgentChunk | BoundChunk, tick: Tick) -> Arrays:
    with one_blas_thread():
        return chunk.run(tick)


def _run_pickled(payload: bytes, scenario: str) -> Arrays:
    chunk = pickle.loads(payload)
    if scenario.startswith(BY_BEHAVIOUR) and fingerprint(chunk.runs.first) != scenario:
        raise InputError("the worker has other code for the scenario's utility or process.")
    return _run(chunk, lambda share: None)
