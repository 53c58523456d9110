"""Utility less a penalty for each shortfall: Σ U_n(q_n) − λ Σ max(0, target_n − q_n).

If λ is above every multiplier of the problem with targets as constraints, both have the same maximum.
"""

from dataclasses import dataclass, replace

import numpy as np

from wtgym._errors import InputError, UnsupportedScenario
from wtgym._types import Bools, Floats
from wtgym.model import conditions
from wtgym.model.scenario import DEAD_LINK, BuiltInCondition, Scenario, role_of
from wtgym.model.utility import Utility, realised_utility
from wtgym.theory.busy_time import corner
from wtgym.theory.caching import cached_by_scenario
from wtgym.theory.clearing import purchase
from wtgym.theory.feasibility import check_targets, name_clients, targets_of
from wtgym.theory.frank_wolfe import MAX_CORNERS, TINY, improve_mixture, tangent
from wtgym.theory.hindsight import TOLERANCE, HindsightBound, Region, exact_in_hindsight, relaxed_hindsight
from wtgym.theory.system import Solution, best_utility, relaxed_solution
from wtgym.theory.traffic.joint import JointProblem, within_exact_limit
from wtgym.theory.traffic.relaxed import Relaxation

_MIXED = 3
"""How many policies a sampler's reachable ratios are the mean of."""
_DEAREST = 1000
"""A penalty of this many usual prices may show that the targets leave no room."""
_RAMP = 0.05
"""The solver lets a shortfall's price rise from 0 to λ over this much of a ratio."""


@cached_by_scenario
def _constrained(scenario: Scenario) -> tuple[Solution, float]:
    """The optimum with targets as constraints, and its largest multiplier."""
    best, targets = best_utility(scenario, targets=True), targets_of(scenario)
    multipliers = np.where(targets > 0, best.prices - tangent(scenario.utility, targets)[1], 0)
    return best, max(float(multipliers.max()), 0.0)


def mean_network(scenario: Scenario) -> tuple[Scenario, Floats]:
    """The scenario with each link fixed at its mean, and the share of periods in which packets may arrive."""
    p, share = scenario.reliability, np.ones(scenario.clients)
    for c in scenario.conditions:
        if isinstance(c, conditions.Fading):
            p = ((p if c.good is None else c.good) * c.to_good + c.bad * c.to_bad) / (c.to_good + c.to_bad)
        elif isinstance(c, conditions.Trace | conditions.Hopping):
            p = c.reliability.mean(axis=0)
        elif isinstance(c, conditions.BernoulliArrivals):
            share = share * c.rate
        elif isinstance(c, conditions.OnOffArrivals):
            share = share * c.to_on / (c.to_on + c.to_off)
        elif isinstance(c, conditions.Churn):
            share = share * c.to_present / (c.to_present + c.to_absent)
        elif isinstance(c, conditions.Presence):
            share = share * np.maximum(np.minimum(c.leave, scenario.horizon) - c.join, 0) / scenario.horizon
        elif hasattr(c, "draw") and not isinstance(c, BuiltInCondition):
            drawn, waiting = c.draw(scenario, np.random.default_rng(0))
            shape = scenario.horizon, scenario.clients
            share = share * np.broadcast_to(waiting, shape).mean(axis=0)
            p = np.broadcast_to(drawn, shape).mean(axis=0) if role_of(c) == "reliabilities" else p
    reliability = np.broadcast_to(np.maximum(p, DEAD_LINK), scenario.clients)
    return scenario.replace(reliability=reliability, conditions=(), objective=None), share


def checked_penalty(scenario: Scenario, given: float | None) -> float:
    """λ as given; or twice the largest multiplier, and at least the price of any client with a target.

    Raises `InputError` for targets that cannot be met. Under changing conditions, all that is done on the
    `mean_network`, which proves nothing: so there, a given λ is always taken.
    """
    if scenario.conditions and given is not None:
        return given
    fixed, share = mean_network(scenario) if scenario.conditions else (scenario, None)
    targets = targets_of(fixed)
    if share is not None:
        alone = share * fixed.flows.arrival * (1 - (1 - fixed.reliability) ** fixed.flows.deadline)
        verdict, absent = check_targets(fixed), tuple(np.flatnonzero(targets > alone).tolist())
        if conflict := verdict.clients if verdict.feasible is False else absent:
            raise InputError(
                f"the targets of clients {name_clients(fixed, conflict)} cannot be met at "
                "their mean reliabilities and traffic, so there is no default penalty. Lower them; or to "
                "play them anyway, give one, as in UtilityWithTargets(penalty=10)."
            )
    best, multiplier = _constrained(fixed)
    if given is not None:
        return given
    usual = float(np.median(best_utility(fixed).prices))
    penalty = max(2 * multiplier, float(best.prices[targets > 0].max()) if targets.any() else usual)
    if penalty > _DEAREST * usual and check_targets(fixed).excess > -1e-6:
        raise InputError(
            "the targets can be met only with no room to spare, which starves another client. So their "
            "multipliers have no limit, and there is no default penalty. Lower them a little, or give one, "
            "as in UtilityWithTargets(penalty=10)."
        )
    return penalty


