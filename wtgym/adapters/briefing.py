"""What an agent with a restricted observation mode learns of a scenario before it plays."""

import contextlib
from typing import TYPE_CHECKING, NoReturn

from wtgym._types import Floats, Ints
from wtgym.model.disclosure import DiffersByRun, networks_behind
from wtgym.model.scenario import Scenario
from wtgym.model.traffic import Traffic
from wtgym.model.utility import PowerUtility
from wtgym.task.modes import ObservationMode, mode_name, observer_for

_OPEN = (
    "clients",
    "slots",
    "resource_units",
    "max_slots",
    "horizon",
    "client_names",
    "traffic",
    "flows",
    "cycles",
    "paper_traffic",
    "objective_name",
)


class Briefing:
    """A scenario's sizes and traffic, with its starting `bid` for "bids" or its `utility` for "outcomes".

    It has no reliabilities, conditions or targets, and no name by which to look them up.

    Args:
        scenario: the one that is to be played.
        observation_mode: the agent's; any but "full".
    """

    clients: int
    slots: int
    resource_units: int
    max_slots: int
    horizon: int
    client_names: tuple[str, ...] | None
    traffic: Traffic | None
    flows: Traffic
    cycles: Ints
    paper_traffic: bool
    objective_name: str
    bid: Floats
    utility: PowerUtility

    def __init__(self, scenario: Scenario, observation_mode: ObservationMode) -> None:
        observer = observer_for(observation_mode)
        for network in networks_behind(scenario):
            observer._check(network)
        self.observation_mode = observation_mode
        for name in (*_OPEN, *observer._briefed):
            with contextlib.suppress(DiffersByRun):
                vars(self)[name] = getattr(scenario, name)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            if (mode := vars(self).get("observation_mode")) is None:  # It is being copied.
                raise AttributeError(name)
            if name in (fields := (*_OPEN, *observer_for(mode)._briefed)):
                raise DiffersByRun(name)
            raise AttributeError(
                f'an agent whose observation_mode is "{mode_name(mode)}" is not told the scenario\'s {name}, '
                f"only its {', '.join(fields)}."
            )
