"""The gradient rule for an access point that sees the clients' bids, and not their utilities."""

import numpy as np

from wtagents.gradient import GradientBayes
from wtagents.history import Total
from wtgym import Briefing
from wtgym.toolkit import Floats, View

_BID_STEP, _ZERO_RATIO = 0.35, 0.3
"""The rules by which the clients of the "bids" observation rebid. See docs/observation-modes.md."""
_FIRST_SLOPE = -0.5
"""Of log U′ against log q, until a client has shown two points of that curve."""
_ROUNDING = 1e-6
"""Smaller differences, as a share of a bid, are lost in the observation's single precision."""


class GradientPrice(GradientBayes):
    """`GradientBayes`, with the price that a client would pay in place of its marginal utility.

    A client that faces the price ψ wants the ratio x at which U′(x) = ψ, and moves its bid toward ψ·x. So
    each rebid shows one point of its curve U′. The rule fits a straight line to those points' logarithms,
    and reads it at the client's present delivery ratio.
    """

    told, observation_mode = "bids", "bids"

    def reset(self, scenario: Briefing) -> None:
        self._cycles, self._sums = scenario.cycles, Total()

    def log_worth(self, view: View) -> Floats:
        weight, x, y = _revealed_point(view)
        total, *sums = self._sums.add(view, weight * np.stack([np.ones_like(x), x, y, x * x, x * y]))
        mean_x, mean_y, mean_xx, mean_xy = sums / np.maximum(total, 1e-300)
        covariance, variance = mean_xy - mean_x * mean_y, mean_xx - mean_x**2
        slope = np.minimum((covariance + _ROUNDING * _FIRST_SLOPE) / (variance + _ROUNDING), 0)
        log_ratio = np.minimum(view.log_bid - view.log_price - np.log(self._cycles), 0)
        return np.asarray(mean_y + slope * (log_ratio - mean_x) - np.log(self._cycles))


def _revealed_point(view: View) -> tuple[Floats, Floats, Floats]:
    """From each client's last rebid: how precise its point is, log x and log U′(x)."""
    log_previous = view.log_previous_bid.astype(np.float64)
    # The best response, as a multiple of the previous bid. That bid bought `ratio`, at ψ = bid / ratio.
    response = np.maximum(1 + np.expm1(view.log_bid - log_previous) / _BID_STEP, _ROUNDING)
    ratio = np.where(view.delivery_ratios > 0, view.delivery_ratios, _ZERO_RATIO)
    log_wanted = np.minimum(np.log(response * ratio), 0)  # A client that wants all its packets bids U′(1).
    return np.minimum(response, 1) ** 2, log_wanted, log_previous + np.log(response) - log_wanted
