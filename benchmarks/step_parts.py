"""Where a vector env's step spends its time."""

import timeit
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numba
import numpy as np

import wtgym  # noqa: F401
from wtgym.sim import kernel, measures, rows

LANES, REPEATS = 256, 50
STAGES = (
    "breaking ties and serving the slots",
    "counting",
    "logarithms and powers for the reward",
    "writing the observation",
)


@numba.njit(error_model="numpy")
def _stages(last: int, ranks: Any, batch: rows.BatchState, out: Any) -> None:
    """The kernel's loop as far as stage `last`."""
    count, room, power = ranks.shape[1], batch.clients.shape[2], batch.powers[0]
    order, tied, tallies = np.zeros(room, np.int32), np.zeros(room, np.int32), np.zeros((2, room), np.int32)
    chances, logs, halves, values = np.zeros(room), np.zeros(room), np.zeros(room), np.zeros(room)
    for i in range(len(ranks)):
        state, lane, slots = batch.clients[i], batch.lanes[i], (batch.slot_client[i], batch.slot_success[i])
        kernel.line_up(ranks[i], lane, order, tied)
        queue = order[: kernel._queue(state, lane, count, order, chances)]
        kernel._serve(lane, queue, chances, *slots, tallies)
        lane[rows.PERIOD] += 1
        if last >= 1:
            kernel._count(state, lane, tallies[0], tallies[1])
        if last >= 2:
            measures.take_logs(state, lane[rows.PERIOD], count, logs, halves)
            kernel._value(state, power, lane[rows.PERIOD], logs, values)
            out.utility[i] = measures.total(values[:count])
        if last >= 3:
            kernel._observe_clients(kernel.store, state, power, lane, tallies, halves, out, i)
            kernel._observe_slots(lane, *slots, out, i)


def step_parts() -> dict[str, float]:
    """Nanoseconds for each lane, by part, and the limit: what copying the step's outputs takes."""
    envs = gym.make_vec("WTBid-v0", LANES, horizon=10**6)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    scores, sim = envs.action_space.sample(), envs._sim
    ranks, out = envs._actions.ranks(scores), sim.outcome

    def repeated(call: Callable[[], object]) -> Callable[[], float]:
        return lambda: timeit.timeit(call, lambda: envs.reset(), number=REPEATS)

    calls = [lambda last=last: _stages(last, ranks, sim.state, out) for last in range(len(STAGES))]
    calls += [lambda: envs._actions.ranks(scores), lambda: envs.step(scores), lambda: [a.copy() for a in out]]
    timers = list(map(repeated, calls))
    best = np.min([[timer() for timer in timers] for _ in range(40)], axis=0)
    *stages, rank, whole, copy = best / LANES / REPEATS * 1e9
    return {
        "checking and ranking the scores": rank,
        **dict(zip(STAGES, np.diff(stages, prepend=0), strict=True)),
        "Python, and fresh arrays": whole - stages[-1] - rank,
        "the whole step": whole,
        "the limit: copying its outputs": copy,
    }
