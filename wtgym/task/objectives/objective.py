"""What every objective has: a utility that the rewards add up to, and a bound on that utility."""

from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple, Protocol, TypeAlias, TypeVar

from wtgym._types import Bools, Floats, Ints
from wtgym.model.scenario import Objective, Scenario
from wtgym.task.episodes import Episodes
from wtgym.task.layout import Block, Decides

Conditions: TypeAlias = tuple[Floats, Bools]
"""A run's reliabilities and waiting packets, each of shape (horizon, clients)."""
_Utility = TypeVar("_Utility", float, Floats)


def return_so_far(periods: _Utility | Ints, utility: _Utility) -> _Utility:
    """A step's reward is the change in this, so an episode's return ÷ its horizon is its final utility."""
    return periods * utility  # type: ignore[return-value]


class Bound(NamedTuple):
    """What no policy's mean utility can pass. The fields' names are those of a sweep's stored chunks.

    Attributes:
        bound, gap: its value, and how far that can be off.
        prices: what a delivery by luck is worth for each client, which scoring takes out to lessen noise.
        ratios: the delivery ratios that reach it.
        relaxed: whether it is of an easier problem, so that no policy may reach it.
        passable: whether the horizon is so short that an agent can pass it after all.
        penalty: what a unit of shortfall costs, if the objective has targets.
        unmet: whether even its own ratios miss those.
    """

    bound: float
    gap: float
    prices: Floats
    ratios: Floats
    relaxed: bool
    passable: bool = False
    penalty: float = 0.0
    unmet: bool = False


class Scorer(Protocol):
    """Follows a batch of episodes, and turns the total utility that the kernels write into its own."""

    def load(self, lanes: Ints) -> None:
        """These lanes have new episodes, and perhaps new scenarios."""

    def write(self, lanes: Ints, stepped: bool) -> None:
        """Set the utility and the objective's blocks in these lanes' fresh outcomes."""

    def penalties(self, ratios: Floats) -> Floats:
        """What each client's utility would lose at these ratios, (..., lanes, clients), for `stakes`."""


class ScoredObjective(Objective):
    """What the simulator and scoring ask of an objective. The manual shows none of it.

    `blocks` are what it adds to the observation. They must be an odd number of values, so that an
    `ObservationView` that was not told the objective cannot take them for more slots.
    """

    blocks: ClassVar[tuple[Block, ...]] = ()
    info_keys: ClassVar[tuple[str, ...]] = ()

    def check_playable(self, scenario: Scenario) -> None:
        """Raise if it cannot be posed on the scenario, for a reason that takes a solver to find.

        :meta private:
        """

    def scorer(self, episodes: Episodes) -> Scorer:
        """For a batch whose scenarios all have this kind of objective.

        :meta private:
        """
        raise NotImplementedError

    def bound(self, network: Scenario) -> Bound:
        """For a network whose conditions never change, at its horizon.

        :meta private:
        """
        raise NotImplementedError

    def run_bound(self, network: Scenario, conditions: Conditions) -> Bound:
        """For one run, whose conditions are known in advance.

        :meta private:
        """
        raise NotImplementedError

    def causal_bounds(
        self, network: Scenario, decides: Decides, runs: Iterable[Conditions]
    ) -> tuple[float, Floats] | None:
        """For agents that do not see the channels, if there is one: the bound, and each run's.

        :meta private:
        """
        return None

    def description(self, networks: Sequence[Scenario], penalties: Floats) -> dict[str, object] | None:
        """For results: its "name", a sentence "about" it, and its settings.

        :meta private:
        """
        return None
