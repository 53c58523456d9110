"""When an agent decides, how it encodes its choice, and what it observes: together, a `Task`."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from numpy.typing import ArrayLike

from wtgym._errors import UnsupportedScenario, unknown_name
from wtgym.task.layout import Block, Decides
from wtgym.task.modes import ModeView, ObservationMode, Observer, blocks_of, observer_for
from wtgym.task.views import ObservationView, SlotView, View

ActionMode: TypeAlias = Literal["scores", "order", "client"]


class Control(NamedTuple):
    """What differs between the env of whole periods and that of single slots."""

    env_id: str
    default_scenario: str
    action_modes: tuple[ActionMode, ...]  # The default is first.


CONTROLS: dict[Decides, Control] = {
    "period": Control("WTBid-v0", "paper", ("scores", "order")),
    "slot": Control("WTSlot-v0", "factory", ("client", "scores")),
}


def check_action_mode(mode: ActionMode, units: int) -> None:
    """Raise unless an action in that mode can name a client for each resource unit."""
    if mode == "client" and units > 1:
        raise UnsupportedScenario(
            f"its action is one client, but a slot has {units} resource units. Give each client a score, "
            f'with action_mode="scores": the {units} highest among those with a packet are served.'
        )


@dataclass(frozen=True, init=False)
class Task:
    """What fixes an env's spaces, besides its clients and slots."""

    decides: Decides
    observation_mode: ObservationMode
    action_mode: ActionMode
    objective: str
    """The name of the scenario's, which a simulator fills in."""

    def __init__(
        self,
        decides: Decides = "period",
        observation_mode: ObservationMode = "full",
        action_mode: ActionMode | None = None,
        objective: str = "utility",
    ) -> None:
        if decides not in tuple(CONTROLS):
            raise unknown_name("value of decides:", str(decides), CONTROLS)
        observer_for(observation_mode)
        env_id, _, action_modes = CONTROLS[decides]
        if action_mode not in (None, *action_modes):
            raise unknown_name(
                "action_mode", str(action_mode), action_modes, f"Those are the action modes of {env_id}."
            )
        vars(self).update(
            decides=decides,
            observation_mode=observation_mode,
            action_mode=action_mode or action_modes[0],
            objective=objective,
        )

    @property
    def env_id(self) -> str:
        """The env that poses it."""
        return CONTROLS[self.decides].env_id

    @property
    def observer(self) -> type[Observer]:
        """The class behind its observation mode."""
        return observer_for(self.observation_mode)

    @property
    def blocks(self) -> tuple[Block, ...]:
        """What its observation is made of."""
        return blocks_of(self.decides, self.observation_mode, self.objective)

    def steps_a_period(self, slots: int) -> int:
        """How many decisions a period of that many slots takes."""
        return slots if self.decides == "slot" else 1

    def view(self, observation: ArrayLike, clients: int, slots: int) -> View:
        """The parts of an observation, or of a batch, by name."""
        if self.observation_mode == "full":
            return self.full_view(observation, clients, slots)
        return ModeView(
            self.observation_mode, self.decides, observation, clients, slots, objective=self.objective
        )

    def full_view(self, observation: ArrayLike, clients: int, slots: int) -> View:
        """The same for the full observation, from which every mode is made."""
        if self.decides == "slot":
            return SlotView(observation, clients, objective=self.objective)
        return ObservationView(observation, clients, slots, objective=self.objective)
