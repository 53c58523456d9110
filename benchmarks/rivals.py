"""What wtgym is measured against."""

import math
import random
import warnings
from collections.abc import Callable

import cvxpy as cp
import gymnasium as gym
import numpy as np

import wtgym

warnings.filterwarnings("ignore", "Power atom")  # cvxpy's remarks on exponents that it represents exactly.


def plain_wt(scenario: wtgym.Scenario, periods: int) -> list[int]:
    """WT in plain Python, with no observation, reward, info or rebidding."""
    p, bids, clients = scenario.reliability.tolist(), scenario.bid.tolist(), scenario.clients
    used, deliveries, draw = [0] * clients, [0] * clients, random.Random(0).random
    for _ in range(periods):
        order, head = sorted(range(clients), key=lambda n: used[n] / bids[n]), 0
        for _ in range(scenario.slots):
            if head == clients:
                break
            n = order[head]
            used[n] += 1
            if draw() < p[n]:
                deliveries[n] += 1
                head += 1
    return deliveries


def plain_slots(scenario: wtgym.Scenario, slots: int) -> list[int]:
    """Earliest deadline first in plain Python, with no observation, reward or info."""
    p, flows, draw = scenario.reliability.tolist(), scenario.flows, random.Random(0).random
    traffic = list(
        zip(
            *(part.tolist() for part in (flows.cycle, flows.deadline, flows.offset, flows.arrival)),
            strict=True,
        )
    )
    queues, deliveries = [[] for _ in p], [0] * len(p)
    for slot in range(slots):
        chosen, earliest = -1, math.inf
        for n, (cycle, deadline, offset, arrival) in enumerate(traffic):
            queue = queues[n]
            if slot % cycle == offset and draw() < arrival:
                queue.append(slot + deadline)
            if queue and queue[0] <= slot:
                del queue[0]
            if queue and queue[0] < earliest:
                chosen, earliest = n, queue[0]
        if chosen >= 0 and draw() < p[chosen]:
            del queues[chosen][0]
            deliveries[chosen] += 1
    return deliveries


def cvxpy_solver(scenario: wtgym.Scenario) -> Callable[[], float]:
    """SYSTEM with all 2^N constraints. Working out the constraints is not part of what is timed."""
    p, utility = scenario.reliability, scenario.utility
    members = (np.arange(1, 2**scenario.clients)[:, None] >> np.arange(scenario.clients)) & 1
    busy = np.array(
        [scenario.slots - wtgym.theory.idle_time(scenario, np.flatnonzero(row)) for row in members]
    )

    def solve() -> float:
        q = cp.Variable(scenario.clients)
        terms = zip(utility.weight, utility.exponent, strict=True)
        total = sum(w * (cp.power(q[n], a) - 1) / a for n, (w, a) in enumerate(terms))
        return float(cp.Problem(cp.Maximize(total), [(members / p) @ q <= busy]).solve(solver="CLARABEL"))

    return solve


def stock_ppo(steps: int) -> Callable[[], object]:
    """Stable-Baselines3's PPO with its MLP, on 8 single envs and one thread."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv

    torch.set_num_threads(1)
    model = PPO(
        "MlpPolicy", DummyVecEnv([lambda: gym.make("WTBid-v0")] * 8), n_steps=256, seed=0, device="cpu"
    )
    return lambda: model.learn(steps)
