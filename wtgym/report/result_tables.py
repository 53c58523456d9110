"""The tables of one comparison, beyond its leaderboard."""

import math
from collections.abc import Iterable

from wtgym._types import Floats
from wtgym.display.table import Cell, Column, Table
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.leaderboard import ranked
from wtgym.evaluation.results.notes import bound_name
from wtgym.evaluation.results.service import MEASURES


def _allocations(comparison: Comparison) -> list[tuple[str, Floats]]:
    """The clients' delivery ratios at the optimum, and then under each agent."""
    agents = [(name, result.delivery_ratios) for name, result in ranked(comparison).items()]
    return [(bound_name(comparison), comparison.optimal_ratios), *agents]


def client_ratios(comparison: Comparison) -> Table:
    """Each client's mean delivery ratio under each agent, beside the optimum's."""
    allocations = _allocations(comparison)
    columns = [Column("client"), *(Column(name, ".3f") for name, _ in allocations)]
    rows = list(zip(comparison.client_names, *(q.tolist() for _, q in allocations), strict=True))
    return Table(f"{comparison.scenario}: delivery ratios", columns, rows)


def fairness(comparison: Comparison) -> Table:
    """How evenly each agent serves the clients, and how far the worst served is from its optimum."""
    columns = [Column(name, ".3f") for name in ("Jain's index", "lowest ratio", "largest shortfall")]
    rows = [
        (name, _jain_index(q), float(q.min()), float((comparison.optimal_ratios - q).max()))
        for name, q in _allocations(comparison)
    ]
    note = (
        "Jain's index is 1 when mean delivery ratios are equal, which the best ones need not be. "
        f"A shortfall is a client's ratio at the {bound_name(comparison)} minus its mean ratio."
    )
    return Table(f"{comparison.scenario}: fairness", [Column("agent"), *columns], rows, [note])


def _jain_index(values: Floats) -> float:
    """1 when all values are equal, and 1/n when one has everything."""
    squares = float(values @ values)
    return float(values.sum() ** 2 / (len(values) * squares)) if squares else 1.0


_SERVICE_COLUMNS = [
    Column("mean delay", ".2f"),
    Column("99th percentile", ".0f"),
    Column("longest run of losses", ".1f"),
    Column("mean age", ".1f"),
]


def service(comparison: Comparison) -> Table:
    """Each agent's delays, losses and ages in the whole network."""
    agents = ranked(comparison)
    notes = [
        "Delay and age are in slots. Delay is of delivered packets, so dropping packets can lower it; the "
        "age of information counts them all. A run of losses is in packets, for each run's worst client."
    ]
    if older := ", ".join(name for name, result in agents.items() if result.overall is None):
        notes.append(f"Release 0.1.0 stored none of these for {older}. Use a new folder to get them.")
    rows = [[name, *_known(r.overall[m] for m in MEASURES)] for name, r in agents.items() if r.overall]
    columns = [Column("agent"), *_SERVICE_COLUMNS]
    return Table(f"{comparison.scenario}: delay, losses and age", columns, rows, notes)


def client_service(comparison: Comparison) -> Table:
    """The same for each client."""
    agents = ranked(comparison)
    rows = [
        [client, name, *_known(getattr(result, measure)[n] for measure in MEASURES)]
        for n, client in enumerate(comparison.client_names)
        for name, result in agents.items()
        if result.overall
    ]
    columns = [Column("client"), Column("agent"), *_SERVICE_COLUMNS]
    return Table(f"{comparison.scenario}: each client's delay, losses and age", columns, rows)


def frames(comparison: Comparison) -> Table:
    """What ns-3 counted for each agent."""
    columns = [Column("agent"), Column("attempts", ",.0f"), Column("frames sent", ",.0f")]
    columns += [Column(name, ",.0f") for name in ("received", "acknowledged", "slots crowded out")]
    counted = ("attempts", "frames", "received", "acknowledged", "crowded_out")
    rows: list[list[Cell]] = [
        [name, *(counts[key] for key in counted), counts["busy_us"] / max(counts["frames"], 1)]
        for name, result in ranked(comparison).items()
        if (counts := result.frame_counts)
    ]
    note = "A packet is delivered when its ACK arrives. After a corrupted ACK the next attempt starts late."
    return Table(f"{comparison.scenario}: frames", [*columns, Column("µs an attempt", ".1f")], rows, [note])


def _known(values: Iterable[float]) -> list[Cell]:
    return [None if math.isnan(value) else float(value) for value in values]
