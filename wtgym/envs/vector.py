"""The native vector environments behind `gym.make_vec`."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from wtgym._errors import InputError, InputWarning, unknown_name
from wtgym._types import Bools, Floats, Floats32, Ints
from wtgym.envs.arguments import RENDER_FPS, RENDER_MODES, random_generator, scenario_option, seed_number
from wtgym.envs.control import EACH_SLOT, steps_a_period
from wtgym.envs.modes import ObservationMode
from wtgym.envs.settings import Fixed, Settings, before_step
from wtgym.envs.spaces import action_space
from wtgym.files.loading import ScenarioLike
from wtgym.model.checks import whole_number
from wtgym.model.samplers import RandomScenarios, Sampler
from wtgym.model.scenario import Scenario
from wtgym.sim.actions import ActionMode
from wtgym.sim.simulator import Outcome


class Stakes(NamedTuple):
    """A step's reward is `floor` plus the `gains` of the clients that are delivered.

    Attributes:
        gains, waiting: what each client's delivery would add, and whether a packet waits; (lanes, clients).
        chances: the reliabilities, and 0 where no packet waits; (lanes, clients).
        slots, floor: the slots in the step, and the reward if nothing is delivered; (lanes,).
    """

    gains: Floats
    chances: Floats
    waiting: Floats
    slots: Ints
    floor: Floats


class NativeVectorEnv(Settings, VectorEnv[Floats32, Any, Any]):
    """`num_envs` episodes in one compiled loop. Lane i, seeded s, is the single env seeded s + i."""

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    num_envs: Any = Fixed()
    threads: Any = Fixed()
    autoreset_mode: Any = Fixed()
    max_episode_steps: Any = Fixed()

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | Sampler | None = None,
        *,
        slots: int | None = None,
        horizon: int | None = None,
        action_mode: ActionMode | None = None,
        observation_mode: ObservationMode = "full",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        threads: int = 1,
    ) -> None:
        source = self._configure(scenario, slots, horizon, action_mode, observation_mode)
        control = self._control
        self._sim = sim = control.simulator(source, num_envs, threads)
        self._observer = control.observer(control, sim)
        self.threads, self.num_envs = sim.threads, sim.lanes
        self._actions = control.reader(self.action_mode, (sim.lanes, sim.clients))
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown_name(
                "autoreset_mode", str(autoreset_mode), [m.value for m in AutoresetMode]
            ) from None
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        self.single_action_space = action_space(self.action_mode, sim.clients)
        self.single_observation_space = control.observation_space(sim.clients, sim.slots)
        self.action_space = batch_space(self.single_action_space, sim.lanes)
        self.observation_space = batch_space(self.single_observation_space, sim.lanes)
        unlimited = max_episode_steps in (None, -1)  # As in gym.make, -1 asks for no limit.
        self.max_episode_steps = (
            None if unlimited else whole_number("max_episode_steps", max_episode_steps, 1)
        )
        self._warn_of_unreached_limit(source)
        self._rngs: dict[int, np.random.Generator] = {}
        self._potential = np.zeros(sim.lanes)
        self._ended = np.zeros(sim.lanes, np.bool_)
        self._last_slots: tuple[Any, ...] = ()
        # glibc hands freed memory back to the system, and faults it in again at each step, which takes longer
        # than the step. Once it has seen a block freed, of up to 32 MiB, it keeps twice that.
        np.empty(min(4 * sum(array.nbytes for array in sim.new_outcome()), 31 * 2**20), np.uint8)

    def _warn_of_unreached_limit(self, source: Scenario | Sampler) -> None:
        if self.max_episode_steps is not None and isinstance(source, Scenario | RandomScenarios):
            steps = int(np.max(source.horizon)) * steps_a_period(self.decides, source.max_slots)
            if self.max_episode_steps > steps:
                warnings.warn(
                    f"max_episode_steps is {self.max_episode_steps:,}, but the horizon ends every episode "
                    f"within {steps:,} steps. For longer episodes, pass horizon=.",
                    InputWarning,
                    stacklevel=2,
                )

    @property
    def np_random(self) -> np.random.Generator:
        """Setting it gives every lane another future, from the next step on. So a copy can look ahead."""
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = random_generator(value), -1
        self._rngs = dict(enumerate(map(np.random.default_rng, value.integers(2**63, size=self.num_envs))))
        for lane, rng in self._rngs.items() if self._last_slots else ():
            self._sim.reseed(lane, rng)

    def _of_scenario(self, name: str) -> Any:
        """`scenarios`, or their field of that name, for each lane."""
        if name == "scenario":
            raise AttributeError("each lane of a vector env has its own scenario. Read scenarios.")
        scenarios = tuple(map(self._playing, range(self.num_envs)))
        return scenarios if name == "scenarios" else tuple(getattr(scenario, name) for scenario in scenarios)

    def view(self, observations: ArrayLike) -> Any:
        """The parts of a batch of observations, by name."""
        return super().view(observations)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start episodes in all lanes, or in those that `options["reset_mask"]` marks.

        From now on those lanes play `options["scenario"]`: one for all, or a list with one for each.
        """
        seeds = self._by_lane("seeds", seed) if np.ndim(seed) else None  # type: ignore[arg-type]
        if seeds is None and (seed := seed_number(seed)) is not None:
            seeds = list(range(seed, seed + self.num_envs))
        seeds = list(map(seed_number, seeds or [None] * self.num_envs))
        source = scenario_option(options)
        mask = np.asarray((options or {}).get("reset_mask", [True] * self.num_envs))
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise InputError(
                f"reset_mask has type {mask.dtype} and shape {mask.shape}, but it must be "
                f"booleans of shape ({self.num_envs},)."
            )
        lanes = np.flatnonzero(mask)
        out = self._sim.new_outcome() if mask.all() else self._last_outcome("a partial reset")
        if isinstance(source, list | tuple):
            given = self._by_lane("scenarios", source)
            sources = {i: self._source(given[i]) for i in lanes.tolist() if given[i] is not None}
        else:
            sources = {} if source is None else dict.fromkeys(lanes.tolist(), self._source(source))
        self._sim.set_sources(sources)
        for lane in lanes.tolist():
            if seeds[lane] is not None or lane not in self._rngs:
                self._rngs[lane], _ = seeding.np_random(seeds[lane])
        if isinstance(seed, int):
            super().reset(seed=seed)
        self._restart(lanes, out)
        return self._show(out), _info(out, mask)

    def step(self, actions: ArrayLike) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        """Play one period, or one slot, in every lane. A refused action changes nothing."""
        self._check_begun("step()")
        if watch := before_step.get():
            watch(self)
        sim = self._sim
        scores, out = None, sim.new_outcome()
        if self.threads == 1:
            self._actions.ranks(actions)
        else:  # The threads rank their own lanes.
            scores = self._actions.unranked(actions)
        playing = sim.all_lanes
        if np.count_nonzero(self._ended):
            ended, playing = np.flatnonzero(self._ended), np.flatnonzero(~self._ended)
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded(f"the episode in lane {ended[0]} has ended: reset it with reset_mask.")
            self._restart(ended, out)
        sim.step(self._actions.last, out, playing, scores)
        self._observer.stepped(out)
        previous, self._potential = self._potential, sim.time * out.utility
        rewards = self._potential - previous
        truncated = (
            sim.ended if self.max_episode_steps is None else sim.ended | (sim.steps >= self.max_episode_steps)
        )
        self._ended = truncated.copy()
        info = _info(out)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            info |= _final(self._observer.show(out), out, truncated)
            self._restart(np.flatnonzero(truncated), out)
        return self._show(out), rewards, np.zeros(self.num_envs, np.bool_), truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each lane; the `human` window shows lane 0."""
        if self.render_mode is None:
            return None
        out = self._last_outcome("render()")
        frames = self._open_viewer().render(
            self._sim, out, 1 if self.render_mode == "human" else self.num_envs
        )
        return None if self.render_mode == "human" else frames

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if one is open."""
        self._close_viewer()

    def stakes(self) -> Stakes:
        """What the coming step's reward depends on. It has true reliabilities: keep it from policies."""
        self._check_begun("stakes()")
        sim = self._sim
        without, with_delivery = sim.next_potentials()
        chances, floor = sim.reliability * sim.has_packet, without.sum(axis=1) - self._potential
        slots = sim.lane_slots.copy() if self.decides == "period" else np.ones(self.num_envs, np.int64)
        return Stakes(with_delivery - without, chances, sim.has_packet, slots, floor)

    def _by_lane(self, name: str, values: Any) -> list[Any]:
        if len(values) != self.num_envs:
            raise InputError(f"there are {len(values)} {name}, but num_envs is {self.num_envs}.")
        return list(values)

    def _check_begun(self, purpose: str) -> None:
        if not self._last_slots:
            raise ResetNeeded(f"the episodes have not begun: call reset() before {purpose}.")

    def _last_outcome(self, purpose: str) -> Any:
        self._check_begun(purpose)
        return self._sim.last_outcome(*self._last_slots)

    def _restart(self, lanes: Ints, out: Outcome) -> None:
        self._sim.reset(lanes, [self._rngs[lane] for lane in lanes.tolist()], out)
        self._observer.restarted(lanes)
        self._potential[lanes], self._ended[lanes] = 0, False

    def _show(self, out: Outcome) -> Floats32:
        self._last_slots = out.slot_client.copy(), out.slot_success.copy()  # The caller may edit `out`.
        if self.render_mode == "human":
            self.render()
        return self._observer.show(out)


