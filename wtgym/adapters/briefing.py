"""What an agent with a restricted observation mode learns of a scenario before it plays."""

import contextlib
from typing import TYPE_CHECKING, Any

from wtgym._types import Floats, Ints
from wtgym.envs.control import control_of
from wtgym.model.disclosure import DiffersByRun, networks_behind
from wtgym.model.scenario import Scenario
from wtgym.model.traffic import Traffic
from wtgym.model.utility import PowerUtility

_OPEN = (
    "clients",
    "slots",
    "max_slots",
    "horizon",
    "client_names",
    "traffic",
    "flows",
    "cycles",
    "paper_traffic",
)
_BY_MODE = {"bids": "bid", "outcomes": "utility"}


class Briefing:
    """A scenario's sizes and traffic, with its starting `bid` for "bids" or its `utility` for "outcomes".

    It has no reliabilities, conditions or targets, and no name by which to look them up.
    """

    clients: int
    slots: int
    max_slots: int
    horizon: int
    client_names: tuple[str, ...] | None
    traffic: Traffic | None
    flows: Traffic
    cycles: Ints
    paper_traffic: bool
    bid: Floats
    utility: PowerUtility

    def __init__(self, scenario: Scenario, observation_mode: str) -> None:
        for network in networks_behind(scenario):
            control_of("period", observation_mode).observer.check(network)
        self.observation_mode = observation_mode
        for name in (*_OPEN, _BY_MODE[observation_mode]):
            with contextlib.suppress(DiffersByRun):
                vars(self)[name] = getattr(scenario, name)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            mode = vars(self).get("observation_mode")
            if mode and name in (*_OPEN, _BY_MODE[mode]):
                raise DiffersByRun(name)
            raise AttributeError(
                f'an agent whose observation_mode is "{mode}" is not told the scenario\'s {name}, only its '
                f"{', '.join((*_OPEN, _BY_MODE.get(mode, '')))}."
            )
