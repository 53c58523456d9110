"""The native vector environments behind `gym.make_vec`."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from wtgym._errors import InputError, InputWarning, unknown_name
from wtgym._types import Bools, Floats, Floats32, Ints
from wtgym.envs import spaces
from wtgym.envs.arguments import RENDER_FPS, RENDER_MODES, random_generator, scenario_option, seed_number
from wtgym.envs.base import SIMULATORS, BaseEnv, Fixed, before_step
from wtgym.envs.single import Info
from wtgym.files.loading import ObjectiveLike, ScenarioLike
from wtgym.model.checks import whole_number
from wtgym.model.samplers import RandomScenarios, Sampler
from wtgym.model.scenario import Scenario
from wtgym.sim.actions import action_reader
from wtgym.sim.rewards import settle
from wtgym.sim.simulator import Simulator
from wtgym.task.control import ActionMode
from wtgym.task.modes import ObservationMode
from wtgym.task.views import View

_T = TypeVar("_T")
_NO_LIMIT = 2**63 - 1


class Stakes(NamedTuple):
    """What the coming step's reward depends on: it is `base_reward` plus each delivery's `gains`.

    A lane is one of a vector env's parallel environments.

    Attributes:
        gains, waiting: what each client's delivery would add, and whether a packet waits; (lanes, clients).
        chances: the reliabilities, and 0 where no packet waits; (lanes, clients).
        slots: the slots in the step; (lanes,).
        floor: another name for `base_reward`.
    """

    gains: Floats
    chances: Floats
    waiting: Floats
    slots: Ints
    floor: Floats

    @property
    def base_reward(self) -> Floats:
        """The reward if nothing is delivered; (lanes,)."""
        return self.floor


class NativeVectorEnv(BaseEnv, VectorEnv[Floats32, Any, Any]):
    """`num_envs` episodes in one compiled loop. Lane i, seeded s, is the single env seeded s + i."""

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    num_envs, threads = Fixed[int](), Fixed[int]()
    autoreset_mode, max_episode_steps = Fixed[AutoresetMode](), Fixed[int | None]()

    copy = True  # For envs that release 0.2.0 pickled.

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | Sampler | None = None,
        *,
        slots: int | None = None,
        horizon: int | None = None,
        objective: ObjectiveLike = None,
        resource_units: int | None = None,
        action_mode: ActionMode | None = None,
        observation_mode: ObservationMode = "full",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        threads: int = 1,
        copy: bool = True,
    ) -> None:
        source, task = self._configure(
            scenario, slots, horizon, objective, resource_units, action_mode, observation_mode
        )
        self._sim = sim = SIMULATORS[task.decides](source, num_envs, task, threads)
        self.threads, self.num_envs = sim.threads, sim.lanes
        self._actions = action_reader(self.action_mode, (sim.lanes, sim.clients))
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown_name(
                "autoreset_mode", str(autoreset_mode), [m.value for m in AutoresetMode]
            ) from None
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        self.single_action_space = spaces.action_space(self.action_mode, sim.clients)
        self.single_observation_space = spaces.observation_space(sim.task, sim.clients, sim.slots)
        self.action_space = batch_space(self.single_action_space, sim.lanes)
        self.observation_space = batch_space(self.single_observation_space, sim.lanes)
        unlimited = max_episode_steps in (None, -1)  # As in gym.make, -1 asks for no limit.
        self.max_episode_steps = (
            None if unlimited else whole_number("max_episode_steps", max_episode_steps, 1)
        )
        self._warn_of_unreached_limit(source)
        self._rngs: dict[int, np.random.Generator] = {}
        self._returns = np.zeros(sim.lanes)
        self._ended = np.zeros(sim.lanes, np.bool_)
        self._begun, self.copy = False, bool(copy)
        # glibc hands freed memory back to the system, and faults it in again at each step, which takes longer
        # than the step. Once it has seen a block freed, of up to 32 MiB, it keeps twice that.
        np.empty(min(4 * sum(array.nbytes for array in sim.outcome), 31 * 2**20), np.uint8)

    def _warn_of_unreached_limit(self, source: Scenario | Sampler) -> None:
        if self.max_episode_steps is not None and isinstance(source, Scenario | RandomScenarios):
            steps = int(np.max(source.horizon)) * self._sim.task.steps_a_period(
                source.max_slots // self._sim.units
            )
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
        for lane, rng in self._rngs.items() if self._begun else ():
            self._sim.reseed(lane, rng)

    def _of_scenario(self, name: str) -> object:
        """`scenarios`, or their field of that name, for each lane."""
        if name == "scenario":
            raise AttributeError(
                "each parallel environment has its own scenario. Use the attribute scenarios."
            )
        if name == "resource_units":  # It is known before a sampler has drawn.
            return (self._sim.units,) * self.num_envs
        scenarios = tuple(map(self._playing, range(self.num_envs)))
        return scenarios if name == "scenarios" else tuple(getattr(scenario, name) for scenario in scenarios)

    def view(self, observations: ArrayLike) -> View:
        """The parts of a batch of observations, by name."""
        return super().view(observations)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Floats32, Info]:
        """Start episodes in all lanes, or in those that `options["reset_mask"]` marks.

        From now on those lanes play `options["scenario"]`: one for all, or a list with one for each.
        """
        if seed is None:
            seed = [None] * self.num_envs
        first = None if np.ndim(seed) else seed_number(seed)  # type: ignore[arg-type]
        given = seed if first is None else range(first, first + self.num_envs)
        seeds = list(map(seed_number, self._by_lane("seeds", given)))  # type: ignore[arg-type]
        source = scenario_option(options)
        mask = np.asarray((options or {}).get("reset_mask", [True] * self.num_envs))
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise InputError(
                f"reset_mask has type {mask.dtype} and shape {mask.shape}, but it must be "
                f"booleans of shape ({self.num_envs},)."
            )
        lanes = np.flatnonzero(mask)
        if not mask.all():
            self._check_begun("a partial reset")
        if isinstance(source, list | tuple):
            each = self._by_lane("scenarios", source)
            sources = {i: self._source(each[i]) for i in lanes.tolist() if each[i] is not None}
        else:
            sources = {} if source is None else dict.fromkeys(lanes.tolist(), self._source(source))
        self._sim.set_sources(sources)
        for lane in lanes.tolist():
            if seeds[lane] is not None or lane not in self._rngs:
                self._rngs[lane], _ = seeding.np_random(seeds[lane])
        if first is not None:
            super().reset(seed=first)
        self._sim.renew_outcome(filled=not mask.all())
        self._restart(lanes)
        self._begun, info = True, _info(self._sim, mask)
        return self._show(), info

    def step(self, actions: ArrayLike) -> tuple[Floats32, Floats, Bools, Bools, Info]:
        """Play one period, or one slot, in every lane. An invalid action raises, and changes nothing."""
        self._check_begun("step()")
        if watch := before_step.get():
            watch(self)
        sim, scores = self._sim, None
        if self.threads == 1:
            self._actions.ranks(actions)
        else:  # The threads rank their own lanes.
            scores = self._actions.unranked(actions)
        playing = sim.all_lanes
        if self.copy:
            sim.renew_outcome(filled=False)
        if np.count_nonzero(self._ended):
            ended, playing = np.flatnonzero(self._ended), np.flatnonzero(~self._ended)
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded(
                    f"the episode in parallel environment {ended[0]} has ended: reset it with reset_mask."
                )
            self._restart(ended)
        sim.step(self._actions.last, playing, scores)
        rewards, clock = (
            np.empty(self.num_envs),
            (self._decides == "slot", min(self.max_episode_steps or _NO_LIMIT, _NO_LIMIT)),
        )
        any_ended = settle(sim.state.lanes, *clock, sim.outcome.utility, self._returns, self._ended, rewards)
        truncated, info = self._ended.copy(), _info(sim)
        if any_ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            info |= _final(sim, truncated)
            self._restart(np.flatnonzero(truncated))
        return self._show(), rewards, np.zeros(self.num_envs, np.bool_), truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each lane; the `human` window shows lane 0."""
        if self.render_mode is None:
            return None
        self._check_begun("render()")
        self._sim.renew_outcome(filled=True)  # The caller may have edited the last one.
        frames = self._frames(1 if self.render_mode == "human" else self.num_envs)
        return None if self.render_mode == "human" else frames

    def close_extras(self, **kwargs: object) -> None:
        """Close the window, if one is open."""
        self._close_viewer()

    def stakes(self) -> Stakes:
        """What the coming step's reward depends on. It has true reliabilities: keep it from policies."""
        self._check_begun("stakes()")
        sim = self._sim
        without, with_delivery = sim.next_returns()
        chances, base_reward = sim.reliability * sim.has_packet, without.sum(axis=1) - self._returns
        slots = sim.lane_slots.copy() if self.decides == "period" else np.ones(self.num_envs, np.int64)
        return Stakes(with_delivery - without, chances, sim.has_packet, slots, base_reward)

    def _by_lane(self, name: str, values: Sequence[_T]) -> list[_T]:
        if len(values) != self.num_envs:
            raise InputError(f"there are {len(values)} {name}, but num_envs is {self.num_envs}.")
        return list(values)

    def _check_begun(self, purpose: str) -> None:
        if not self._begun:
            raise ResetNeeded(f"the episodes have not begun: call reset() before {purpose}.")

    def _restart(self, lanes: Ints) -> None:
        self._sim.reset(lanes, [self._rngs[lane] for lane in lanes.tolist()])
        self._returns[lanes], self._ended[lanes] = 0, False

    def _show(self) -> Floats32:
        if self.render_mode == "human":
            self._frames(1)
        return self._sim.observe()