class WTBidVectorEnv(NativeVectorEnv):
    """`num_envs` episodes of WTBid-v0 in one compiled loop."""


class WTSlotVectorEnv(NativeVectorEnv):
    """`num_envs` episodes of WTSlot-v0 in one compiled loop."""

    _control = EACH_SLOT

    def action_masks(self) -> Bools:
        """Which clients have a packet waiting, (lanes, clients)."""
        self._check_begun("action_masks()")
        return self._sim.has_packet > 0


@functools.cache
def _keys(fields: tuple[str, ...]) -> tuple[str, ...]:
    return *fields[1:], *(f"_{key}" for key in fields[1:])


def _info(out: Outcome, mask: Bools | None = None) -> dict[str, Any]:
    """Gymnasium's layout: beside each key, `_key` marks the lanes that have it, and the rest hold zeros."""
    values = out[1:]
    if mask is None:
        marks = np.ones(len(values) * len(out.utility), np.bool_)
    else:
        marks, values = np.tile(mask, len(values)), tuple(array.copy() for array in values)  # type: ignore[assignment]
        for array in values:
            array[~mask] = 0
    return dict(zip(_keys(out._fields), (*values, *marks.reshape(len(values), -1)), strict=True))


def _final(shown: Floats32, out: Outcome, ended: Bools) -> dict[str, Any]:
    """What the lanes that are about to be reset ended with."""
    observations = np.full(len(ended), None, dtype=object)
    for lane in np.flatnonzero(ended):
        observations[lane] = shown[lane].copy()
    return {
        "final_obs": observations,
        "_final_obs": ended.copy(),
        "final_info": _info(out, ended),
        "_final_info": ended.copy(),
    }
