"""The figures of a comparison and of the benchmark."""

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wtgym.adapters.entrants import REFERENCE
from wtgym.display.drawing import literal, new_figure, regret_scale, tidy
from wtgym.display.styles import LineStyle, line_style
from wtgym.display.table import Estimate, Table
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.leaderboard import in_groups, leaderboard, ranked
from wtgym.evaluation.results.notes import bound_name, causal_name, runs_of
from wtgym.evaluation.results.summaries import in_parts

Styles: TypeAlias = Mapping[str, LineStyle]
"""By agent, for all the figures of a report."""
_NAMED_BIDDERS, _LINES_IN_A_PANEL = 8, 4
_CAUSAL: LineStyle = {"color": "black", "linestyle": ":", "linewidth": 1.5}


def _causal_level(comparison: Comparison) -> float | None:
    """The regret that the causal bound has, in these runs' channel states."""
    result = next(iter(comparison.values()), None)
    if result is None or result.causal_regret is None or result.causal_regret >= result.regret:
        return None
    return result.regret - result.causal_regret


def _dots(table: Table, digits: str, styles: Styles) -> tuple[Figure, Axes]:
    """A table's first column of estimates, as a dot and an interval for each row, under its headings."""
    figure, axes = new_figure(7.2, 0.25 * (len(table.rows) + len(table.headings)) + 1.3)
    labels: list[str] = []
    headed = []
    for index, (name, estimate, *_) in enumerate(table.rows):
        assert isinstance(estimate, Estimate)
        if index in table.headings:
            headed.append(len(labels))
            labels.append(table.headings[index])
        colour = styles[str(name)]["color"]
        axes.plot(estimate.interval, [len(labels)] * 2, color=colour, linewidth=2)
        axes.plot(estimate.value, len(labels), "o", color=colour, markersize=5)
        end = estimate.interval[1], len(labels)
        text = f"{estimate.value:{digits}}"
        axes.annotate(text, end, (7, 0), textcoords="offset points", va="center", size=9)
        labels.append(literal(str(name)))
    axes.set_yticks(range(len(labels)), labels)
    for place in headed:
        axes.get_yticklabels()[place].set(weight="bold", style="italic")
        axes.axhline(place - 0.6, color="#999999", linewidth=0.7)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.set(ylim=(max(len(labels), 1) - 0.4, -0.6), xmargin=0.12)
    return figure, axes


def ranking(comparison: Comparison, styles: Styles) -> Figure:
    """Each agent's regret, with its 95% interval, in groups by what they are told."""
    figure, axes = _dots(leaderboard(comparison), "#.3g", styles)
    level = _causal_level(comparison)
    if level is not None:
        axes.axvline(level, label=causal_name(comparison), **_CAUSAL)
        figure.legend(loc="outside lower right", frameon=False)
    if comparison:
        ends = np.array([result.regret_ci for result in comparison.values()])
        regret_scale(axes, "x", np.append(ends, [level] if level else []), np.abs(ends.mean(axis=1)).min())
    axes.set_xlabel(f"regret against the {bound_name(comparison)}")
    axes.set_title(f"{literal(comparison.scenario)}: regret, mean of {runs_of(comparison)}")
    return figure


def regret_over_time(comparison: Comparison, styles: Styles) -> Figure:
    """Each agent's regret over time, in panels of a few that are told alike, with WT-Bid in each."""
    groups = in_groups(comparison) if len(comparison) > _LINES_IN_A_PANEL else {"": list(ranked(comparison))}
    panels = [(group, part) for group, names in groups.items() for part in in_parts(names, _LINES_IN_A_PANEL)]
    across = min(len(panels), 2 if len(panels) == 4 else 3)
    down, level = math.ceil(len(panels) / across), _causal_level(comparison)
    figure = Figure(figsize=(max(3 * across, 7.2), max(3.2 * down, 4) + 0.6), layout="constrained")
    first = None
    for number, (group, names) in enumerate(panels):
        axes = tidy(figure.add_subplot(down, across, number + 1, sharey=first))
        first, handles, labels = first or axes, [], [literal(name, 22) for name in names]
        for name in names:
            handles += axes.plot(comparison.periods, comparison[name].regret_over_time, **styles[name])
        if REFERENCE in comparison.agents and REFERENCE not in names:
            curve = comparison[REFERENCE].regret_over_time
            handles += axes.plot(comparison.periods, curve, color=styles[REFERENCE]["color"], linewidth=0.7)
            labels.append(REFERENCE)
        if level is not None:
            handles += axes.plot(np.array([0.8, 1]) * comparison.horizon, [level] * 2, **_CAUSAL)
            labels.append("causal bound")
        axes.set_title(group, size=10, style="italic")
        axes.set_xlabel("period", size=9, labelpad=1)
        axes.legend(
            handles,
            labels,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.18),
            ncols=2 if across > 1 else 3,
            frameon=False,
            fontsize=8,
            columnspacing=1,
        )
    if comparison and first is not None:
        curves = np.array([result.regret_over_time for result in comparison.values()])
        regret_scale(first, "y", np.append(curves, [level] if level else []), np.abs(curves[:, -1]).min())
    figure.supylabel(f"regret against the {bound_name(comparison)}", size=11)
    figure.suptitle(f"{literal(comparison.scenario)}: regret over time, mean of {runs_of(comparison)}")
    return figure


def ratios_against_optimum(comparison: Comparison, styles: Styles) -> Figure:
    """A panel for each agent, with a point for each client. On the diagonal, a client has its optimum."""
    agents = ranked(comparison)
    across = max(1, min(4, len(agents)))
    down = max(1, math.ceil(len(agents) / across))
    figure = Figure(figsize=(max(2 * across, 4.5), 1.9 * down + 0.9), layout="constrained")
    for index, (name, result) in enumerate(agents.items()):
        axes = figure.add_subplot(down, across, index + 1, aspect=1)
        axes.plot([0, 1], [0, 1], color="#999999", linewidth=1)
        ratios, colour = result.delivery_ratios, styles[name]["color"]
        axes.plot(comparison.optimal_ratios, ratios, "o", color=colour, ms=3, rasterized=len(ratios) > 500)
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
    named = spread(_NAMED_BIDDERS)
    handles = [axes.plot(comparison.periods, bids[:, n], **line_style(k))[0] for k, n in enumerate(named)]
    axes.set(xlabel="period", ylabel="bid", title="WT-Bid's bids in the first run")
    labels = [literal(comparison.client_names[n]) for n in named]
    figure.legend(
        handles, labels, title="client", loc="outside right center", frameon=False, handlelength=3.5
    )
    return figure


def scores(overall: Table, axis: str, logarithmic: bool, styles: Styles) -> Figure:
    """A benchmark's scores, with their intervals."""
    figure, axes = _dots(overall, ".3f", styles)
    axes.axvline(1, color="#555555", linewidth=0.8, zorder=1)
    axes.set_xlabel(axis)
    if logarithmic and overall.rows:
        values = np.array([score.interval for _, score, *_ in overall.rows if isinstance(score, Estimate)])
        regret_scale(axes, "x", values, 1e-3)
    return figure
