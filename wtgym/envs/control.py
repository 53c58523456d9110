"""All that differs between deciding each period and each slot, and between the observation modes."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from wtgym._errors import InputError, unknown_name
from wtgym.envs.modes import ModeView, ObservationMode, mode_space
from wtgym.envs.observation import ObservationView, SlotView, observation_space, slot_observation_space
from wtgym.envs.observers import BidsObserver, Observer, OutcomesObserver
from wtgym.model.checks import MAX_SLOTS
from wtgym.sim.actions import ActionMode, ActionReader, ClientReader
from wtgym.sim.simulator import Simulator
from wtgym.sim.slot_simulator import Decides, SlotSimulator

_OBSERVERS = {"full": Observer, "bids": BidsObserver, "outcomes": OutcomesObserver}


class Control(NamedTuple):
    """One kind of env. Its functions take the numbers of clients and slots."""

    env_id: str
    decides: Decides
    scenario: str  # The default.
    simulator: type[Simulator]
    action_modes: tuple[ActionMode, ...]  # The default is first.
    observation_space: Callable[[int, int], Space[Any]]
    view: Callable[[ArrayLike, int, int], Any]
    observation_mode: ObservationMode = "full"

    @property
    def observer(self) -> type[Observer]:
        """What turns the simulator's outcomes into its observations."""
        return _OBSERVERS[self.observation_mode]

    def reader(self, mode: ActionMode, shape: tuple[int, ...]) -> ActionReader:
        """For the actions of (clients,) or (lanes, clients)."""
        if mode not in self.action_modes:
            raise unknown_name("action_mode", str(mode), self.action_modes, f"Those are {self.env_id}'s.")
        return ClientReader(shape) if mode == "client" else ActionReader(mode, shape)

    def observing(self, mode: object) -> "Control":
        """The same kind of env, in another observation mode."""
        if not isinstance(mode, str) or mode not in _OBSERVERS:
            raise unknown_name("observation_mode", str(mode), _OBSERVERS)
        return _CONTROLS[self.decides, mode]


def steps_a_period(decides: object, slots: int) -> int:
    """Of an env or an agent that decides each "slot", or each "period"."""
    return slots if decides == "slot" else 1


def _slot_view(observation: ArrayLike, clients: int, slots: int) -> SlotView:
    return SlotView(observation, clients)


def _showing_less(full: Control, mode: Any) -> Control:
    return full._replace(
        observation_mode=mode,
        observation_space=functools.partial(mode_space, mode, full),
        view=functools.partial(ModeView, mode, full.decides),
    )


EACH_PERIOD = Control(
    "WTBid-v0", "period", "paper", Simulator, ("scores", "order"), observation_space, ObservationView
)
EACH_SLOT = Control(
    "WTSlot-v0", "slot", "factory", SlotSimulator, ("client", "scores"), slot_observation_space, _slot_view
)
_CONTROLS = {
    (full.decides, mode): full if mode == "full" else _showing_less(full, mode)
    for mode in _OBSERVERS
    for full in (EACH_PERIOD, EACH_SLOT)
}


def control_of(decides: object, mode: object = "full") -> Control:
    """From what an agent says that it decides and observes."""
    if decides not in ("period", "slot"):
        raise unknown_name("value of decides:", str(decides), ("period", "slot"))
    return (EACH_SLOT if decides == "slot" else EACH_PERIOD).observing(mode)


def control_with(space: object, clients: int) -> tuple[Control, int] | None:
    """The kind of env, and its slots, that has just this observation space. Sizes alone can coincide."""
    if not isinstance(space, Box) or len(space.shape) != 1 or space.shape[0] < 5 * clients + 3:
        return None
    for control in _CONTROLS.values():
        slots = float(space.high[-2 if control.decides == "slot" else 0])
        if 1 <= slots <= MAX_SLOTS and control.observation_space(clients, int(slots)) == space:
            return control, int(slots)
    return None


def view_for(space: object, clients: int) -> Callable[[ArrayLike], Any]:
    """`env.view`, for the env of that many clients whose observations have this space."""
    if (found := control_with(space, clients)) is None:
        raise InputError(f"{space!r:.80} is not an observation space of WTBid-v0 or WTSlot-v0.")
    return functools.partial(_view, found[0].decides, found[0].observation_mode, clients, found[1])


def _view(decides: Decides, mode: str, clients: int, slots: int, observation: ArrayLike) -> Any:
    return _CONTROLS[decides, mode].view(observation, clients, slots)
