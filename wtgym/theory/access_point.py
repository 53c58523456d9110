"""The access point's side: WT's rule, the problem that it solves, and the limit of any (a, b) policy."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wtgym._types import Floats, Ints
from wtgym.files.loading import ScenarioLike
from wtgym.model.checks import NON_NEGATIVE, POSITIVE, per_client
from wtgym.model.utility import PowerUtility
from wtgym.theory.busy_time import fixed_scenario
from wtgym.theory.decomposition import decompose
from wtgym.theory.system import maximise

_SAME_LEVEL = 1e-11


def wt_scores(slots_used: Floats, bids: Floats) -> Floats:
    """WT serves first the client with the fewest slots per unit bid (section VI)."""
    return -slots_used / bids


@dataclass(frozen=True, eq=False)
class AccessPointSolution:
    """The optimum of ACCESS-POINT, which WT reaches (Theorem 6).

    Attributes:
        delivery_ratios: the optimal q, (clients,).
        objective: Σ ρ_n log q_n.
        tiers: disjoint groups of clients, first served first. The paper's H_k is the first k together.
        multipliers: ζ of each H_k, (tiers,).
        gap: no feasible ratios have an objective above `objective + gap`.
    """

    delivery_ratios: Floats
    objective: float
    tiers: tuple[tuple[int, ...], ...]
    multipliers: Floats
    gap: float


def solve_access_point(scenario: ScenarioLike, bids: ArrayLike | None = None) -> AccessPointSolution:
    """Maximise Σ ρ_n log q_n over feasible ratios. The bids default to the scenario's."""
    scenario = fixed_scenario(scenario)
    bids = scenario.bid if bids is None else per_client("bids", bids, POSITIVE, scenario.clients)
    logarithmic = scenario.replace(utility=PowerUtility(weight=bids, exponent=0))
    optimum, blocks = maximise(logarithmic, np.zeros(scenario.clients))
    tiers, levels = blocks.tiers(_SAME_LEVEL)
    multipliers = -np.diff(np.exp(levels), append=0)
    return AccessPointSolution(optimum.delivery_ratios, optimum.utility, tiers, multipliers, optimum.gap)


@dataclass(frozen=True, eq=False)
class LimitPoint:
    """Where a generalized transmission time policy converges (Theorem 5).

    Attributes:
        delivery_ratios: the limit of q, (clients,).
        tiers: disjoint groups of clients, first served first. The paper's H_k is the first k together.
        thetas: θ of each tier, (tiers,).
    """

    delivery_ratios: Floats
    tiers: tuple[tuple[int, ...], ...]
    thetas: Floats


def limit_point(scenario: ScenarioLike, a: ArrayLike, b: ArrayLike = 0.0) -> LimitPoint:
    """The limit of the policy that serves the lowest a_n · u_n(t) − b_n · t first, with t in slots."""
    scenario = fixed_scenario(scenario)
    slope = per_client("a", a, POSITIVE, scenario.clients)
    drift = per_client("b", b, NON_NEGATIVE, scenario.clients)
    p, slots = scenario.reliability, scenario.slots

    def share(order: Ints, starts: Ints, busy: Floats) -> tuple[Floats, Floats]:
        a, b = slope[order], drift[order]
        theta = (busy / slots - np.add.reduceat(b / a, starts[:-1])) / np.add.reduceat(1 / a, starts[:-1])
        return slots * p[order] * (b + np.repeat(theta, np.diff(starts))) / a, -theta

    blocks = decompose(scenario, share)
    tiers, levels = blocks.tiers(_SAME_LEVEL * max(np.abs(blocks.levels).min(), drift.max()))
    return LimitPoint(blocks.ratios, tiers, -levels)
