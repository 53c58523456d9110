"""SYSTEM: the delivery ratios that maximise total utility, with a certificate."""

from dataclasses import dataclass

import numpy as np

from wtgym._errors import InputError
from wtgym._jit import jit
from wtgym._types import Floats
from wtgym.model.loading import ScenarioLike
from wtgym.model.scenario import Scenario
from wtgym.theory.busy_time import all_delivered, fixed_scenario
from wtgym.theory.clearing import market
from wtgym.theory.decomposition import Decomposition, decompose
from wtgym.theory.feasibility import check_targets, name_clients, targets_of


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum of SYSTEM. Arrays have shape (clients,).

    Attributes:
        delivery_ratios: the optimal q.
        utility: Σ U_n(q_n).
        prices: ψ of Theorem 2. It is U_n′(q_n), or more for a client that is held up by its target.
        bids: ρ = ψ · q of Theorem 2. With these bids, WT reaches the optimum.
        gap: no feasible ratios have a utility above `utility + gap`.
    """

    delivery_ratios: Floats
    utility: float
    prices: Floats
    bids: Floats
    gap: float


def solve(scenario: ScenarioLike, *, targets: bool = False) -> Solution:
    """The exact optimum. With `targets`, each client gets at least its `target` ratio."""
    scenario = fixed_scenario(scenario)
    least = np.zeros(scenario.clients)
    if targets:
        least, verdict = targets_of(scenario), check_targets(scenario)
        if not verdict.feasible:
            names = name_clients(scenario, verdict.clients)
            raise InputError(
                f"the targets are infeasible: clients {names} need {verdict.excess:.4g} slots a period "
                "more than they can be given."
            )
    return maximise(scenario, least)[0]


def maximise(scenario: Scenario, least: Floats) -> tuple[Solution, Decomposition]:
    """The optimum among ratios of at least `least`, which must be feasible."""
    utility, p = scenario.utility, scenario.reliability
    blocks = decompose(scenario, market(utility, p, least))
    q = blocks.ratios
    prices = marginal = utility.marginal(q)
    if np.count_nonzero(held_up := q <= np.maximum(least, 1e-200)):
        prices = np.where(held_up, np.maximum(np.exp(blocks.client_levels()) / p, marginal), marginal)
    gap = _gap(p, scenario.slots, q, least, prices, np.asarray(marginal, np.float64))
    return Solution(q, float(utility.value(q).sum()), prices, prices * q, gap), blocks


@jit
def _gap(p: Floats, slots: int, q: Floats, least: Floats, prices: Floats, marginal: Floats) -> float:
    """By concavity, U(v) − U(q) ≤ U′(q) · (v − q), which for feasible v ≥ least is at most this."""
    order, gap = np.argsort(-prices * p, kind="mergesort"), 0.0
    for n, best in zip(order, all_delivered(p[order], slots)):  # noqa: B905
        gap += prices[n] * (best - q[n]) + (prices[n] - marginal[n]) * (q[n] - least[n])
    return 0.0 if gap < 0 else gap
