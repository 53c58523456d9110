"""SYSTEM: the delivery ratios that maximise total utility, with a certificate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, cast

import numpy as np

from wtgym._errors import InputError
from wtgym._jit import jit
from wtgym._types import Floats
from wtgym.files.loading import ScenarioLike
from wtgym.model.scenario import Scenario, in_paper_model
from wtgym.model.utility import realised_utility
from wtgym.theory.age.problem import AgeSolution
from wtgym.theory.busy_time import all_delivered, fixed_scenario
from wtgym.theory.clearing import market
from wtgym.theory.decomposition import Decomposition, decompose
from wtgym.theory.feasibility import check_targets, name_clients, targets_of
from wtgym.theory.pooling import tighter
from wtgym.theory.traffic.exact import mixed_ratios, optimal_policy, optimum_above
from wtgym.theory.traffic.joint import within_exact_limit
from wtgym.theory.traffic.relaxed import Relaxation, RelaxedBound, relaxed_bound


@dataclass(frozen=True, eq=False)
class Solution:
    """The delivery ratios that maximise total utility, as `solve` finds them.

    Attributes:
        delivery_ratios: the optimal q, each in [0, 1]; (clients,).
        utility: their total utility, Σ U_n(q_n).
        prices: ψ of Theorem 2, the utility of a unit of each client's ratio; (clients,). It is U_n′(q_n), or
            more for a client that is held up by its target.
        bids: ρ = ψ · q; (clients,). With these bids, the paper's traffic and one resource unit, WT reaches
            the optimum.
        gap: no feasible ratios have a utility above `utility + gap`.
        bound: "optimum"; or "relaxed" for a network too large to solve exactly. Then `utility` is only an
            upper bound, and the ratios may not be achievable.
        penalty: with `UtilityWithTargets`, what each unit of shortfall costs; and otherwise None.
    """

    delivery_ratios: Floats
    utility: float
    prices: Floats
    bids: Floats
    gap: float
    bound: Literal["optimum", "relaxed"] = "optimum"
    penalty: float | None = None


def solve(scenario: ScenarioLike, *, targets: bool = False) -> Solution | AgeSolution:
    """The delivery ratios that maximise total utility: the paper's problem SYSTEM, and the zero of regret.

    It maximises Σ U_n(q_n) over the ratios q that some policy achieves (see `check_feasible`). The answer is
    exact, except for `Traffic` or resource units too many for the dynamic program, where it is an upper bound
    and says so. If the scenario has another `objective`, that is what is solved.

    Args:
        scenario: a `Scenario`, a built-in name or a file, with fixed channels and any traffic.
        targets: whether every client must get at least its `target` ratio.

    Returns:
        The ratios, their total utility, the prices and bids that support them, and a `gap` that bounds the
        error. For `AgeOfInformation`, an `AgeSolution`.

    Raises:
        UnsupportedScenario: if the scenario has changing conditions. See `hindsight_bound` for those.
        InputError: if `targets` is set, and they are missing or infeasible.

    Example:
        >>> import wtgym
        >>> best = wtgym.solve(wtgym.Scenario(reliability=[0.5, 0.8, 0.9], slots=3))
        >>> best.delivery_ratios.round(3).tolist(), round(best.utility, 3), best.bound
        ([0.363, 0.93, 0.999], -0.866, 'optimum')
    """
    scenario = fixed_scenario(scenario, any_traffic=True)
    if scenario.objective is None:
        return best_utility(scenario, targets=targets)
    if targets and scenario.objective_name != "targets":
        raise InputError(f'targets cannot be required under the objective "{scenario.objective_name}".')
    return cast(Solution | AgeSolution, scenario.objective.solution(scenario))


def best_utility(scenario: Scenario, *, targets: bool = False) -> Solution:
    """`solve` for total utility, whatever the scenario's objective."""
    least = np.zeros(scenario.clients)
    if targets:
        least, verdict = targets_of(scenario), check_targets(scenario)
        if verdict.feasible is False:
            names, unit = (
                name_clients(scenario, verdict.clients),
                "attempts" if scenario.resource_units > 1 else "slots",
            )
            raise InputError(
                f"the targets are infeasible: clients {names} need {verdict.excess:.4g} {unit} a period "
                "more than they can be given."
            )
    return maximise(scenario, least)[0] if in_paper_model(scenario) else _solve_by_slot(scenario, least)


def starving_pays(scenario: Scenario, best: Solution) -> bool:
    """Whether an agent can pass the optimum by starving a client, since no delivery counts as half a packet.

    It can where that half packet's utility lies above the client's tangent at the optimum.
    """
    utility, q = scenario.utility, best.delivery_ratios
    starved = realised_utility(utility.value, np.zeros(scenario.clients), scenario.horizon * scenario.cycles)
    if best.penalty is not None:
        starved = starved - best.penalty * np.minimum(q, targets_of(scenario))
    tangent = utility.value(q) - best.prices * q
    return bool((starved > tangent + 1e-9 * np.abs(tangent) + 1e-12).any())


def _solve_by_slot(scenario: Scenario, least: Floats) -> Solution:
    if within_exact_limit(scenario):
        best = optimum_above(scenario, least) if least.any() else optimal_policy(scenario)
        q, prices = mixed_ratios(best), best.prices.copy()
        return Solution(q, float(scenario.utility.value(q).sum()), prices, prices * q, best.gap)
    return relaxed_solution(
        scenario,
        lambda: Relaxation(scenario).solve(least) if least.any() else relaxed_bound(scenario),
        lambda pooled: maximise(pooled, least)[0],
    )


def relaxed_solution(
    scenario: Scenario, relax: Callable[[], RelaxedBound], on_one_unit: Callable[[Scenario], Solution]
) -> Solution:
    """The `tighter` of those two bounds."""

    def relaxed() -> Solution:
        found = relax()
        q, prices = found.ratios.copy(), found.worths * scenario.cycles
        return Solution(q, found.bound, prices, prices * q, 0.0)

    best = tighter(scenario, relaxed, on_one_unit, lambda each: each.utility + each.gap)
    return replace(best, utility=best.utility + best.gap, gap=0.0, bound="relaxed")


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
