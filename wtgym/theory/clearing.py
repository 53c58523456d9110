"""The price per slot at which a block of clients' demands fill its busy time.

Beyond q = 1 every utility continues as U′(1) · log q. That leaves the optimum where it is, asks nothing
of a utility outside (0, 1], and lets demand pass 1, which is what makes blocks split near their middle.
A block's level is the logarithm of its price.
"""

import functools
import math

import numpy as np

from wtgym._jit import jit
from wtgym._types import Floats, Ints
from wtgym.model.utility import SMALLEST_RATIO, PowerUtility, Utility, demand
from wtgym.theory.decomposition import Share

_LOG_RANGE = 690.0


def purchase(
    utility: Utility,
    prices: Floats,
    starved: Floats | float,
    least: Floats | float = 0.0,
    penalty: float = math.inf,
) -> tuple[Floats, Floats]:
    """The ratios of at least `least` that clients buy at these prices, and their surplus U(q) − price · q.

    A client buys nothing if it is better off with `starved`, its utility in a run with no delivery. With a
    finite `penalty` it may buy less than `least`, and pays that for each unit that it lacks.
    """
    if penalty < math.inf:
        at_most = demand(utility, np.maximum(prices - penalty, SMALLEST_RATIO))
        least, wanted = np.minimum(least, at_most), least
    q = np.clip(demand(utility, prices), np.maximum(least, SMALLEST_RATIO), 1)
    surplus = utility.value(q) - prices * q
    if penalty < math.inf:
        surplus -= penalty * np.maximum(wanted - q, 0)
    return q * (surplus >= starved), np.maximum(surplus, starved)


def market(utility: Utility, p: Floats, least: Floats) -> Share:
    """How clients with this utility share a block's busy time, when each gets at least `least`."""
    least = np.maximum(least, SMALLEST_RATIO)
    # The log of the price per slot at which a client demands exactly q = 1.
    at_one = utility.weight if type(utility) is PowerUtility else utility.marginal(np.ones(len(p)))
    full = np.log(p * np.maximum(at_one, SMALLEST_RATIO))

    if type(utility) is PowerUtility:
        elasticity = 1 / (1 - utility.exponent + 0 * p)  # One for each client.
        return functools.partial(_clear_power, full, elasticity, p, least)

    def share(order: Ints, starts: Ints, busy: Floats) -> tuple[Floats, Floats]:
        sizes = np.diff(starts)

        def demands(levels: Floats) -> tuple[Floats, Floats]:
            level = np.empty(len(p))
            level[order] = np.repeat(levels, sizes)
            with np.errstate(over="ignore"):
                beyond = np.exp(np.minimum(full - level, 100))
                wanted = np.where(level < full, beyond, demand(utility, np.exp(level) / p))
            wanted = np.maximum(wanted, least)[order]
            return wanted, np.add.reduceat(wanted / p[order], starts[:-1])

        low, high = np.full(len(busy), -_LOG_RANGE - 100), np.full(len(busy), _LOG_RANGE)
        for _ in range(62):
            middle = (low + high) / 2
            too_cheap = demands(middle)[1] > busy * (1 + 1e-15)
            low, high = np.where(too_cheap, middle, low), np.where(too_cheap, high, middle)
        # Where a utility has a straight piece, demand jumps at the price: mix the two sides.
        (more, over), (less, under) = demands(low), demands(high)
        mix = np.clip((busy - under) / np.maximum(over - under, SMALLEST_RATIO), 0, 1)
        return less + np.repeat(mix, sizes) * (more - less), high

    return share


@jit
def _clear_power(
    full: Floats, elasticity: Floats, p: Floats, least: Floats, order: Ints, starts: Ints, busy: Floats
) -> tuple[Floats, Floats]:
    """Newton's method on log demand against log price, kept inside a bracket."""
    full, elasticity, p, least = full[order], elasticity[order], p[order], least[order]
    wanted, levels = np.empty(len(p)), np.empty(len(busy))
    for block in range(len(busy)):
        members = range(starts[block], starts[block + 1])
        goal = max(busy[block], 1e-290)
        # At `low` every client demands twice too much; at `high` every client is down to its least.
        low, high = math.inf, -math.inf
        for n in members:
            low = min(low, full[n] - math.log(2))
            high = max(high, full[n] - math.log(least[n]) / elasticity[n])
        level = low + math.log(2)
        for _ in range(200):
            total = slope = 0.0
            for n in members:
                power = elasticity[n] if level >= full[n] else 1.0
                wanted[n] = max(math.exp(power * (full[n] - level)), least[n])
                total += wanted[n] / p[n]
                slope += power * wanted[n] / p[n] if wanted[n] > least[n] else 0.0
            if slope > 0 and abs(total - goal) <= 1e-15 * goal:
                break
            if total > goal * (1 + 1e-15):
                low = level
            else:
                high = level
            guess = level + math.log(total / goal) * total / slope if slope > 0 else math.nan
            if guess == level:
                break
            if not low < guess < high:
                guess = (low + high) / 2
                if not low < guess < high:
                    break
            level = guess
        # The price has only so many digits. The last Newton step is taken on the demands themselves.
        for n in members:
            if wanted[n] > least[n]:
                power = elasticity[n] if level >= full[n] else 1.0
                wanted[n] = max(wanted[n] * (1 + power * (goal - total) / slope), least[n])
        levels[block] = level
    return wanted, levels
