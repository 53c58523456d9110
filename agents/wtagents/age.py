"""Index rules for the age of information. h is a client's age, w its weight, and p its reliability.

For exponent 1 they are those of Kadota, Sinha, Uysal-Biyikoglu, Singh and Modiano, "Scheduling Policies for
Minimizing Age of Information in Broadcast Wireless Networks".
"""

from abc import abstractmethod

import numpy as np

from wtagents._types import Array
from wtagents.forecast import MOST_CLIENTS
from wtagents.gradient import true_reliabilities
from wtgym import Agent, Scenario, UnsupportedScenario
from wtgym.toolkit import Floats, Forecaster, View


class OldestFirst(Agent):
    """The greatest age first."""

    told, made_for = "outcomes", ("age",)

    def reset(self, scenario: Scenario) -> None:
        if scenario.objective_name != "age":
            raise UnsupportedScenario('it needs the clients\' ages, which only the objective "age" shows.')

    def act(self, view: View) -> Array:
        return view.client_age


class _AgeIndex(OldestFirst):
    told = "outcomes, weights"

    def __init__(self, *, true_reliabilities: bool = False) -> None:
        self.true_reliabilities = true_reliabilities
        if true_reliabilities:
            self.told += ", reliabilities"

    def reset(self, scenario: Scenario) -> None:
        super().reset(scenario)
        if self.true_reliabilities:
            self._fixed = true_reliabilities(scenario)
        elif scenario.clients > MOST_CLIENTS:
            raise UnsupportedScenario(f"it forecasts at most {MOST_CLIENTS:,} clients' links.")
        self._forecaster = Forecaster()

    def act(self, view: View) -> Floats:
        if self.true_reliabilities:
            p = np.maximum(
                view.reported_reliability if self._fixed is None else self._fixed, 1e-9, dtype=np.float64
            )
        else:
            p = self._forecaster.update(view).mean
        age, exponent = view.client_age.astype(np.float64), view.age_exponent.astype(np.float64)
        return np.asarray(view.age_weight * self._index(age, p, exponent))

    @abstractmethod
    def _index(self, h: Floats, p: Floats, k: Floats) -> Floats:
        """For a weight of 1, and the exponent k."""


class MaxWeight(_AgeIndex):
    """The attempt that is expected to lower the weighted sum of squared ages the most goes first.

    With w a client's weight, p its reliability and h its age, that is the highest w·p·h(h + 2). With the
    objective's exponent k, it is Σ w·h^(k + 1) that is lowered.

    Args:
        true_reliabilities: whether it is told p, which must then be fixed or reported. By default p is a
            `Forecaster`'s mean.
    """

    def _index(self, h: Floats, p: Floats, k: Floats) -> Floats:
        return p * ((h + 1) ** (k + 1) - 1)


class Whittle(_AgeIndex):
    """The highest Whittle index first: the most that a client would pay for an attempt.

    With w a client's weight, p its reliability and h its age, the index is w·h(p·h + 2 − p) ÷ 2. With the
    objective's exponent k, it is w·p·(h · E[(h + G)^k] − Σ i^k up to h), where G is the attempts that a
    delivery takes. Both terms are expanded to second order, which is exact for k = 1 and k = 2.

    Args:
        true_reliabilities: whether it is told p, which must then be fixed or reported. By default p is a
            `Forecaster`'s mean.

    Example:
        >>> import wtagents, wtgym
        >>> results = wtgym.compare({"told": wtagents.Whittle(true_reliabilities=True)}, "age", runs=100)
        >>> round(results["told"].regret / -results.optimum, 2)
        0.01
    """

    def _index(self, h: Floats, p: Floats, k: Floats) -> Floats:
        mean, variance = h + 1 / p, (1 - p) / p**2
        cost_at_delivery = mean**k * (1 + k * (k - 1) * variance / (2 * mean**2))
        costs_so_far = h**k * (h / (k + 1) + 0.5 + k / (12 * h)) - (1 / (k + 1) + k / 12 - 0.5)
        return np.asarray(p * (h * cost_at_delivery - costs_so_far))
