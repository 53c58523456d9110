"""What an agent is, and adapters for functions and for objects with `predict`."""

import difflib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wtgym._errors import InputError, UnsupportedScenario
from wtgym._types import Floats32
from wtgym.envs.spaces import observation_space, task_with
from wtgym.model.scenario import Scenario
from wtgym.task.control import ActionMode, Task
from wtgym.task.layout import Decides
from wtgym.task.modes import MODES, ObservationMode, is_observer, names_an_observer, observer_for
from wtgym.task.views import View, full_size


class Agent(ABC):
    """A scheduler. Write `act` as array code over (..., clients), and it serves one env or a batch.

    `compare` asks only for an `act` method, so inheriting from this class is a convenience.

    Example:
        >>> import wtgym
        >>> class Neediest(wtgym.Agent):
        ...     told = "marginal utilities"
        ...     def act(self, view):
        ...         return view.log_marginal_utility
        >>> results = wtgym.compare([Neediest], "tiny", runs=10)
        >>> round(results["Neediest"].regret, 1)
        0.2
    """

    told: str = "not declared"
    """What the agent uses besides its own outcomes. Tables show it, so that comparisons are fair.

    On unseen networks, `reset` gets the channels only if this lists "channels", "reliabilities" or "fading
    parameters". On one scenario, an agent that reads them is grouped with those that list them.
    """
    action_mode: ActionMode = "scores"
    """How `act` encodes its choice. An agent that decides each slot may give a client's index instead."""
    decides: Decides = "period"
    """With "slot", `act` is given a `SlotView` in each slot. Otherwise its ordering holds for the period."""
    observation_mode: ObservationMode = "full"
    """With any but "full", `act` is given only that `ModeView`, and `reset` only a `Briefing`."""

    made_for: tuple[str, ...] = ()
    """The names of the objectives that it was designed for, if any. Under another, tables add a warning."""

    def reset(self, scenario: Any) -> None:  # noqa: B027
        """Prepare for new episodes of `scenario`, or raise `UnsupportedScenario`."""

    @abstractmethod
    def act(self, view: Any) -> NDArray[Any]:
        """Float scores of shape (..., clients). A higher score is served first; ties break at random."""

    def warning(self) -> str | None:
        """Something that readers of the results should know about the episodes just played."""
        return None

    @cached_property
    def rng(self) -> np.random.Generator:
        """Randomness for the agent's own use. `compare` seeds it just before `reset`.

        If a batch of runs would share a draw, such as one made in `reset`, the runs are played one at a time.
        """
        return np.random.default_rng()


@runtime_checkable
class Predicts(Protocol):
    """A policy like Stable-Baselines3's. `Predictor` says what its `predict` may take."""

    predict: Callable[..., Any]


def declared_mode(agent: object) -> ObservationMode | None:
    """Its `observation_mode`, if any. One that is like none of ours is the agent's own business."""
    mode = getattr(agent, "observation_mode", None)
    like_ours = isinstance(mode, str) and difflib.get_close_matches(mode.lower(), map(str, MODES), cutoff=0.7)
    return mode if like_ours or is_observer(mode) or names_an_observer(mode) else None


def check_objective(trained_on: Task, scenario: Scenario) -> None:
    """Raise unless a policy that was trained on that task's observation is given the same here."""
    if trained_on.objective != scenario.objective_name:
        raise UnsupportedScenario(
            f'it was trained on the observation of the objective "{trained_on.objective}", but this scenario '
            f'has "{scenario.objective_name}".'
        )


def task_of_policy(
    scenario: Scenario, policy: object, decides: Decides | None = None, mode: ObservationMode | None = None
) -> Task:
    """A function's or a predictor's: as it says, or as its space shows, or else the scenario's own."""
    space = getattr(policy, "observation_space", None)
    if found := task_with(space, scenario.clients):
        shown = found[0]
    else:
        shape = getattr(space, "shape", None)
        by_slot = shape == (full_size("slot", scenario.clients, scenario.max_slots, scenario.objective_name),)
        by_period = shape == (
            full_size("period", scenario.clients, scenario.max_slots, scenario.objective_name),
        )
        shown = Task("slot" if by_slot or not (by_period or scenario.paper_traffic) else "period")
    return Task(
        decides or getattr(policy, "decides", None) or shown.decides,
        mode or declared_mode(policy) or shown.observation_mode,
    )