class WTBidVectorEnv(NativeVectorEnv):
    """Episodes of WTBid-v0, side by side in one compiled loop. `gym.make_vec("WTBid-v0", ...)` makes one.

    Args:
        num_envs: how many parallel environments (lanes). With the seed s, lane i plays as a single env does
            with the seed s + i.
        scenario: a `Scenario`, a built-in name, a file or a sampler; by default "paper".
        slots, horizon, objective, resource_units: overrides of the scenario's.
        action_mode: "scores", the default, or "order".
        observation_mode: "full", "bids", "outcomes", or a subclass of `Observer`.
        autoreset_mode: "NextStep", "SameStep" or "Disabled", as in Gymnasium.
        max_episode_steps: ends episodes before their horizon.
        render_mode: "ansi", "rgb_array" or "human".
        threads: how many threads share the work of each step. It changes no result.
        copy: with False, each step may write its observations and infos over the last step's, which is
            quicker. Copy what you keep.

    Example:
        >>> from wtgym.toolkit import WTBidVectorEnv
        >>> envs = WTBidVectorEnv(4, "tiny")
        >>> observations, infos = envs.reset(seed=0)
        >>> scores = envs.view(observations).log_marginal_utility
        >>> observations, rewards, terminated, truncated, infos = envs.step(scores)
        >>> infos["delivered"].shape
        (4, 5)
    """


