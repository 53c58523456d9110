"""Scenarios as agents are shown them: reading the channels is noted, or on unseen networks refused."""

import dataclasses
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from wtgym.model.scenario import Scenario
from wtgym.model.utility import PowerUtility, power_utilities

_T = TypeVar("_T")
_CHANNELS = frozenset({"reliability", "conditions", "fixed_channels", "radio", "name"})
"""A name counts, since a built-in scenario's channels can be looked up by it."""
_FIELDS = _CHANNELS.union(
    (field.name for field in dataclasses.fields(Scenario)),
    ("clients", "flows", "cycles", "paper_traffic", "objective_name"),
)


class Withheld(AttributeError):
    """An agent asked for channels that it is not told."""


class DiffersByRun(BaseException):
    """An agent that plays several networks at once asked for something in which they differ.

    It is no `Exception`, so that the agent's own code does not catch it. The runs are then played one by one.
    """


class ChannelAccess:
    """Whether an agent may look at the channels, and how it has. Copies of what holds it share it."""

    def __init__(self, withheld: bool = False) -> None:
        self.withheld = withheld
        self.looks: set[str] = set()
        self.warnings: set[str] = set()
        """What else it was seen to do that its results should warn of."""

    def note(self, look: str) -> None:
        """The agent has done that, as in "read the scenario's reliability"."""
        self.looks.add(look)
        self.raise_if_refused()

    def raise_if_refused(self) -> None:
        """Ask after playing too: the agent may have passed over the error, and played on without channels."""
        if self.withheld and self.looks:
            raise Withheld(
                f"it {min(self.looks)}, but on unseen networks an agent gets the channels only if it "
                'declares that it uses them. Set its told = "utilities, channels".'
            )

    def __deepcopy__(self, memo: object) -> "ChannelAccess":
        return self


class ShownScenario(Scenario):
    """Stands for the networks that an agent plays at once, and has each field in which they agree.

    With `stack_utilities`, power utilities that differ are given as one, of shape (networks, clients).
    """

    def __init__(
        self,
        networks: Sequence[Scenario],
        max_slots: int,
        access: ChannelAccess,
        stack_utilities: bool = False,
    ) -> None:
        self._set(_networks=networks, _max_slots=max_slots, _access=access, _stack=stack_utilities, _known={})

    def __getattribute__(self, name: str) -> Any:
        if name == "__dict__":
            return vars(revealed(self))
        if name not in _FIELDS:
            return object.__getattribute__(self, name)
        if name in _CHANNELS:
            self._access.note(f"read the scenario's {name}")
        if name not in self._known:
            self._known[name] = self._common(name)
        return self._known[name]

    def __getattr__(self, name: str) -> Any:
        """What a user's subclass of `Scenario` has added. Python also asks here after `Withheld`."""
        if name in _FIELDS or name == "__dict__":
            return self.__getattribute__(name)
        if name.startswith("_") or not hasattr(self._networks[0], name):
            raise AttributeError(f"'Scenario' object has no attribute {name!r}")
        return getattr(revealed(self), name)

    def _common(self, name: str) -> object:
        first, *others = (getattr(network, name) for network in self._networks)
        if all(_same(first, other) for other in others):
            return first
        if name == "utility" and self._stack and all(type(u) is PowerUtility for u in (first, *others)):
            parts = [
                np.broadcast_arrays(u.weight, u.exponent, np.empty(self.clients)) for u in (first, *others)
            ]
            return power_utilities(*np.swapaxes(parts, 0, 1)[:2])
        raise DiffersByRun(name)

    @property
    def max_slots(self) -> int:
        return int(self._max_slots)

    def replace(self, **changes: object) -> Any:
        if _CHANNELS.intersection(changes) or changes.keys() & {"slots", "resource_units"}:
            return revealed(self).replace(**changes)
        changed = [network.replace(**changes) for network in self._networks]
        return ShownScenario(changed, self._max_slots, self._access, self._stack)

    def __new__(cls, *arguments: object, **fields: Any) -> Any:
        """`dataclasses.replace` calls the class with the fields, which it has read by then."""
        return Scenario(**fields) if "reliability" in fields else super().__new__(cls)

    def __eq__(self, other: object) -> bool:
        return other is self or revealed(self) == revealed(other)

    def __hash__(self) -> int:
        return hash(revealed(self))

    def __deepcopy__(self, memo: object) -> "ShownScenario":
        return self

    def __copy__(self) -> "ShownScenario":
        return self

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return revealed, (revealed(self),)

    def __repr__(self) -> str:
        return f"<Scenario: {self.clients} clients>"


def _same(first: object, other: object) -> bool:
    if isinstance(first, np.ndarray) and first is not other:
        return np.array_equal(first, np.asarray(other))
    return first is other or first == other


def networks_behind(scenario: Scenario) -> Sequence[Scenario]:
    """For wtgym's own checks, which are not the agent's doing."""
    return scenario._networks if isinstance(scenario, ShownScenario) else [scenario]


def revealed(value: _T) -> _T:
    """The plain scenario behind one that is shown, which counts as reading it. Anything else is itself."""
    if not isinstance(value, ShownScenario):
        return value
    value._access.note("used the whole scenario")
    if len(value._networks) > 1:
        raise DiffersByRun
    return value._networks[0]  # type: ignore[no-any-return]
