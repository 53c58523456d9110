"""What wtgym is measured against."""

import warnings
from collections.abc import Callable

import cvxpy as cp
import gymnasium as gym
import numpy as np

import wtgym

warnings.filterwarnings("ignore", "Power atom")  # cvxpy's remarks on exponents that it represents exactly.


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
