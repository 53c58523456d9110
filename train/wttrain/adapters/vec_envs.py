"""How a VecEnv is taken apart, put together again and stepped: wtgym's `EnvLibrary` for Stable-Baselines3."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from stable_baselines3.common import vec_env

from wtgym import InputWarning
from wttrain.adapters.evidence import bare_env
from wttrain.vec_env import WTBidVecEnv, WTSlotVecEnv

_RECORDERS = (vec_env.VecMonitor, vec_env.VecVideoRecorder)
_ANY_WIDTH = (
    *_RECORDERS,
    vec_env.VecNormalize,
    vec_env.VecFrameStack,
    vec_env.VecCheckNan,
    vec_env.VecExtractDictObs,
    vec_env.VecTransposeImage,
)


class VecEnvs:
    """The methods are described in wtgym/adapters/wrappers/libraries.py."""

    def inner(self, layer: Any) -> Any:
        return layer.venv if issubclass(type(layer), vec_env.VecEnvWrapper) else None

    def only_records(self, layer: Any) -> bool:
        return type(layer) in _RECORDERS

    def freeze(self, layer: Any) -> None:
        if isinstance(layer, vec_env.VecNormalize):
            layer.training = False
        if "update_running_mean" in vars(layer):
            layer.update_running_mean = False

    def resizer(self, layer: Any) -> Callable[[Any, int], None] | None:
        return _resize if type(layer) in _ANY_WIDTH else None

    def lanes(self, core: Any, name: str, fetch: Callable[[], bytes]) -> Sequence[Any]:
        if type(core) is vec_env.SubprocVecEnv:
            if not core.closed:
                core.set_attr(name, fetch)
                return core.env_method(name)
            if (bare := bare_env(core.observation_space, core.action_space)) is not None:
                message = (
                    "this SubprocVecEnv is closed, so its parallel environments are assumed to have had no "
                    "Gymnasium wrappers."
                )
                warnings.warn(message, InputWarning, stacklevel=2)
                return [bare]
        if type(core) in (WTBidVecEnv, WTSlotVecEnv):
            return [core.lanes]
        return core.envs if type(core) is vec_env.DummyVecEnv else []

    def core_maker(self, core: Any) -> Callable[[list[Any]], Any]:
        return _new_core

    def reset(self, env: Any, seeds: list[int]) -> Any:
        env.seed(seeds[0])
        env.unwrapped._seeds = list(seeds)  # `seed` can only count up from one number.
        return env.reset()

    def step(self, env: Any, actions: Any) -> tuple[Any, Any]:
        observations, _, ended, _ = env.step(actions)
        return observations, ended


class _Infos(list[dict[str, Any]]):
    """DummyVecEnv deep-copies its infos, which are new at each step, at five times the cost of the step."""

    def __deepcopy__(self, memo: object) -> list[dict[str, Any]]:
        return list(map(dict, self))


def _new_core(envs: list[Any]) -> vec_env.DummyVecEnv:
    core = vec_env.DummyVecEnv([lambda env=env: env for env in envs])  # type: ignore[misc]
    core.buf_infos = _Infos(core.buf_infos)
    return core


def _resize(layer: Any, lanes: int) -> None:
    layer.num_envs = lanes
    if isinstance(layer, vec_env.VecFrameStack):
        whole = layer.stacked_obs
        for stack in getattr(whole, "sub_stacked_observations", {"": whole}).values():
            stack.stacked_obs = np.zeros((lanes, *stack.stacked_shape), stack.stacked_obs.dtype)
