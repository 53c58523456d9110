"""The native Stable-Baselines3 VecEnv."""

import operator
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from gymnasium import Wrapper
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from wtgym import InputError, Sampler, Scenario
from wtgym.toolkit import (
    ActionMode,
    Floats,
    Floats32,
    ObjectiveLike,
    ObservationMode,
    ScenarioLike,
    Stakes,
    WTBidVectorEnv,
    WTSlotVectorEnv,
)
from wttrain.credit import credit_on_units, expected_gains

_SETTINGS = {
    "scenario",
    "action_mode",
    "observation_mode",
    "info",
    "subtract_luck",
    "threads",
    "np_random",
    *(f.name for f in fields(Scenario)),
} - {"name"}


class NativeVecEnv(VecEnv):
    """What the two VecEnvs share. `WTBidVecEnv` describes it."""

    _vector_env: type[WTBidVectorEnv | WTSlotVectorEnv]

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike | Sampler | None = None,
        *,
        slots: int | None = None,
        horizon: int | None = None,
        objective: ObjectiveLike = None,
        resource_units: int | None = None,
        action_mode: ActionMode | None = None,
        observation_mode: ObservationMode = "full",
        render_mode: str | None = None,
        info: bool = True,
        subtract_luck: bool = False,
        threads: int = 1,
    ) -> None:
        if subtract_luck and action_mode == "order":
            raise InputError('subtract_luck needs action_mode="scores".')
        self.lanes = lanes = self._vector_env(
            num_envs,
            scenario,
            slots=slots,
            horizon=horizon,
            objective=objective,
            resource_units=resource_units,
            action_mode=action_mode,
            observation_mode=observation_mode,
            render_mode=render_mode,
            threads=threads,
            autoreset_mode=AutoresetMode.SAME_STEP,
        )
        self.units: int = lanes.resource_units[0]  # type: ignore[union-attr]
        self.objective_name = lanes.view(np.zeros(lanes.single_observation_space.shape)).objective
        self._info, self._subtract_luck = info, subtract_luck
        self._tie_breaker = np.random.default_rng(0)
        self._labels: list[dict[str, Any]] = [{} for _ in range(lanes.num_envs)]
        super().__init__(lanes.num_envs, lanes.single_observation_space, lanes.single_action_space)
        self.metadata = {key: value for key, value in lanes.metadata.items() if key != "autoreset_mode"}

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        return super().seed(None if seed is None else operator.index(seed))

    def reset(self) -> Floats32:
        # Lanes that were given no scenario keep theirs. Any other option is for the env to refuse.
        options = {key: value for given in self._options for key, value in (given or {}).items()}
        options["scenario"] = [(given or {}).get("scenario") for given in self._options]
        try:
            observations, info = self.lanes.reset(seed=self._seeds, options=options)
        finally:
            self._reset_options()
        if self._seeds[0] is not None:
            self._tie_breaker = np.random.default_rng(0)
        self.reset_infos = self._by_lane(info)
        self._reset_seeds()
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        before = self.lanes.stakes() if self._subtract_luck else None
        observations, rewards, _, ended, info = self.lanes.step(self._actions)
        if before is not None:
            rewards = self._expected_rewards(before)
        infos = self._by_lane(info)
        if ended.any():
            finals = self._by_lane(info["final_info"])
            for lane in np.flatnonzero(ended):
                self.reset_infos[lane], infos[lane] = infos[lane], finals[lane]
                infos[lane]["terminal_observation"] = info["final_obs"][lane]
        for lane_info, truncated in zip(infos, ended.tolist(), strict=True):
            lane_info["TimeLimit.truncated"] = truncated
        return observations, rewards.astype(np.float32), ended, infos

    def _expected_rewards(self, stakes: Stakes) -> Floats:
        if self.lanes.action_mode == "client":
            chosen = np.arange(self.num_envs), np.asarray(self._actions)
            return np.asarray(stakes.base_reward + stakes.gains[chosen] * stakes.chances[chosen])
        # Shuffling the clients breaks ties at random, as the env does.
        shuffle = self._tie_breaker.permutation(stakes.gains.shape[1])
        scores, gains, chances, waiting = (
            np.ascontiguousarray(part[:, shuffle]) for part in (np.asarray(self._actions), *stakes[:3])
        )
        if self.units > 1:
            shuffled = stakes._replace(gains=gains, chances=chances, waiting=waiting)
            return (
                stakes.base_reward
                + credit_on_units(scores, scores, shuffled, self.units, self._tie_breaker)[0]
            )
        return stakes.base_reward + expected_gains(scores, gains, chances, waiting, stakes.slots)

    def _by_lane(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        if not self._info:
            return [{} for _ in range(self.num_envs)]
        keys = [key for key in info if not key.startswith(("_", "final_"))]
        columns = [info[key].tolist() if info[key].ndim == 1 else info[key] for key in keys]
        return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def close(self) -> None:
        self.lanes.close()

    def get_images(self) -> Sequence[NDArray[Any] | None]:
        frames = self.lanes.render() if self.render_mode == "rgb_array" else None
        return frames or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self._attribute(lane, attr_name) for lane in self._get_indices(indices)]

    def _attribute(self, lane: int, name: str) -> Any:
        if name in self._labels[lane]:
            return self._labels[lane][name]
        try:
            if name == "scenario":
                return self.lanes.scenarios[lane]
            value = getattr(self.lanes, f"single_{name}" if name.endswith("_space") else name)
        except ResetNeeded as error:  # SB3's `has_attr` expects an AttributeError.
            raise AttributeError(str(error)) from None
        return value[lane] if isinstance(value, tuple) and name != "scenarios" else value

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Give lanes a label of your own, for `get_attr`. The env's settings cannot be changed here."""
        if attr_name in (*dir(self.lanes), "info", "subtract_luck"):
            raise AttributeError(
                f"setting {attr_name} would have no effect. For another scenario, call "
                'set_options({"scenario": ...}) and reset(); for anything else, make a new env.'
            )
        for lane in self._get_indices(indices):
            self._labels[lane][attr_name] = value

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _SETTINGS:
            self.set_attr(name, value)
        if name == "render_mode":
            self.lanes.render_mode = value
        super().__setattr__(name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        lanes = self._get_indices(indices)
        if method_name == "view":
            return [self.lanes.view(*args, **kwargs) for _ in lanes]
        if method_name == "action_masks" and isinstance(self.lanes, WTSlotVectorEnv):
            return list(self.lanes.action_masks()[list(lanes)])
        if method_name == "render":
            frames = self.lanes.render() or [None] * self.num_envs
            return [frames[lane] for lane in lanes]
        raise AttributeError(
            "these parallel environments are not separate objects, so env_method offers only view, render "
            f"and action_masks, not {method_name}"
        )

    def env_is_wrapped(
        self, wrapper_class: type[Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class WTBidVecEnv(NativeVecEnv):
    """WTBid-v0 as a Stable-Baselines3 VecEnv: one compiled loop, equal to a DummyVecEnv of single envs.

    Args:
        num_envs: how many parallel environments (lanes) there are.
        scenario, slots, horizon, objective, resource_units, action_mode, observation_mode, render_mode: as
            for `wtgym.toolkit.WTBidVectorEnv`.
        threads: likewise.
        info: whether to build each lane's info, which costs more than the simulation. Without it, infos
            hold only what SB3 needs at an episode's end.
        subtract_luck: whether to give, in place of the reward, its expectation given the action, which
            removes the noise of which attempts happen to succeed. With several resource units, a whole
            period's is estimated, without bias.

    Attributes:
        lanes: the Gymnasium vector env inside it.
        units: its resource units.

    Example:
        >>> from wttrain import WTBidVecEnv
        >>> WTBidVecEnv(8, "tiny").reset().shape
        (8, 54)
    """

    _vector_env = WTBidVectorEnv


class WTSlotVecEnv(NativeVecEnv):
    """The same for WTSlot-v0, with `action_masks` for MaskablePPO.

    Args:
        scenario, slots, horizon, objective, resource_units, action_mode, observation_mode, render_mode: as
            for `wtgym.toolkit.WTSlotVectorEnv`.
        num_envs, threads, info, subtract_luck: as for `WTBidVecEnv`.
    """

    _vector_env = WTSlotVectorEnv
