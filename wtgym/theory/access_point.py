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
    """The paper's weighted transmission (WT) rule: serve first the fewest slots per unit bid (section VI).

    Args:
        slots_used: the slots spent on each client so far; (..., clients).
        bids: the positive bids ρ; (..., clients).

    Returns:
        −slots_used / bids, so that the highest score is served first; (..., clients).
    """
    return -slots_used / bids


@dataclass(frozen=True, eq=False)
class AccessPointSolution:
    """The maximum of Σ ρ_n log q_n for fixed bids ρ, which the WT rule reaches (Theorem 6).

    Attributes:
        delivery_ratios: the optimal q; (clients,).
        objective: Σ ρ_n log q_n.
        tiers: disjoint groups of clients' indices, in the order of service. The paper's H_k is the first k
            together, which use all the slots that they can.
        multipliers: the Lagrange multiplier ζ of each H_k's constraint; (tiers,).
        gap: no feasible ratios have an objective above `objective + gap`.
    """

    delivery_ratios: Floats
    objective: float
    tiers: tuple[tuple[int, ...], ...]
    multipliers: Floats
    gap: float


def solve_access_point(scenario: ScenarioLike, bids: ArrayLike | None = None) -> AccessPointSolution:
    """Maximise Σ ρ_n log q_n over feasible delivery ratios q: the paper's problem ACCESS-POINT.

    The access point needs only the clients' bids ρ for this, and not their utilities.

    Args:
        scenario: a `Scenario`, a built-in name or a file, with fixed channels and the paper's traffic.
        bids: positive; (clients,), or one number for all. By default, the scenario's `bid`.

    Returns:
        The optimal ratios and objective, with the constraints that bind there.

    Example:
        >>> import wtgym
        >>> network = wtgym.Scenario(reliability=[1, 1], slots=1)
        >>> wtgym.solve_access_point(network, bids=[1, 3]).delivery_ratios.round(3).tolist()
        [0.25, 0.75]
    """
    scenario = fixed_scenario(scenario)
    bids = scenario.bid if bids is None else per_client("bids", bids, POSITIVE, scenario.clients)
    logarithmic = scenario.replace(utility=PowerUtility(weight=bids, exponent=0))
    optimum, blocks = maximise(logarithmic, np.zeros(scenario.clients))
    tiers, levels = blocks.tiers(_SAME_LEVEL)
    multipliers = -np.diff(np.exp(levels), append=0)
    return AccessPointSolution(optimum.delivery_ratios, optimum.utility, tiers, multipliers, optimum.gap)


@dataclass(frozen=True, eq=False)
class LimitPoint:
    """Where a policy that ranks clients by a_n · u_n(t) − b_n · t converges (Theorem 5). See `limit_point`.

    Attributes:
        delivery_ratios: the limit of q; (clients,).
        tiers: disjoint groups of clients' indices, in the order of service. The paper's H_k is the first k
            together.
        thetas: θ, the limit of that rank divided by t, which a tier's clients share; (tiers,).
    """

    delivery_ratios: Floats
    tiers: tuple[tuple[int, ...], ...]
    thetas: Floats


def limit_point(scenario: ScenarioLike, a: ArrayLike, b: ArrayLike = 0.0) -> LimitPoint:
    """The long-run delivery ratios of a generalized transmission time policy (Theorem 5).

    It serves the lowest a_n · u_n(t) − b_n · t first, where u_n(t) is the slots spent on client n in the
    first t slots. WT has a = 1 / bids and b = 0.

    Args:
        scenario: a `Scenario`, a built-in name or a file, with fixed channels and the paper's traffic.
        a: positive; (clients,), or one number for all.
        b: not negative; (clients,), or one number for all.

    Returns:
        The ratios, and the tiers into which the clients settle.
    """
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
