"""Draws docs/images/load.png, the figure of the recipe "Plot against load"."""

from pages import ROOT

import wtgym
from wtgym.display.drawing import image_bytes

agents = ["wt-bid", "wt-bid-tuned", "gradient", "ppo-set"]
results = wtgym.sweep(agents, ["paper"], vary={"slots": [8, 16, 24, 32]}, runs=200)
(ROOT / "docs/images/load.png").write_bytes(image_bytes(results.plot(), "png"))
