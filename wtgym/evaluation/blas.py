"""Holding the linear algebra libraries to one thread while chunks run, and leaving them as they were."""

import contextlib
import functools
import importlib
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_shared_limit, _users = contextlib.ExitStack(), 0


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices are small, so more would only fight the other workers, and round differently.

    Most libraries have one limit for the process, which the first chunk in sets and the last one out lifts.
    Only the thread that set it may lift it, so it has a thread of its own. Some have a limit for each thread.
    """
    global _users
    importlib.import_module("scipy.linalg")  # It has a BLAS of its own, which must be there to be found.
    limit = functools.partial(_thread_pools(len(sys.modules)).limit, limits=1, user_api="blas")
    with _LOCK:
        if not _users:
            keeper = _shared_limit.enter_context(ThreadPoolExecutor(1))
            limiter = keeper.submit(limit).result()
            _shared_limit.callback(lambda: keeper.submit(limiter.__exit__, None, None, None).result())
        _users += 1
    try:
        with limit():
            yield
    finally:
        with _LOCK:
            _users -= 1
            if not _users:
                _shared_limit.close()


@functools.lru_cache(1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Those of the libraries that are loaded. They are looked for again after any import."""
    return ThreadpoolController()
