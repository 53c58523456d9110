"""How each library's envs are taken apart, put together again and stepped.

Gymnasium's two kinds are here. Stable-Baselines3's comes from `wttrain`, which may import it.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, cast

import gymnasium as gym
import numpy as np
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper

from wtgym._errors import InputError
from wtgym._plugins import plugin
from wtgym.envs.arguments import SCENARIO_FIELDS
from wtgym.envs.vector import WTBidVectorEnv, WTSlotVectorEnv


class EnvLibrary(Protocol):
    """One kind of env: wrappers, called layers, around a core."""

    def inner(self, layer: Any) -> Any:
        """What the layer wraps, or None if it is the core."""

    def only_records(self, layer: Any) -> bool:
        """Whether the layer just logs or checks."""

    def freeze(self, layer: Any) -> None:
        """Stop a copied layer from learning."""

    def resizer(self, layer: Any) -> Callable[[Any, int], None] | None:
        """What fits a copy of the layer to another number of lanes, if that is known."""

    def lanes(self, core: Any, name: str, fetch: Callable[[], bytes]) -> Sequence[Any]:
        """The core's envs. For those in other processes, what `fetch` returns there when set as `name`."""

    def core_maker(self, core: Any) -> Callable[[list[Any]], Any]:
        """What makes a core of the same kind from Gymnasium envs."""

    def reset(self, env: Any, seeds: list[int]) -> Any:
        """The first observations, with a leading axis of lanes."""

    def step(self, env: Any, actions: Any) -> tuple[Any, Any]:
        """The observations, and which episodes ended. All three have a leading axis of lanes."""


def is_from_sb3(value: object) -> bool:
    """Whether the object's class, or a base of it, is Stable-Baselines3's."""
    return any(kind.__module__.partition(".")[0] == "stable_baselines3" for kind in type(value).__mro__)


def is_env(value: object) -> bool:
    """Whether it is an env or a wrapper, of any of the libraries."""
    kind = type(value)
    return issubclass(kind, gym.Env | VectorEnv) or (is_from_sb3(value) and hasattr(kind, "step_wait"))


def library_of(env: object) -> EnvLibrary:
    """The kind of an env."""
    if isinstance(env, gym.Env):
        return SINGLE
    if isinstance(env, VectorEnv):
        return _Vector()
    if is_env(env):
        return cast(EnvLibrary, plugin("vec_envs")())
    raise InputError(f"{env!r:.80} is not a Gymnasium env, a Gymnasium vector env or an SB3 VecEnv.")


def take_apart(env: object) -> tuple[list[Any], Any]:
    """An env's layers, outermost first, and its core."""
    library, layers = library_of(env), []
    while (inner := library.inner(env)) is not None:
        layers.append(env)
        env = inner
    return layers, env


class TimeLimit(wrappers.TimeLimit[Any, Any]):
    """It counts, and keeps its limit for other wrappers to read, but ends no episode."""

    def step(self, action: object) -> tuple[Any, ...]:
        self._elapsed_steps += 1  # type: ignore[operator, assignment]
        return self.env.step(action)


class _Gymnasium:
    _RECORDERS = frozenset({
        "PassiveEnvChecker", "OrderEnforcing", "RecordEpisodeStatistics", "RecordVideo", "HumanRendering",
        "Monitor",
    })  # fmt: skip

    def inner(self, layer: Any) -> Any:
        return layer.env if issubclass(type(layer), gym.Wrapper | VectorWrapper) else None

    def only_records(self, layer: Any) -> bool:
        kind = type(layer)
        return kind.__name__ in self._RECORDERS and kind.__module__.startswith(
            ("gymnasium.", "stable_baselines3.")
        )

    def freeze(self, layer: Any) -> None:
        if hasattr(layer, "update_running_mean"):
            layer.update_running_mean = False
        if type(layer) is wrappers.TimeLimit:  # It stands for a horizon, and the comparison has its own.
            layer.__class__ = TimeLimit

    def resizer(self, layer: Any) -> Callable[[Any, int], None] | None:
        known = (wrappers.vector.NormalizeObservation, wrappers.vector.NormalizeReward)
        return _resize if type(layer) in known or self.only_records(layer) else None


def _resize(layer: Any, lanes: int) -> None:
    if type(layer) is wrappers.vector.NormalizeReward:
        for name, value in vars(layer).items():
            if isinstance(value, np.ndarray):
                vars(layer)[name] = np.zeros(lanes, value.dtype)


class _Single(_Gymnasium):
    def lanes(self, core: Any, name: str, fetch: Callable[[], bytes]) -> Sequence[Any]:
        return [core]

    def core_maker(self, core: Any) -> Callable[[list[Any]], Any]:
        return lambda envs: envs[0]

    def reset(self, env: Any, seeds: list[int]) -> Any:
        return [env.reset(seed=seeds[0])[0]]

    def step(self, env: Any, actions: Any) -> tuple[Any, Any]:
        observation, _, terminated, truncated, _ = env.step(actions[0])
        return [observation], [terminated or truncated]


SINGLE = _Single()


class _Lanes(SyncVectorEnv):
    """Offers wrappers what the native vector env does."""

    def view(self, observations: Any) -> Any:
        return self.envs[0].get_wrapper_attr("view")(observations)

    def action_masks(self) -> Any:
        return np.array(self.call("action_masks"))

    @property
    def np_random(self) -> Any:
        return self.envs[0].np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        for env, seed in zip(self.envs, value.integers(2**63, size=self.num_envs), strict=True):
            env.np_random = np.random.default_rng(seed)

    def __getattr__(self, name: str) -> Any:
        if name not in ("scenarios", *SCENARIO_FIELDS):
            raise AttributeError(name)
        return self.get_attr("scenario" if name == "scenarios" else name)


class _Vector(_Gymnasium):
    def lanes(self, core: Any, name: str, fetch: Callable[[], bytes]) -> Sequence[Any]:
        if type(core) is AsyncVectorEnv and not core.closed:
            core.set_attr(name, fetch)
            return core.call(name)
        return (
            core.envs
            if type(core) is SyncVectorEnv
            else [core] * (type(core) in (WTBidVectorEnv, WTSlotVectorEnv))
        )

    def core_maker(self, core: Any) -> Callable[[list[Any]], Any]:
        same_step = core.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP
        mode = AutoresetMode.SAME_STEP if same_step else AutoresetMode.NEXT_STEP
        return lambda envs: _Lanes([lambda env=env: env for env in envs], autoreset_mode=mode)

    def reset(self, env: Any, seeds: list[int]) -> Any:
        return env.reset(seed=seeds)[0]

    def step(self, env: Any, actions: Any) -> tuple[Any, Any]:
        observations, _, terminated, truncated, _ = env.step(actions)
        return observations, terminated | truncated