class PolicyAgent(Agent):
    """Plays a `policy` that is given observations, and never the scenario."""

    def __init__(self, policy: object) -> None:
        self.policy = policy

    def reset(self, scenario: Scenario) -> None:
        task = task_of_policy(scenario, self.policy)
        self.decides, self.observation_mode = task.decides, task.observation_mode
        self.told, declared = observer_for(task.observation_mode).told, getattr(self.policy, "told", None)
        if isinstance(declared, str) and declared not in ("", self.told):
            self.told += f", {declared}"


class FunctionAgent(PolicyAgent):
    """A plain function from one flat observation to an action, called once for each run."""

    policy: Callable[[Floats32], ArrayLike]

    def act(self, view: View) -> NDArray[np.generic]:
        try:
            actions = [np.array(self.policy(observation)) for observation in view.observation]
        except (TypeError, AttributeError, RuntimeError) as error:
            if not hasattr(self.policy, "state_dict"):
                raise
            raise InputError(f"pass a torch module as wttrain.TorchPolicy(module). ({error})") from error
        for action in actions:
            if action.shape != (view.clients,) and not (self.decides == "slot" and action.shape == ()):
                advice = (
                    ""
                    if action.shape
                    else ' If it chooses the client of each slot, set function.decides = "slot".'
                )
                raise InputError(
                    f"the action has shape {action.shape}, but it must be ({view.clients},).{advice}"
                )
        return np.stack(actions)


_STATE_NAMES = ("state", "states", "hidden", "hidden_state", "hx", "memory", "lstm_state", "lstm_states")


class Predictor:
    """Calls a `predict` like SB3's on batches, with the arguments that it takes and its state."""

    def __init__(self, policy: Predicts, deterministic: bool = True) -> None:
        self._predict, self._deterministic = policy.predict, deterministic
        self._parameters = inspect.signature(policy.predict).parameters
        self._takes_any = any(p.kind is p.VAR_KEYWORD for p in self._parameters.values())
        self._state: object = None

    def takes(self, name: str) -> bool:
        """Whether `predict` has this keyword."""
        return self._takes_any or name in self._parameters

    def __call__(self, observations: object, episode_start: object, **more: object) -> object:
        state = next((name for name in _STATE_NAMES if name in self._parameters), "state")
        offered = {state: self._state, "episode_start": episode_start, "deterministic": self._deterministic}
        keywords = {name: value for name, value in (offered | more).items() if self.takes(name)}
        answer = self._predict(observations, **keywords)
        listed = (
            isinstance(answer, list) and len(answer) == 2 and (answer[1] is None or np.ndim(answer[0]) > 1)
        )
        actions, self._state = answer if isinstance(answer, tuple) or listed else (answer, None)
        return actions


class PredictAgent(PolicyAgent):
    """An object with such a `predict` that takes the env's own observations."""

    policy: Predicts

    def reset(self, scenario: Scenario) -> None:
        super().reset(scenario)
        self._starting = True
        self._predictor, task = (
            Predictor(self.policy),
            Task(self.decides, self.observation_mode, objective=scenario.objective_name),
        )
        shape = getattr(space := getattr(self.policy, "observation_space", None), "shape", None)
        if found := task_with(space, scenario.clients):
            check_objective(found[0], scenario)
        size = observation_space(task, scenario.clients, scenario.max_slots).shape
        if shape not in (None, size):
            raise UnsupportedScenario(
                f"it takes observations of shape {shape}, but {scenario.clients} clients and "
                f"{scenario.max_slots} slots give {size}. Either it was trained for another number of "
                "clients or slots, and cannot play here; or it was trained under wrappers, and needs "
                "wtgym.Wrapped(policy, env)."
            )

    def act(self, view: View) -> NDArray[np.generic]:
        masks = (
            {"action_masks": view.waiting > 0} if self.decides == "slot" and "waiting" in view.parts else {}
        )
        # All runs begin together, just after `reset`.
        starting, self._starting = np.full(len(view.observation), self._starting), False
        return np.asarray(self._predictor(view.observation, starting, **masks))
