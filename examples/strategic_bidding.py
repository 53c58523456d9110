"""What one client gains by shading its bid while the others take their prices as given.

Usage: python examples/strategic_bidding.py [RUNS]

A price-taking client ignores that its own bid raises the price. The strategic one here bids a fixed
share of what it would bid as a price-taker. The share is chosen on one set of seeds, and its gain is
measured on another.
"""

import sys

import numpy as np

import wtgym
from wtagents import BestResponse

SHARES = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1.0)
RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 200


def profit(env: wtgym.BiddingEnv, share: float, seed: int) -> float:
    """Client 0's utility minus payment, a period."""
    policy, total = BestResponse(env.scenario), 0.0
    observations, _ = env.reset(seed=seed)
    while env.agents:
        bids = policy(observations)
        # Scaling its best response by `share` means scaling the part of the bid that comes from it.
        kept = 0.5 * observations["client_0"][3]
        bids["client_0"] = kept + share * (bids["client_0"] - kept)
        observations, rewards, *_ = env.step(bids)
        total += rewards["client_0"]
    return total / env.scenario.horizon


for clients in (3, 30):
    env = wtgym.BiddingEnv(wtgym.Scenario([0.7] * clients, slots=2 * clients // 3))
    best = max(SHARES, key=lambda share: sum(profit(env, share, seed) for seed in range(RUNS)))
    gains = np.array([profit(env, best, seed) - profit(env, 1.0, seed) for seed in range(RUNS, 2 * RUNS)])
    error = 1.96 * gains.std(ddof=1) / np.sqrt(RUNS)
    print(f"{clients:2} clients: the best share, {best}, gains {gains.mean():.4f} ± {error:.4f} a period")
