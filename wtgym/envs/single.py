"""WTBid-v0 and WTSlot-v0: a batch of one."""

from typing import Any, TypeAlias

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from wtgym._types import Bools, Floats32
from wtgym.envs import spaces
from wtgym.envs.arguments import RENDER_FPS, RENDER_MODES, random_generator, scenario_option, seed_number
from wtgym.envs.base import SIMULATORS, BaseEnv, before_step
from wtgym.files.loading import ObjectiveLike, ScenarioLike
from wtgym.model.samplers import Sampler
from wtgym.model.scenario import Scenario
from wtgym.sim.actions import action_reader
from wtgym.sim.outcomes import Outcome, SlotOutcome
from wtgym.sim.simulator import Simulator
from wtgym.task.control import ActionMode, Task
from wtgym.task.modes import ObservationMode
from wtgym.task.objectives.objective import return_so_far

Info: TypeAlias = dict[str, Any]


class _Rows(tuple[Any, ...]):
    """Views of the one lane's outputs, which cost as much to make as to copy.

    A copy has views of the copied outputs, where NumPy would give it arrays of its own.
    """

    _outcome: Outcome | SlotOutcome

    def __new__(cls, outcome: Outcome | SlotOutcome) -> "_Rows":
        rows = super().__new__(cls, (array[0] if array.ndim > 1 else array for array in outcome))
        rows._outcome = outcome
        return rows

    def __reduce__(self) -> tuple[object, ...]:
        return _Rows, (self._outcome,)


class SingleEnv(BaseEnv, gymnasium.Env[Floats32, Any]):
    """What the two envs share. Each shows its own info."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    _objective_info = False

    def __init__(
        self,
        scenario: ScenarioLike | Sampler | None = None,
        *,
        slots: int | None = None,
        horizon: int | None = None,
        objective: ObjectiveLike = None,
        resource_units: int | None = None,
        action_mode: ActionMode | None = None,
        observation_mode: ObservationMode = "full",
        render_mode: str | None = None,
    ) -> None:
        self._sim = sim = self._simulator(
            *self._configure(
                scenario, slots, horizon, objective, resource_units, action_mode, observation_mode
            )
        )
        self._actions = action_reader(self.action_mode, (sim.clients,))
        self.action_space = spaces.action_space(self.action_mode, sim.clients)
        self.observation_space = spaces.observation_space(sim.task, sim.clients, sim.slots)
        self.render_mode, self._rows = render_mode, _Rows(sim.outcome)
        self._steps, self._steps_a_period, self._return = 0, 1, 0.0
        self._running = self._reseeded = False
        self._objective_info = bool(sim.own_info)

    def _simulator(self, source: Scenario | Sampler, task: Task) -> Simulator:
        return SIMULATORS[task.decides](source, 1, task)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Floats32, Info]:
        """Start an episode. `options["scenario"]` is played from now on, in place of the env's."""
        sim = self._sim
        if (source := scenario_option(options)) is not None:
            sim.set_sources({0: self._source(source)})
        super().reset(seed=seed_number(seed))
        self._running = self._reseeded = False
        sim.reset(sim.all_lanes, [self.np_random])
        self._steps, self._return, self._running = 0, 0.0, True
        self._steps_a_period = sim.task.steps_a_period(int(sim.lane_slots[0]))
        return self._show()

    def step(self, action: ArrayLike) -> tuple[Floats32, float, bool, bool, Info]:
        """Play one period, or one slot. An invalid action raises an error, and changes nothing."""
        if not self._running:
            cause = "the episode has ended" if self._steps else "the episode has not begun"
            raise ResetNeeded(f"{cause}: call reset() before step().")
        if watch := before_step.get():
            watch(self)
        sim, ranks = self._sim, self._actions.ranks(action)
        if self._reseeded:  # Not sooner, so that a reset gets the generator as it was given.
            sim.reseed(0, self.np_random)
            self._reseeded = False
        self._running = not sim.step(ranks, sim.all_lanes)
        self._steps += 1
        observation, info = self._show()
        before = self._return
        self._return = return_so_far(self._steps / self._steps_a_period, info["utility"])
        return observation, self._return - before, False, not self._running, info

    @property
    def np_random(self) -> np.random.Generator:
        """Setting it gives the episode another future, from the next step on. So a copy can look ahead."""
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._np_random, self._np_random_seed, self._reseeded = random_generator(value), -1, True

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(state)
        self._rows = _Rows(self._sim.outcome)  # A pickle of release 0.2.0 has none.

    def _show(self) -> tuple[Floats32, Info]:
        if self._render_mode == "human":
            self.render()
        shown = self._rows[0].copy() if self.observation_mode == "full" else self._sim.observe()[0]
        if self._objective_info:
            return shown, self._info() | {key: values.item() for key, values in self._sim.own_info.items()}
        return shown, self._info()

    def _info(self) -> Info:
        raise NotImplementedError

    def render(self) -> Any:
        """The period's slots, and each client's delivery ratio against its optimum."""
        if self.render_mode is None:
            gymnasium.logger.warn('render() needs a mode, as in gym.make(..., render_mode="ansi").')
            return None
        if not (self._running or self._steps):
            raise ResetNeeded("there is nothing to draw: call reset() before render().")
        return self._frames(1)[0]

    def close(self) -> None:
        """Close the window, if one is open."""
        self._close_viewer()


class WTBidEnv(SingleEnv):
    """One step is one period, and the action is its priority ordering. See docs/environment.md."""

    def _info(self) -> Info:
        _, utility, slot_client, slot_success, attempts, delivered, ratios = self._rows
        return {
            "utility": utility.item(),
            "slot_client": slot_client.copy(),
            "slot_success": slot_success.copy(),
            "attempts": attempts.copy(),
            "delivered": delivered.copy(),
            "delivery_ratios": ratios.copy(),
        }


class WTSlotEnv(SingleEnv):
    """One step is one slot, and the action is whom it serves. See docs/slot-environment.md."""

    _decides = "slot"

    def action_masks(self) -> Bools:
        """Which clients have a packet waiting, as sb3-contrib's MaskablePPO asks."""
        if not (self._running or self._steps):
            raise ResetNeeded("no packets have arrived yet: call reset() before action_masks().")
        return self._sim.has_packet.ravel() > 0

    def _info(self) -> Info:
        _, utility, slot_client, slot_success, ratios, mask = self._rows
        one_unit = len(slot_client) == 1
        return {
            "utility": utility.item(),
            "slot_client": slot_client.item() if one_unit else slot_client.copy(),
            "slot_success": slot_success.item() if one_unit else slot_success.copy(),
            "delivery_ratios": ratios.copy(),
            "action_mask": mask.copy(),
        }
