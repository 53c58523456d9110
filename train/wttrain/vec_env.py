"""The native Stable-Baselines3 VecEnv."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Wrapper
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from wtgym import InputError, Sampler, Scenario
from wtgym._types import Floats, Floats32
from wtgym.envs.vector import WTBidVectorEnv
from wtgym.model.lookup import ScenarioLike
from wtgym.sim.actions import ActionMode
from wttrain.credit import Stakes, expected_gains


class _Lanes(WTBidVectorEnv):
    def scenario_of(self, lane: int) -> Scenario:
        """What the lane plays. SB3's `has_attr` expects an AttributeError if there is nothing yet."""
        scenario = self._sim.scenarios.get(lane, self._sim.source)
        if not isinstance(scenario, Scenario):
            raise AttributeError("the sampler has drawn no scenario yet: call reset() first")
        return scenario

    def stakes(self) -> tuple[Stakes, Floats]:
        """The coming period's stakes, and each lane's reward if nothing is delivered."""
        sim = self._sim
        without, with_delivery = sim.next_potentials()
        stakes = Stakes(
            with_delivery - without, sim.reliability * sim.waiting, sim.waiting.copy(), sim.lane_slots.copy()
        )
        return stakes, without.sum(axis=1) - self._potential


class WTBidVecEnv(VecEnv):
    """`num_envs` lanes of WTBid-v0 in one compiled loop, equal to a DummyVecEnv of single envs.

    Args:
        scenario, slots, horizon, action_mode, render_mode: as for `gym.make("WTBid-v0")`.
        info: whether to build each lane's info, which costs more than the simulation. Without it, infos
            hold only what SB3 needs at an episode's end.
        subtract_luck: whether to give, in place of the reward, its expectation given the scores.
    """

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike | Sampler = "paper",
        *,
        slots: int | None = None,
        horizon: int | None = None,
        action_mode: ActionMode = "scores",
        render_mode: str | None = None,
        info: bool = True,
        subtract_luck: bool = False,
    ) -> None:
        if subtract_luck and action_mode != "scores":
            raise InputError('subtract_luck needs action_mode="scores".')
        self._lanes = lanes = _Lanes(
            num_envs,
            scenario,
            slots=slots,
            horizon=horizon,
            action_mode=action_mode,
            render_mode=render_mode,
            autoreset_mode=AutoresetMode.SAME_STEP,
        )
        self._info, self._subtract_luck = info, subtract_luck
        self._tie_breaker = np.random.default_rng(0)
        self._lane_attributes: list[dict[str, Any]] = [{} for _ in range(lanes.num_envs)]
        super().__init__(lanes.num_envs, lanes.single_observation_space, lanes.single_action_space)
        self.metadata = {key: value for key, value in lanes.metadata.items() if key != "autoreset_mode"}

    def reset(self) -> Floats32:
        observations, info = self._lanes.reset(seed=self._seeds)
        self.reset_infos = self._by_lane(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        before = self._lanes.stakes() if self._subtract_luck else None
        observations, rewards, _, ended, info = self._lanes.step(self._actions)
        if before is not None:
            rewards = self._expected_rewards(*before)
        infos = self._by_lane(info)
        if ended.any():
            finals = self._by_lane(info["final_info"])
            for lane in np.flatnonzero(ended):
                self.reset_infos[lane], infos[lane] = infos[lane], finals[lane]
                infos[lane]["terminal_observation"] = info["final_obs"][lane]
        for lane_info, truncated in zip(infos, ended.tolist(), strict=True):
            lane_info["TimeLimit.truncated"] = truncated
        return observations, rewards.astype(np.float32), ended, infos

    def _expected_rewards(self, stakes: Stakes, without_deliveries: Floats) -> Floats:
        # Shuffling the clients breaks ties at random, as the env does.
        shuffle = self._tie_breaker.permutation(stakes.gains.shape[1])
        scores, gains, chances, waiting = (
            np.ascontiguousarray(part[:, shuffle]) for part in (np.asarray(self._actions), *stakes[:3])
        )
        return without_deliveries + expected_gains(scores, gains, chances, waiting, stakes.slots)

    def _by_lane(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        if not self._info:
            return [{} for _ in range(self.num_envs)]
        keys = [key for key in info if not key.startswith(("_", "final_"))]
        columns = [info[key].tolist() if info[key].ndim == 1 else info[key] for key in keys]
        return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def close(self) -> None:
        self._lanes.close()

    def get_images(self) -> Sequence[NDArray[Any] | None]:
        frames = self._lanes.render() if self.render_mode == "rgb_array" else None
        return frames or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self._attribute(lane, attr_name) for lane in self._get_indices(indices)]

    def _attribute(self, lane: int, name: str) -> Any:
        if name in self._lane_attributes[lane]:
            return self._lane_attributes[lane][name]
        if name == "scenario":
            return self._lanes.scenario_of(lane)
        return getattr(self._lanes, f"single_{name}" if name.endswith("_space") else name)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name == "scenario":
            raise AttributeError("a lane's scenario cannot be set: make a new env, or give it a sampler")
        for lane in self._get_indices(indices):
            self._lane_attributes[lane][attr_name] = value

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        lanes = self._get_indices(indices)
        if method_name == "view":
            return [self._lanes.view(*args, **kwargs) for _ in lanes]
        if method_name == "render":
            frames = self._lanes.render() or [None] * self.num_envs
            return [frames[lane] for lane in lanes]
        raise AttributeError(
            f"lanes are not separate envs: env_method offers view and render, not {method_name}"
        )

    def env_is_wrapped(
        self, wrapper_class: type[Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def coming_stakes(env: WTBidVecEnv) -> Stakes:
    """What the next step's reward depends on."""
    return env._lanes.stakes()[0]
