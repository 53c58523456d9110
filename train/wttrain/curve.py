"""The learning curve, as CSV and as a figure."""

import io
import warnings
from pathlib import Path

from matplotlib.figure import Figure

from wtgym import InputWarning
from wtgym.toolkit import agent_styles, write_atomically


def write_curve(
    folder: Path, curve: list[tuple[int, float, float]], wt_bid_regret: float, rule_regret: float | None
) -> None:
    """Write curve.csv from (steps, seconds, regret) at each validation."""
    heading, last = ("", "") if rule_regret is None else (",rule_regret", f",{rule_regret!r}")
    rows = [f"{steps},{seconds:.1f},{regret!r},{wt_bid_regret!r}{last}\n" for steps, seconds, regret in curve]
    _write(folder / "curve.csv", "".join([f"steps,seconds,regret,wt_bid_regret{heading}\n", *rows]))


def draw_curve(folder: Path, curve: list[tuple[int, float, float]], rule: str, rule_regret: float) -> None:
    """Write curve.png from the same, with a line for the rule to beat."""
    figure = Figure(figsize=(7.2, 4.2))
    axes = figure.add_axes((0.14, 0.12, 0.83, 0.85))  # Finding a layout would take longer than drawing.
    axes.grid(color="#e4e4e4")
    steps, _, regrets = zip(*curve, strict=True)
    styles = agent_styles([policy := folder.resolve().name, rule])  # As `compare` will call the policy.
    axes.plot(steps, regrets, "o-", label="the policy", color=styles[policy]["color"], markersize=4)
    axes.axhline(rule_regret, color=styles[rule]["color"], linestyle="--", label=rule)
    axes.set(xlabel="steps", ylabel="regret on validation seeds")
    axes.set_yscale("log" if min(*regrets, rule_regret) > 0 else "linear")
    axes.legend()
    figure.savefig(image := io.BytesIO(), format="png", dpi=130)
    _write(folder / "curve.png", image.getvalue())


def _write(path: Path, content: str | bytes) -> None:
    """On Windows a spreadsheet or a viewer locks the file that it shows, which must not end a training."""
    try:
        write_atomically(path, content)
    except PermissionError as error:
        warnings.warn(f"{path} is not up to date: {error.strerror}.", InputWarning, stacklevel=2)
