"""Where a vector env's step spends its time."""

import timeit
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numba
import numpy as np
from timing import best_times

import wtgym  # noqa: F401
from wtgym.sim import kernel

LANES, REPEATS = 256, 50


@numba.njit(error_model="numpy")
def _stages(last: int, ranks: Any, clients: Any, power: Any, lanes: Any, out: Any) -> None:
    """The kernel's loop as far as stage `last`."""
    observation, utility, slot_client, slot_success, attempts, delivered, ratios = out
    size = ranks.shape[1]
    order, tied = np.empty(size, np.int32), np.empty(size, np.int32)
    chances, logs, halves = np.empty(size), np.empty(size), np.empty(size)
    for i in range(len(ranks)):
        state, lane = clients[i], lanes[i]
        slots = slot_client[i], slot_success[i], attempts[i], delivered[i]
        kernel._line_up(ranks[i], lane, order, tied)
        kernel._serve(state, lane, order, chances, *slots)
        kernel._count(state, lane, attempts[i], delivered[i])
        lane[kernel.PERIOD] += 1
        if last >= 1:
            kernel._take_logs(state, lane[kernel.PERIOD], logs, halves)
            utility[i] = kernel._total_utility(state, power, lane[kernel.PERIOD], logs)
        if last >= 2:
            kernel._observe(state, power, lane, *slots, halves, ratios[i], observation[i])


def step_parts() -> dict[str, float]:
    """Nanoseconds for each lane, by part."""
    envs = gym.make_vec("WTBid-v0", LANES, horizon=10**6)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    scores, sim = envs.action_space.sample(), envs._sim
    ranks, out = envs._actions.ranks(scores), tuple(sim.new_outcome())

    def repeated(call: Callable[[], object]) -> Callable[[], float]:
        return lambda: timeit.timeit(call, number=REPEATS)

    calls = [
        lambda last=last: _stages(last, ranks, sim._clients, sim._powers[0], sim._lanes, out)
        for last in range(3)
    ]
    calls += [lambda: envs._actions.ranks(scores), lambda: envs.step(scores)]
    serve, reward, observe, rank, whole = (
        np.array(best_times(*map(repeated, calls), rounds=25)) / LANES / REPEATS * 1e9
    )
    return {
        "checking and ranking the scores": rank,
        "breaking ties, serving the slots and counting": serve,
        "logarithms and powers for the reward": reward - serve,
        "writing the observation": observe - reward,
        "Python, and fresh arrays": whole - observe - rank,
        "the whole step": whole,
    }
