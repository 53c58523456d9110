"""The MLP recipes' validation regret on short runs, with one setting changed at a time.

Usage: python benchmarks/tuning.py ppo-mlp|sac-mlp
"""

import re
import sys
import tempfile
from pathlib import Path

import wttrain

SHARED = ["subtract_luck = false", "gamma = 0.9", "learning_rate = [3e-4, 0.0]"]
TRIALS = {
    "ppo-mlp": (1_000_000, [*SHARED, "log_std_init = -1.0", "net_arch = []"]),
    "sac-mlp": (300_000, [*SHARED, "ent_coef = 0.001"]),
}

steps, changes = TRIALS[sys.argv[1]]
recipe = (Path(wttrain.__file__).parent / "recipes" / f"{sys.argv[1]}.toml").read_text()
for change in ["", *changes]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "recipe.toml"
        file.write_text(re.sub(rf"(?m)^{change.split()[0]} = .*", change, recipe) if change else recipe)
        regret = wttrain.train(file, Path(folder) / "run", steps=steps).curve[-1][2]
        print(f"{change or 'the recipe'}: {regret:.3f}", flush=True)
