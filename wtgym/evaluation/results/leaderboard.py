"""One comparison as the tables that users see: the full one, and that of `wtgym compare --brief`."""

from collections.abc import Mapping
from typing import TypeAlias

from wtgym.adapters.entrants import REFERENCE
from wtgym.display.table import Cell, Column, Estimate, Table
from wtgym.evaluation.results.groups import grouped
from wtgym.evaluation.results.notes import bound_name, bound_note, causal_name, caveats, title_of
from wtgym.evaluation.results.records import AgentResult, Results

AgentColumns: TypeAlias = dict[Column, Mapping[str, Cell]]
"""Each column's cells by agent. An agent that a column lacks has an empty cell."""

BRIEF_AGENTS = {
    "rand": "a random order",
    "wt-bid": "the paper's policy, which sees clients' bids",
    "wt-bid-tuned": "the same, with clients that rebid more often",
    "gradient-price": "hand-written, and sees those clients' bids",
    "ppo-bids": "learned, and sees those clients' bids",
    "gradient-bayes": "hand-written, and knows clients' utilities",
    "ppo-set": "learned, and knows clients' utilities",
    "gradient-oracle": "hand-written, and knows the links too",
}
"""A few agents that tell the story, each in plain words."""


def in_groups(results: Results) -> dict[str, list[str]]:
    """The agents' names by what they are told, and in each group by rising regret."""
    return grouped({name: r.told for name, r in sorted(results.items(), key=lambda item: item[1].regret)})


def ranked(results: Results) -> dict[str, AgentResult]:
    """The agents in that order."""
    return {name: results[name] for names in in_groups(results).values() for name in names}


def estimates(results: Results, field: str) -> dict[str, Estimate | None]:
    """That field of each agent's result with its interval, or None where it was not measured."""
    pairs = {name: (getattr(r, field), getattr(r, f"{field}_ci")) for name, r in results.items()}
    return {
        name: None if value is None or ci is None else Estimate(value, ci)
        for name, (value, ci) in pairs.items()
    }


def agents_table(title: str, groups: dict[str, list[str]], columns: AgentColumns, notes: list[str]) -> Table:
    """A row for each agent in `groups`, under its group's heading if there are several."""
    rows: list[list[Cell]] = []
    headings = {}
    for group, names in groups.items():
        headings[len(rows)] = group
        rows += [[name, *(cells.get(name) for cells in columns.values())] for name in names]
    return Table(title, [Column("agent"), *columns], rows, notes, headings if len(groups) > 1 else {})


def _shortfall_column(results: Results) -> AgentColumns:
    shortfalls = estimates(results, "target_shortfall")
    return {Column("target shortfall", ".4f"): shortfalls} if any(shortfalls.values()) else {}


def leaderboard(c: Results) -> Table:
    """Each agent's utility and regret, best first in each group."""
    columns: AgentColumns = {Column("regret", ".4f"): estimates(c, "regret")}
    notes = [bound_note(c)]
    if c.causal_bound is not None:
        columns[Column("causal regret", ".3f")] = estimates(c, "causal_regret")
        against = f"the {causal_name(c)}, which limits any scheduler that cannot see the channels"
        notes.append(f"Causal regret is against {against}: {c.causal_bound:.4f}.")
    notes.append(f"± is a 95% interval{'' if c.scenarios is None else ', which covers the networks too'}.")
    if REFERENCE not in c.failed and c.objective is None:
        columns[Column("vs WT-Bid", "+.3f")] = estimates(c, "difference") | {REFERENCE: None}
        notes[-1] += " vs WT-Bid is the gain in utility on the same seeds."
    if c.causal_missing:
        notes.append(f"There is no causal regret: {c.causal_missing}")
    columns |= _shortfall_column(c)
    if penalised := any(r.share_missing is not None for r in c.values()):
        columns[Column("clients that miss", ".1%")] = {name: r.share_missing for name, r in c.items()}
    utilities = {name: r.unpenalised_utility if penalised else r.utility for name, r in c.items()}
    columns[Column("utility before penalty" if penalised else "utility", ".3f")] = utilities
    columns[Column("variance", ".3f")] = {name: r.utility_variance for name, r in c.items()}
    columns[Column("is told")] = {name: r.told for name, r in c.items()}
    return agents_table(title_of(c), in_groups(c), columns, notes + caveats(c))


def brief_table(c: Results, full_command: str) -> Table:
    """Each agent's regret, in the order given, with every warning that the full table has."""
    about = {name: BRIEF_AGENTS.get(name, f"is told: {r.told}") for name, r in c.items()}
    columns = {Column("regret", ".4f"): estimates(c, "regret"), **_shortfall_column(c)}
    notes = [f"Regret is the utility lost against the {bound_name(c)}, ± a 95% interval. Lower is better."]
    if c.bound != "optimum":
        notes.append("That may be out of every agent's reach, so compare agents with each other, not with 0.")
    notes += [*caveats(c), f"For every agent and more columns, run: {full_command}"]
    return agents_table(title_of(c), {"": list(c)}, columns | {Column("what it is"): about}, notes)
