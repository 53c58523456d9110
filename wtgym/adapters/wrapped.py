"""A policy that meets the observations and actions that it was trained on."""

import collections
import contextlib
import copy
import functools
import inspect
import os
import pickle
import types
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wtgym._errors import InputError, UnsupportedScenario
from wtgym._plugins import plugin
from wtgym.adapters.agent import Predictor, declared_mode, task_of_policy
from wtgym.adapters.objects.copies import own_copy
from wtgym.adapters.objects.generators import generators, restoring, states
from wtgym.adapters.objects.holdings import held_by, names_used_by, note_held_channels, state_digest
from wtgym.adapters.objects.sharing import NOTHING_SHARED, SavedState, borrowed_from, sharing_between
from wtgym.adapters.other_envs import watching_other_envs
from wtgym.adapters.runs import PeriodEnd, Runs, Watcher, watched_periods
from wtgym.adapters.wrappers import checks
from wtgym.adapters.wrappers.libraries import is_env, is_from_sb3
from wtgym.adapters.wrappers.run_env import RunEnv, RunRecord, run_env
from wtgym.adapters.wrappers.saved import SavedWrappers
from wtgym.adapters.wrappers.wrapped_env import WrappedEnv, play_through, wrap_by_function
from wtgym.envs.arguments import SCENARIO_FIELDS
from wtgym.model.disclosure import ChannelAccess, ShownScenario
from wtgym.model.scenario import Scenario
from wtgym.sim.slot_simulator import Backend, slot_model
from wtgym.task.control import ActionMode, Task
from wtgym.task.layout import Decides
from wtgym.task.modes import ObservationMode
from wtgym.task.told import Told

_BEYOND_THE_OBSERVATION = {"scenario", "scenarios", "stakes", "get_wrapper_attr", *SCENARIO_FIELDS} - {
    "clients"
}
_LEARNED = (
    "weights or arrays that its code refers to have changed since the Wrapped was made, and it played with "
    "them as they are now. To keep a checkpoint, give the policy a copy of the network."
)


