"""SYSTEM: the delivery ratios that maximise total utility, with a certificate."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from wtgym._errors import InputError
from wtgym._jit import jit
from wtgym._types import Floats
from wtgym.files.loading import ScenarioLike
from wtgym.model.scenario import Scenario
from wtgym.model.utility import realised_utility
from wtgym.theory.busy_time import all_delivered, fixed_scenario
from wtgym.theory.clearing import market
from wtgym.theory.decomposition import Decomposition, decompose
from wtgym.theory.feasibility import check_targets, name_clients, targets_of
from wtgym.theory.traffic.exact import mixed_ratios, optimal_policy, optimum_above
from wtgym.theory.traffic.joint import within_exact_limit
from wtgym.theory.traffic.relaxed import Relaxation, relaxed_bound


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum of SYSTEM. Arrays have shape (clients,).

    Attributes:
        delivery_ratios: the optimal q.
        utility: Σ U_n(q_n).
        prices: ψ of Theorem 2. It is U_n′(q_n), or more for a client that is held up by its target.
        bids: ρ = ψ · q of Theorem 2. With these bids and the paper's traffic, WT reaches the optimum.
        gap: no feasible ratios have a utility above `utility + gap`.
        bound: "optimum"; or "relaxed" for traffic past the exact limit. Then `utility` is only an upper
            bound, and the ratios may not be achievable.
    """

    delivery_ratios: Floats
    utility: float
    prices: Floats
    bids: Floats
    gap: float
    bound: Literal["optimum", "relaxed"] = "optimum"


def solve(scenario: ScenarioLike, *, targets: bool = False) -> Solution:
    """The exact optimum, or for large `Traffic` a bound. With `targets`, no client gets below its own."""
    scenario = fixed_scenario(scenario, any_traffic=True)
    least = np.zeros(scenario.clients)
    if targets:
        least, verdict = targets_of(scenario), check_targets(scenario)
        if verdict.feasible is False:
            names = name_clients(scenario, verdict.clients)
            raise InputError(
                f"the targets are infeasible: clients {names} need {verdict.excess:.4g} slots a period "
                "more than they can be given."
            )
    return maximise(scenario, least)[0] if scenario.paper_traffic else _solve_traffic(scenario, least)


def starving_pays(scenario: Scenario, best: Solution) -> bool:
    """Whether an agent can pass the optimum by starving a client, since no delivery counts as half a packet.

    It can where that half packet's utility lies above the client's tangent at the optimum.
    """
    utility, q = scenario.utility, best.delivery_ratios
    starved = realised_utility(utility.value, np.zeros(scenario.clients), scenario.horizon * scenario.cycles)
    tangent = utility.value(q) - best.prices * q
    return bool((starved > tangent + 1e-9 * np.abs(tangent) + 1e-12).any())


def _solve_traffic(scenario: Scenario, least: Floats) -> Solution:
    if within_exact_limit(scenario):
        best = optimum_above(scenario, least) if least.any() else optimal_policy(scenario)
        q, prices = mixed_ratios(best), best.prices.copy()
        return Solution(q, float(scenario.utility.value(q).sum()), prices, prices * q, best.gap)
    relaxed = Relaxation(scenario).solve(least) if least.any() else relaxed_bound(scenario)
    q, prices = relaxed.ratios.copy(), relaxed.worths * scenario.cycles
    return Solution(q, relaxed.bound, prices, prices * q, 0.0, "relaxed")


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
