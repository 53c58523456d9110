"""What every objective has: a reward that adds up to its score, and a bound on that score."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

from wtgym._types import Bools, Floats, Ints
from wtgym.model.scenario import Scenario
from wtgym.task.layout import Decides

Conditions: TypeAlias = tuple[Floats, Bools]
"""A run's reliabilities and waiting packets, each of shape (horizon, clients)."""
_Utility = TypeVar("_Utility", float, Floats)


def return_so_far(periods: _Utility | Ints, utility: _Utility) -> _Utility:
    """A step's reward is the change in this, so an episode's return ÷ its horizon is its final utility."""
    return periods * utility  # type: ignore[return-value]


class Bound(NamedTuple):
    """What no policy's mean utility can pass. The fields' names are those of a sweep's stored chunks.

    Attributes:
        bound, gap: its value, and how far above the best that the solver found.
        prices: what a delivery by luck is worth for each client, which scoring takes out to lessen noise.
        ratios: the delivery ratios that reach it.
        relaxed: whether it is of an easier problem, so that no policy may reach it.
        passable: whether the horizon is so short that an agent can pass it after all.
    """

    bound: float
    gap: float
    prices: Floats
    ratios: Floats
    relaxed: bool
    passable: bool


class Objective(Protocol):
    """Which bounds an objective's regret is measured from. The simulator gives each step's `utility`."""

    def bound(self, network: Scenario) -> Bound:
        """For a network whose conditions never change."""

    def hindsight_bound(self, network: Scenario, conditions: Conditions) -> Bound:
        """For one run, whose conditions are known in advance."""

    def causal_bounds(
        self, network: Scenario, decides: Decides, runs: Iterable[Conditions]
    ) -> tuple[float, Floats] | None:
        """For agents that do not see the channels: the bound, and each run's own; or None if it has none."""
