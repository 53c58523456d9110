"""A wrapped env that is ready to be evaluated."""

import contextlib
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from wtgym._errors import UnsupportedScenario
from wtgym.adapters.batches import batch, unbatch
from wtgym.adapters.generators import borrowed, generators
from wtgym.adapters.libraries import SINGLE, library_of
from wtgym.adapters.run_env import ENDED_EARLY, RunEnv


def take_apart(env: Any) -> tuple[list[Any], Any]:
    """An env's layers, outermost first, and its core."""
    library, layers = library_of(env), []
    while (inner := library.inner(env)) is not None:
        layers.append(env)
        env = inner
    return layers, env


def running_statistics(layer: Any) -> list[Any]:
    """The moments by which Gymnasium's NormalizeObservation or SB3's VecNormalize scales observations."""
    moments = vars(layer).get("obs_rms") if vars(layer).get("norm_obs", True) else None
    found = moments.values() if isinstance(moments, dict) else [moments]
    return [one for one in found if all(hasattr(one, name) for name in ("mean", "var", "count"))]


class Rig:
    """A wrapped env, frozen for evaluation, with a `RunEnv` at the bottom of each of its lanes."""

    def __init__(self, env: Any, runs: list[RunEnv], lanes: list[Any], policy: Any = None) -> None:
        self.env, self.runs, self._lanes, self._library = env, runs, lanes, library_of(env)
        self.policy = policy
        """A copy that is tied to these wrappers, if the policy was tied to the user's."""
        self.layers: list[Any] = []
        """Those of the first lane that do more than record, outermost first."""
        self._tops = [(env, runs[0])] * (env is not lanes[0]) + list(zip(lanes, runs, strict=True))
        for top, run in self._tops:
            library = library_of(top)
            for layer in take_apart(top)[0]:
                library.freeze(layer)
                if vars(layer).get("training") is True:
                    layer.training = False
                if run is runs[0] and not library.only_records(layer):
                    self.layers.append(layer)

    def seed_generators(self, stack: contextlib.ExitStack) -> None:
        """Until `stack` closes, give the wrappers' generators the seed of their lane's run."""
        if self.policy is not None:
            stack.enter_context(borrowed(generators(self.policy), self.runs[0]._ledger.seed, 1))
        for top, run in self._tops:
            if top is not run:
                stack.enter_context(borrowed(generators(top), run._ledger.seed, 3 + (top is self.env)))

    @property
    def wrappers(self) -> list[Any]:
        """Those of all lanes."""
        return [layer for top, _ in self._tops for layer in take_apart(top)[0]]

    @property
    def spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """Those of one lane's observations and actions, as the policy meets them."""
        prefix = "single_" * isinstance(self.env, gym.vector.VectorEnv)
        return getattr(self.env, f"{prefix}observation_space"), getattr(self.env, f"{prefix}action_space")

    def reset(self) -> list[Any]:
        """Each lane's first observation."""
        return unbatch(self._library.reset(self.env, [run._ledger.seed for run in self.runs]))

    def step(self, actions: list[Any]) -> list[Any]:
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

    def action_masks(self) -> list[Any]:
        """What it allows in each lane."""
        # As sb3-contrib asks, so that a VecEnv's wrappers have their say.
        if hasattr(self.env, "env_method"):
            return list(self.env.env_method("action_masks"))
        return [lane.get_wrapper_attr("action_masks")() for lane in self._lanes]


def rig_from_function(wrap: Callable[[Any], Any], run: RunEnv) -> Rig:
    """What `wrap` makes of the run's env."""
    with borrowed(generators(wrap), run._ledger.seed, 6):
        env = wrap(run)
    lanes = [env] if library_of(env) is SINGLE else getattr(take_apart(env)[1], "envs", [])
    if len(lanes) != 1 or not isinstance(lanes[0], gym.Env) or not _holds(lanes[0], run):
        raise UnsupportedScenario("its function must wrap the one env that it is given, and make no other.")
    return Rig(env, [run], list(lanes))


def _holds(env: Any, run: RunEnv) -> bool:
    """Whether `run` is at the bottom of `env`, or in an attribute of a user's own env there."""
    core = env.unwrapped
    return core is run or any(
        isinstance(part, gym.Env) and part.unwrapped is run for part in vars(core).values()
    )
