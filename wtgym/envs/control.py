"""All that differs between deciding each period and deciding each slot."""

from collections.abc import Callable
from typing import Any, NamedTuple

from gymnasium.spaces import Space
from numpy.typing import ArrayLike

from wtgym._errors import unknown_name
from wtgym.envs.observation import ObservationView, SlotView, observation_space, slot_observation_space
from wtgym.sim.actions import ActionMode, ActionReader, ClientReader
from wtgym.sim.simulator import Simulator
from wtgym.sim.slot_simulator import Decides, SlotSimulator


class Control(NamedTuple):
    """One kind of env. Its functions take the numbers of clients and slots."""

    env_id: str
    decides: Decides
    scenario: str  # The default.
    simulator: type[Simulator]
    action_modes: tuple[ActionMode, ...]  # The default is first.
    observation_space: Callable[[int, int], Space[Any]]
    view: Callable[[ArrayLike, int, int], Any]

    def reader(self, mode: ActionMode, shape: tuple[int, ...]) -> ActionReader:
        """For the actions of (clients,) or (lanes, clients)."""
        if mode not in self.action_modes:
            raise unknown_name("action_mode", str(mode), self.action_modes, f"Those are {self.env_id}'s.")
        return ClientReader(shape) if mode == "client" else ActionReader(mode, shape)


def _slot_view(observation: ArrayLike, clients: int, slots: int) -> SlotView:
    return SlotView(observation, clients)


EACH_PERIOD = Control(
    "WTBid-v0", "period", "paper", Simulator, ("scores", "order"), observation_space, ObservationView
)
EACH_SLOT = Control(
    "WTSlot-v0", "slot", "factory", SlotSimulator, ("client", "scores"), slot_observation_space, _slot_view
)


def control_of(decides: object) -> Control:
    """From what an agent says that it decides."""
    if decides not in ("period", "slot"):
        raise unknown_name("value of decides:", str(decides), ("period", "slot"))
    return EACH_SLOT if decides == "slot" else EACH_PERIOD
