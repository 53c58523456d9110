"""The tables of a comparison and of the benchmark."""

from wtgym.evaluation.lookup import REFERENCE
from wtgym.evaluation.results import AgentResult, Comparison
from wtgym.evaluation.statistics import jain_index
from wtgym.evaluation.suite import SUITE_NAME, Standing
from wtgym.report.table import Cell, Column, Estimate, Table


def ranked(comparison: Comparison) -> dict[str, AgentResult]:
    """The agents by rising regret."""
    return dict(sorted(comparison.agents.items(), key=lambda item: item[1].regret))


def bound_name(comparison: Comparison) -> str:
    """What regret is measured against."""
    return "exact optimum" if comparison.bound == "optimum" else "hindsight bound"


def leaderboard(comparison: Comparison) -> Table:
    """Each agent's utility and regret, best first."""
    c, paired = comparison, REFERENCE not in comparison.failed
    columns = [Column("agent"), Column("regret", ".4f")] + [Column("vs WT-Bid", "+.3f")] * paired
    columns += [Column("utility", ".3f"), Column("variance", ".3f"), Column("is told")]
    rows = []
    for name, r in ranked(c).items():
        row: list[Cell] = [name, Estimate(r.regret, r.regret_ci)]
        if r.difference is not None and r.difference_ci is not None:
            row.append(None if name == REFERENCE else Estimate(r.difference, r.difference_ci))
        rows.append([*row, r.utility, r.utility_variance, r.told])
    against = "the exact optimum" if c.bound == "optimum" else "each run's hindsight bound, on average"
    notes = [
        f"Regret is against {against}: {c.optimum:.4f} (certified to {max(c.gap, 1e-12):.0e}).",
        "± is a 95% interval." + " vs WT-Bid is the gain in utility on the same seeds." * paired,
    ]
    notes += [f"Warning: {c.warning}"] * bool(c.warning)
    notes += [f"Warning from {name}: {r.warning}" for name, r in c.agents.items() if r.warning]
    notes += [f"Left out {name}: {reason}" for name, reason in c.skipped.items()]
    notes += [f"Failed {name}: {error}" for name, error in c.failed.items()]
    title = (
        f"{c.scenario}: {len(c.client_names):,} clients, {c.slots:,} slots, "
        f"{c.runs:,} runs of {c.horizon:,} periods, seed {c.seed}"
    )
    return Table(title, columns, rows, notes)


def client_ratios(comparison: Comparison) -> Table:
    """Each client's mean delivery ratio under each agent, beside the optimum's."""
    agents = ranked(comparison)
    columns = [Column("client"), *(Column(name, ".3f") for name in (bound_name(comparison), *agents))]
    ratios = [comparison.optimal_ratios.tolist(), *(r.delivery_ratios.tolist() for r in agents.values())]
    rows = [list(row) for row in zip(comparison.client_names, *ratios, strict=True)]
    return Table(f"{comparison.scenario}: delivery ratios", columns, rows)


def fairness(comparison: Comparison) -> Table:
    """How evenly each agent serves the clients, and how far the worst served is from its optimum."""
    optimal = comparison.optimal_ratios
    allocations = [
        (bound_name(comparison), optimal),
        *((n, r.delivery_ratios) for n, r in ranked(comparison).items()),
    ]
    return Table(
        f"{comparison.scenario}: fairness",
        [
            Column("agent"),
            *(Column(name, ".3f") for name in ("Jain's index", "lowest ratio", "largest shortfall")),
        ],
        [[name, jain_index(q), float(q.min()), float((optimal - q).max())] for name, q in allocations],
        [
            "Jain's index is 1 when mean delivery ratios are equal, which the optimum's need not be. "
            "A shortfall is a client's optimal ratio minus its mean ratio."
        ],
    )


def overall(results: dict[str, Comparison], standings: dict[str, Standing]) -> Table:
    """The benchmark's leaderboard."""
    first = next(iter(results.values()))
    rows: list[list[Cell]] = [
        [
            name,
            Estimate(standing.score, standing.score_ci),
            None if name == REFERENCE else Estimate(standing.beats_wt_bid, standing.beats_wt_bid_ci),
            first[name].told,
        ]
        for name, standing in standings.items()
    ]
    notes = [
        "The score is the interquartile mean over all runs of all scenarios: 0 is Rand and 1 is the bound. "
        "Brackets are 95% bootstrap intervals."
    ]
    played = {name for comparison in results.values() for name in (*comparison.agents, *comparison.failed)}
    if partial := sorted(played - standings.keys()):
        notes.append(f"No overall score, for lack of some scenarios: {', '.join(partial)}.")
    columns = [
        Column("agent"),
        Column("score", ".4f", brackets=True),
        Column("P(beats WT-Bid)", ".3f", brackets=True),
        Column("is told"),
    ]
    return Table(
        f"{SUITE_NAME}: {len(results)} scenarios, {first.runs:,} runs each, seed {first.seed}",
        columns,
        rows,
        notes,
    )


def regret_grids(results: dict[str, Comparison], width: int = 4) -> list[Table]:
    """Regret by agent and scenario, `width` scenarios to a table, with each kind of bound apart."""
    tables = []
    for bound in ("optimum", "hindsight"):
        group = [comparison for comparison in results.values() if comparison.bound == bound]
        for start in range(0, len(group), width):
            part = group[start : start + width]
            rows: list[list[Cell]] = [
                [
                    name,
                    *(
                        Estimate(c[name].regret, c[name].regret_ci) if name in c.agents else None
                        for c in part
                    ),
                ]
                for name in dict.fromkeys(name for comparison in part for name in ranked(comparison))
            ]
            columns = [Column("agent"), *(Column(comparison.scenario, ".3f") for comparison in part)]
            tables.append(Table(f"Regret against the {bound_name(part[0])}, ± a 95% interval", columns, rows))
    return tables