def penalised_optimum(scenario: Scenario, penalty: float) -> Solution:
    """For fixed channels. With too low a penalty it misses targets, and is above the constrained optimum."""
    best, multiplier = _constrained(scenario)
    if penalty >= multiplier:
        return replace(best, penalty=penalty)
    if not exact_in_hindsight(scenario, 1):
        found = relaxed_solution(
            scenario,
            lambda: Relaxation(scenario).solve(targets_of(scenario), penalty=penalty),
            lambda pooled: penalised_optimum(pooled, penalty),
        )
        return replace(found, penalty=penalty)
    region = Region(scenario.reliability[None], scenario)
    bound, gap, q, prices = _climb(scenario, region, penalty, np.full(scenario.clients, -np.inf), 1e-7)
    return Solution(q, bound - gap, prices, prices * q, gap, "optimum", penalty)


def penalised_hindsight(
    scenario: Scenario, penalty: float, reliability: Floats, waiting: Bools
) -> HindsightBound:
    """As `hindsight_bound`, for checked tables of one shape."""
    if not exact_in_hindsight(scenario, len(reliability)):
        gates, targets = waiting.astype(np.float64), targets_of(scenario)
        return relaxed_hindsight(
            scenario,
            lambda: Relaxation(scenario, reliability, gates).solve(targets, penalty=penalty),
            lambda pooled: penalised_hindsight(pooled, penalty, reliability, waiting),
        )
    region = Region(reliability * waiting, scenario)
    starved = realised_utility(scenario.utility.value, np.zeros(scenario.clients), region.periods)
    bound, gap, q, prices = _climb(
        scenario, region, penalty, starved - penalty * targets_of(scenario), TOLERANCE
    )
    return HindsightBound(bound, gap, q, region.luck_prices(prices))


@dataclass(frozen=True)
class _Augmented:
    """The utility of the method of multipliers, which is smooth where the penalty has a kink."""

    utility: Utility
    targets: Floats
    penalty: float
    multipliers: Floats

    def shortfall_prices(self, q: Floats) -> Floats:
        return np.clip(self.multipliers + self.penalty / _RAMP * (self.targets - q), 0, self.penalty)

    def value(self, q: Floats) -> Floats:
        prices = self.shortfall_prices(q)
        moved = (prices - self.multipliers) ** 2 * _RAMP / (2 * self.penalty)
        return self.utility.value(q) - prices * (self.targets - q) + moved

    def marginal(self, q: Floats) -> Floats:
        return self.utility.marginal(q) + self.shortfall_prices(q)


def _climb(
    scenario: Scenario, region: Region, penalty: float, starved: Floats, tolerance: float
) -> tuple[float, float, Floats, Floats]:
    """The bound, its gap, ratios and prices. At any prices, the surplus plus the best corner is a bound."""
    utility, targets, reachable = scenario.utility, targets_of(scenario), region.reachable
    smooth = _Augmented(utility, targets, penalty, np.zeros(scenario.clients))
    corners, mix, bound = region.interior()[None], np.ones(1), np.inf
    for _ in range(MAX_CORNERS):
        q = mix @ corners
        prices = np.where(reachable, tangent(smooth, q)[1], 0.0)
        best, surplus = (
            region.best_corner(prices),
            purchase(utility, np.maximum(prices, TINY), -np.inf, targets, penalty)[1],
        )
        raised = np.where(reachable, np.maximum(starved - surplus, 0), 0).sum()
        bound = min(bound, float(np.where(reachable, surplus, starved).sum() + raised + prices @ best))
        reached = tangent(utility, q)[0] - penalty * np.maximum(targets - q, 0)
        if (gap := bound - float(np.where(reachable, reached, starved).sum())) <= tolerance + raised:
            break
        if prices @ (best - q) < 0.3 * (gap - raised):  # These multipliers have given what they can.
            smooth = replace(smooth, multipliers=smooth.shortfall_prices(q))
            continue
        corners = np.vstack([corners, best])
        used, mix = improve_mixture(smooth, corners, np.append(mix, 0), prices)
        corners = corners[used]
    return bound, max(gap, 0.0), q, prices


def reachable_ratios(scenario: Scenario, rng: np.random.Generator) -> Floats:
    """Those of a few random policies that take turns, on the `mean_network`."""
    fixed, share = mean_network(scenario)
    if fixed.paper_traffic:  # Each resource unit has its own clients, in a fixed order.
        splits = (np.array_split(rng.permutation(fixed.clients), fixed.resource_units) for _ in range(_MIXED))
        corners = [np.sum([corner(fixed, order) for order in orders], axis=0) for orders in splits]
    elif within_exact_limit(fixed):
        problem = JointProblem(fixed)
        corners = [problem.best_corner(np.exp(3 * rng.random(fixed.clients))).ratios for _ in range(_MIXED)]
    else:
        raise UnsupportedScenario(
            "the sampler drew traffic too large for the exact optimum, so it cannot know which targets can "
            "be met. Use fewer clients, or a sampler of your own that sets each scenario's target."
        )
    return np.asarray(share * np.mean(corners, axis=0))
