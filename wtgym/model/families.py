"""The families of networks of wtgym-suite-v3. They are frozen: any change makes a new suite."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wtgym.model.samplers import RandomScenarios
from wtgym.model.scenario import Objective, Scenario, as_objective
from wtgym.model.traffic import Traffic
from wtgym.model.transfer_channels import Drift, SharedFading

_DEADLINE, _ARRIVAL, _TARGET_SHARE = (0.2, 1.0), (0.8, 1.0), (0.5, 0.95)


@dataclass(frozen=True)
class Family:
    """A sampler with a name, whose networks all have one size.

    Attributes:
        name, about: as `wtgym list` shows them.
        links: draws the clients, their utilities and any built-in conditions, and has the horizon and units.
        slots: in a period.
        cycles: if given, each client has one of these, with a random deadline, offset and chance of arrival.
        channels: a kind of channel that `links` cannot draw.
        objective: its name.
        transfer: whether it is only for scoring, so that the envs and the trainer refuse it.
    """

    name: str
    about: str
    links: RandomScenarios
    slots: int
    cycles: tuple[int, ...] = ()
    channels: type[SharedFading | Drift] | None = None
    objective: str = "utility"
    transfer: bool = False

    @property
    def clients(self) -> int:
        """As for `Sampler`."""
        return self.links.clients

    @property
    def resource_units(self) -> int:
        """As for `Sampler`."""
        return self.links.resource_units

    @property
    def max_slots(self) -> int:
        """As for `Sampler`."""
        return self.slots * self.resource_units

    def sample(self, rng: np.random.Generator) -> Scenario:
        """One network."""
        network = self.links.sample(rng)
        changes: dict[str, Any] = {"slots": self.slots}
        if self.channels is not None:
            changes["conditions"] = self.channels.drawn(self.clients, rng)
        if self.cycles:
            cycle = rng.choice(self.cycles, self.clients)
            deadline = np.ceil(cycle * rng.uniform(*_DEADLINE, self.clients))
            changes["traffic"] = Traffic(
                cycle, deadline, rng.integers(cycle), rng.uniform(*_ARRIVAL, self.clients)
            )
        network, objective = network.replace(**changes), as_objective(self.objective)
        return objective.drawn(network, rng, _TARGET_SHARE) if isinstance(objective, Objective) else network


def _track(track: str, like: Family, fades: tuple[float, float], *own: Family) -> dict[str, Family]:
    """Its `own` families, and those that every track has: `like`, with each kind of changing channel."""

    def with_links(name: str, about: str, **changes: Any) -> Family:
        return replace(like, name=name, about=about, links=replace(like.links, **changes))

    fading = with_links("fading", "two-state fading", fading=1, fading_speed=fades)
    hopping = with_links(
        "hopping", "cycles of 2 to 48 periods", hopping=1, channels=(2, 12), holds=(1, 1, 2, 4)
    )
    large = replace(
        fading,
        name="large",
        about="two-state fading, and three times the clients",
        links=replace(fading.links, clients=3 * like.clients),
        slots=3 * like.slots,
        cycles=tuple(3 * cycle for cycle in like.cycles),
    )
    transfers = (
        large,
        replace(like, name="shared", about="three-state fading, shared by groups", channels=SharedFading),
        replace(like, name="drift", about="reliabilities that drift", channels=Drift),
        with_links("long-cycle", "cycles of 56 to 96 periods", hopping=1, channels=(7, 12), holds=(8,)),
    )
    families = (*own, fading, hopping, *(replace(family, transfer=True) for family in transfers))
    return {(name := f"v3-{track}-{family.name}"): replace(family, name=name) for family in families}


def _links(clients: int, horizon: int, resource_units: int = 1) -> RandomScenarios:
    return RandomScenarios(
        clients,
        reliability=(0.3, 1.0),
        weight=(1.0, 5.0),
        exponent=(0.0, 0.8),
        narrowing=0.3,
        horizon=horizon,
        resource_units=resource_units,
    )


_DEADLINES = Family("deadlines", "fixed links", _links(8, 100), 12, cycles=(6, 12, 12))
_TARGETS = Family("fixed", "fixed links", _links(12, 300), 12, objective="targets")
TRACKS = {
    "orderings": _track(
        "orderings",
        Family("", "", _links(16, 300), 16),
        (0.01, 0.1),
        Family("cold", "fixed links, and little time to learn them", _links(16, 30), 16),
    ),
    "slots": _track(
        "slots",
        _DEADLINES,
        (0.02, 0.2),
        _DEADLINES,
        Family("units", "fixed links, and three resource units", _links(8, 100, resource_units=3), 4),
    ),
    "age": _track("age", Family("", "", _links(6, 500), 1, objective="age"), (0.02, 0.2)),
    "targets": _track("targets", _TARGETS, (0.01, 0.1), _TARGETS),
}
"""Each track's families by name."""
FAMILIES = {name: family for families in TRACKS.values() for name, family in families.items()}
