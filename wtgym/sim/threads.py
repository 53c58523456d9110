"""Playing a step's lanes on several threads, with the GIL released.

Waking a thread can take as long as a whole step. So the caller never waits for one to start: each thread
takes blocks of lanes from its own share, and then from the others', until none is left.
"""

import contextlib
import functools
import os
import queue
import threading
import time
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numba import types
from numba.extending import intrinsic

from wtgym._jit import jit
from wtgym._numba import array_parts
from wtgym._types import Ints, Ints32
from wtgym.sim import kernel, slot_kernel
from wtgym.sim.outcomes import Outcome, SlotOutcome
from wtgym.sim.ranking import Scores, rank_scores
from wtgym.sim.rows import STEP, BatchState

PeriodRecords: TypeAlias = tuple[BatchState, Outcome]
SlotRecords: TypeAlias = tuple[BatchState, slot_kernel.Packets, SlotOutcome]

MAX_THREADS = 256
_BLOCK_CELLS, _LEAST_BLOCKS = 2000, 4
"""A block has about this many lanes × (clients + slots), and a thread is woken for at least this many."""
_TAKEN, _PLAYED, _ENDED = range(3)
_SPINS = 20_000


class _Pool:
    """Threads that start as they are needed. No env holds them, so envs can be copied and pickled.

    An executor's locks are written in Python, and Ctrl-C at the wrong moment leaves one held for ever.
    """

    def __init__(self) -> None:
        self.jobs: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self.size = 0

    def grow_to(self, size: int) -> None:
        with contextlib.suppress(RuntimeError):  # No thread can start, as when Python is exiting.
            while self.size < size:
                threading.Thread(target=self._work, name="wtgym", daemon=True).start()
                self.size += 1

    def _work(self) -> None:
        while True:
            self.jobs.get()()


_pool = functools.cache(_Pool)
if hasattr(os, "register_at_fork"):  # A forked child inherits the pool, but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def step_on_threads(
    threads: int,
    cells: int,
    scores: Scores,
    ranks: Ints32,
    lanes: Ints,
    period: PeriodRecords | None,
    slot: SlotRecords | None,
) -> int:
    """Rank any `scores`, and step the kernel whose records are given, for lanes of `cells` each."""
    block = max(1, _BLOCK_CELLS // cells)
    shares = max(1, min(threads, len(lanes) // block // _LEAST_BLOCKS))
    counts = np.zeros((shares, 16), np.int64)  # Rows this long lie in cache lines of their own.
    errors: list[Exception] = []

    def play(share: int) -> bool:
        try:
            return _play_blocks(STEP, counts, block, scores, ranks, lanes, period, slot, share)
        except Exception as error:
            errors.append(error)
            return False

    (pool := _pool()).grow_to(shares - 1)
    try:
        for share in range(1, min(shares, pool.size + 1)):
            pool.jobs.put(functools.partial(play, share))
        play(0)
    finally:  # Even after Ctrl-C, no thread may still be writing when the caller goes on.
        while counts[0, _PLAYED] < len(lanes) and not errors and not play(0):
            time.sleep(0)
    if errors:
        raise errors[0]
    return int(counts[0, _ENDED])


@intrinsic  # type: ignore[untyped-decorator]
def _add(context: Any, row: Any, index: Any, amount: Any) -> Any:
    """`row[index] += amount`, as one step among threads. Returns what was there."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.gep(array_parts(context, builder, row, values[0]).data, [values[1]])
        return builder.atomic_rmw("add", address, values[2], "seq_cst")

    return types.int64(row, types.int64, types.int64), emit


@jit
def _play_blocks(
    move: int,
    counts: Ints,
    block: int,
    scores: Scores,
    ranks: Ints32,
    lanes: Ints,
    period: PeriodRecords | None,
    slot: SlotRecords | None,
    own: int,
) -> bool:
    """Returns whether every lane has been played, which share 0 waits a moment to see."""
    shares, clients = len(counts), ranks.shape[1]
    for turn in range(shares):
        share = (own + turn) % shares
        mine = lanes[len(lanes) * share // shares : len(lanes) * (share + 1) // shares]
        while True:
            some = mine[_add(counts[share], _TAKEN, block) :][:block]
            if not len(some):
                break
            if len(scores):
                first, end = some[0], some[-1] + 1
                rank_scores(scores[first * clients : end * clients], ranks[first:end])
            ended = 0
            # Numba compiles only the branch whose records are not None.
            if period is not None:
                ended = kernel.play(move, some, ranks, *period)
            if slot is not None:
                ended = slot_kernel.play(move, some, ranks, *slot)
            _add(counts[0], _ENDED, ended)
            _add(counts[0], _PLAYED, len(some))
    for _ in range(_SPINS if own == 0 else 0):  # noqa: SIM110
        if _add(counts[0], _PLAYED, 0) == len(lanes):
            return True
    return False
