"""The exact optimum and exact admission, from the corners that the dynamic program finds."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import UnsupportedScenario
from wtgym._types import Bools, Floats, Ints, Ints32
from wtgym.files.loading import ScenarioLike, load_scenario
from wtgym.model.scenario import Scenario
from wtgym.model.utility import Utility
from wtgym.theory.caching import cached_by_scenario
from wtgym.theory.frank_wolfe import MAX_CORNERS, TINY, improve_mixture, tangent
from wtgym.theory.traffic.joint import MAX_WORK, Corner, JointProblem, Packets, within_exact_limit

_TOLERANCE = 1e-7
"""Of the gap, as a share of Σ U′(q)·q."""
SHORTFALL_TOLERANCE = 1e-8
"""In slots a period."""


@dataclass(frozen=True, eq=False)
class OptimalPolicy:
    """Some deterministic policies that reach the optimum when they take turns, each for many periods.

    Attributes:
        corners: the delivery ratios of each; (policies, clients).
        shares: the share of the periods that each should get; (policies,).
        prices: the marginal utilities at the optimum; (clients,).
        gap: no policy's total utility is more than this above the mixture's.
    """

    corners: Floats
    shares: Floats
    prices: Floats
    gap: float
    _packets: Packets
    _choices: Ints32

    def served(self, policy: ArrayLike, slot: ArrayLike, backlog: ArrayLike) -> Bools:
        """Whom one of the policies serves: at most one client for each resource unit.

        Args:
            policy: its row in `corners`; (...).
            slot: the slot's index in the period; (...).
            backlog: a `SlotView`'s, with a bit for each waiting packet; (..., clients).

        Returns:
            Whether each client is served; (..., clients).
        """
        packets, slot, backlog = self._packets, np.asarray(slot, np.int64), np.asarray(backlog, np.int64)
        clients, bits = packets.client[slot], np.arange(packets.client.shape[1])
        is_alive = bits < packets.alive[slot, None]
        waits = (np.take_along_axis(backlog, clients, -1) >> packets.cycles_ago[slot]) & is_alive
        choice = self._choices[np.asarray(policy), packets.starts[slot] + (waits << bits).sum(axis=-1)]
        chosen = np.where(choice[..., None] >> bits & 1, clients, -1)
        return np.asarray((chosen[..., None] == np.arange(backlog.shape[-1])).any(axis=-2))

    def client(self, policy: ArrayLike, slot: ArrayLike, backlog: ArrayLike) -> Ints:
        """The same as an index, for one resource unit.

        Args:
            policy, slot, backlog: as for `served`.

        Returns:
            The client's index, which may be any if no packet waits; (...).
        """
        if ((served := self.served(policy, slot, backlog)).sum(axis=-1) > 1).any():
            raise UnsupportedScenario("this policy serves several clients in a slot. Call served().")
        return np.asarray(served.argmax(axis=-1))


def mixed_ratios(policy: OptimalPolicy) -> Floats:
    """The delivery ratios when its deterministic policies take their turns."""
    return np.minimum(policy.shares @ policy.corners, 1)


def optimal_policy(scenario: ScenarioLike) -> OptimalPolicy:
    """A policy that picks its clients in each slot and reaches the optimum of `solve`.

    It comes from a dynamic program whose state is the set of waiting packets.

    Args:
        scenario: a `Scenario`, a built-in name or a file, with fixed channels and any traffic.

    Returns:
        A few deterministic policies, and the share of the time that each should play.

    Raises:
        UnsupportedScenario: if conditions change, or too many packets can wait at once.
    """
    scenario = load_scenario(scenario)
    if scenario.conditions:
        raise UnsupportedScenario("the optimal policy is known only for fixed channels, without conditions.")
    if not within_exact_limit(scenario):
        raise UnsupportedScenario(
            "too many packets can wait at once for the exact optimum: with k packets waiting in a slot, the "
            f"sum of k·2^k over a period is limited to {MAX_WORK:,}, and to less with several resource "
            "units. solve gives the relaxed bound, and slot-index plays by it."
        )
    return _optimum(scenario)


@cached_by_scenario
def _optimum(scenario: Scenario) -> OptimalPolicy:
    problem = JointProblem(scenario)
    # Unequal, so that a corner is the same from any start.
    others = np.geomspace(1e-3, 3e-3, scenario.clients)
    alone = [problem.best_corner(prices) for prices in np.eye(scenario.clients) + others]
    evenly = np.full(len(alone), 1 / len(alone))
    return _best_mixture(problem, scenario.utility, alone, evenly, np.zeros(len(alone)))[0]


def _best_mixture(
    problem: JointProblem, utility: Utility, corners: list[Corner], mix: Floats, origin: Floats
) -> tuple[OptimalPolicy, list[Corner]]:
    """The best mixture, for a utility of the ratios beyond `origin`."""
    for step in range(MAX_CORNERS + 1):
        ratios = np.array([corner.ratios for corner in corners])
        q = mix @ ratios
        prices = tangent(utility, q - origin)[1]
        best = problem.best_corner(prices)
        gap = best.upper_bound - float(prices @ q)
        if gap <= _TOLERANCE * (prices @ q) or step == MAX_CORNERS:
            break
        corners, mix, ratios = [*corners, best], np.append(mix, 0), np.vstack([ratios, best.ratios])
        used, mix = improve_mixture(utility, ratios - origin, mix, prices)
        corners = [corner for corner, kept in zip(corners, used, strict=True) if kept]
    choices = np.array([corner.policy for corner in corners])
    return OptimalPolicy(ratios, mix, prices, max(gap, 0.0), problem.packets, choices), corners


@dataclass(frozen=True)
class _Barrier:
    """A utility of what lies beyond `least`, which keeps away from 0."""

    utility: Utility
    least: Floats
    weight: Floats

    def value(self, beyond: Floats) -> Floats:
        return self.utility.value(np.minimum(self.least + beyond, 1)) + self.weight * np.log(beyond)

    def marginal(self, beyond: Floats) -> Floats:
        return self.utility.marginal(np.minimum(self.least + beyond, 1)) + self.weight / beyond


def optimum_above(scenario: Scenario, least: Floats) -> OptimalPolicy:
    """The optimum among ratios of at least `least`, which must be feasible."""
    problem = JointProblem(scenario)
    _, _, corners, mix = worst_shortfall(scenario, least, problem, everyone=True)
    q = mix @ np.array([corner.ratios for corner in corners])
    least = np.maximum(np.minimum(least, q - 100 * TINY), 0)
    scale = float(scenario.utility.marginal(np.ones(len(q))).mean()) + TINY
    for share in np.geomspace(1e-2, 1e-8, 4):
        barrier = _Barrier(scenario.utility, least, scale * share * (least > 0))
        best, corners = _best_mixture(problem, barrier, corners, mix, least)
        mix = best.shares
    # Where the targets leave no room, prices have no limit, and the optimum without them is a better bound.
    free = _optimum(scenario)
    free_utility, utility = (scenario.utility.value(mixed_ratios(policy)).sum() for policy in (free, best))
    gap = min(best.gap + barrier.weight.sum(), max(free_utility + free.gap - utility, 0))
    return dataclasses.replace(best, gap=float(gap))


def worst_shortfall(
    scenario: Scenario, wanted: Floats, problem: JointProblem | None = None, everyone: bool = False
) -> tuple[float, Floats, list[Corner], Floats]:
    """The least z for which some policy leaves no client with a target over z slots a period short of it.

    Also each client's weight in the constraint that sets z, and the mixture of corners that achieves it.
    """
    from scipy.optimize import linprog

    problem, slots = problem or JointProblem(scenario), scenario.cycles / scenario.reliability
    asking = (wanted > 0) | everyone | (not wanted.any())
    weights, corners, least = asking / asking.sum(), [], -np.inf
    for _ in range(MAX_CORNERS):
        corners.append(problem.best_corner(weights * slots))
        least = max(least, float(weights * slots @ wanted) - corners[-1].upper_bound)
        short = ((wanted - np.array([corner.ratios for corner in corners])) * slots).T[asking]
        # The variables are the corners' shares, and z.
        last = np.eye(1, len(corners) + 1, len(corners))
        limits = np.column_stack([short, -np.ones(len(short))]), np.zeros(len(short)), 1 - last, [1]
        bounds = [(0, None)] * len(corners) + [(None, None)]
        precise = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        master = linprog(last[0], *limits, bounds, options=precise)
        weights[asking] = np.maximum(-master.ineqlin.marginals, 0)
        if master.fun - least <= SHORTFALL_TOLERANCE / 2 + 1e-5 * abs(master.fun):
            break
    mix = np.maximum(master.x[:-1], 0)
    return float(master.fun), weights, corners, mix / mix.sum()
