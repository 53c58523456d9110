"""How `wt-bid-tuned`'s settings were chosen: a grid, on sampled networks and on no built-in scenario."""

import itertools

import numpy as np

import wtagents
import wtgym
from wtgym.toolkit import Validator

SEED, NETWORKS = 2**40 + 2, 32
GRID = {
    "interval": (1, 3, 10),
    "step": (0.1, 0.2, 0.35, 0.5, 0.7),
    "capped": (True, False),
    "zero_ratio": (0.001, 0.03, 0.3, 1.0),
}

rng = np.random.default_rng(SEED)
networks = [wtgym.RandomScenarios(n, narrowing=0.5).sample(rng) for n in rng.integers(8, 41, NETWORKS)]
validator = Validator(networks, runs=50, seed=SEED)
grid = [dict(zip(GRID, values, strict=True)) for values in itertools.product(*GRID.values())]
regrets = [validator.regret(wtagents.WTBid(**settings)) for settings in grid]
for index in np.argsort(regrets):
    print(f"mean regret {regrets[index]:.4f}: {grid[index]}")
