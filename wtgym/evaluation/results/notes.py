"""The words around any table or figure of results: names of bounds, titles and warnings."""

from collections.abc import Iterable
from typing import NamedTuple

from wtgym.evaluation.results.records import Results
from wtgym.evaluation.results.statistics import FEWEST_RUNS
from wtgym.files.logs.options import curve_in_words
from wtgym.model.scenario import slots_in_words


class Bound(NamedTuple):
    """One kind of thing that regret is measured against."""

    name: str
    client_ratio: str = "its ratio at the bound"  # What a client's own ratio is plotted against.
    hindsight: bool = False  # Each run has its own, which holds only at the run's end.
    relaxed: bool = False  # It may be out of any policy's reach.


BOUNDS = {
    "optimum": Bound("exact optimum", "its optimum"),
    "relaxed": Bound("relaxed bound", relaxed=True),
    "hindsight": Bound("hindsight bound", hindsight=True),
    "relaxed-hindsight": Bound("relaxed hindsight bound", hindsight=True, relaxed=True),
    "reference": Bound("slot-model reference", "its ratio at the reference"),
}
"""By the value of a comparison's `bound`, in the order of a sweep's tables."""


def bound_name(results: Results) -> str:
    """What regret is measured against."""
    return BOUNDS[results.bound].name


def causal_name(results: Results) -> str:
    """What `causal_regret` is measured against."""
    return f"causal bound for {'slot control' if results.causal_control == 'slot' else 'orderings'}"


def backend_name(results: Results) -> str:
    """What decided the attempts."""
    return f"ns-{results.ns3['version']}" if results.ns3 else "the slot model"


def runs_of(results: Results) -> str:
    """For a figure's title."""
    runs = f"{results.runs:,} {'runs' if results.scenarios is None else 'unseen networks'}"
    return f"{runs} on {backend_name(results)}" if results.ns3 else runs


def title_of(c: Results) -> str:
    """What was played."""
    clients, periods = f"{len(c.client_names):,} clients", f"{c.horizon:,} periods, seed {c.seed}"
    if c.scenarios is not None:
        clients += f" and {c.resource_units:,} resource units" if c.resource_units > 1 else ""
        return f"{c.scenario}: {c.runs:,} unseen networks of {clients}, one run on each of up to {periods}"
    title = (
        f"{c.scenario}: {clients}, {slots_in_words(c.slots, c.resource_units)}, {c.runs:,} runs of {periods}"
    )
    return f"{title}, on {backend_name(c)}" if c.ns3 else title


def bound_note(c: Results) -> str:
    """What regret is measured against, with its value and how far it can be trusted."""
    if c.bound == "reference":
        return (
            "Regret is against what the slot model allows at the links' measured mean reliabilities: "
            f"{c.optimum:.4f}. That is not an upper bound, so regret can be negative. Any error in it "
            "shifts all agents alike."
        )
    bound = BOUNDS[c.bound]
    against = f"each run's {bound.name}, on average" if bound.hindsight else f"the {bound.name}"
    if c.scenarios is not None:
        against = f"each network's own {bound.name}, on average"
    if bound.relaxed:
        return f"Regret is against {against}: {c.optimum:.4f}. It may lie above what any policy can reach."
    return f"Regret is against {against}: {c.optimum:.4f} (certified to {max(c.gap, 1e-12):.0e})."


def backend_notes(c: Results) -> list[str]:
    """What ns-3 modelled, if it ran."""
    if not (n := c.ns3):
        return []
    fading = {
        None: "no fading",
        "jakes": f"Jakes fading at {n.get('doppler_hz') or 0:g} Hz",
        "nakagami": f"Nakagami fading with m = {n.get('nakagami_m') or 1:g}",
    }[n.get("fading")]
    links = f"physical links with {fading}" if "distance" in n else "losses at the scenario's reliabilities"
    setting = (
        f"{backend_name(c)} played each attempt: 802.11b at {n['data_rate']:g} Mb/s, {n['payload']:,} bytes, "
        f"slots of {n['slot_us']:,} µs, periods of {n['period_ms']:g} ms, and {links}."
    )
    most = max((r.frame_counts["crowded_out"] for r in c.values() if r.frame_counts), default=0)
    share = most / (c.runs * c.horizon * c.slots)
    lost = (
        f"Up to {share:.1%} of an agent's slots were crowded out: after a lost ACK the next attempt starts "
        "late. The slot model, which regret is measured against, loses none."
    )
    return [setting] if share < 5e-4 else [setting, lost]


def listed(names: Iterable[str]) -> str:
    """Scenarios' names in a sentence. Those of varied ones have commas, so they are quoted."""
    *others, last = (f'"{name}"' if "," in name else name for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def too_few_runs(*played: Results) -> list[str]:
    """The note that is due if some intervals may cover less than 95%. All have the same number of runs."""
    short = [(c, name, r.runs_needed) for c in played for name, r in c.items() if r.runs_needed > c.runs]
    if not short:
        return []
    runs, needed = short[0][0].runs, max(needed for _, _, needed in short)
    scenarios, agents = dict.fromkeys(c.scenario for c, _, _ in short), dict.fromkeys(n for _, n, _ in short)
    if runs < FEWEST_RUNS:
        cause, needed = "to show whether regrets are skewed", max(100, needed)
    else:
        cause = f"for the skewed regrets of {', '.join(agents)}"
    where = "" if len(scenarios) == len(played) > 1 else f" of {listed(scenarios)}"
    return [
        f"Warning: {runs:,} runs{where} are too few {cause}, so intervals may cover less than 95%. Use at "
        f"least {-(-needed // 100) * 100:,}."
    ]


def network_notes(c: Results, shortfalls_of: Iterable[str] = ()) -> list[str]:
    """What holds for all agents. A table with no column of shortfalls names the agents to list them for."""
    notes = [c.objective["about"]] if c.objective else []
    if c.resource_units > 1 and c.slots > 1:
        notes.append(
            f"The {bound_name(c)} is for a scheduler that decides each slot. With several resource units, "
            "one ordering a period may not reach it."
        )
    notes += [f"Warning: {c.warning}"] if c.warning else []
    if c.curve is not None:
        points = curve_in_words(c.curve.tolist())
        notes.append(f"Reliabilities were not measured, but made from signals by the curve {points}.")
    if any(r.target_shortfall is not None and r.share_missing is None for r in c.values()):
        each = ", ".join(f"{name} {c[name].target_shortfall:.4f}" for name in shortfalls_of)
        notes.append(
            "Regret ignores the clients' targets. The target shortfall is how far their delivery ratios fall "
            f"below them, summed over the clients{f': {each}' if each else ''}."
        )
    return notes


def agent_warnings(c: Results) -> list[str]:
    """What was said of each agent's play."""
    return [f"Warning from {name}: {r.warning}" for name, r in c.items() if r.warning]


def absences(c: Results) -> list[str]:
    """Why some agents have no result."""
    notes = [f"Left out {name}: {reason}" for name, reason in c.skipped.items()]
    return notes + [f"Failed {name}: {error}" for name, error in c.failed.items()]


def caveats(c: Results) -> list[str]:
    """What a reader of any table of these results must be told."""
    return backend_notes(c) + too_few_runs(c) + network_notes(c) + agent_warnings(c) + absences(c)
