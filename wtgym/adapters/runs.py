"""The runs that an agent is to play, and what is seen of them as it does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wtgym._types import Ints, Ints32
from wtgym.model.scenario import Scenario
from wtgym.sim.simulator import Simulator


@dataclass(frozen=True, eq=False)
class Runs:
    """Each run's seed and network.

    Attributes:
        networks: one for all runs; or if they are `unseen`, one for each.
        max_slots: the slots × resource units that observations have room for.
        longest_deadline: in slots, of any run of the comparison, so that all count delays alike.
    """

    name: str
    networks: tuple[Scenario, ...]
    seeds: NDArray[np.uint64]
    unseen: bool
    max_slots: int
    longest_deadline: int

    @classmethod
    def of(cls, scenario: Scenario, seeds: ArrayLike) -> "Runs":
        """Runs of one scenario."""
        return cls(
            scenario.name,
            (scenario,),
            np.asarray(seeds, np.uint64),
            False,
            scenario.max_slots,
            longest_deadline(scenario),
        )

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, some: slice) -> "Runs":
        return replace(
            self, networks=self.networks[some] if self.unseen else self.networks, seeds=self.seeds[some]
        )

    @property
    def first(self) -> Scenario:
        """The first run's network."""
        return self.networks[0]

    @property
    def each(self) -> tuple[Scenario, ...]:
        """Each run's network."""
        return self.networks if self.unseen else self.networks * len(self)

    @property
    def horizon(self) -> int:
        """The longest of any."""
        return max(network.horizon for network in self.networks)


def longest_deadline(scenario: Scenario) -> int:
    """In slots."""
    return scenario.slots if scenario.traffic is None else int(scenario.traffic.deadline.max())


def watched_periods(periods: Sequence[int], horizon: int) -> Sequence[int]:
    """Those of a run that may end before the last of `periods`."""
    return (
        periods if not periods or periods[-1] <= horizon else [*(p for p in periods if p < horizon), horizon]
    )


class PeriodEnd(NamedTuple):
    """Some lanes of a simulator have reached a watched period.

    Attributes:
        first: the run that the simulator's first lane plays.
        index: of that period among the watched ones.
        last: whether it is the last for these lanes.
        closing: whether it is the last for all the simulator's lanes.
        ranks: the last step's action, for all lanes.
    """

    first: int
    lanes: Ints
    index: int  # type: ignore[assignment]
    last: bool
    closing: bool
    sim: Simulator
    ranks: Ints32

    @property
    def runs(self) -> Ints:
        """Those that the lanes play."""
        return self.first + self.lanes


class Watcher(Protocol):
    """Looks at runs after each of `periods`. A run that is played again starts again from index 0."""

    @property
    def periods(self) -> Sequence[int]: ...

    def watch(self, agent: object, end: PeriodEnd) -> None: ...
