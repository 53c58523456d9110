"""Theorem 1 in N checks: which delivery ratios some policy can achieve."""

import bisect
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import InputError
from wtgym._types import Floats
from wtgym.files.loading import ScenarioLike
from wtgym.model.checks import MAX_SLOTS, NON_NEGATIVE, per_client
from wtgym.model.scenario import Scenario, client_labels, in_paper_model
from wtgym.theory.busy_time import corner, fixed_scenario
from wtgym.theory.pooling import tighter
from wtgym.theory.traffic.exact import SHORTFALL_TOLERANCE, worst_shortfall
from wtgym.theory.traffic.joint import within_exact_limit
from wtgym.theory.traffic.relaxed import Relaxation

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Feasibility:
    """Whether some policy achieves given delivery ratios, and which clients are nearest to the limit.

    Attributes:
        feasible: whether one does; None if only the relaxed bound could be tried and does not rule the
            ratios out, which proves nothing.
        clients: the indices of the set S whose constraint is worst, in rising order.
        excess: the slots a period that S needs, minus the τ − I_S that it can use; negative is room to spare.
            With `Traffic` or several resource units, the clients are those that compete, and this is their
            shortfall in attempts when they share it evenly.
        bound: "optimum", or "relaxed" for a network too large to solve exactly. Then `excess` is a lower
            bound.
    """

    feasible: bool | None
    clients: tuple[int, ...]
    excess: float
    bound: Literal["optimum", "relaxed"] = "optimum"


_NOT_KNOWN = Feasibility(None, (), 0.0, "relaxed")


def check_feasible(scenario: ScenarioLike, ratios: ArrayLike) -> Feasibility:
    """Whether some policy gives every client its delivery ratio (Theorem 1).

    Ratios q are feasible when every set S of clients has Σ_S q_n / p_n ≤ τ − I_S: the slots that it needs
    fit in those that it can use, where I_S is its `idle_time`. Sorting by q leaves N sets to check, not 2^N.
    The test is exact to 1e-9 slots, or with `Traffic` or several resource units, where it is a linear
    program, to 1e-8.

    Args:
        scenario: a `Scenario`, a built-in name or a file, with fixed channels and any traffic.
        ratios: the wanted q; (clients,), or one number for all.

    Returns:
        The verdict, with the tightest set of clients and its excess in slots a period.

    Example:
        >>> import wtgym
        >>> network = wtgym.Scenario(reliability=[0.5, 0.5], slots=2)
        >>> wtgym.check_feasible(network, [0.5, 0.4]).feasible
        True
        >>> verdict = wtgym.check_feasible(network, [0.8, 0.1])  # Two tries deliver 0.75 at most.
        >>> verdict.feasible, verdict.clients, round(verdict.excess, 3)
        (False, (0,), 0.1)
    """
    scenario = fixed_scenario(scenario, any_traffic=True)
    wanted, p = per_client("ratios", ratios, NON_NEGATIVE, scenario.clients), scenario.reliability
    if not in_paper_model(scenario):
        return _check_by_slot(scenario, wanted)
    order = np.argsort(-wanted, kind="stable")
    prefixes = np.cumsum(((wanted - corner(scenario, order)) / p)[order])
    # A violated set is always a prefix. Where none is violated, the tightest may be a client alone.
    alone = (wanted - 1 + _missed_alone(scenario)) / p
    if prefixes.max() >= alone.max():
        worst, excess = np.sort(order[: prefixes.argmax() + 1]).tolist(), float(prefixes.max())
    else:
        worst, excess = [int(alone.argmax())], float(alone.max())
    return Feasibility(excess <= _ROUNDING, tuple(worst), excess)


