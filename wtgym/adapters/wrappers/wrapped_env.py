"""One copy of a user's wrappers around some runs' envs, and playing a policy through such copies."""

import contextlib
import copy
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from wtgym._errors import InputError, UnsupportedScenario
from wtgym.adapters.agent import Predictor
from wtgym.adapters.objects.generators import generators, restoring
from wtgym.adapters.wrappers.batches import batch, unbatch
from wtgym.adapters.wrappers.libraries import SINGLE, library_of, take_apart
from wtgym.adapters.wrappers.run_env import ENDED_EARLY, RunEnv


class WrappedEnv:
    """A wrapped env, frozen for evaluation, with a `RunEnv` at the bottom of each of its lanes."""

    def __init__(self, env: Any, runs: list[RunEnv], lanes: list[Any], policy: object = None) -> None:
        self.env, self.runs, self._lanes, self._library = env, runs, lanes, library_of(env)
        self.policy = policy
        """A copy that is tied to these wrappers, if the policy was tied to the user's."""
        self.layers: list[object] = []
        """Those of the first lane that do more than record, outermost first."""
        self._tops = list(zip(lanes, runs, strict=True))
        if env is not lanes[0]:
            self._tops.insert(0, (env, runs[0]))
        for top, run in self._tops:
            library = library_of(top)
            for layer in take_apart(top)[0]:
                library.freeze(layer)
                if vars(layer).get("training") is True:
                    layer.training = False
                if run is runs[0] and not library.only_records(layer):
                    self.layers.append(layer)

    def policy_for(self, policy: object) -> object:
        """The policy that is to play here: the copy that is tied to these wrappers, or else the one given."""
        return policy if self.policy is None else self.policy

    def seed_generators(self, stack: contextlib.ExitStack) -> None:
        """Until `stack` closes, give the wrappers' generators the seed of their lane's run."""
        if self.policy is not None:
            stack.enter_context(restoring(generators(self.policy), self.runs[0]._record.seed, 1))
        for top, run in self._tops:
            if top is not run:
                stack.enter_context(restoring(generators(top), run._record.seed, 3 + (top is self.env)))

    @property
    def wrappers(self) -> list[object]:
        """Those of all lanes."""
        return [layer for top, _ in self._tops for layer in take_apart(top)[0]]

    @property
    def spaces(self) -> tuple[gym.Space[object], gym.Space[object]]:
        """Those of one lane's observations and actions, as the policy meets them."""
        prefix = "single_" if isinstance(self.env, gym.vector.VectorEnv) else ""
        return getattr(self.env, f"{prefix}observation_space"), getattr(self.env, f"{prefix}action_space")

    def reset(self) -> list[object]:
        """Each lane's first observation."""
        return unbatch(self._library.reset(self.env, [run._record.seed for run in self.runs]))

    def step(self, actions: list[object]) -> list[object]:
        """Each lane's next observation. Lanes beyond the actions given repeat the first."""
        if self._library is not SINGLE:
            actions = batch(actions + actions[:1] * (len(self.runs) - len(actions)))
        observations, ended = self._library.step(self.env, actions)
        for run, done in zip(self.runs, ended, strict=True):
            if done and not run.finished:
                raise UnsupportedScenario(ENDED_EARLY.format(run.period))
        return unbatch(observations)

    @property
    def masks_actions(self) -> bool:
        """Whether a wrapper, such as sb3-contrib's ActionMasker, says which actions are allowed."""
        return bool(self._lanes[0].has_wrapper_attr("action_masks"))

    def action_masks(self) -> list[object]:
        """What it allows in each lane."""
        # As sb3-contrib asks, so that a VecEnv's wrappers have their say.
        if hasattr(self.env, "env_method"):
            return list(self.env.env_method("action_masks"))
        return [lane.get_wrapper_attr("action_masks")() for lane in self._lanes]


def wrap_by_function(wrap: Callable[[RunEnv], object], run: RunEnv) -> WrappedEnv:
    """What `wrap` makes of the run's env."""
    with restoring(generators(wrap), run._record.seed, 6):
        env = wrap(run)
    lanes = [env] if library_of(env) is SINGLE else getattr(take_apart(env)[1], "envs", [])
    if len(lanes) != 1 or not isinstance(lanes[0], gym.Env) or not _holds(lanes[0], run):
        raise UnsupportedScenario("its function must wrap the one env that it is given, and make no other.")
    return WrappedEnv(env, [run], list(lanes))


def _holds(env: gym.Env[object, object], run: RunEnv) -> bool:
    """Whether `run` is at the bottom of `env`, or in an attribute of a user's own env there."""
    core = env.unwrapped
    return core is run or any(
        isinstance(part, gym.Env) and part.unwrapped is run for part in vars(core).values()
    )


def play_through(
    policy: Any, deterministic: bool, envs: list[WrappedEnv], count: int
) -> Iterator[tuple[list[object], list[object]]]:
    """Step the envs until their first `count` runs have finished. The policy sees those as one batch.

    Before each step, it yields their observations and the policy's actions.
    """
    runs, width = [run for env in envs for run in env.runs][:count], len(envs[0].runs)
    predictor = Predictor(policy, deterministic) if hasattr(policy, "predict") else None
    masked = predictor is not None and predictor.takes("action_masks") and envs[0].masks_actions
    observations, space, network = [env.reset() for env in envs], envs[0].spaces[0], runs[0]._record.network
    # A wrapper may take many steps over one period's ordering, but not for ever.
    patience = 1000 + 100 * (network.clients + network.slots)
    for step in itertools.count():
        if not (playing := [run.period for run in runs if not run.finished]):
            break
        if step > patience * (min(playing) + 1):
            raise UnsupportedScenario(
                f"after {step:,} steps, its wrappers have played {min(playing)} periods."
            )
        shown = [one for group in observations for one in group][:count]
        if predictor is None:
            actions = [copy.deepcopy(policy(one)) for one in shown]
        else:
            masks = (
                {"action_masks": batch([m for env in envs for m in env.action_masks()][:count])}
                if masked
                else {}
            )
            actions = unbatch(predictor(batch(shown, space), np.full(count, step == 0), **masks))
            if len(actions) != count:
                raise InputError(
                    f"predict() gave {len(actions)} actions for a batch of {count} observations."
                )
        yield shown, actions
        for index, env in enumerate(envs):
            if not all(run.finished for run in env.runs):
                observations[index] = env.step(actions[index * width : (index + 1) * width])
