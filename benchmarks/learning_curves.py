"""Draws docs/images/learning.png from the folders of `wtgym train NAME --seed 0 --out runs/NAME`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from wtgym.display.drawing import image_bytes
from wtgym.display.styles import line_style

ROOT = Path(__file__).parent.parent
RECIPES = ("ppo-set", "ppo-set-dynamic", "ppo-mlp", "sac-mlp")

figure = Figure(figsize=(8, 5.4), layout="constrained")
for axes, recipe in zip(figure.subplots(2, 2).flat, RECIPES, strict=True):
    steps, _, regret, wt_bid = np.loadtxt(ROOT / "runs" / recipe / "curve.csv", delimiter=",", skiprows=1).T
    axes.plot(
        steps / 1e6,
        regret,
        label="the policy",
        **line_style(0) | {"markevery": 1, "markersize": 3},
    )
    axes.axhline(wt_bid[0], color="black", linestyle="--", linewidth=1, label="WT-Bid")
    axes.set(title=recipe, yscale="log", xlabel="million steps", ylabel="validation regret")
    axes.legend(frameon=False)
(ROOT / "docs/images/learning.png").write_bytes(image_bytes(figure, "png"))
