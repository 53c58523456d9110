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
def _stages(last: int, ranks: Any, clients: Any, power: Any, lanes: Any, out: Any) -> None:
    """The kernel's loop as far as stage `last`."""
    observation, utility, slot_client, slot_success, attempts, delivered, ratios = out
    count, room = ranks.shape[1], clients.shape[2]
    order, tied, tallies = np.zeros(room, np.int32), np.zeros(room, np.int32), np.zeros((2, room), np.int32)
    chances, logs, halves, values = np.zeros(room), np.zeros(room), np.zeros(room), np.zeros(room)
    for i in range(len(ranks)):
        state, lane = clients[i], lanes[i]
        kernel.line_up(ranks[i], lane, order, tied)
        queue = order[: kernel._queue(state, lane, count, order, chances)]
        kernel._serve(lane, queue, chances, slot_client[i], slot_success[i], tallies)
        lane[rows.PERIOD] += 1
        if last >= 1:
            kernel._count(state, lane, tallies[0], tallies[1])
        if last >= 2:
            measures.take_logs(state, lane[rows.PERIOD], count, logs, halves)
            kernel._value(state, power, lane[rows.PERIOD], logs, values)
            utility[i] = measures.total(values[:count])
        if last >= 3:
            info = attempts[i], delivered[i], ratios[i]
            kernel._observe_clients(kernel.store, state, power, lane, tallies, halves, observation[i], *info)
            kernel._observe_slots(lane, slot_client[i], slot_success[i], observation[i])


def step_parts() -> dict[str, float]:
    """Nanoseconds for each lane, by part, and the limit: what copying the step's outputs takes."""
    envs = gym.make_vec("WTBid-v0", LANES, horizon=10**6)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    scores, sim = envs.action_space.sample(), envs._sim
    ranks, out = envs._actions.ranks(scores), tuple(sim.new_outcome())

    def repeated(call: Callable[[], object]) -> Callable[[], float]:
        return lambda: timeit.timeit(call, lambda: envs.reset(), number=REPEATS)

    calls = [
        lambda last=last: _stages(last, ranks, sim._clients, sim._powers[0], sim._lanes, out)
        for last in range(len(STAGES))
    ]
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
