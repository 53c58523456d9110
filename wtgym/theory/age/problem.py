"""What both of the age's solvers are given, and what they find."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from wtgym._types import Floats
from wtgym.model.scenario import Scenario


class AgeProblem(NamedTuple):
    """A slot costs Σ weight · age^exponent."""

    scenario: Scenario
    weight: Floats  # (clients,)
    exponent: float

    def intervals(self, reliability: Floats) -> Floats:
        """About how many slots pass between each client's deliveries, if it always has a fresh packet."""
        shape = (self.weight * reliability) ** (-1 / (self.exponent + 1))
        shared = shape * (1 / (reliability * shape)).sum() / self.scenario.resource_units
        return np.asarray(np.maximum(shared, 1 / reliability))


@dataclass(frozen=True, eq=False)
class AgeSolution:
    """The least long-run cost of age, as `solve` finds it for `AgeOfInformation`.

    Attributes:
        utility: minus that cost a slot. No policy's long-run utility is above it. An episode's can be, since
            it starts with ages of 1: `compare` uses a bound for the horizon.
        gap: if `bound` is "optimum", how far below `utility` the true optimum can be.
        bound: "optimum"; or "relaxed" for a network too large to solve exactly. Then `utility` is only an
            upper bound, and the ages may not be achievable.
        ages: each client's mean age at the start of a slot, in slots; (clients,).
        delivery_ratios: the share of each client's packets that is delivered; (clients,).
    """

    utility: float
    gap: float
    bound: Literal["optimum", "relaxed"]
    ages: Floats
    delivery_ratios: Floats
