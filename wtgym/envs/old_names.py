"""Stands in for the modules that release 0.2.0's pickled envs and views name.

`import wtgym` loads this, so it imports the rest only when a pickle needs it.
"""

from typing import Any


class Observer:
    """It only holds its attributes, from which `old_pickles` makes today's."""


BidsObserver = OutcomesObserver = Observer


class Control:
    """The env's own attributes say all that this did."""

    def __new__(cls, *fields: object) -> "Control":
        return super().__new__(cls)


observation_space = slot_observation_space = mode_space = _slot_view = Control


def _view(decides: Any, mode: Any, clients: int, slots: int, observation: Any) -> object:
    from wtgym.task.control import Task

    return Task(decides, mode).view(observation, clients, slots)


class _View:
    def __setstate__(self, old: dict[str, Any]) -> None:
        decides = "slot" if "slots" not in old or "slot" in old.get("_parts", ()) else "period"
        view = _view(
            decides,
            old.get("observation_mode", "full"),
            old["clients"],
            old.get("slots", 0),
            old["observation"],
        )
        self.__class__, self.__dict__ = type(view), vars(view)  # type: ignore[assignment]


ObservationView = SlotView = ModeView = _View