def _check_by_slot(scenario: Scenario, wanted: Floats) -> Feasibility:
    if within_exact_limit(scenario):
        shortfall, weights, _, _ = worst_shortfall(scenario, wanted)
        clients = tuple(np.flatnonzero(weights > 1e-9).tolist())
        return Feasibility(shortfall <= SHORTFALL_TOLERANCE, clients, shortfall * len(clients))
    if scenario.paper_traffic and (scenario.slots == 1 or scenario.resource_units >= scenario.clients):
        return _check_shares(scenario, wanted)
    verdict = tighter(
        scenario,
        lambda: _check_relaxed(scenario, wanted),
        lambda pooled: check_feasible(pooled, wanted),
        lambda each: -each.excess if each.feasible is False else 0,
    )
    return replace(verdict, bound="relaxed") if verdict.feasible is False else _NOT_KNOWN


def _check_shares(scenario: Scenario, wanted: Floats) -> Feasibility:
    """In a single slot, or with a unit for each client, any shares of the attempts can be given."""
    alone = (wanted - 1 + _missed_alone(scenario)) / scenario.reliability
    together = float((wanted / scenario.reliability).sum()) - scenario.max_slots
    if together > alone.max():
        return Feasibility(together <= _ROUNDING, tuple(np.flatnonzero(wanted).tolist()), together)
    return Feasibility(bool(alone.max() <= _ROUNDING), (int(alone.argmax()),), float(alone.max()))


def _check_relaxed(scenario: Scenario, wanted: Floats) -> Feasibility:
    relaxed = Relaxation(scenario).shortfall(wanted)
    if relaxed.bound >= -SHORTFALL_TOLERANCE:
        return _NOT_KNOWN
    clients = tuple(np.flatnonzero((relaxed.worths * scenario.reliability > 1e-3) & (wanted > 0)).tolist())
    return Feasibility(False, clients, -relaxed.bound, "relaxed")


def check_targets(scenario: ScenarioLike) -> Feasibility:
    """Whether the clients' `target` ratios can all be met.

    A target of 1 on a lossy channel never can, however little it is missed by.

    Args:
        scenario: as for `check_feasible`. It must have targets.

    Returns:
        The verdict, as from `check_feasible`.
    """
    scenario = fixed_scenario(scenario, any_traffic=True)
    verdict = check_feasible(scenario, targets_of(scenario))
    hopeless = np.flatnonzero((targets_of(scenario) >= scenario.flows.arrival) & (scenario.reliability < 1))
    if verdict.feasible is not False and hopeless.size:
        excess = (_missed_alone(scenario) / scenario.reliability)[hopeless].sum()
        return Feasibility(False, tuple(hopeless.tolist()), max(float(excess), verdict.excess))
    return verdict


def fewest_slots(scenario: ScenarioLike) -> int | None:
    """The fewest slots in a period with which the clients' `target` ratios can all be met.

    Args:
        scenario: a `Scenario`, a built-in name or a file, with fixed channels and the paper's traffic.
            It must have targets. Its own `slots` do not matter.

    Returns:
        That number, or None if no number that a scenario may have is enough.
    """
    fixed = fixed_scenario(scenario).replace(traffic=None)

    def enough(slots: int) -> bool:
        return bool(check_targets(fixed.replace(slots=slots)).feasible)

    if ((targets_of(fixed) == 1) & (fixed.reliability < 1)).any():
        return None
    most = 1
    while not enough(most):
        if most == MAX_SLOTS:
            return None
        most = min(2 * most, MAX_SLOTS)
    return bisect.bisect_left(range(most), True, lo=most // 2 + 1, key=enough) if most > 1 else 1


def targets_of(scenario: Scenario) -> Floats:
    """The clients' targets, which the scenario must have."""
    if scenario.target is None:
        raise InputError(
            f"{scenario.name!r} has no targets. Give each client's required delivery ratio as `target`."
        )
    return scenario.target


def _missed_alone(scenario: Scenario) -> Floats:
    return (1 - scenario.reliability) ** scenario.flows.deadline


def name_clients(scenario: Scenario, clients: tuple[int, ...], most: int = 50) -> str:
    """A set of clients, for a message."""
    labels = client_labels(scenario)
    named = ", ".join(labels[n] for n in clients[:most])
    return f"{named} and {len(clients) - most:,} more" if len(clients) > most else named
