"""Agents that ignore the outcomes. The env breaks ties at random, so they need no generator of their own."""

import numpy as np

from wtagents.history import Total
from wtgym import Agent, ObservationView, Scenario
from wtgym.toolkit import Floats


class Rand(Agent):
    """A random ordering in each period."""

    told, made_for = "nothing", ("utility", "targets", "age")

    def act(self, view: ObservationView) -> Floats:
        return np.zeros(view.attempts.shape)


class RoundRobin(Agent):
    """The ordering rotates by one client in each period."""

    told, made_for = "nothing", ("utility", "targets", "age")

    def reset(self, scenario: Scenario) -> None:
        self._periods = Total()

    def act(self, view: ObservationView) -> Floats:
        return -((np.arange(view.clients) - self._periods.add(view, 1)) % view.clients)


class PRand(Agent):
    """Larger weights first, with ties broken at random."""

    told = "weights"

    def reset(self, scenario: Scenario) -> None:
        # U′(1) is the weight in the paper's family, and stands in for it in any other.
        self._weights = scenario.utility.marginal(np.ones(scenario.clients)).astype(np.float64)

    def act(self, view: ObservationView) -> Floats:
        return np.full(view.attempts.shape, self._weights)
