"""The learning curve, as CSV and as a figure."""

import io
from pathlib import Path

from matplotlib.figure import Figure

from wtgym.toolkit import write_atomically


def write_curve(folder: Path, curve: list[tuple[int, float, float]], wt_bid_regret: float) -> None:
    """Write curve.csv from (steps, seconds, regret) at each validation."""
    rows = [f"{steps},{seconds:.1f},{regret!r},{wt_bid_regret!r}\n" for steps, seconds, regret in curve]
    write_atomically(folder / "curve.csv", "".join(["steps,seconds,regret,wt_bid_regret\n", *rows]))


def draw_curve(folder: Path, curve: list[tuple[int, float, float]], wt_bid_regret: float) -> None:
    """Write curve.png from the same."""
    figure = Figure(figsize=(7.2, 4.2))
    axes = figure.add_axes((0.14, 0.12, 0.83, 0.85))  # Finding a layout would take longer than drawing.
    axes.grid(color="#e4e4e4")
    steps, _, regrets = zip(*curve, strict=True)
    axes.plot(steps, regrets, "o-", label="the policy", color="#0072B2", markersize=4)
    axes.axhline(wt_bid_regret, color="black", linestyle="--", label="WT-Bid")
    axes.set(xlabel="steps", ylabel="regret on validation seeds")
    axes.set_yscale("log" if min(*regrets, wt_bid_regret) > 0 else "linear")
    axes.legend()
    figure.savefig(image := io.BytesIO(), format="png", dpi=130)
    write_atomically(folder / "curve.png", image.getvalue())
