"""A comparison as the table that users see."""

from typing import TYPE_CHECKING

from wtgym.adapters.entrants import REFERENCE
from wtgym.display.table import Cell, Column, Estimate, Table
from wtgym.evaluation.results.groups import grouped, headings
from wtgym.evaluation.results.statistics import FEWEST_RUNS
from wtgym.files.logs.options import curve_in_words

if TYPE_CHECKING:
    from wtgym.evaluation.results.comparison import AgentResult, Comparison

SHORTFALL = Column("target shortfall", ".4f")


def in_groups(comparison: "Comparison") -> dict[str, list[str]]:
    """The agents' names by what they are told, and in each group by rising regret."""
    return grouped({name: r.told for name, r in sorted(comparison.items(), key=lambda item: item[1].regret)})


def ranked(comparison: "Comparison") -> dict[str, "AgentResult"]:
    """The agents in that order."""
    return {name: comparison[name] for names in in_groups(comparison).values() for name in names}


def causal_name(comparison: "Comparison") -> str:
    """What `causal_regret` is measured against."""
    return f"causal bound for {'slot control' if comparison.causal_control == 'slot' else 'orderings'}"


def bound_name(comparison: "Comparison") -> str:
    """What regret is measured against."""
    own = {"optimum": "exact optimum", "reference": "slot-model reference"}
    return own.get(comparison.bound, f"{comparison.bound.replace('-', ' ')} bound")


def backend_name(comparison: "Comparison") -> str:
    """What decided the attempts."""
    return f"ns-{comparison.ns3['version']}" if comparison.ns3 else "the slot model"


def runs_of(comparison: "Comparison") -> str:
    """For a figure's title."""
    what = "runs" if comparison.scenarios is None else "unseen networks"
    return f"{comparison.runs:,} {what}" + f" on {backend_name(comparison)}" * bool(comparison.ns3)


def backend_notes(comparison: "Comparison") -> list[str]:
    """What ns-3 modelled, if it ran."""
    if not (n := comparison.ns3):
        return []
    fading = {
        None: "no fading",
        "jakes": f"Jakes fading at {n.get('doppler_hz') or 0:g} Hz",
        "nakagami": f"Nakagami fading with m = {n.get('nakagami_m') or 1:g}",
    }[n.get("fading")]
    links = f"physical links with {fading}" if "distance" in n else "losses at the scenario's reliabilities"
    return [
        f"{backend_name(comparison)} played each attempt: 802.11b at {n['data_rate']:g} Mb/s, "
        f"{n['payload']:,} bytes, slots of {n['slot_us']:,} µs, periods of {n['period_ms']:g} ms, "
        f"and {links}.",
        *_crowding(comparison),
    ]


def _crowding(c: "Comparison") -> list[str]:
    most = max((r.frame_counts["crowded_out"] for r in c.values() if r.frame_counts), default=0)
    if (share := most / (c.runs * c.horizon * c.slots)) < 5e-4:
        return []
    return [
        f"Up to {share:.1%} of an agent's slots were crowded out after lost ACKs. The reference loses none."
    ]


def _against(c: "Comparison") -> str:
    if c.bound == "reference":
        return (
            f"Regret is against what the slot model allows at the links' measured mean reliabilities: "
            f"{c.optimum:.4f}. That is no bound, so regret can be negative, and its own error shifts all "
            "agents alike."
        )
    against = f"each run's {bound_name(c)}, on average" if "hindsight" in c.bound else f"the {bound_name(c)}"
    if c.scenarios is not None:
        against = f"each network's own {bound_name(c)}, on average"
    if "relaxed" in c.bound:
        return f"Regret is against {against}: {c.optimum:.4f}. It may lie above what any policy can reach."
    return f"Regret is against {against}: {c.optimum:.4f} (certified to {max(c.gap, 1e-12):.0e})."


def too_few_runs(comparison: "Comparison") -> list[str]:
    """The note that is due if some intervals may cover less than 95%."""
    needs = {name: r.runs_needed for name, r in comparison.items() if r.runs_needed > comparison.runs}
    if not needs:
        return []
    if comparison.runs < FEWEST_RUNS:
        cause, advice = "to show whether regrets are skewed", max(100, *needs.values())
    else:
        cause, advice = f"for the skewed regrets of {', '.join(needs)}", max(needs.values())
    return [
        f"Warning: {comparison.runs:,} runs of {comparison.scenario} are too few {cause}, so intervals may "
        f"cover less than 95%. Use at least {-(-advice // 100) * 100:,}."
    ]


