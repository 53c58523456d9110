"""Several comparisons together, as one DataFrame, one figure and one table."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from wtgym.display.table import to_html, to_latex
from wtgym.evaluation.results.comparison import Comparison
from wtgym.evaluation.results.sweep_table import (
    Measure,
    SweepLayout,
    base_of,
    penalty_of,
    shown_tables,
    values_of,
)
from wtgym.model.variation import label_of

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Sweep(dict[str, Comparison]):
    """What `sweep` and `load_results` return: a dict from each scenario's name to its `Comparison`.

    With `vary`, each name also has the values, as in `"paper, slots=8"`. Printing it gives tables.

    Args:
        comparisons: by name, or as (name, comparison) pairs. Pass some of a sweep's to plot only those.
    """

    def __init__(self, comparisons: Mapping[str, Comparison] | Iterable[tuple[str, Comparison]] = ()) -> None:
        super().__init__(comparisons)

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas DataFrame with a row for each scenario, value and agent.

        Its columns are `scenario`, each field that was varied, `agent`, those of `Comparison.to_frame`, and
        the comparison's `bound`, `optimum` and any `penalty`. A range is given as text, such as "0.3:0.6".
        """
        frames = []
        for comparison in self.values():
            frame = comparison.to_frame().reset_index()
            values = {field: _plain(value) for field, value in values_of(comparison).items()}
            for place, (name, value) in enumerate({"scenario": base_of(comparison), **values}.items()):
                frame.insert(place, f"varied_{name}" if name in frame else name, value)
            penalty = {} if penalty_of(comparison) is None else {"penalty": penalty_of(comparison)}
            frames.append(frame.assign(bound=comparison.bound, optimum=comparison.optimum, **penalty))
        import pandas  # `Comparison.to_frame` has said how to install it.

        return pandas.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)

    def plot(self, measure: Measure = "regret", *, log: bool | None = None) -> "Figure":
        """A Matplotlib figure with a line for each agent, and a bar for each 95% interval.

        Along the x axis is the first field that has several values, or without `vary` the scenarios. Each
        scenario, and each value of any other field, has a panel. Save it with `savefig("regret.pdf")`.

        Args:
            measure: "regret", "utility", "age" (minus the utility, under that objective), "causal_regret",
                "difference" (the gain over WT-Bid) or "target_shortfall".
            log: whether the y axis is logarithmic, and linear only near 0. By default it is if the numbers
                span over a factor of 15. Its label says so.
        """
        from wtgym.display.curves import Panel, draw_curves
        from wtgym.display.drawing import literal
        from wtgym.display.styles import agent_styles

        layout, panels = SweepLayout(self, measure), []
        for title, row in layout.rows.items():
            cells, values = list(map(layout.estimates, row)), list(map(layout.value, row))
            lines = {name: [c.get(name) for c in cells] for names in layout.groups.values() for name in names}
            places = values if all(type(value) in (int, float) for value in values) else None
            labels, bounds = list(map(label_of, values)), list(map(layout.against, row))
            panels.append(Panel("" if layout.subject else title, labels, places, bounds, lines))
        styles = agent_styles(name for comparison in self.values() for name in comparison)
        axes = (layout.field or "scenario").replace("_", " "), layout.quantity
        about = f"{literal(layout.subject, 60)}: mean" if layout.subject else "Mean"
        caption = [f"{about} of {layout.runs}, with 95% intervals"]
        caption += [literal(f"Warning: {warning}", 200) for warning in layout.pitfalls()[:3]]
        return draw_curves(panels, layout.groups, styles, axes, caption, log)

    def to_latex(self, measure: Measure = "regret") -> str:
        """The figure's numbers as a LaTeX `tabular`, with a row for each agent and a column for each value.

        It needs no package. Its title and notes stand above it as comments, for you to make a caption of.

        Args:
            measure: as for `plot`.
        """
        return to_latex(SweepLayout(self, measure).table())

    def __repr__(self) -> str:
        from wtgym.display.terminal import to_text

        return "\n\n".join(map(to_text, shown_tables(self))) or "{}"

    def _repr_html_(self) -> str:
        return "".join(map(to_html, shown_tables(self)))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def _plain(value: object) -> object:
    return label_of(value) if isinstance(value, list | tuple) else value
