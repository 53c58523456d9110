"""The clients' side: CLIENT's best response, and the bidding game against the exact access point."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import InputError
from wtgym._types import Floats
from wtgym.files.loading import ScenarioLike
from wtgym.model.checks import POSITIVE, RELIABILITY, as_floats, number, per_client, whole_number
from wtgym.model.utility import Utility, demand
from wtgym.theory.access_point import solve_access_point
from wtgym.theory.busy_time import fixed_scenario
from wtgym.theory.system import best_utility

SMALLEST_BID = 1e-100
"""Bids stay positive in the paper; this keeps them so in floating point."""
_MAX_GAME_CELLS = 50_000_000


def best_response(utility: Utility, prices: ArrayLike) -> Floats:
    """Each client's best bid at a price: the ρ in [0, ψ] that maximises U(ρ / ψ) − ρ (the problem CLIENT).

    Args:
        utility: the clients' utilities.
        prices: ψ, the positive price of a unit of delivery ratio; (..., clients).

    Returns:
        The bids; (..., clients).
    """
    psi = as_floats("prices", prices)
    if not POSITIVE.holds(psi).all():
        raise InputError(f"prices must be {POSITIVE.words}.")
    return psi * demand(utility, psi)


def next_bids(utility: Utility, bids: Floats, ratios: Floats, step: float, capped: bool = True) -> Floats:
    """One round of rebidding: take ρ / q as the price, and move part of the way to the `best_response`.

    Args:
        utility: the clients' utilities.
        bids: the present bids ρ; (..., clients).
        ratios: the positive delivery ratios q that those bids got; (..., clients).
        step: the share of the way to move, in (0, 1].
        capped: whether a bid is at most its price, as in the paper. If not, a client whose price is below
            U′(1) bids U′(1), as if U went on like a logarithm.

    Returns:
        The new bids, which stay positive; (..., clients).
    """
    bids = np.maximum(bids, SMALLEST_BID)
    prices = bids / ratios
    best = prices * demand(utility, prices)
    if not capped:
        at_one = utility.marginal(np.ones(prices.shape))
        best = np.where(prices < at_one, at_one, best)
    return np.maximum((1 - step) * bids + step * best, SMALLEST_BID)


def bid_movement(before: Floats, after: Floats) -> Floats:
    """How far bids moved, as a share of their sum.

    Args:
        before, after: the bids; (..., clients).

    Returns:
        The sum of the absolute changes ÷ the sum of the bids before; (...).
    """
    return np.asarray(np.abs(after - before).sum(axis=-1) / before.sum(axis=-1))


@dataclass(frozen=True, eq=False)
class BiddingGame:
    """A play of the bidding game. Row 0 is the starting bids, and row k follows k rounds of rebidding.

    Attributes:
        bids: ρ, (rounds + 1, clients).
        delivery_ratios: the access point's answer to those bids, (rounds + 1, clients).
        utilities: total utility, (rounds + 1,).
        optimum: the optimum of SYSTEM, which any fixed point has (Theorem 3).
        settled: whether the bids have stopped moving.
        summary: that verdict in a sentence.
    """

    bids: Floats
    delivery_ratios: Floats
    utilities: Floats
    optimum: float
    settled: bool
    summary: str


def play_bidding_game(
    scenario: ScenarioLike,
    *,
    rounds: int = 200,
    step: float = 0.5,
    bids: ArrayLike | None = None,
    tolerance: float = 1e-3,
) -> BiddingGame:
    """Play section V's game, with no simulation: `solve_access_point` and `next_bids` take turns.

    Args:
        scenario: a `Scenario`, a built-in name or a file, with fixed channels and the paper's traffic.
        rounds: how many times the clients rebid.
        step: the share of the way to its best response that a client moves in a round, in (0, 1].
        bids: the positive first bids; (clients,), or one number for all. By default, the scenario's `bid`.
        tolerance: the game has settled if the last round's best responses are within this of the bids, as a
            share of their sum.

    Returns:
        Every round's bids, ratios and total utility, and whether the bids settled.
    """
    scenario = fixed_scenario(scenario)
    rounds = whole_number("rounds", rounds, 1, _MAX_GAME_CELLS // scenario.clients)
    step, tolerance = number("step", step, RELIABILITY), number("tolerance", tolerance, POSITIVE)
    path, ratios = np.empty((2, rounds + 1, scenario.clients))
    path[0] = scenario.bid if bids is None else per_client("bids", bids, POSITIVE, scenario.clients)
    for k in range(rounds + 1):
        ratios[k] = solve_access_point(scenario, path[k]).delivery_ratios
        if k < rounds:
            path[k + 1] = next_bids(scenario.utility, path[k], ratios[k], step)
    utilities, optimum = scenario.utility.value(ratios).sum(axis=1), best_utility(scenario).utility
    distance = float(bid_movement(path[-2], path[-1])) / step
    settled = distance <= tolerance
    summary = (
        f"The game {'settled' if settled else 'did not settle'}: after {rounds} rounds the best responses "
        f"are {distance:.2%} from the bids, and total utility is {max(optimum - utilities[-1], 0):.2g} "
        "below the optimum."
    )
    return BiddingGame(path, ratios, utilities, optimum, settled, summary)
