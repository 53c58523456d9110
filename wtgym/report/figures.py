"""The figures of a comparison and of the benchmark."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from wtgym.adapters.entrants import REFERENCE
from wtgym.display.drawing import line_style, literal, new_figure
from wtgym.evaluation.leaderboard import bound_name, ranked
from wtgym.evaluation.results import Comparison
from wtgym.studies.suite import Standing

_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")
_BIDDERS = 8


def regret_over_time(comparison: Comparison) -> Figure:
    """Each agent's regret after each period, with the final 95% interval."""
    agents = ranked(comparison)
    figure, axes = new_figure(8, 4.6)
    handles = []
    for name, result in reversed(agents.items()):  # The legend then reads in the order of the lines.
        style = line_style(sorted(agents).index(name))
        if name == REFERENCE:
            style |= {"color": "black", "linestyle": "-", "linewidth": 2.4}
        handles += axes.plot(comparison.periods, result.regret_over_time, **style)
        axes.vlines(comparison.horizon, *result.regret_ci, color=style["color"], linewidth=2)
    curves = np.array([result.regret_over_time for result in agents.values()])
    if curves.size and curves.min() > 0:
        axes.set_yscale("log")
        if curves.max() < 100 * curves.min():  # Powers of ten alone would label one tick, or none.
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
    elif curves.size:
        linear = max(np.abs(curves[:, -1]).min(), np.abs(curves).max() / 1e4, 1e-9)
        axes.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(linear)), linscale=0.6)
    axes.yaxis.set_major_formatter(_PLAIN)
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="period", ylabel=f"regret against the {bound_name(comparison)}")
    axes.set_title(f"{literal(comparison.scenario)}: regret over time, mean of {comparison.runs:,} runs")
    labels = [literal(name) for name in reversed(agents)]
    figure.legend(handles, labels, loc="outside right center", frameon=False, handlelength=3.5)
    return figure


def ratios_against_optimum(comparison: Comparison) -> Figure:
    """A panel for each agent, with a point for each client. On the diagonal, a client has its optimum."""
    agents = ranked(comparison)
    across = max(1, min(4, len(agents)))
    down = max(1, math.ceil(len(agents) / across))
    figure = Figure(figsize=(max(2 * across, 4.5), 1.9 * down + 0.9), layout="constrained")
    for index, (name, result) in enumerate(agents.items()):
        axes = figure.add_subplot(down, across, index + 1, aspect=1)
        axes.plot([0, 1], [0, 1], color="#999999", linewidth=1)
        many = len(result.delivery_ratios) > 500
        axes.plot(
            comparison.optimal_ratios, result.delivery_ratios, "o", color="#0072B2", ms=3, rasterized=many
        )
        axes.set(xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
        axes.set_title(literal(name, 20), size=10)
    figure.supxlabel(f"client's ratio at the {bound_name(comparison)}", size=11)
    figure.supylabel("mean delivery ratio", size=11)
    return figure


def bids_over_time(comparison: Comparison) -> Figure | None:
    """WT-Bid's bids in the first run, with clients from the highest to the lowest bid picked out."""
    bids = comparison[REFERENCE].bids_over_time if REFERENCE in comparison.agents else None
    if bids is None:
        return None
    figure, axes = new_figure(8, 4)
    falling = np.argsort(-bids[-1], kind="stable")

    def spread(count: int) -> list[int]:
        return list(falling[np.unique(np.linspace(0, len(falling) - 1, count).round().astype(int))])

    axes.plot(comparison.periods, bids[:, spread(60)], color="#d0d0d0", linewidth=0.7)
    named = spread(_BIDDERS)
    handles = [axes.plot(comparison.periods, bids[:, n], **line_style(k))[0] for k, n in enumerate(named)]
    axes.set(xlabel="period", ylabel="bid", title="WT-Bid's bids in the first run")
    labels = [literal(comparison.client_names[n]) for n in named]
    figure.legend(
        handles, labels, title="client", loc="outside right center", frameon=False, handlelength=3.5
    )
    return figure


def scores(standings: dict[str, Standing]) -> Figure:
    """Each agent's overall score, with its interval."""
    figure, axes = new_figure(8, 0.32 * len(standings) + 1.1)
    for place, (name, standing) in enumerate(standings.items()):
        axes.barh(place, standing.score, color="#555555" if name == REFERENCE else "#56B4E9", height=0.6)
        axes.hlines(place, *standing.score_ci, color="black", linewidth=2)
        end = (max(standing.score_ci[1], 0), place)
        axes.annotate(f"{standing.score:.3f}", end, (6, 0), textcoords="offset points", va="center", size=9)
    axes.set_yticks(range(len(standings)), [literal(name) for name in standings])
    axes.set(xlabel="score: 0 is Rand, 1 is the bound", ylim=(len(standings) - 0.5, -0.5))
    axes.set_xlim(right=1.12)
    return figure
