"""A policy that meets the observations and actions that it was trained on."""

import contextlib
import copy
import functools
import inspect
import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wtgym._errors import InputError, UnsupportedScenario
from wtgym._plugins import plugin
from wtgym.adapters.agent import Predictor, control_on, declared_mode
from wtgym.adapters.copies import own_copy
from wtgym.adapters.generators import borrowed, generators, states
from wtgym.adapters.libraries import is_from_sb3
from wtgym.adapters.rig import Rig, rig_from_function, running_statistics
from wtgym.adapters.rig_checks import check_clock, doubts, told_through
from wtgym.adapters.rig_play import play_out
from wtgym.adapters.run_env import Spaces, Watch, run_env
from wtgym.adapters.stack import Stack
from wtgym.envs.modes import ObservationMode
from wtgym.model.scenario import Scenario
from wtgym.sim.actions import ActionMode
from wtgym.sim.slot_simulator import Decides, SimulatorFor, simulator_for


class Wrapped:
    """An agent for `compare` that plays a policy through the wrappers that it was trained under.

    The policy and the wrappers are copied as they are now, unless they are functions, and running statistics
    are frozen. Each run has its own copy of the wrappers, and the seed and luck that every other agent has.

    Args:
        policy: a Stable-Baselines3 model, its policy or its zip; anything with such a `predict`; or a
            function from one observation to one action.
        env: the wrapped Gymnasium env, Gymnasium vector env or SB3 VecEnv; or a function that wraps the
            bare env that it is given. Of a vector env's lanes, the first one's wrappers are used.
        deterministic: passed to `predict`. If false, the runs are played one by one, and `random`, NumPy
            and torch are seeded with each run's seed modulo 2³².
        action_mode, observation_mode, decides: those of the bare env which a function is given. It is
            WTSlot-v0 if `decides` is "slot", which is the default on a scenario with its own traffic, and
            otherwise WTBid-v0.

    Attributes:
        told: what tables say that it is told.
        caveat: what tables add as a warning, if anything.
    """

    def __init__(
        self,
        policy: Any,
        env: Any,
        deterministic: bool = True,
        *,
        action_mode: ActionMode | None = None,
        observation_mode: ObservationMode | None = None,
        decides: Decides | None = None,
    ) -> None:
        if isinstance(policy, str | os.PathLike):
            if Path(policy).suffix != ".zip":
                raise InputError(f"Wrapped takes the path of an SB3 .zip, but {policy} is not one.")
            policy = plugin("open_zip")(Path(policy))
        elif is_from_sb3(policy):
            policy = plugin("snapshot")(policy)
        if inspect.isclass(policy) or not (hasattr(policy, "predict") or callable(policy)):
            raise InputError(f"{policy!r:.80} is not a policy: it needs predict(), or to be a function.")
        if not deterministic and not (
            hasattr(policy, "predict") and Predictor(policy).takes("deterministic")
        ):
            raise InputError(
                "deterministic=False would have no effect: the policy has no predict() that takes it."
            )
        self.policy, self.deterministic = own_copy(policy), bool(deterministic)
        self.told, self.caveat = str(getattr(policy, "told", "")), ""
        if callable(env) and _takes_no_env(env):
            env = env()
        self._wrappers: Stack | Callable[[Any], Any] = env if callable(env) else Stack(env)
        self._action_mode, self._observation_mode = action_mode, observation_mode
        self.decides = decides or ("slot" if action_mode == "client" else None)
        self._first_action: tuple[bytes | None, Any] = None, None
        if isinstance(self._wrappers, Stack):
            modes = {
                "action_mode": action_mode,
                "observation_mode": observation_mode or declared_mode(policy),
                "decides": decides or getattr(policy, "decides", None),
            }
            for name, given in modes.items():
                if given not in (None, own := getattr(self._wrappers.spaces, name)):
                    raise InputError(f"{name} is {given!r}, but the env has {own!r}.")
            self._check(rig := next(self._rigs(self._wrappers.scenario, [0])))
            if self.policy is policy:  # A function cannot be copied, but a change in it can be seen.
                observation = copy.deepcopy(rig.reset()[0])
                self._first_action = _answer(policy, observation), observation

    def reset(self, scenario: Scenario) -> None:
        """Raise `UnsupportedScenario` unless the policy and its wrappers fit the scenario."""
        rig = next(self._rigs(scenario, [0]))
        self.decides = rig.runs[0].decides
        self._check(rig)
        action, observation = self._first_action
        if action is not None and _answer(self.policy, observation) != action:
            raise UnsupportedScenario(
                "its function acts otherwise than when the Wrapped was made, as if its network had learned "
                "since. Make a new Wrapped; to keep a checkpoint, give the function a copy of the network."
            )
        check_clock(rig, scenario)

    def warning(self) -> str | None:
        """As for `Agent`."""
        return self.caveat or None

    def _check(self, rig: Rig) -> None:
        for caveat in doubts(self.policy, rig):
            self._add_caveat(caveat)
        self.told = self.told or told_through(rig)

    def _add_caveat(self, text: str) -> None:
        if text not in self.caveat:
            self.caveat = f"{self.caveat} {text}".lstrip()

    def _rigs(
        self,
        scenario: Scenario,
        seeds: list[int],
        periods: Sequence[int] = (),
        watch: Watch | None = None,
        backend: SimulatorFor = simulator_for,
    ) -> Iterator[Rig]:
        stack = self._wrappers
        if isinstance(stack, Stack):
            spaces = stack.spaces_for(scenario)
        else:
            control = control_on(scenario, self.policy, self.decides, self._observation_mode)
            action_mode = self._action_mode or control.action_modes[0]
            spaces = Spaces(control.decides, scenario.slots, action_mode, control.observation_mode)
        new = functools.partial(run_env, scenario, spaces)
        runs = [
            new(seed, periods, watch and functools.partial(watch, slice(i, i + 1)), backend)
            for i, seed in enumerate(seeds)
        ]
        if isinstance(stack, Stack):
            return stack.rigs(runs, lambda: new(seeds[0]))
        return (rig_from_function(stack, run) for run in runs)

    def _play(
        self,
        scenario: Scenario,
        seeds: list[int],
        periods: Sequence[int],
        watch: Watch,
        backend: SimulatorFor,
    ) -> None:
        """Play a run for each seed, up to the last of `periods`."""
        rigs = list(self._rigs(scenario, seeds, periods, watch, backend))
        counts = [(layer, m, m.count) for layer in rigs[0].layers for m in running_statistics(layer)]
        with contextlib.ExitStack() as stack:
            for rig in rigs:
                rig.seed_generators(stack)
            play_out(self.policy, self.deterministic, scenario, rigs, len(seeds))
        if any(run.overruled for rig in rigs for run in rig.runs):
            self._add_caveat("its wrappers asked for another scenario at reset, which was not granted.")
        for layer, moments, count in counts:
            if moments.count != count:
                self._add_caveat(
                    f"its {type(layer).__name__} went on learning. Have it obey update_running_mean."
                )


def _answer(function: Callable[[Any], Any], observation: Any) -> bytes | None:
    """The function's action, if it gives the same one every time."""
    # An error is passed over, since it will be raised again in play.
    with contextlib.suppress(Exception), borrowed(own := generators(function)):
        before = states(own, python=True)
        answers = {pickle.dumps(np.asarray(function(copy.deepcopy(observation)))) for _ in range(3)}
        return answers.pop() if len(answers) == 1 and states(own, python=True) == before else None
    return None


def _takes_no_env(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return True
    return False
