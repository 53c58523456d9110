"""The learning curve, as CSV and as a figure."""

from pathlib import Path

from wtgym._files import write_atomically
from wtgym.report.drawing import image_bytes, line_style, new_figure


def write_curve(folder: Path, curve: list[tuple[int, float, float]], wt_bid_regret: float) -> None:
    """Write curve.csv and curve.png from (steps, seconds, regret) at each validation."""
    rows = [f"{steps},{seconds:.1f},{regret!r},{wt_bid_regret!r}\n" for steps, seconds, regret in curve]
    write_atomically(folder / "curve.csv", "".join(["steps,seconds,regret,wt_bid_regret\n", *rows]))
    figure, axes = new_figure()
    steps, _, regrets = zip(*curve, strict=True)
    axes.plot(steps, regrets, "o-", label="the policy", color=line_style(0)["color"], markersize=4)
    axes.axhline(wt_bid_regret, color="black", linestyle="--", label="WT-Bid")
    axes.set(xlabel="steps", ylabel="regret on validation seeds")
    axes.set_yscale("log" if min(*regrets, wt_bid_regret) > 0 else "linear")
    axes.legend()
    write_atomically(folder / "curve.png", image_bytes(figure, "png"))
