"""Greedy ascent on total utility: the highest expected marginal utility per slot first."""

import numpy as np
from numpy.typing import NDArray

from wtagents._types import Array
from wtgym import Agent, Fading, Scenario, UnsupportedScenario
from wtgym.toolkit import Floats, View

_LEAST_SPREAD = 0.02**2
"""Of the reliabilities, as a variance. Chosen on sampled networks."""


class Gradient(Agent):
    """The gradient rule: the highest estimated reliability × marginal utility first.

    That is p̂·U′(q̂), where p̂ comes from all attempts so far, and q̂ is the client's delivery ratio so far.
    A subclass changes either by overriding `reliability` or `log_worth`, which give (..., clients).

    Example:
        >>> import wtagents, wtgym
        >>> results = wtgym.compare({"mine": wtagents.Gradient()}, "tiny", runs=4, horizon=50, seed=0)
        >>> round(results["mine"].regret, 2)
        0.05
    """

    told = "marginal utilities"

    def reliability(self, view: View) -> Array:
        """What the agent takes each client's reliability to be in the coming period."""
        return view.estimated_reliability

    def log_worth(self, view: View) -> Array:
        """The logarithm of what the agent takes a delivery to each client to be worth."""
        return np.asarray(view.log_marginal_utility)

    def act(self, view: View) -> Floats:
        reliability: Floats = np.maximum(self.reliability(view), 1e-300, dtype=np.float64)
        return np.asarray(np.log(reliability) + self.log_worth(view))


class GradientRecent(Gradient):
    """The gradient rule on recent success rates."""

    def reliability(self, view: View) -> Array:
        return view.recent_reliability


class GradientBayes(Gradient):
    """The gradient rule with each estimated reliability shrunk toward the others', as far as is warranted."""

    def reliability(self, view: View) -> Array:
        estimate = view.estimated_reliability.astype(np.float64)
        slots = view.slots_per_period * np.expm1(view.clock, dtype=np.float64)
        deliveries = estimate * (slots + 2) - 1
        mean, spread = estimate.mean(axis=-1, keepdims=True), estimate.var(axis=-1, keepdims=True)
        # A beta prior with that mean and variance is worth this many attempts.
        prior = np.maximum(mean * (1 - mean) / np.maximum(spread, _LEAST_SPREAD) - 1, 1)
        return np.asarray((deliveries + prior * mean) / (slots + prior))


def true_reliabilities(scenario: Scenario) -> Floats | None:
    """The fixed ones; or None if they change, and each observation reports them."""
    if not (scenario.fixed_channels or scenario.report_channels):
        raise UnsupportedScenario("it needs the true reliabilities, which change and are not reported.")
    return scenario.reliability if scenario.fixed_channels else None


class GradientOracle(Gradient):
    """The gradient rule on the true reliabilities."""

    told = "marginal utilities, reliabilities"

    def reset(self, scenario: Scenario) -> None:
        self._fixed = true_reliabilities(scenario)

    def reliability(self, view: View) -> Array:
        return view.reported_reliability if self._fixed is None else self._fixed


class GradientBelief(Gradient):
    """The gradient rule on the exact Bayesian filter of two-state fading."""

    told = "marginal utilities, fading parameters"

    def reset(self, scenario: Scenario) -> None:
        chains = [condition for condition in scenario.conditions if isinstance(condition, Fading)]
        if not chains:
            raise UnsupportedScenario("it needs two-state fading.")
        self._fading = fading = chains[0]
        self._good = scenario.reliability if fading.good is None else fading.good
        self._stationary = fading.to_good / (fading.to_good + fading.to_bad)
        self.belief: Floats = self._stationary
        """The probability that each channel is good in the coming period."""

    def _may_have_switched(self, view: View) -> bool | NDArray[np.bool_]:
        """Whether the channels may have switched since the last observation."""
        return True

    def reliability(self, view: View) -> Array:
        fading, successes, failures = self._fading, view.delivered, view.attempts - view.delivered
        prior = self.belief if view.clock.any() else self._stationary
        good = prior * self._good**successes * (1 - self._good) ** failures
        bad = (1 - prior) * fading.bad**successes * (1 - fading.bad) ** failures
        was_good = good / np.maximum(good + bad, 1e-300)
        will_be_good = was_good * (1 - fading.to_bad) + (1 - was_good) * fading.to_good
        belief = np.where(self._may_have_switched(view), will_be_good, was_good)
        self.belief = np.where(view.clock > 0, belief, self._stationary)
        return self.belief * self._good + (1 - self.belief) * fading.bad
