"""A figure of estimates against a setting: a line for each agent, with its intervals."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wtgym._types import Floats
from wtgym.display.drawing import literal, regret_scale, tidy
from wtgym.display.styles import LineStyle
from wtgym.display.table import Estimate

_MOST_TICKS = 10
_WIDE_SPAN, _TALL_SPAN = 30, 15
"""Largest ÷ smallest, beyond which the x and the y axis are logarithmic."""


class Panel(NamedTuple):
    """One set of axes.

    Attributes:
        title: above it.
        labels: of its points, as the axis shows them.
        places: their numbers, or None if they are only names.
        bounds: what each point is measured against. No line joins two points that differ in it.
        lines: each agent's estimate at each point, or None where it has none.
    """

    title: str
    labels: Sequence[str]
    places: Sequence[float] | None
    bounds: Sequence[str]
    lines: Mapping[str, Sequence[Estimate | None]]


def draw_curves(
    panels: Sequence[Panel],
    groups: Mapping[str, Sequence[str]],
    styles: Mapping[str, LineStyle],
    labels: tuple[str, str],
    caption: Sequence[str],
    log: bool | None,
) -> Figure:
    """The panels under a caption's lines, with these `labels` on their axes, and a legend in `groups`."""
    across = min(len(panels), 2 if len(panels) == 4 else 3)
    down, entries = math.ceil(len(panels) / across), len(groups) + sum(map(len, groups.values()))
    width = max(3.2 * across, 5) + 2.2
    height = max(2.9 * down + 0.5, 4.2, 0.21 * entries + 0.9) + 0.3 * (len(caption) - 1)
    numbers = [_numbers(panel) for panel in panels]
    log = any(np.abs(n).max(initial=0) > _TALL_SPAN * _smallest(n) for n in numbers) if log is None else log
    reach_zero = any((n <= 0).any() for n in numbers)
    scale = (" (log scale, but linear near 0)" if reach_zero else " (log scale)") * log
    figure, drawn = Figure(figsize=(width, height), layout="constrained"), dict[str, Artist]()
    for number, panel in enumerate(panels, 1):
        axes = tidy(figure.add_subplot(down, across, number))
        drawn |= _draw_panel(axes, panel, styles)
        if log and len(shown := numbers[number - 1]):
            regret_scale(axes, "y", shown[:, 1:], _smallest(shown))
        axes.set_xlabel(literal(labels[0]))
        if (number - 1) % across == 0:
            axes.set_ylabel(textwrap.fill(labels[1] + scale, 44 if down == 1 else 32))
    handles: list[Artist] = []
    texts, headings = list[str](), []
    for group, names in groups.items():
        if len(groups) > 1:
            headings.append(len(texts))
            handles, texts = [*handles, *figure.axes[0].plot([], [], " ")], [*texts, group]
        handles, texts = [*handles, *(drawn[name] for name in names)], [*texts, *map(_in_legend, names)]
    if handles:
        legend = figure.legend(handles, texts, loc="outside right center", frameon=False, fontsize=9)
        for place in headings:
            legend.get_texts()[place].set(weight="bold", style="italic")
    figure.suptitle("\n".join(textwrap.fill(line, int(12 * width)) for line in caption), size=10)
    return figure


def _in_legend(name: str) -> str:
    return textwrap.fill(literal(name, 70), 24, break_on_hyphens=False)


def _numbers(panel: Panel) -> Floats:
    """The value and the interval's ends, in a row for each point that has them."""
    points = [(e.value, *e.interval) for line in panel.lines.values() for e in line if e]
    return np.reshape(points, (-1, 3))


def _smallest(numbers: Floats) -> float:
    """The size below which an axis is linear. An interval that holds 0 would stretch over any log scale."""
    sizes = np.abs(numbers).max(axis=1)
    holds_zero = (numbers[:, 1] <= 0) & (numbers[:, 2] >= 0)
    return float(sizes[holds_zero].max(initial=sizes[sizes > 0].min(initial=np.inf) if sizes.any() else 1))


def _draw_panel(axes: Axes, panel: Panel, styles: Mapping[str, LineStyle]) -> dict[str, Artist]:
    """Returns what stands for each agent in a legend."""
    places = np.array(range(len(panel.labels)) if panel.places is None else panel.places, np.float64)
    order = np.argsort(places)
    bounds = np.array(panel.bounds)[order]
    stretches = np.split(order, np.flatnonzero(bounds[1:] != bounds[:-1]) + 1)
    drawn: dict[str, Artist] = {}
    for number, (name, estimates) in enumerate(panel.lines.items()):
        value, low, high = np.transpose([(e.value, *e.interval) if e else [np.nan] * 3 for e in estimates])
        style, at = dict(styles[name]), places
        style["markevery"] = 1
        if panel.places is None:  # Between two names there is nothing for a line to stand for.
            style, at = (
                style | {"linestyle": "none"},
                places + 0.5 * ((number + 0.5) / len(panel.lines) - 0.5),
            )
        for part in stretches:
            [drawn[name]] = axes.plot(at[part], value[part], label=name, **style)
        errors = np.maximum([value - low, high - value], 0)
        axes.errorbar(at, value, errors, fmt="none", ecolor=style["color"], elinewidth=1, capsize=2.5)
    if panel.places is not None and places.min() > 0 and places.max() >= _WIDE_SPAN * places.min():
        axes.set_xscale("log")
    if panel.places is None or len(places) <= _MOST_TICKS:
        texts = [literal(label, 22) for label in panel.labels]
        slant: LineStyle = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > 36 else {}
        axes.set_xticks(places, texts, **slant)
        axes.set_xticks([], minor=True)
    if len(stretches) > 1:
        for part in stretches:
            shown = textwrap.fill(panel.bounds[part[0]], 12)
            middle = np.mean(axes.xaxis.get_transform().transform(places[part][[0, -1]]))
            at_top = float(axes.xaxis.get_transform().inverted().transform([middle])[0]), 1.01
            axes.annotate(shown, at_top, xycoords=("data", "axes fraction"), ha="center", va="bottom", size=8)
    axes.set_title(literal(panel.title, 40), size=10, pad=32 if len(stretches) > 1 else 6)
    return drawn
