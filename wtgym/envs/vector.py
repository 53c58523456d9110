"""The native vector environment behind `gym.make_vec("WTBid-v0")`."""

import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from wtgym._errors import InputError, unknown_name
from wtgym._types import Bools, Floats, Floats32, Ints
from wtgym.envs.arguments import RENDER_FPS, RENDER_MODES, check_render_mode, scenario_source
from wtgym.envs.observation import ObservationView, observation_space
from wtgym.envs.spaces import action_space
from wtgym.model.checks import whole_number
from wtgym.model.lookup import ScenarioLike
from wtgym.model.samplers import Sampler
from wtgym.model.scenario import Scenario
from wtgym.sim.actions import ActionMode, ActionReader
from wtgym.sim.simulator import Outcome, Simulator

if TYPE_CHECKING:
    from wtgym.envs.viewer import Viewer


_INFO_KEYS = Outcome._fields[1:]
_MARK_KEYS = tuple(f"_{key}" for key in _INFO_KEYS)


class WTBidVectorEnv(VectorEnv[Floats32, Any, Any]):
    """`num_envs` episodes in one compiled loop. Lane i, seeded s, is the single env seeded s + i."""

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | Sampler = "paper",
        *,
        slots: int | None = None,
        horizon: int | None = None,
        action_mode: ActionMode = "scores",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        self._sim = sim = Simulator(scenario_source(scenario, slots, horizon), num_envs)
        self.num_envs = sim.lanes
        self._actions = ActionReader(action_mode, (sim.lanes, sim.clients))
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown_name(
                "autoreset_mode", str(autoreset_mode), [m.value for m in AutoresetMode]
            ) from None
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = check_render_mode(render_mode)
        self.single_action_space = action_space(action_mode, sim.clients)
        self.single_observation_space = observation_space(sim.clients, sim.slots)
        self.action_space = batch_space(self.single_action_space, sim.lanes)
        self.observation_space = batch_space(self.single_observation_space, sim.lanes)
        self._step_limit = None
        if max_episode_steps not in (None, -1):  # As in gym.make, -1 asks for no limit.
            self._step_limit = whole_number("max_episode_steps", max_episode_steps, 1)
        self._rngs: dict[int, np.random.Generator] = {}
        self._potential = np.zeros(sim.lanes)
        self._ended = np.zeros(sim.lanes, np.bool_)
        self._out: Outcome | None = None
        self._viewer: Viewer | None = None

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        """The scenario that each lane is playing."""
        self._last_outcome("reading scenarios")
        return tuple(self._sim.scenarios[lane] for lane in range(self.num_envs))

    def view(self, observations: ArrayLike) -> ObservationView:
        """The parts of a batch of observations, by name."""
        return ObservationView(observations, self._sim.clients)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start episodes in all lanes, or in those that `options["reset_mask"]` marks."""
        if seed is None or isinstance(seed, int | np.integer):
            seeds = [None if seed is None else int(seed) + lane for lane in range(self.num_envs)]
        elif len(seeds := [None if one is None else operator.index(one) for one in seed]) != self.num_envs:
            raise InputError(f"there are {len(seeds)} seeds, but num_envs is {self.num_envs}.")
        if options is None or "reset_mask" not in options:
            mask, out = np.ones(self.num_envs, np.bool_), self._sim.new_outcome()
        else:
            mask = np.asarray(options["reset_mask"])
            if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
                raise InputError(
                    f"reset_mask has type {mask.dtype} and shape {mask.shape}, but it must be "
                    f"booleans of shape ({self.num_envs},)."
                )
            out = self._sim.new_outcome() if mask.all() else _copy(self._last_outcome("a partial reset"))
        lanes = np.flatnonzero(mask)
        for lane in lanes.tolist():
            if seeds[lane] is not None or lane not in self._rngs:
                self._rngs[lane], _ = seeding.np_random(seeds[lane])
        if isinstance(seed, int):
            super().reset(seed=seed)
        self._restart(lanes, out)
        return self._show(out), _info(out, mask)

    def step(self, actions: ArrayLike) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        """Play one period in every lane. A refused action changes nothing."""
        self._last_outcome("step()")
        sim = self._sim
        ranks, out = self._actions.ranks(actions), sim.new_outcome()
        playing = sim.all_lanes
        if np.count_nonzero(self._ended):
            ended, playing = np.flatnonzero(self._ended), np.flatnonzero(~self._ended)
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded(f"the episode in lane {ended[0]} has ended: reset it with reset_mask.")
            self._restart(ended, out)
        sim.step(ranks, out, playing)
        previous, self._potential = self._potential, sim.period * out.utility
        rewards = self._potential - previous
        truncated = sim.ended if self._step_limit is None else sim.ended | (sim.period >= self._step_limit)
        self._ended = truncated.copy()
        info = _info(out)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            info |= _final(out, truncated)
            self._restart(np.flatnonzero(truncated), out)
        return self._show(out), rewards, np.zeros(self.num_envs, np.bool_), truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each lane; the `human` window shows lane 0."""
        if self.render_mode is None:
            return None
        out = self._last_outcome("render()")
        if self._viewer is None:
            from wtgym.envs.viewer import Viewer

            self._viewer = Viewer(self.render_mode)
        lanes = range(1 if self.render_mode == "human" else self.num_envs)
        frames = [self._viewer.render(self._sim.scenarios[i], self._sim.period[i], out, i) for i in lanes]
        return None if self.render_mode == "human" else tuple(frames)

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if one is open."""
        if getattr(self, "_viewer", None) is not None:  # A constructor that raised is closed too.
            self._viewer.close()  # type: ignore[union-attr]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_viewer": None}

    def _last_outcome(self, purpose: str) -> Outcome:
        if self._out is None:
            raise ResetNeeded(f"the episodes have not begun: call reset() before {purpose}.")
        return self._out

    def _restart(self, lanes: Ints, out: Outcome) -> None:
        self._sim.reset(lanes, [self._rngs[lane] for lane in lanes.tolist()], out)
        self._potential[lanes], self._ended[lanes] = 0, False

    def _show(self, out: Outcome) -> Floats32:
        self._out = out
        if self.render_mode == "human":
            self.render()
        return out.observation


def _copy(out: Outcome) -> Outcome:
    return Outcome._make(array.copy() for array in out)


def _info(out: Outcome, mask: Bools | None = None) -> dict[str, Any]:
    """Gymnasium's layout: beside each key, `_key` marks the lanes that have it, and the rest hold zeros."""
    values, marks = out[1:], np.empty((len(_INFO_KEYS), len(out.utility)), np.bool_)
    marks[:] = True if mask is None else mask
    if mask is not None:
        values = _copy(out)[1:]
        for array in values:
            array[~mask] = 0
    return dict(zip(_INFO_KEYS + _MARK_KEYS, (*values, *marks), strict=True))


def _final(out: Outcome, ended: Bools) -> dict[str, Any]:
    """What the lanes that are about to be reset ended with."""
    observations = np.full(len(ended), None, dtype=object)
    for lane in np.flatnonzero(ended):
        observations[lane] = out.observation[lane].copy()
    return {
        "final_obs": observations,
        "_final_obs": ended.copy(),
        "final_info": _info(out, ended),
        "_final_info": ended.copy(),
    }
