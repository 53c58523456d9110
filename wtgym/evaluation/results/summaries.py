"""What stands above the comparisons of a sweep or a benchmark: scores, and regret by agent and scenario."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeVar

from wtgym.display.table import Column, Table
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.groups import grouped, most_told
from wtgym.evaluation.results.leaderboard import AgentColumns, agents_table, estimates, ranked
from wtgym.evaluation.results.notes import (
    BOUNDS,
    agent_warnings,
    backend_notes,
    causal_name,
    listed,
    network_notes,
    too_few_runs,
)

T = TypeVar("T")


class Summary(NamedTuple):
    """Tables of regret by agent and scenario and, for a benchmark's track, of its scores."""

    grids: list[Table]
    overall: Table | None = None
    axis: str = ""  # The label of the scores in their figure.
    logarithmic: bool = False  # Whether that axis is.


def in_parts(items: list[T], most: int = 4) -> list[list[T]]:
    """The fewest parts of about equal size that have at most `most` items, to fit a table or a panel."""
    if not items:
        return [[]]
    size = math.ceil(len(items) / math.ceil(len(items) / most))
    return [items[start : start + size] for start in range(0, len(items), size)]


def told_in(comparisons: list[Comparison]) -> dict[str, str]:
    """The most that each agent was told in any of these."""
    names = dict.fromkeys(name for comparison in comparisons for name in ranked(comparison))
    return {name: most_told(c[name].told for c in comparisons if name in c.agents) for name in names}


def notes_by_scenario(
    comparisons: list[Comparison], notes_of: Callable[[Comparison], Iterable[str]]
) -> list[str]:
    """Each note once, after the names of the scenarios that it holds for, unless it holds for all."""
    holders: dict[str, list[str]] = {}
    for comparison in comparisons:
        for note in dict.fromkeys(notes_of(comparison)):
            holders.setdefault(note, []).append(comparison.scenario)
    return [
        note if len(names) == len(comparisons) else f"On {listed(names)}: {note}"
        for note, names in holders.items()
    ]


def bounds_note(bounds: Mapping[str, str]) -> str:
    """What regret is against, from the name of each scenario's bound."""
    kinds = {bound: [name for name in bounds if bounds[name] == bound] for bound in bounds.values()}
    if len(kinds) == 1:
        return f"Regret is against the {next(iter(kinds))}."
    return " ".join(f"On {listed(names)}, regret is against the {bound}." for bound, names in kinds.items())


def warnings_of(comparisons: list[Comparison]) -> list[str]:
    """The notes for a table of several comparisons."""
    notes = notes_by_scenario(comparisons, lambda c: network_notes(c, ranked(c)) + agent_warnings(c))
    return too_few_runs(*comparisons) + notes


def regret_grids(comparisons: list[Comparison]) -> list[Table]:
    """Regret by agent and scenario, with each kind of bound apart."""
    kinds = {(b.name, "regret"): [c for c in comparisons if c.bound == key] for key, b in BOUNDS.items()}
    for c in comparisons:
        if c.causal_bound is not None:
            kinds.setdefault((causal_name(c), "causal_regret"), []).append(c)
    grids = []
    for (against, field), group in kinds.items():
        for part in filter(None, in_parts(group)):
            columns: AgentColumns = {Column(c.scenario, ".3f"): estimates(c, field) for c in part}
            notes = warnings_of(part) if field == "regret" else []
            notes += notes_by_scenario(part, backend_notes)
            title = f"Regret against the {against}, ± a 95% interval"
            grids.append(agents_table(title, grouped(told_in(part)), columns, notes))
    return grids
