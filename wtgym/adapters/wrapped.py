"""A policy that meets the observations and actions that it was trained on."""

import collections
import contextlib
import copy
import functools
import inspect
import itertools
import os
import pickle
import types
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wtgym._errors import InputError, UnsupportedScenario
from wtgym._plugins import plugin
from wtgym.adapters.agent import Predictor, control_on, declared_mode
from wtgym.adapters.copies import own_copy
from wtgym.adapters.generators import borrowed, generators, global_generators, states
from wtgym.adapters.holdings import held_by, names_used_by, note_held_channels, state_digest
from wtgym.adapters.libraries import is_env, is_from_sb3
from wtgym.adapters.other_envs import watching_other_envs
from wtgym.adapters.rig import Rig, rig_from_function
from wtgym.adapters.rig_checks import check_clock, doubts, starts_differently, told_through
from wtgym.adapters.rig_play import play_out
from wtgym.adapters.run_env import Ledger, Spaces, run_env
from wtgym.adapters.runs import Moment, Runs, Watcher, watched_periods
from wtgym.adapters.sharing import UNTIED, SavedState, borrowed_from, ties_between
from wtgym.adapters.stack import Stack, steps_of_trial
from wtgym.envs.arguments import SCENARIO_FIELDS
from wtgym.envs.modes import ObservationMode
from wtgym.model.disclosure import Access, ShownScenario
from wtgym.model.scenario import Scenario
from wtgym.sim.actions import ActionMode
from wtgym.sim.slot_simulator import Decides, SimulatorFor, simulator_for

_BEYOND_THE_OBSERVATION = {"scenario", "scenarios", "stakes", "get_wrapper_attr", *SCENARIO_FIELDS} - {
    "clients"
}
_LEARNED = (
    "weights or arrays that its code names have changed since the Wrapped was made, and it played with "
    "them as they are now. To keep a checkpoint, give the policy a copy of the network."
)


