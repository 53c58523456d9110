"""What an agent is, and adapters for functions and Stable-Baselines3 models."""

import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wtgym._errors import InputError, InputWarning, UnsupportedScenario
from wtgym.envs.observation import ObservationView
from wtgym.model.scenario import Scenario
from wtgym.sim.actions import ActionMode
from wtgym.sim.simulator import observation_size


class Agent(ABC):
    """A scheduler. Write `act` as array code over (..., clients), and it serves one env or a batch.

    `compare` asks only for an `act` method, so inheriting from this class is a convenience.
    """

    told: str = "not declared"
    """What the agent uses besides its own outcomes. Tables show it, so that comparisons are fair."""
    action_mode: ActionMode = "scores"
    """How `act` encodes its ordering."""

    def reset(self, scenario: Scenario) -> None:  # noqa: B027
        """Prepare for new episodes of `scenario`, or raise `UnsupportedScenario`."""

    @abstractmethod
    def act(self, view: ObservationView) -> NDArray[Any]:
        """Float scores of shape (..., clients). A higher score is served first; ties break at random."""

    def warning(self) -> str | None:
        """Something that readers of the results should know about the episodes just played."""
        return None

    @cached_property
    def rng(self) -> np.random.Generator:
        """Randomness for the agent's own use. `compare` seeds it just before `reset`."""
        return np.random.default_rng()


class FunctionAgent(Agent):
    """A plain function from one flat observation to scores, called once for each run."""

    told = "the observation"

    def __init__(self, function: Callable[[Any], ArrayLike]) -> None:
        self._function = function

    def act(self, view: ObservationView) -> NDArray[Any]:
        actions = [np.array(self._function(observation)) for observation in view.observation]
        for action in actions:
            if action.shape != (view.clients,):
                raise InputError(f"the action has shape {action.shape}, but it must be ({view.clients},).")
        return np.stack(actions)


def normaliser_of(model: Any) -> Any:
    """An SB3 model's VecNormalize, with a warning if it was trained under one that it has since lost."""
    normaliser = model.get_vec_normalize_env()
    if normaliser is None and getattr(model, "_last_original_obs", None) is not None:
        warnings.warn(
            "this model was trained under VecNormalize but has no statistics, so it gets raw observations. "
            "If it needs them, load it with env=VecNormalize.load(...).",
            InputWarning,
            stacklevel=2,
        )
    return normaliser


class PredictAgent(Agent):
    """Anything with Stable-Baselines3's `predict`, run deterministically on the whole batch."""

    told = "the observation"

    def __init__(self, model: Any, normaliser: Any = None) -> None:
        # A normaliser also holds its env, and an algorithm its logger, which cannot travel to a worker.
        if hasattr(model, "get_vec_normalize_env"):
            model, normaliser = model.policy, normaliser_of(model)
        self._model = model
        self._scaling = None
        if normaliser is not None and normaliser.norm_obs:
            moments = normaliser.obs_rms
            self._scaling = (
                moments.mean.copy(),
                np.sqrt(moments.var + normaliser.epsilon),
                normaliser.clip_obs,
            )
        self._state: Any = None

    def reset(self, scenario: Scenario) -> None:
        self._state = None
        self._keywords = inspect.signature(self._model.predict).parameters
        shape = getattr(getattr(self._model, "observation_space", None), "shape", None)
        size = observation_size(scenario.clients, scenario.slots)
        if shape not in (None, (size,)):
            raise UnsupportedScenario(
                f"it takes observations of shape {shape}, but {scenario.clients} clients and "
                f"{scenario.slots} slots give ({size},)."
            )

    def act(self, view: ObservationView) -> NDArray[Any]:
        observation = view.observation
        if self._scaling is not None:
            mean, deviation, limit = self._scaling
            observation = np.clip((observation - mean) / deviation, -limit, limit).astype(np.float32)
        offered = {"state": self._state, "episode_start": view.age[..., 0] == 0, "deterministic": True}
        takes_any = any(p.kind is p.VAR_KEYWORD for p in self._keywords.values())
        keywords = {name: value for name, value in offered.items() if takes_any or name in self._keywords}
        action, self._state = self._model.predict(observation, **keywords)
        return np.asarray(action)
