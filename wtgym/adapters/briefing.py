"""What an agent with a restricted observation mode learns of a scenario before it plays."""

from typing import TYPE_CHECKING, Any

from wtgym._types import Floats, Ints
from wtgym.envs.control import control_of
from wtgym.model.scenario import Scenario
from wtgym.model.traffic import Traffic
from wtgym.model.utility import PowerUtility

_OPEN = ("clients", "slots", "horizon", "client_names", "traffic", "flows", "cycles", "paper_traffic")
_BY_MODE = {"bids": "bid", "outcomes": "utility"}


class Briefing:
    """A scenario's sizes and traffic, with its starting `bid` for "bids" or its `utility` for "outcomes".

    It has no reliabilities, conditions or targets, and no name by which to look them up.
    """

    clients: int
    slots: int
    horizon: int
    client_names: tuple[str, ...] | None
    traffic: Traffic | None
    flows: Traffic
    cycles: Ints
    paper_traffic: bool
    bid: Floats
    utility: PowerUtility

    def __init__(self, scenario: Scenario, observation_mode: str) -> None:
        control_of("period", observation_mode).observer.check(scenario)
        self.observation_mode = observation_mode
        vars(self).update({name: getattr(scenario, name) for name in (*_OPEN, _BY_MODE[observation_mode])})

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            mode = vars(self).get("observation_mode")
            raise AttributeError(
                f'an agent whose observation_mode is "{mode}" is not told the scenario\'s {name}, only its '
                f"{', '.join((*_OPEN, _BY_MODE.get(mode, '')))}."
            )