class Wrapped:
    """An agent for `compare` that plays a policy through the wrappers that it was trained under.

    The policy and the wrappers are copied as they are now, unless they are functions, and running statistics
    are frozen. Each run has its own copy of the wrappers, and the same seed and channel randomness as every
    other agent. A policy that holds the env, a wrapper or anything of theirs gets the run's copy of that.

    Args:
        policy: a Stable-Baselines3 model, its policy or its zip; anything with such a `predict`; or a
            function from one observation to one action.
        env: the wrapped Gymnasium env, Gymnasium vector env or SB3 VecEnv; or a function that wraps the
            bare env that it is given. For a vector env, the wrappers of its first parallel environment are
            used.
        deterministic: passed to `predict`. If false, the runs are played one by one, and `random`, NumPy
            and torch are seeded with each run's seed modulo 2³².
        action_mode, observation_mode, decides: those of the bare env which a function is given. It is
            WTSlot-v0 if `decides` is "slot", which is the default on a scenario with its own traffic, and
            otherwise WTBid-v0.

    Attributes:
        told: what tables say that it is told. List "channels" in it for wrappers that read them.
        caveat: what tables add as a warning, if anything.
        wrapper_names: the class names of the wrappers that do more than record, innermost first. If `env` is
            a function, they are known only after `reset`.

    Example:
        >>> import gymnasium as gym, wtgym
        >>> env = gym.wrappers.FrameStackObservation(gym.make("WTBid-v0", scenario="tiny"), 2)
        >>> def policy(frames):
        ...     return wtgym.ObservationView(frames[-1], 5).log_marginal_utility
        >>> results = wtgym.compare({"mine": wtgym.Wrapped(policy, env)}, "tiny", runs=2, horizon=20)
        >>> results["mine"].told
        'the observation, through FrameStackObservation'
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
        self.told, self.caveat = str(getattr(policy, "told", "")), ""
        self.wrapper_names: tuple[str, ...] = ()
        if callable(env) and _takes_no_env(env):
            env = env()
        sharing = NOTHING_SHARED if isinstance(policy, checks.TrainedModel) else sharing_between(policy, env)
        self._uncopyable, self.deterministic = SavedState(sharing.uncopyable), bool(deterministic)
        self._shares = bool(sharing.shared)
        self.plays_one_by_one = self._shares or not deterministic
        self._wrappers: SavedWrappers | Callable[[RunEnv], object]
        if callable(env):
            both = own_copy(types.SimpleNamespace(uncopyable=self._uncopyable, policy=policy, wrap=env))
            self.policy, self._wrappers = both.policy, both.wrap
        else:
            self.policy, self._wrappers = own_copy(policy), SavedWrappers(env, sharing, policy)
        self._weights = state_digest(self.policy)
        self._reads_env = any(map(is_env, sharing.shared)) and bool(
            _BEYOND_THE_OBSERVATION & names_used_by(held_by(policy, is_env))
        )
        self._action_mode, self._observation_mode = action_mode, observation_mode
        self.decides = decides or ("slot" if action_mode == "client" else None)
        self._first_action: tuple[bytes | None, object] = None, None
        if isinstance(self._wrappers, SavedWrappers):
            modes = {
                "action_mode": action_mode,
                "observation_mode": observation_mode or declared_mode(policy),
                "decides": decides or getattr(policy, "decides", None),
            }
            for name, given in modes.items():
                if given not in (None, own := getattr(self._wrappers.task, name)):
                    raise InputError(f"{name} is {given!r}, but the env has {own!r}.")
            with self._uncopyable.in_place():
                self._check(
                    trial := next(self._envs(Runs.of(self._wrappers.scenarios[0], [0]), ChannelAccess()))
                )
                if self.policy is policy and trial.policy is None:  # It is not copied, but a change shows.
                    observation = copy.deepcopy(trial.reset()[0])
                    self._first_action = _answer(policy, observation), observation

    def reset(self, scenario: Scenario) -> None:
        """Raise `UnsupportedScenario` unless the policy and its wrappers fit the scenario."""
        self.prepare(Runs.of(scenario, [0]), ChannelAccess())

    def warning(self) -> str | None:
        """As for `Agent`."""
        return self.caveat or None

    # With these three it is a `Player`, which describes them.

    def declared(self) -> Told:
        """:meta private:"""
        return replace(Told.parse(str(self.told)), each_slot=self.decides == "slot")

    def prepare(self, runs: Runs, access: ChannelAccess) -> None:
        """:meta private:"""
        with self._borrowed() as wrappers:
            learned = state_digest(self.policy) != self._weights  # Before wrappers write to what they share.
            wrappers += (env := next(self._envs(runs[:1], access))).wrappers
            action, observation = self._first_action
            if action is not None and not self._shares and _answer(self.policy, observation) != action:
                raise UnsupportedScenario(
                    "its function chooses a different action than when the Wrapped was made, as if its "
                    "network had learned since. Make a new Wrapped; to keep a checkpoint, give the function "
                    "a copy of the network."
                )
        if learned and env.policy is None:
            access.warnings.add(_LEARNED)
        self.decides = env.runs[0].decides
        self._check(env)
        for network in runs.networks:
            checks.check_clock(env, network)
        note_held_channels(env.env, runs.first, access)

    def play(self, runs: Runs, access: ChannelAccess, watcher: Watcher, first: int, backend: Backend) -> bool:
        """:meta private:"""
        watch = functools.partial(watcher.watch, self)
        with self._borrowed() as wrappers, contextlib.ExitStack() as stack:
            envs = list(self._envs(runs, access, watcher.periods, watch, first, backend))
            records = [run._record for env in envs for run in env.runs][: len(runs)]
            trained_on = self._wrappers.scenarios if isinstance(self._wrappers, SavedWrappers) else ()
            policy = envs[0].policy_for(self.policy)
            stack.enter_context(watching_other_envs(policy, runs, access, envs, trained_on))
            for env in envs:
                wrappers += env.wrappers
                env.seed_generators(stack)
            steps = play_through(policy, self.deterministic, envs, len(runs))
            opening = copy.deepcopy(next(steps)[0][0])
            collections.deque(steps, maxlen=0)
            if checks.starts_differently(envs[0], opening):
                self._add_caveat(
                    "its wrappers went on learning, or keep something else from one episode to the next. A "
                    "custom normaliser should stop updating when its attribute training or "
                    "update_running_mean is set to False."
                )
        if any(record.overruled for record in records):
            self._add_caveat(
                "its wrappers asked for another scenario at reset, and that request was ignored."
            )
        return any(record.wasted for record in records)

    @contextlib.contextmanager
    def _borrowed(self) -> Iterator[list[object]]:
        wrap = None if isinstance(self._wrappers, SavedWrappers) else self._wrappers
        with self._uncopyable.in_place(), borrowed_from(wrap) as wrappers:
            yield wrappers

    def _check(self, env: WrappedEnv) -> None:
        for caveat in checks.signs_of_other_wrappers(self.policy, env):
            self._add_caveat(caveat)
        self.told = self.told or str(checks.told_through(self.policy, env, self._reads_env))
        self.wrapper_names = tuple(type(layer).__name__ for layer in reversed(env.layers))

    def _add_caveat(self, text: str) -> None:
        if text not in self.caveat:
            self.caveat = f"{self.caveat} {text}".lstrip()

    def _envs(
        self,
        runs: Runs,
        access: ChannelAccess,
        periods: Sequence[int] = (),
        watch: Callable[[PeriodEnd], None] | None = None,
        first: int = 0,
        backend: Backend = slot_model,
    ) -> Iterator[WrappedEnv]:
        """A bare env for each run, under copies of the wrappers."""
        wrappers, bare = self._wrappers, []
        for run, (network, seed) in enumerate(zip(runs.each, runs.seeds.tolist(), strict=True), first):
            watched = watched_periods(periods, network.horizon)
            record = RunRecord(network, seed, access, watched, watch, run, runs.longest_deadline)
            task, slots = self._task_and_slots(network, runs.max_slots)
            bare.append(run_env(record, task, slots, backend))
        if isinstance(wrappers, SavedWrappers):
            return wrappers.around(
                bare, lambda: run_env(RunRecord(runs.first, int(runs.seeds[0]), access), task, slots)
            )
        return (wrap_by_function(wrappers, env) for env in bare)

    def _task_and_slots(self, network: Scenario, max_slots: int) -> tuple[Task, int]:
        if isinstance(self._wrappers, SavedWrappers):
            self._wrappers.check_fit(network)
            return self._wrappers.task, self._wrappers.slots
        shown = ShownScenario([network], max_slots, ChannelAccess())
        task = task_of_policy(shown, self.policy, self.decides, self._observation_mode)
        return Task(task.decides, task.observation_mode, self._action_mode), max_slots


def _answer(function: Callable[[object], object], observation: object) -> bytes | None:
    """The function's action, if it gives the same one every time."""
    # An error is passed over, since it will be raised again in play.
    with contextlib.suppress(Exception), restoring(own := generators(function)):
        before = states(own, python=True)
        answers = {pickle.dumps(np.asarray(function(copy.deepcopy(observation)))) for _ in range(3)}
        return answers.pop() if len(answers) == 1 and states(own, python=True) == before else None
    return None


def _takes_no_env(function: Callable[..., object]) -> bool:
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return True
    return False
