"""What an agent is, and adapters for functions and for objects with `predict`."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wtgym._errors import InputError, UnsupportedScenario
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
        """Randomness for the agent's own use. `compare` seeds it just before `reset`.

        An agent whose draws would be shared by a batch of runs, as one in `reset` is, is played run by run.
        """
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


class Predictor:
    """Calls a `predict` like SB3's on batches, with the arguments that it takes and its state."""

    def __init__(self, policy: Any, deterministic: bool = True) -> None:
        self._predict, self._deterministic = policy.predict, deterministic
        self._parameters = inspect.signature(policy.predict).parameters
        self._takes_any = any(p.kind is p.VAR_KEYWORD for p in self._parameters.values())
        self._state: Any = None

    def takes(self, name: str) -> bool:
        """Whether `predict` has this keyword."""
        return self._takes_any or name in self._parameters

    def __call__(self, observations: Any, episode_start: Any, **more: Any) -> Any:
        offered = {"state": self._state, "episode_start": episode_start, "deterministic": self._deterministic}
        keywords = {name: value for name, value in (offered | more).items() if self.takes(name)}
        answer = self._predict(observations, **keywords)
        listed = (
            isinstance(answer, list) and len(answer) == 2 and (answer[1] is None or np.ndim(answer[0]) > 1)
        )
        actions, self._state = answer if isinstance(answer, tuple) or listed else (answer, None)
        return actions


class PredictAgent(Agent):
    """An object with such a `predict` that takes the env's own observations."""

    told = "the observation"

    def __init__(self, policy: Any) -> None:
        self.policy = policy

    def reset(self, scenario: Scenario) -> None:
        self._predictor = Predictor(self.policy)
        shape = getattr(getattr(self.policy, "observation_space", None), "shape", None)
        size = observation_size(scenario.clients, scenario.slots)
        if shape not in (None, (size,)):
            raise UnsupportedScenario(
                f"it takes observations of shape {shape}, but {scenario.clients} clients and "
                f"{scenario.slots} slots give ({size},). If it was trained under wrappers, pass "
                "wtgym.Wrapped(policy, env)."
            )

    def act(self, view: ObservationView) -> NDArray[Any]:
        return np.asarray(self._predictor(view.observation, view.age[..., 0] == 0))
