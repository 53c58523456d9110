"""How much a client values its delivery ratio."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import InputError
from wtgym._types import Floats, Ints
from wtgym.model.checks import EXPONENT, POSITIVE, check_length, client_values
from wtgym.model.frozen import Frozen

SMALLEST_RATIO = 1e-300
"""Stands in for a ratio of 0 where a marginal utility must be finite."""


@runtime_checkable
class Utility(Protocol):
    """Increasing, concave and differentiable functions U_n on (0, 1], one for each client.

    Both methods take ratios of shape (..., clients) and return that shape.
    """

    def value(self, ratios: Floats, /) -> Floats:
        """U_n(q_n). At 0 it is the limit from the right, which may be -inf."""

    def marginal(self, ratios: Floats, /) -> Floats:
        """U_n′(q_n)."""


@dataclass(frozen=True, init=False, eq=False)
class PowerUtility(Frozen):
    """The paper's family, weight · (q^exponent − 1) / exponent; exponent 0 gives weight · log q.

    q is a client's delivery ratio. Each argument is one number for all clients, or one for each.

    Args:
        weight: how much the client counts (γ); positive.
        exponent: below 1 (α). The lower it is, the more a small ratio costs, and the fairer the optimum.
    """

    weight: Floats
    exponent: Floats

    def __init__(self, weight: ArrayLike = 1.0, exponent: ArrayLike = 0.5) -> None:
        self._set(
            weight=client_values("weight", weight, POSITIVE),
            exponent=client_values("exponent", exponent, EXPONENT),
        )
        if self.weight.ndim:
            check_length("exponent", self.exponent, len(self.weight))

    def value(self, ratios: ArrayLike) -> Floats:
        """U_n(q_n) for ratios of shape (..., clients)."""
        return power_value(self.weight, self.exponent, ratios)

    def marginal(self, ratios: ArrayLike) -> Floats:
        """U_n′(q_n) for ratios of shape (..., clients)."""
        with np.errstate(all="ignore"):
            return self.weight * np.asarray(ratios, dtype=np.float64) ** (self.exponent - 1)


def power_utilities(weight: Floats, exponent: Floats) -> PowerUtility:
    """Many networks' at once, from checked parameters of shape (networks, clients)."""
    utility = object.__new__(PowerUtility)
    utility._set(weight=weight, exponent=exponent)
    return utility


def power_value(weight: Floats, exponent: Floats, ratios: ArrayLike) -> Floats:
    """`PowerUtility.value`, for parameters of any shape."""
    with np.errstate(all="ignore"):
        log = np.log(ratios)
        return weight * np.where(np.abs(exponent) < 1e-100, log, np.expm1(exponent * log) / exponent)


def demand(utility: Utility, prices: Floats) -> Floats:
    """The ratio in [0, 1] that maximises U_n(q) − price_n · q, for prices of shape (..., clients)."""
    with np.errstate(all="ignore"):
        if type(utility) is PowerUtility:
            return np.minimum(utility.weight / prices, 1.0) ** (1 / (1 - utility.exponent))
        # Positive floats are ordered as their bit patterns, so 62 halvings find q to the last bit.
        low = np.full(prices.shape, SMALLEST_RATIO).view(np.int64)
        high = np.ones(prices.shape).view(np.int64) + 1
        for _ in range(62):
            middle = (low + high) >> 1
            wants_more = utility.marginal(middle.view(np.float64)) >= prices
            low, high = np.where(wants_more, middle, low), np.where(wants_more, high, middle)
        return low.view(np.float64)


def realised_utility(value: Callable[[Floats], Floats], deliveries: Floats, periods: int | Ints) -> Floats:
    """U_n(deliveries / periods). Where U_n(0) = −∞, a client with no delivery counts half a packet."""
    with np.errstate(all="ignore"):
        values = value(deliveries / periods)
        unbounded = ~np.isfinite(values)
        if unbounded.any():
            values = np.where(unbounded, value(np.maximum(deliveries, 0.5) / periods), values)
    return values


def check_utility(utility: Utility, clients: int, horizon: int) -> None:
    """Raise unless `utility` fits the clients and, on a grid of ratios, is what `Utility` promises."""
    if type(utility) is PowerUtility:
        check_length("weight", utility.weight, clients)
        check_length("exponent", utility.exponent, clients)
    else:
        _check_own_utility(utility, clients)
    worst = realised_utility(utility.value, np.zeros(clients), horizon)
    if not (np.abs(worst) < 1e150).all():  # Variances square it.
        raise InputError(
            f"the utility of one packet in {horizon:,} periods is too large to compute with. "
            "Use a smaller weight or an exponent nearer 0."
        )


def _check_own_utility(utility: Utility, clients: int) -> None:
    name = type(utility).__name__
    if isinstance(utility, type) or not isinstance(utility, Utility):
        raise InputError(f"utility must be an object with value() and marginal(), but it is {utility!r:.80}.")
    grid = np.linspace(0.04, 1.0, 25)[:, None].repeat(clients, axis=1)
    try:
        value, marginal = np.asarray(utility.value(grid)), np.asarray(utility.marginal(grid))
    except ValueError as error:
        raise InputError(f"{name} fails on ratios of shape (..., {clients}): {error}") from error
    if value.shape != grid.shape or marginal.shape != grid.shape:
        raise InputError(f"{name} must return the shape that it is given, (..., {clients}).")
    if not (np.isfinite(value).all() and np.isfinite(marginal).all()):
        raise InputError(f"{name} must be finite on (0, 1].")
    slack = 1e-6 * np.abs(marginal).max(axis=0)
    if (marginal < -slack).any() or (marginal[0] <= 0).any():
        raise InputError(f"{name} must be increasing, but its marginal() is not positive.")
    if (np.diff(marginal, axis=0) > slack).any():
        raise InputError(f"{name} must be concave, but its marginal() rises.")
    step = 1e-6
    slope = (value - utility.value(grid - step)) / step
    rounding = slack + 1e-8 * np.abs(value)
    if (slope < marginal - rounding).any() or (slope > utility.marginal(grid - step) + rounding).any():
        raise InputError(f"{name}.marginal() is not the derivative of its value().")
