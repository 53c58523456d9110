"""The paper's two kinds of fairness (Definitions 3 and 4), checked for any allocation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wtgym._types import Floats
from wtgym.files.loading import ScenarioLike
from wtgym.model.checks import NON_NEGATIVE, POSITIVE, PROBABILITY, number, per_client
from wtgym.model.scenario import Scenario
from wtgym.theory.busy_time import best_corner, corner, fixed_scenario
from wtgym.theory.feasibility import check_feasible


@dataclass(frozen=True)
class Fairness:
    """The verdict on an allocation.

    Attributes:
        fair: whether it is feasible and `violation` is zero, both within the tolerance.
        feasible: whether some policy achieves it, within the tolerance.
        violation: how far it is from fair, as a share; each `check_` function defines it.
    """

    fair: bool
    feasible: bool
    violation: float


def check_max_min_fair(
    scenario: ScenarioLike, ratios: ArrayLike, weights: ArrayLike | None = None, *, tolerance: float = 1e-6
) -> Fairness:
    """Whether no client can gain except from one with no more slots per unit weight (Theorem 7).

    That holds when each client, with those whose q / (p · a) is no higher, already uses all the slots
    that they can.

    Args:
        scenario: a `Scenario`, a built-in name or a file, with fixed channels and the paper's traffic.
        ratios: the delivery ratios q to check; (clients,), or one number for all.
        weights: the positive a_n; (clients,), or one number for all. By default, the scenario's `bid`.
        tolerance: the relative error to allow. For ratios from a simulation, raise it to theirs.

    Returns:
        The verdict. Its `violation` is the largest share of those slots that such a group leaves unused.
    """
    scenario, q, a = _checked(scenario, ratios, weights, tolerance)
    p = scenario.reliability
    order = np.argsort(q / p / a, kind="stable")
    level = (q / p / a)[order]
    unused = 1 - np.cumsum((q / p)[order]) / np.cumsum((corner(scenario, order) / p)[order])
    last_equal = np.searchsorted(level, level * (1 + tolerance), side="right") - 1
    return _verdict(scenario, q, float(unused[last_equal].max()), tolerance)


def check_proportionally_fair(
    scenario: ScenarioLike, ratios: ArrayLike, weights: ArrayLike | None = None, *, tolerance: float = 1e-6
) -> Fairness:
    """Whether Σ a_n (w′_n − w_n) / w_n ≤ 0 for all feasible workloads w′, where w = q / p (Theorem 8).

    Args:
        scenario: a `Scenario`, a built-in name or a file, with fixed channels and the paper's traffic.
        ratios: the delivery ratios q to check; (clients,), or one number for all.
        weights: the positive a_n; (clients,), or one number for all. By default, the scenario's `bid`.
        tolerance: the relative error to allow. For ratios from a simulation, raise it to theirs.

    Returns:
        The verdict. Its `violation` is the largest such sum, as a share of Σ a_n.
    """
    scenario, q, a = _checked(scenario, ratios, weights, tolerance)
    gain = float(a / q @ (best_corner(scenario, a / q) - q) / a.sum()) if q.min() > 1e-200 else np.inf
    return _verdict(scenario, q, gain, tolerance)


def _checked(
    source: ScenarioLike, ratios: ArrayLike, weights: ArrayLike | None, tolerance: float
) -> tuple[Scenario, Floats, Floats]:
    scenario = fixed_scenario(source)
    number("tolerance", tolerance, NON_NEGATIVE)
    a = scenario.bid if weights is None else per_client("weights", weights, POSITIVE, scenario.clients)
    return scenario, per_client("ratios", ratios, PROBABILITY, scenario.clients), a


def _verdict(scenario: Scenario, q: Floats, violation: float, tolerance: float) -> Fairness:
    feasible = bool(check_feasible(scenario, q / (1 + tolerance)).feasible)
    return Fairness(feasible and violation <= tolerance, feasible, max(violation, 0.0))
