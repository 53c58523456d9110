"""What stands above the comparisons of a sweep or a benchmark: scores, and regret by agent and scenario."""

import math
from typing import NamedTuple

from wtgym.adapters.entrants import REFERENCE
from wtgym.display.table import Cell, Column, Estimate, Table
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.groups import grouped, headings, most_told
from wtgym.evaluation.results.leaderboard import (
    backend_notes,
    bound_name,
    causal_name,
    network_notes,
    ranked,
    too_few_runs,
)
from wtgym.studies import suite, suite_v2
from wtgym.studies.relative_score import Track

_WIDTH = 4


class Summary(NamedTuple):
    """Grids of regret and, for a benchmark, a table of the scores that `axis` describes."""

    prefix: str  # Of its files' names.
    grids: list[Table]
    overall: Table | None = None
    axis: str = ""


def _grouped_table(
    title: str, columns: list[Column], rows: dict[str, list[Cell]], told: dict[str, str], notes: list[str]
) -> Table:
    groups = grouped({name: told[name] for name in rows})
    ordered: list[list[Cell]] = [[name, *rows[name]] for names in groups.values() for name in names]
    return Table(title, [Column("agent"), *columns], ordered, notes, headings(groups))


def _in_parts(comparisons: list[Comparison]) -> list[list[Comparison]]:
    """Few enough for a table each."""
    size = math.ceil(len(comparisons) / math.ceil(len(comparisons) / _WIDTH))
    return [comparisons[start : start + size] for start in range(0, len(comparisons), size)]


def _told(comparisons: list[Comparison]) -> dict[str, str]:
    names = dict.fromkeys(name for comparison in comparisons for name in ranked(comparison))
    return {name: most_told(c[name].told for c in comparisons if name in c.agents) for name in names}


def _warnings(comparisons: list[Comparison]) -> list[str]:
    notes = [note for comparison in comparisons for note in too_few_runs(comparison)]
    notes += [f"{c.scenario}: {note}" for c in comparisons for note in network_notes(c, listing=True)]
    return notes + [
        f"Warning from {name} on {c.scenario}: {r.warning}"
        for c in comparisons
        for name, r in c.items()
        if r.warning
    ]


def of_sweep(results: dict[str, Comparison]) -> Summary:
    """Regret by agent and scenario, with each kind of bound apart."""
    kinds: dict[tuple[str, str], list[Comparison]] = {}
    for bound in ("optimum", "relaxed", "hindsight", "relaxed-hindsight", "reference"):
        for c in results.values():
            if c.bound == bound:
                kinds.setdefault((bound_name(c), "regret"), []).append(c)
    for c in results.values():
        if c.causal_bound is not None:
            kinds.setdefault((causal_name(c), "causal_regret"), []).append(c)
    grids = []
    for (against, field), group in kinds.items():
        for part in _in_parts(group):
            told = _told(part)
            rows: dict[str, list[Cell]] = {
                name: [
                    Estimate(getattr(c[name], field), getattr(c[name], f"{field}_ci"))
                    if name in c.agents
                    else None
                    for c in part
                ]
                for name in told
            }
            columns = [Column(comparison.scenario, ".3f") for comparison in part]
            notes = _warnings(part) if field == "regret" else []
            notes += [f"{c.scenario}: {note}" for c in part for note in backend_notes(c)]
            grids.append(
                _grouped_table(f"Regret against the {against}, ± a 95% interval", columns, rows, told, notes)
            )
    return Summary("", grids)


def _title(name: str, comparisons: list[Comparison]) -> str:
    return (
        f"{name}: {len(comparisons)} scenarios, {comparisons[0].runs:,} runs each, seed {comparisons[0].seed}"
    )


def of_suite_v1(results: dict[str, Comparison], standings: dict[str, suite.Standing]) -> Summary:
    """The same, under the suite's leaderboard."""
    told = _told(list(results.values()))
    rows: dict[str, list[Cell]] = {
        name: [
            Estimate(standing.score, standing.score_ci),
            None if name == REFERENCE else Estimate(standing.beats_wt_bid, standing.beats_wt_bid_ci),
            told[name],
        ]
        for name, standing in standings.items()
    }
    notes = [
        "The score is the interquartile mean over all runs of all scenarios: 0 is Rand and 1 is the bound. "
        "Brackets are 95% bootstrap intervals."
    ]
    played = {name for comparison in results.values() for name in (*comparison.agents, *comparison.failed)}
    if partial := sorted(played - standings.keys()):
        notes.append(f"No overall score, for lack of some scenarios: {', '.join(partial)}.")
    columns = [
        Column("score", ".4f", brackets=True),
        Column("P(beats WT-Bid)", ".3f", brackets=True),
        Column("is told"),
    ]
    overall = _grouped_table(_title(suite.SUITE_NAME, list(results.values())), columns, rows, told, notes)
    return Summary("", of_sweep(results).grids, overall, "score: 0 is Rand, 1 is the bound")


def of_track(name: str, track: Track, results: dict[str, Comparison]) -> Summary:
    """One track of wtgym-suite-v2, or the unranked scenarios."""
    comparisons, grids = [results[scenario] for scenario in track.bounds], []
    told = {method: entry.told for method, entry in track.agents.items()}
    for part in _in_parts(comparisons):
        cells = {
            method: [entry.regrets.get(c.scenario) for c in part] for method, entry in track.agents.items()
        }
        rows: dict[str, list[Cell]] = {
            method: [Estimate(cell.regret, cell.regret_ci) if cell else None for cell in row]
            for method, row in cells.items()
            if any(row)
        }
        notes = [
            "The bounds: " + "; ".join(f"on {c.scenario}, the {track.bounds[c.scenario]}" for c in part) + "."
        ]
        notes += _warnings(part)
        notes += [
            f"Failed {agent} on {c.scenario}: {error}" for c in part for agent, error in c.failed.items()
        ]
        title = f"{name.capitalize()}: regret against the tightest bound, ± a 95% interval"
        grids.append(_grouped_table(title, [Column(c.scenario, ".3f") for c in part], rows, told, notes))
    if name not in suite_v2.TRACKS:
        grids[-1].notes.extend(
            f"As for {m}, {entry.unscored}." for m, entry in track.agents.items() if entry.unscored
        )
        return Summary(f"{name}-", grids)
    rows = {
        method: [
            Estimate(entry.score, entry.score_ci),
            entry.training_seeds if entry.training_seeds > 1 else None,
            entry.told,
        ]
        for method, entry in track.agents.items()
        if entry.score is not None and entry.score_ci is not None
    }
    notes = [
        f"The score is the geometric mean, over the scenarios, of regret ÷ {suite_v2.REFERENCE}'s: lower is "
        "better. Brackets are 95% bootstrap intervals, over the runs and any training seeds."
    ]
    notes += [
        f"No score for {method}: {entry.unscored}."
        for method, entry in track.agents.items()
        if entry.unscored
    ]
    columns = [Column("score", ".3f", brackets=True), Column("seeds", "d"), Column("is told")]
    overall = _grouped_table(
        _title(f"{suite_v2.SUITE_NAME}, {name}", comparisons), columns, rows, told, notes
    )
    return Summary(f"{name}-", grids, overall, f"regret ÷ {suite_v2.REFERENCE}'s: lower is better")
