"""Draws docs/images/learning.png from the folders in runs/ that docs/training.md's commands make."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from wtgym.display.drawing import image_bytes, line_style

ROOT = Path(__file__).parent.parent

figure = Figure(figsize=(8, 5.4), layout="constrained")
for axes, recipe in zip(
    figure.subplots(2, 2).flat, ("ppo-set", "ppo-set-dynamic", "ppo-mlp", "sac-mlp"), strict=True
):
    folders = sorted(ROOT.glob(f"runs/{recipe}-[0-9]")) or [ROOT / "runs" / recipe]
    for seed, folder in enumerate(folders):
        steps, _, regret, wt_bid = np.loadtxt(folder / "curve.csv", delimiter=",", skiprows=1).T
        axes.plot(
            steps / 1e6, regret, label=f"seed {seed}", **line_style(seed) | {"markevery": 1, "markersize": 3}
        )
    axes.axhline(wt_bid[0], color="black", linestyle="--", linewidth=1, label="WT-Bid")
    axes.set(title=recipe, yscale="log", xlabel="million steps", ylabel="validation regret")
    axes.legend(frameon=False)
(ROOT / "docs/images/learning.png").write_bytes(image_bytes(figure, "png"))
