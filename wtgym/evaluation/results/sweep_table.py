"""Several comparisons laid out as agents against values, for one table and one figure."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from wtgym._errors import InputError, unknown_name
from wtgym.display.table import Cell, Column, Estimate, Table
from wtgym.evaluation.results.comparison import Comparison
from wtgym.evaluation.results.groups import grouped
from wtgym.evaluation.results.leaderboard import estimates, leaderboard
from wtgym.evaluation.results.notes import (
    BOUNDS,
    absences,
    backend_notes,
    bound_name,
    causal_name,
    listed,
    runs_of,
)
from wtgym.evaluation.results.summaries import bounds_note, in_parts, notes_by_scenario, told_in, warnings_of
from wtgym.model.scenario import role_of
from wtgym.model.variation import point_name

Measure: TypeAlias = Literal["regret", "utility", "age", "causal_regret", "difference", "target_shortfall"]
_IN_WORDS = {
    "utility": "utility",
    "age": "weighted age of information",
    "difference": "gain in utility over WT-Bid",
    "target_shortfall": "shortfall from the targets",
}
_COLUMNS_ON_A_TERMINAL = 5


def base_of(comparison: Comparison) -> str:
    """The name of its scenario, without any values."""
    return comparison.varied["scenario"] if comparison.varied else comparison.scenario


def values_of(comparison: Comparison) -> dict[str, Any]:
    """The labels of its values, by field."""
    return dict(comparison.varied["values"]) if comparison.varied else {}


def is_varied(results: Mapping[str, Comparison]) -> bool:
    """Whether they come from `vary`."""
    return bool(results) and all(comparison.varied for comparison in results.values())


class SweepLayout:
    """Where each number of one measure stands.

    Attributes:
        field: the first that has several values, which runs along a row; None if the scenarios do.
        rows: the comparisons that differ only in that, by the name of what they share.
        groups: the agents that have the measure, by what they are told.
    """

    def __init__(self, results: Mapping[str, Comparison], measure: str = "regret") -> None:
        if measure not in get_args(Measure):
            raise unknown_name("measure", str(measure), get_args(Measure))
        self._played, self._measure = list(results.values()), measure
        having = {name for c in self._played for name, cell in self.estimates(c).items() if cell}
        if not self._played or (not having and measure != "regret"):
            raise InputError(f"these results have no {measure}.")
        self.groups = grouped({name: told for name, told in told_in(self._played).items() if name in having})
        settings = list(map(values_of, self._played))
        fields = [field for field in settings[0] if all(field in each for each in settings)]
        changing = [field for field in fields if any(each[field] != settings[0][field] for each in settings)]
        self.field = next(iter(changing + fields), None)
        self.rows: dict[str, list[Comparison]] = {}
        for comparison, values in zip(self._played, settings, strict=True):
            others = {field: value for field, value in values.items() if field != self.field}
            title = point_name(base_of(comparison), others) if self.field else ""
            self.rows.setdefault(title, []).append(comparison)

    def estimates(self, comparison: Comparison) -> dict[str, Estimate | None]:
        """The measure, for each of its agents."""
        if self._measure != "age":
            return estimates(comparison, self._measure)
        if (comparison.objective or {}).get("name") != "age":
            return {}
        utilities = estimates(comparison, "utility").items()
        return {name: u and Estimate(-u.value, (-u.interval[1], -u.interval[0])) for name, u in utilities}

    def value(self, comparison: Comparison) -> Any:
        """Its place along a row."""
        return values_of(comparison)[self.field] if self.field else comparison.scenario

    def against(self, comparison: Comparison) -> str:
        """The name of the bound that the measure is taken against there, if it has one."""
        if self._measure == "causal_regret":
            return "" if comparison.causal_bound is None else causal_name(comparison)
        return bound_name(comparison) if self._measure == "regret" else ""

    @property
    def quantity(self) -> str:
        """The measure in words."""
        bounds = " or ".join(dict.fromkeys(filter(None, map(self.against, self._played))))
        return _IN_WORDS.get(self._measure, f"regret against the {bounds}")

    @property
    def runs(self) -> str:
        """What each number is a mean of."""
        return " or ".join(dict.fromkeys(map(runs_of, self._played)))

    @property
    def subject(self) -> str:
        """What all the comparisons share, if they make one row."""
        return next(iter(self.rows)) if len(self.rows) == 1 else ""

    def table(self) -> Table:
        """A line for each agent and a column for each value. Each of `rows` has its own lines."""

        def heading(comparison: Comparison) -> str:
            return point_name("", {self.field: self.value(comparison)}) if self.field else comparison.scenario

        headings = list(dict.fromkeys(map(heading, self._played)))
        lines: list[list[Cell]] = []
        above: dict[int, str] = {}
        for (title, row), (group, names) in itertools.product(self.rows.items(), self.groups.items()):
            words = [title] * (len(self.rows) > 1) + [group] * (len(self.groups) > 1)
            above |= {len(lines): ": ".join(words)} if words else {}
            cells = {heading(comparison): self.estimates(comparison) for comparison in row}
            lines += [[name, *(cells.get(each, {}).get(name) for each in headings)] for name in names]
        digits = "+.4f" if self._measure == "difference" else ".4f"
        seeds = " or ".join(dict.fromkeys(str(comparison.seed) for comparison in self._played))
        about = f"{self.quantity}, ± a 95% interval, over {self.runs} with seed {seeds}"
        title = f"{self.subject}: {about}" if self.subject else about[0].upper() + about[1:]
        return Table(
            title, [Column("agent"), *(Column(h, digits) for h in headings)], lines, self._notes(), above
        )

    def _notes(self) -> list[str]:
        notes, bounds = [], {c.scenario: self.against(c) for c in self._played if self.against(c)}
        if len(set(bounds.values())) > 1:
            notes.append(f"{bounds_note(bounds)} Do not compare regrets across those.")
        if bounds and any(BOUNDS[c.bound].relaxed or BOUNDS[c.bound].hindsight for c in self._played):
            notes.append(
                "A bound may be out of every agent's reach, and by more in one column than in another."
            )
        notes += [f"Warning: {warning}" for warning in self.pitfalls()]
        notes += warnings_of(self._played)
        return notes + notes_by_scenario(self._played, lambda c: backend_notes(c) + absences(c))

    def pitfalls(self) -> list[str]:
        """Why moving along a row may not mean what it seems to. The figure says these too."""
        found = []
        for one, other in (
            pair for row in self.rows.values() for pair in itertools.pairwise(row) if self.field
        ):
            shared = [name for name in one if name in other.agents]
            if shared and all(list(one[n].utilities) == list(other[n].utilities) for n in shared):
                found.append(
                    f"{listed([one.scenario, other.scenario])} gave the same result in every run, so that "
                    "change had no effect."
                )
            if (
                self.field != "objective"
                and self._measure != "target_shortfall"
                and penalty_of(one) != penalty_of(other)
            ):
                found.append(
                    "the default penalty for missing a target differs between the values. To hold it fixed, "
                    "give the objective as UtilityWithTargets(penalty)."
                )
        for comparison in self._played:
            if (drawn := _other_capacity(comparison)) is not None:
                found.append(
                    f"slots come in whole numbers, so {listed([comparison.scenario])} drew a mean capacity "
                    f"of {drawn:.2f}."
                )
        return list(dict.fromkeys(found))


def penalty_of(comparison: Comparison) -> float | None:
    """That for missing targets, as a mean over the runs, if its objective has one."""
    penalty = (comparison.objective or {}).get("penalty")
    return None if penalty is None else float(np.mean(penalty))


def _other_capacity(comparison: Comparison) -> float | None:
    """The networks' mean capacity, if it is over a tenth from what was asked. With traffic, none is known."""
    asked = values_of(comparison).get("capacity")
    if comparison.scenarios is None or asked is None or isinstance(asked, str):
        return None
    try:
        networks = [
            n
            for n in comparison.scenarios[:100]
            if n.traffic is None and all(role_of(c) == "reliabilities" for c in n.conditions)
        ]
    except InputError:  # Stored networks that held a user's code.
        return None
    if not networks:
        return None
    drawn = float(np.mean([n.max_slots / (1 / n.reliability).sum() for n in networks]))
    return None if 0.9 * np.min(asked) <= drawn <= 1.1 * np.max(asked) else drawn


def shown_tables(results: Mapping[str, Comparison]) -> list[Table]:
    """For a screen: the table of varied results in parts that fit, and otherwise each comparison's own."""
    if not is_varied(results):
        return [leaderboard(comparison) for comparison in results.values()]
    whole = SweepLayout(results).table()
    parts = in_parts(list(range(1, len(whole.columns))), _COLUMNS_ON_A_TERMINAL)
    return [
        dataclasses.replace(
            whole,
            columns=[whole.columns[n] for n in (0, *part)],
            rows=[[row[n] for n in (0, *part)] for row in whole.rows],
            notes=whole.notes if part is parts[-1] else [],
        )
        for part in parts
    ]