class Wrapped:
    """An agent for `compare` that plays a policy through the wrappers that it was trained under.

    The policy and the wrappers are copied as they are now, unless they are functions, and running statistics
    are frozen. Each run has its own copy of the wrappers, and the seed and luck that every other agent has.
    A policy that holds the env, a wrapper or anything of theirs gets the run's copy of that.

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
        told: what tables say that it is told. List "channels" in it for wrappers that read them.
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
        self.told, self.caveat = str(getattr(policy, "told", "")), ""
        if callable(env) and _takes_no_env(env):
            env = env()
        ties = UNTIED if hasattr(policy, "doubt_about") else ties_between(policy, env)
        self._pinned, self.deterministic = SavedState(ties.pinned), bool(deterministic)
        self._shares = bool(ties.shared)
        self._plays_singly = self._shares or not deterministic
        self._wrappers: Stack | Callable[[Any], Any]
        if callable(env):
            both = own_copy(types.SimpleNamespace(pinned=self._pinned, policy=policy, wrap=env))
            self.policy, self._wrappers = both.policy, both.wrap
        else:
            self.policy, self._wrappers = own_copy(policy), Stack(env, ties, policy)
        self._weights = state_digest(self.policy)
        self._reads_env = any(map(is_env, ties.shared)) and bool(
            _BEYOND_THE_OBSERVATION & names_used_by(held_by(policy, is_env))
        )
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
            with self._pinned.in_place():
                self._check(rig := next(self._rigs(Runs.of(self._wrappers.scenario, [0]), Access())))
                if self.policy is policy and rig.policy is None:  # It is not copied, but a change shows.
                    observation = copy.deepcopy(rig.reset()[0])
                    self._first_action = _answer(policy, observation), observation

    def reset(self, scenario: Scenario) -> None:
        """Raise `UnsupportedScenario` unless the policy and its wrappers fit the scenario."""
        self._fit(Runs.of(scenario, [0]), Access())

    def _fit(self, runs: Runs, access: Access) -> None:
        with self._borrowed() as wrappers:
            learned = state_digest(self.policy) != self._weights  # Before wrappers write to what they share.
            wrappers += (rig := next(self._rigs(runs[:1], access))).wrappers
            action, observation = self._first_action
            if action is not None and not self._shares and _answer(self.policy, observation) != action:
                raise UnsupportedScenario(
                    "its function acts otherwise than when the Wrapped was made, as if its network had "
                    "learned since. Make a new Wrapped; to keep a checkpoint, give the function a copy of "
                    "the network."
                )
        if learned and rig.policy is None:
            access.doubts.add(_LEARNED)
        self.decides = rig.runs[0].decides
        self._check(rig)
        for network in runs.networks:
            check_clock(rig, network)
        note_held_channels(rig.env, runs.first, access)

    def warning(self) -> str | None:
        """As for `Agent`."""
        return self.caveat or None

    @contextlib.contextmanager
    def _borrowed(self) -> Iterator[list[object]]:
        wrap = None if isinstance(self._wrappers, Stack) else self._wrappers
        with self._pinned.in_place(), borrowed_from(wrap) as wrappers:
            yield wrappers

    def _check(self, rig: Rig) -> None:
        for caveat in doubts(self.policy, rig):
            self._add_caveat(caveat)
        sees_more = self._reads_env and rig.runs[0].observation_mode != "full"
        self.told = self.told or told_through(rig) + ", and whatever it read from its env" * sees_more

    def _add_caveat(self, text: str) -> None:
        if text not in self.caveat:
            self.caveat = f"{self.caveat} {text}".lstrip()

    def _rigs(
        self,
        runs: Runs,
        access: Access,
        periods: Sequence[int] = (),
        watch: Callable[[Moment], None] | None = None,
        first: int = 0,
        backend: SimulatorFor = simulator_for,
    ) -> Iterator[Rig]:
        stack, envs = self._wrappers, []
        for run, (network, seed) in enumerate(zip(runs.each, runs.seeds.tolist(), strict=True), first):
            watched = watched_periods(periods, network.horizon)
            ledger = Ledger(network, seed, access, watched, watch, run, runs.longest_deadline)
            envs.append(run_env(ledger, spaces := self._spaces(network, runs.max_slots), backend))
        if isinstance(stack, Stack):
            return stack.rigs(envs, lambda: run_env(Ledger(runs.first, int(runs.seeds[0]), access), spaces))
        return (rig_from_function(stack, env) for env in envs)

    def _spaces(self, network: Scenario, max_slots: int) -> Spaces:
        if isinstance(self._wrappers, Stack):
            return self._wrappers.spaces_for(network)
        shown = ShownScenario([network], max_slots, Access())
        control = control_on(shown, self.policy, self.decides, self._observation_mode)
        action_mode = self._action_mode or control.action_modes[0]
        return Spaces(control.decides, max_slots, action_mode, control.observation_mode)

    def _play(self, runs: Runs, access: Access, watcher: Watcher, first: int, backend: SimulatorFor) -> bool:
        """Play the runs as far as they are watched. Returns whether it wasted a slot."""
        watch = functools.partial(watcher.watch, self)
        with self._borrowed() as wrappers, contextlib.ExitStack() as stack:
            rigs = list(self._rigs(runs, access, watcher.periods, watch, first, backend))
            ledgers = [run._ledger for rig in rigs for run in rig.runs][: len(runs)]
            trained_on = self._wrappers.scenarios if isinstance(self._wrappers, Stack) else ()
            policy = self.policy if rigs[0].policy is None else rigs[0].policy
            stack.enter_context(watching_other_envs(policy, runs, access, rigs, trained_on))
            for rig in rigs:
                wrappers += rig.wrappers
                rig.seed_generators(stack)
            steps = play_out(self.policy, self.deterministic, runs.first, rigs, len(runs))
            opening = copy.deepcopy(next(steps)[0][0])
            collections.deque(steps, maxlen=0)
            if starts_differently(rigs[0], opening):
                self._add_caveat(
                    "its wrappers went on learning, or keep something else from one episode to the next. "
                    "Have a normaliser stop when its training or update_running_mean is set to False."
                )
        if any(ledger.overruled for ledger in ledgers):
            self._add_caveat("its wrappers asked for another scenario at reset, which was not granted.")
        return any(ledger.wasted for ledger in ledgers)


def choices_in_play(agent: Wrapped, steps: int) -> Iterator[tuple[Any, Any]]:
    """A `Wrapped` in its own env: for each step, a view of the bare observation and the policy's action.

    It plays one episode, of up to 20,000 steps. Then it plays the start of more, until it has taken `steps`
    steps and, on a sampler, met 24 networks. It leaves the global generators as they were, and raises
    `InputError` if an action does not reach the env as it was taken.
    """
    if not isinstance(agent._wrappers, Stack):
        raise InputError("this Wrapped was given a function, so it has no env of its own to play in.")
    scenarios, policy = agent._wrappers.scenarios, own_copy(agent.policy)
    with borrowed(global_generators()):
        for seed, scenario in enumerate(itertools.cycle(scenarios)):
            rig = next(agent._rigs(Runs.of(scenario, [seed]), Access(), [scenario.horizon], lambda _: None))
            played = play_out(policy, agent.deterministic, scenario, [rig], 1)
            run, last = rig.runs[0], np.empty(0)
            for step, (_, actions) in enumerate(itertools.islice(played, steps_of_trial(seed))):
                if step and not run.received(last, step):
                    raise InputError("its wrappers change the actions that it takes.")
                steps, last = steps - 1, copy.deepcopy(actions[0])
                yield run.view(run._show()[0]), actions[0]
            if steps <= 0 and seed + 1 >= len(scenarios):
                return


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