class WTSlotVectorEnv(NativeVectorEnv):
    """Episodes of WTSlot-v0, side by side in one compiled loop. `gym.make_vec("WTSlot-v0", ...)` makes one.

    Args:
        scenario: a `Scenario`, a built-in name, a file or a sampler; by default "factory".
        action_mode: "client", the default, or "scores". With several resource units, only "scores".
        num_envs, slots, horizon, objective, resource_units: as for `WTBidVectorEnv`.
        observation_mode, render_mode, autoreset_mode, max_episode_steps, threads, copy: likewise.

    Example:
        >>> from wtgym.toolkit import WTSlotVectorEnv
        >>> envs = WTSlotVectorEnv(2)
        >>> observations, infos = envs.reset(seed=0)
        >>> first_waiting = envs.action_masks().argmax(axis=1)
        >>> envs.step(first_waiting)[-1]["slot_client"].tolist()
        [0, 0]
    """

    _decides = "slot"

    def action_masks(self) -> Bools:
        """Which clients have a packet waiting, (num_envs, clients)."""
        self._check_begun("action_masks()")
        return self._sim.has_packet > 0


@functools.cache
def _keys(fields: tuple[str, ...]) -> tuple[str, ...]:
    return *fields[1:], *(f"_{key}" for key in fields[1:])


def _info(sim: Simulator, mask: Bools | None = None) -> Info:
    """Gymnasium's layout: beside each key, `_key` marks the lanes that have it, and the rest hold zeros."""
    out = sim.outcome
    values = (*out.info(), *sim.own_info.values())
    if mask is None:
        marks = np.ones(len(values) * len(out.utility), np.bool_)
    else:
        marks, values = np.tile(mask, len(values)), tuple(array.copy() for array in values)
        for array in values:
            array[~mask] = 0
    return dict(
        zip(_keys((*out._fields, *sim.own_info)), (*values, *marks.reshape(len(values), -1)), strict=True)
    )


def _final(sim: Simulator, ended: Bools) -> Info:
    """What the lanes that are about to be reset ended with."""
    shown, observations = sim.observe(), np.full(len(ended), None, dtype=object)
    for lane in np.flatnonzero(ended):
        observations[lane] = shown[lane].copy()
    return {
        "final_obs": observations,
        "_final_obs": ended.copy(),
        "final_info": _info(sim, ended),
        "_final_info": ended.copy(),
    }