def has_targets(comparison: "Comparison") -> bool:
    """Whether its clients require delivery ratios."""
    return any(result.target_shortfall is not None for result in comparison.values())


def shortfall_cells(r: "AgentResult") -> list[Cell]:
    """For the column `SHORTFALL`, if there are targets."""
    if r.target_shortfall is None or r.target_shortfall_ci is None:
        return []
    return [Estimate(r.target_shortfall, r.target_shortfall_ci)]


def network_notes(c: "Comparison", listing: bool = False) -> list[str]:
    """What holds for all agents. `listing` gives their shortfalls, for a table without that column."""
    notes = [f"Warning: {c.warning}"] * bool(c.warning)
    if c.curve is not None:
        points = curve_in_words(c.curve.tolist())
        notes.append(f"Reliabilities were not measured, but made from signals by the curve {points}.")
    if has_targets(c):
        each = ", ".join(f"{name} {r.target_shortfall:.4f}" for name, r in ranked(c).items())
        notes.append(
            "Regret ignores the clients' targets. The target shortfall is how far their delivery ratios fall "
            f"below them, summed over the clients{f': {each}' * listing}."
        )
    return notes


def leaderboard(comparison: "Comparison") -> Table:
    """Each agent's utility and regret, best first in each group."""
    c, paired = comparison, REFERENCE not in comparison.failed
    columns = [Column("agent"), Column("regret", ".4f")]
    columns += [Column("causal regret", ".3f")] * (c.causal_bound is not None) + [
        Column("vs WT-Bid", "+.3f")
    ] * paired
    columns += [SHORTFALL] * has_targets(c)
    columns += [Column("utility", ".3f"), Column("variance", ".3f"), Column("is told")]
    rows = []
    for name, r in ranked(c).items():
        row: list[Cell] = [name, Estimate(r.regret, r.regret_ci)]
        if r.causal_regret is not None and r.causal_regret_ci is not None:
            row.append(Estimate(r.causal_regret, r.causal_regret_ci))
        if r.difference is not None and r.difference_ci is not None:
            row.append(None if name == REFERENCE else Estimate(r.difference, r.difference_ci))
        rows.append([*row, *shortfall_cells(r), r.utility, r.utility_variance, r.told])
    notes = [
        _against(c),
        f"± is a 95% interval{', which covers the networks too' * (c.scenarios is not None)}."
        + " vs WT-Bid is the gain in utility on the same seeds." * paired,
    ]
    if c.causal_bound is not None:
        causal = (
            f"Causal regret is against the {causal_name(c)}, which cannot see the channels: "
            f"{c.causal_bound:.4f}."
        )
        notes.insert(1, causal)
    notes += [f"There is no causal regret: {c.causal_missing}"] * bool(c.causal_missing)
    return Table(title_of(c), columns, rows, notes + caveats(c), headings(in_groups(c)))


def title_of(c: "Comparison") -> str:
    """What was played."""
    if c.scenarios is not None:
        return (
            f"{c.scenario}: {c.runs:,} unseen networks of {len(c.client_names):,} clients, one run on each "
            f"of up to {c.horizon:,} periods, seed {c.seed}"
        )
    return (
        f"{c.scenario}: {len(c.client_names):,} clients, {c.slots:,} slots, "
        f"{c.runs:,} runs of {c.horizon:,} periods, seed {c.seed}"
    ) + f", on {backend_name(c)}" * bool(c.ns3)


def caveats(c: "Comparison") -> list[str]:
    """What a reader of any table of these results must be told."""
    notes = backend_notes(c) + too_few_runs(c)
    notes += network_notes(c)
    notes += [f"Warning from {name}: {r.warning}" for name, r in c.agents.items() if r.warning]
    notes += [f"Left out {name}: {reason}" for name, reason in c.skipped.items()]
    return notes + [f"Failed {name}: {error}" for name, error in c.failed.items()]
