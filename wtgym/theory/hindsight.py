"""A certified bound on total utility for one run of changing conditions.

The achievable ratios are the mean, over periods, of one point in each period's feasible region. Fully
corrective Frank-Wolfe climbs that set through its corners, and every iterate yields an upper bound.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import InputError
from wtgym._jit import jit
from wtgym._types import Floats, Ints
from wtgym.files.loading import ScenarioLike, load_scenario
from wtgym.model.checks import POSITIVE, as_floats, number
from wtgym.model.conditions import check_reliability_table
from wtgym.model.scenario import Scenario, in_paper_model
from wtgym.model.utility import realised_utility
from wtgym.theory.frank_wolfe import MAX_CORNERS, TINY, improve_mixture, tangent
from wtgym.theory.luck import luck_prices_in_order
from wtgym.theory.pooling import tighter
from wtgym.theory.traffic.joint import JointProblem, within_exact_limit
from wtgym.theory.traffic.relaxed import Relaxation, RelaxedBound

TOLERANCE = 5e-4
_TILE = 64


@dataclass(frozen=True, eq=False)
class HindsightBound:
    """What a scheduler could achieve that knew a run's conditions, but not its transmissions' outcomes.

    Attributes:
        bound: no policy's expected total utility, given these conditions, is above it.
        gap: `bound` minus the utility of `delivery_ratios`; the true best lies in between.
        delivery_ratios: achievable ratios near the best; (clients,).
        luck_prices: the utility gained there for each delivery a period beyond what a client's attempts
            would bring on average; (clients,). Such extra deliveries are luck, with mean 0, so evaluation
            subtracts their value from each run to reduce noise.
    """

    bound: float
    gap: float
    delivery_ratios: Floats
    luck_prices: Floats


def hindsight_bound(
    scenario: ScenarioLike, reliability: ArrayLike, waiting: ArrayLike = True, *, tolerance: float = TOLERANCE
) -> HindsightBound:
    """An upper bound on total utility, for a scheduler that knows one run's changing conditions in advance.

    It maximises Σ U_n(q_n), where q is the mean over periods of ratios that are feasible in each. With
    `Traffic`, or resource units for more than a few clients, it is the relaxed bound, with a price on each
    slot of the run: then its ratios may not be achievable, and its gap is 0. For a scenario with another
    `objective`, it bounds that objective, at the default tolerance.

    Args:
        scenario: a `Scenario`, a built-in name or a file, for its slots, utilities and traffic.
        reliability: each link's chance of success in each period; (periods, clients).
        waiting: whether a client has a packet in a period; booleans that broadcast to (periods, clients).
        tolerance: the `gap` at which to stop, in utility. It stops after 1,000 steps in any case, and the
            bound holds either way.

    Returns:
        The bound, with ratios that come within its `gap`.
    """
    scenario = load_scenario(scenario)
    tolerance = number("tolerance", tolerance, POSITIVE)
    chances = _chances(reliability, True, scenario.clients)
    if scenario.objective or not exact_in_hindsight(scenario, len(chances)):
        gates = _chances(np.ones_like(chances), waiting, scenario.clients)
        if scenario.objective:
            return cast(HindsightBound, scenario.objective.in_hindsight(scenario, chances, gates > 0))
        return relaxed_hindsight(
            scenario,
            lambda: Relaxation(scenario, chances, gates).solve(),
            lambda pooled: hindsight_bound(pooled, reliability, waiting, tolerance=tolerance),
        )
    region = Region(_chances(reliability, waiting, scenario.clients), scenario)
    utility, reachable = scenario.utility, region.reachable
    no_delivery = realised_utility(utility.value, np.zeros(scenario.clients), region.periods)

    corners = region.interior()[None]
    mix, bound = np.ones(1), np.inf
    for _ in range(MAX_CORNERS):
        q = mix @ corners
        value, prices = tangent(utility, q)
        value, prices = np.where(reachable, value, no_delivery), np.where(reachable, prices, 0.0)
        best = region.best_corner(prices)
        # Each U_n lies below its tangent. The half packet that stands in for none may not: raise it.
        intercept = value - prices * np.maximum(q, TINY)
        raised = np.maximum(no_delivery - intercept, 0).sum()
        bound = min(bound, float(intercept.sum() + raised + prices @ best))
        if bound - value.sum() <= tolerance + raised:
            break
        corners = np.vstack([corners, best])
        used, mix = improve_mixture(utility, corners, np.append(mix, 0), prices)
        corners = corners[used]
    return HindsightBound(bound, max(bound - float(value.sum()), 0.0), q, region.luck_prices(prices))


def exact_in_hindsight(scenario: Scenario, periods: int) -> bool:
    """Whether a run of that length has a `Region`. Otherwise its bound is relaxed."""
    return in_paper_model(scenario) or (scenario.paper_traffic and within_exact_limit(scenario, periods))


def relaxed_hindsight(
    scenario: Scenario, relax: Callable[[], RelaxedBound], on_one_unit: Callable[[Scenario], HindsightBound]
) -> HindsightBound:
    """The `tighter` of those two bounds."""

    def relaxed() -> HindsightBound:
        found = relax()
        return HindsightBound(found.bound, 0.0, found.ratios, found.luck_prices)

    return replace(tighter(scenario, relaxed, on_one_unit, lambda each: each.bound), gap=0.0)


def _chances(reliability: ArrayLike, waiting: ArrayLike, clients: int) -> Floats:
    """Reliabilities, with 0 wherever no packet waits: either way, a slot spent there is wasted."""
    table = as_floats("reliability", reliability)
    if table.ndim != 2 or table.shape[1] != clients or not table.size:
        raise InputError(f"reliability has shape {table.shape}, but it must be (periods, {clients}).")
    check_reliability_table("reliability", table)
    try:
        return table * np.broadcast_to(np.asarray(waiting, np.bool_), table.shape)
    except ValueError:
        raise InputError(f"waiting has shape {np.shape(waiting)}, but it must be {table.shape}.") from None


class Region:
    """The achievable ratios of one run of the paper's traffic."""

    def __init__(self, chances: Floats, scenario: Scenario) -> None:
        self.periods = len(chances)
        self.reachable = chances.max(axis=0) > 0
        self._chances, counts = np.unique(chances, axis=0, return_counts=True)
        self._shares = counts / self.periods
        self._slots, self._attempts = scenario.slots, scenario.max_slots
        self._joint = JointProblem(scenario) if scenario.resource_units > 1 else None

    def best_corner(self, prices: Floats) -> Floats:
        """The achievable ratios that maximise prices · q. On one unit, that is serving by price per slot."""
        if self._joint is not None:
            return self._shares @ self._joint.best_in_periods(prices, self._chances)
        orders, _, served = self._serve(prices)
        return self._mean(orders, served)

    def luck_prices(self, prices: Floats) -> Floats:
        """Each period's `luck_prices`, weighted by how much luck the client has in that period."""
        orders, p, served = self._serve(prices)
        variance = served * (1 - p)
        worth = self._mean(orders, variance * luck_prices_in_order(p, prices[orders], served))
        return worth / np.maximum(self._mean(orders, variance), 1e-200)

    def _serve(self, prices: Floats) -> tuple[Ints, Floats, Floats]:
        """Each period's best ordering, with its reliabilities and delivery probabilities in that order.

        Resource units are taken as so many more slots, which will do for the prices of luck.
        """
        orders = np.argsort(self._chances * -np.maximum(prices, 1e-200), axis=1)
        p = np.take_along_axis(self._chances, orders, axis=1)
        return orders, p, _all_delivered_by_period(p, self._attempts)

    def _mean(self, orders: Ints, values: Floats) -> Floats:
        weighted = (self._shares[:, None] * values).ravel()
        return np.asarray(np.bincount(orders.ravel(), weighted, len(self.reachable)), np.float64)

    def interior(self) -> Floats:
        """Achievable ratios that are positive for every reachable client, so that U′ is finite there."""
        # In each period, pick one client at random and serve it alone.
        alone: Floats = self._shares @ (1 - (1 - self._chances) ** self._slots) / len(self.reachable)
        return (alone + self.best_corner(1 / np.maximum(alone, TINY))) / 2


@jit
def _all_delivered_by_period(chances: Floats, slots: int) -> Floats:
    """`busy_time.all_delivered` for many periods at once, laid out so that the periods vectorise."""
    periods, clients = chances.shape
    served = np.zeros((periods, clients))
    used = np.empty((slots + 1, _TILE))
    p, before, total = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    for first in range(0, periods, _TILE):
        width = min(_TILE, periods - first)
        used[:], used[0], p[:] = 0.0, 1.0, 0.0
        for place in range(min(clients, slots)):
            for t in range(width):
                p[t] = chances[first + t, place]
            before[:], total[:] = used[place], 0.0
            used[place] = 0.0
            for k in range(place + 1, slots + 1):
                row, last = used[k], used[k - 1]
                for t in range(_TILE):
                    after = (1 - p[t]) * last[t] + p[t] * before[t]
                    before[t], row[t] = row[t], after
                    total[t] += after
            for t in range(width):
                served[first + t, place] = total[t]
    return served
