"""Rules that choose anew in each slot. The env serves the highest-scoring clients that have a packet."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wtagents._types import Array
from wtagents.gradient import GradientBelief
from wtgym import Agent, Scenario, SlotView
from wtgym.theory import optimal_policy, slot_index
from wtgym.toolkit import Floats, View


class EarliestDeadline(Agent):
    """The packet with the fewest slots left first."""

    told, decides = "deadlines", "slot"

    def act(self, view: SlotView) -> Array:
        return -view.slots_left


class LeadTime(Agent):
    """The highest estimated reliability × a delivery's marginal utility ÷ slots left first."""

    told, decides = "marginal utilities, deadlines", "slot"

    def act(self, view: SlotView) -> Floats:
        return _lead_time(view.estimated_reliability, view)


def _lead_time(reliability: Array, view: View) -> Floats:
    rate: Floats = np.maximum(reliability, 1e-300, dtype=np.float64) / np.maximum(view.slots_left, 1)
    return np.log(rate) + view.log_marginal_utility


class SlotBelief(GradientBelief):
    """The lead-time rule on the exact filter of two-state fading, updated after each attempt."""

    told, decides = "marginal utilities, deadlines, fading parameters", "slot"

    def _may_have_switched(self, view: View) -> bool | NDArray[np.bool_]:
        return np.equal(view.slot, 0)

    def act(self, view: View) -> Floats:
        expected = self.reliability(view)
        # An attempt on a doubtful channel also shows whether its next ones will be cheap.
        doubt = self.belief * (1 - self.belief) * abs(self._good - self._fading.bad)
        return _lead_time(expected + doubt, view)


class SlotIndex(Agent):
    """The highest reliability × (a delivery's worth − its packet's value if it waits) first.

    Both values come from the relaxed bound.
    """

    told, decides = "utilities, reliabilities, traffic", "slot"

    def reset(self, scenario: Scenario) -> None:
        self._index = slot_index(scenario)

    def act(self, view: SlotView) -> Floats:
        return self._index(view.slot, view.backlog, view.log_marginal_utility)


class Optimal(Agent):
    """The dynamic program's policies in turn, each chosen as the best at the present marginal utilities.

    A policy reaches its delivery ratios only once the queues have adapted to it. So each is kept for a spell,
    whose length grows with the square root of the periods played.
    """

    told, decides = "utilities, reliabilities, traffic", "slot"

    def reset(self, scenario: Scenario) -> None:
        self._policy = optimal_policy(scenario)
        self._deliveries = (self._policy.corners * scenario.cycles).T
        self._following: ArrayLike = 0
        self._left: Array | int = 0

    def act(self, view: SlotView) -> Floats:
        slot, clock = view.slot[..., 0], view.clock[..., 0]
        if not slot.all():
            if not clock.any():
                self._following = self._left = 0
            self._left = np.where(clock > 0, self._left - (slot == 0), 0)
            best = (np.exp(view.log_marginal_utility, dtype=np.float64) @ self._deliveries).argmax(axis=-1)
            self._following = np.where(self._left > 0, self._following, best)
            self._left = np.where(self._left > 0, self._left, 1 + np.sqrt(np.rint(np.expm1(clock))) // 2)
        return self._policy.served(self._following, slot, view.backlog).astype(np.float64)
