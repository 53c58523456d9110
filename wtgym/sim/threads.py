"""Running a step's lanes on several threads. The compiled code releases the GIL."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from wtgym._types import Ints

MAX_THREADS = 256
_LEAST_CELLS = 4000
"""Lanes × (clients + slots) below which a share takes less time than waking a thread does."""


@functools.cache
def _pool() -> ThreadPoolExecutor:
    """Threads start as they are needed. No env holds them, so envs can be copied and pickled."""
    return ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="wtgym")


if hasattr(os, "register_at_fork"):  # A forked child inherits the pool, but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def share_out(work: Callable[[Ints], int], lanes: Ints, threads: int, cells: int) -> int:
    """The sum of `work` over shares of the lanes, each of which has `cells`. This thread takes one too."""
    shares = max(1, min(threads, len(lanes) * cells // _LEAST_CELLS, len(lanes)))
    size = max(1, -(-len(lanes) // shares))
    others = [_pool().submit(work, lanes[start : start + size]) for start in range(size, len(lanes), size)]
    try:
        return work(lanes[:size]) + sum(other.result() for other in others)
    except BaseException:
        wait(others)  # None may still be writing when the caller goes on.
        raise
