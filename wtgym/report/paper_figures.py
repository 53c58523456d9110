"""The paper's three figures, as PNG and SVG, with their data as CSV."""

import numpy as np
from matplotlib.figure import Figure

from wtgym._types import Floats
from wtgym.display.drawing import image_bytes, new_figure
from wtgym.display.styles import LineStyle, agent_styles, line_style
from wtgym.display.table import Column, Table, to_csv
from wtgym.evaluation.results.notes import runs_of
from wtgym.studies.reproduction import POLICIES, Reproduction

_OPTIMUM: LineStyle = {"color": "black", "linestyle": "--", "linewidth": 1}


def paper_files(result: Reproduction) -> dict[str, bytes]:
    """The content of each file, by its name."""
    files = {}
    for name, draw in (("fig1", _convergence), ("fig2a", _mean_utility), ("fig2b", _variance)):
        figure, series = draw(result)
        figure.axes[-1].set_xlabel("time (s)")
        series = {"seconds": result.seconds, **series}
        rows = list(zip(*(values.tolist() for values in series.values()), strict=True))
        files[f"{name}.csv"] = to_csv(Table(name, [Column(key, "g") for key in series], rows)).encode()
        files |= {f"{name}.{kind}": image_bytes(figure, kind) for kind in ("png", "svg")}
    return files


def _convergence(result: Reproduction) -> tuple[Figure, dict[str, Floats]]:
    figure, above = new_figure(height=5.6, rows=2)
    below = figure.axes[1]
    optimum = result.access_point_optimum
    difference = abs(result.objective - result.objective[-1])
    above.plot(result.seconds, difference, label="of the mean over runs", **line_style(0))
    above.plot(result.seconds, result.run_difference, label="of a single run, on average", **line_style(1))
    above.plot(0.2, 1.4, "x", color="black", label="the paper's limit: 1.4 at 0.2 s")
    above.set(ylabel="difference from the value at 10 s", ylim=(0, 4))
    above.set_title(f"Fig. 1: convergence of WT, mean of {runs_of(result.comparison)}")
    below.plot(result.seconds, result.objective, label="WT", **line_style(0))
    below.axhline(optimum, label="optimum of ACCESS-POINT", **_OPTIMUM)
    below.set(ylabel="Σ ρ log q", ylim=(optimum - 3.5, optimum + 0.5))
    above.legend()
    below.legend(loc="lower right")
    series = {"difference": difference, "run_difference": result.run_difference}
    return figure, series | {"objective": result.objective, "optimum": np.full_like(result.seconds, optimum)}


def _policies(result: Reproduction, field: str, title: str) -> tuple[Figure, dict[str, Floats]]:
    figure, axes = new_figure()
    series = {name: getattr(result.comparison[name], field) for name in POLICIES}
    for name, style in agent_styles(series).items():
        axes.plot(result.seconds, series[name], label=POLICIES[name], **style)
    axes.set_title(f"{title}, over {runs_of(result.comparison)}")
    return figure, series


def _mean_utility(result: Reproduction) -> tuple[Figure, dict[str, Floats]]:
    figure, series = _policies(result, "utility_over_time", "Fig. 2a: average of total utility")
    axes, optimum = figure.axes[0], result.comparison.optimum
    axes.axhline(optimum, label="optimum", **_OPTIMUM)
    axes.set(ylabel="total utility", ylim=(optimum - 14, optimum + 1))
    axes.legend(loc="lower right", ncols=3)
    return figure, series | {"optimum": np.full_like(result.seconds, optimum)}


def _variance(result: Reproduction) -> tuple[Figure, dict[str, Floats]]:
    figure, series = _policies(result, "variance_over_time", "Fig. 2b: variance of total utility")
    figure.axes[0].set(ylabel="variance", yscale="log")
    figure.axes[0].legend()
    return figure, series
