"""The kinds of channel that only the benchmark's transfer families have. Each is a `Process`."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wtgym._types import Floats
from wtgym.model.scenario import Scenario

_STATE_SHARES = 0.5, 0.3, 0.2
_LEAST_RELIABILITY = 0.05


@dataclass(frozen=True)
class SharedFading:
    """Three-state fading in which the clients of a group fade together.

    Attributes:
        groups: each client's group, counted from 0.
        factors: what multiplies a client's reliability in the good, the middle and the bad state.
        speed: the chance, each period, that a group's state is drawn anew: good, middle and bad have the
            chances 0.5, 0.3 and 0.2.
    """

    groups: tuple[int, ...]
    factors: tuple[float, float, float]
    speed: float

    @classmethod
    def drawn(cls, clients: int, rng: np.random.Generator) -> Self:
        """With up to four groups, and a speed that is log-uniform from 0.02 to 0.2."""
        factors = 1.0, rng.uniform(0.4, 0.7), rng.uniform(0.05, 0.3)
        return cls(tuple(rng.integers(4, size=clients).tolist()), factors, 0.02 * 10 ** rng.random())

    def draw(self, scenario: Scenario, rng: np.random.Generator) -> tuple[Floats, bool]:
        """As for `Process`."""
        shape = scenario.horizon, max(self.groups) + 1
        states, renewed = rng.choice(3, shape, p=_STATE_SHARES), rng.random(shape) < self.speed
        last_renewal = np.maximum.accumulate(np.arange(scenario.horizon)[:, None] * renewed)
        factors = np.take(self.factors, np.take_along_axis(states, last_renewal, axis=0))
        return scenario.reliability * factors[:, self.groups], True


@dataclass(frozen=True)
class Drift:
    """Each reliability takes a random walk from the scenario's, and is reflected at 0.05 and at 1.

    Attributes:
        step: the standard deviation of a period's move.
    """

    step: float

    @classmethod
    def drawn(cls, clients: int, rng: np.random.Generator) -> Self:
        """With a step that is uniform from 0.01 to 0.04."""
        return cls(rng.uniform(0.01, 0.04))

    def draw(self, scenario: Scenario, rng: np.random.Generator) -> tuple[Floats, bool]:
        """As for `Process`."""
        moves = rng.normal(0, self.step, (scenario.horizon, scenario.clients))
        walk, span = scenario.reliability - _LEAST_RELIABILITY + moves.cumsum(axis=0), 1 - _LEAST_RELIABILITY
        return 1 - np.abs(walk % (2 * span) - span), True
