"""Whether a policy can run without its wrappers: they may normalise its observations, and nothing else."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wtgym._errors import InputError
from wtgym._types import Floats
from wtgym.adapters.objects.copies import own_copy
from wtgym.adapters.objects.generators import global_generators, restoring
from wtgym.adapters.runs import Runs
from wtgym.adapters.wrapped import Wrapped
from wtgym.adapters.wrappers.checks import running_statistics
from wtgym.adapters.wrappers.run_env import RunEnv, RunRecord, run_env
from wtgym.adapters.wrappers.saved import SavedWrappers
from wtgym.adapters.wrappers.wrapped_env import WrappedEnv, play_through
from wtgym.model.disclosure import ChannelAccess
from wtgym.model.scenario import Scenario
from wtgym.task.modes import is_observer, mode_name
from wtgym.task.views import View

_KNOWN = "stable_baselines3.common.vec_env.vec_normalize.VecNormalize"
"""Alone, it needs no such episode."""


class Scaling(NamedTuple):
    """The policy sees (observation − mean) / deviation, kept within ±clip.

    Attributes:
        mean, deviation: one for each value of the observation.
        clip: the greatest size of what it sees.
    """

    mean: Floats
    deviation: Floats
    clip: float


def observation_scaling(env: object) -> Scaling | None:
    """How a wrapped env normalises observations, or None if it leaves them raw.

    Raises `InputError` if its wrappers do anything else to observations or to the ordering. That is found
    by playing an episode on a copy of them, and on a sampler the first steps of several more. So wrappers of
    rewards and infos pass, whoever wrote them.

    Args:
        env: a wrapped Gymnasium env, Gymnasium vector env or SB3 VecEnv. It is left as it was.

    Returns:
        The scaling, with running statistics as they are now; or None.
    """
    saved = SavedWrappers(env)
    if is_observer(saved.task.observation_mode):
        raise InputError(
            f"its env has an observation mode of your own, {mode_name(saved.task.observation_mode)}"
        )
    if saved.kinds in ([], [_KNOWN]):
        return _scaling_on(saved, saved.scenarios[0], 0)
    for index, scenario in enumerate(saved.scenarios):
        scaling = _scaling_on(saved, scenario, _steps_of_trial(index))
    return scaling


def _steps_of_trial(episode: int) -> int:
    """The most that are taken of each of the saved `scenarios`, to see what the wrappers and policy do."""
    return 200 if episode else 20_000


def _scaling_on(saved: SavedWrappers, scenario: Scenario, most_steps: int) -> Scaling | None:
    def new(*periods: int) -> RunEnv:
        return run_env(RunRecord(scenario, 0, periods=periods), saved.task, saved.slots)

    saved.check_fit(scenario)
    run = new(scenario.horizon)
    steps = range(1, min(scenario.horizon * saved.task.steps_a_period(scenario.slots), most_steps))
    shape, actions = run.observation_space.shape, run.action_space
    env = next(saved.around([run], new))
    scaling = _scaling(env)
    names = ", ".join(type(layer).__name__ for layer in reversed(env.layers))
    changed = f"the wrappers of its env ({names}) change its {{}}"
    if env.spaces[1] != actions:
        raise InputError(changed.format("actions"))
    if env.spaces[0].shape != shape:
        raise InputError(changed.format("observations"))
    if steps:
        env.reset()
    for step in steps:
        action = actions.sample()
        seen = env.step([action.copy()])[0]
        if not run.received(action, step):
            raise InputError(changed.format("actions"))
        raw = run._show()[0]
        if scaling is not None:
            raw = np.clip((raw - scaling.mean) / scaling.deviation, -scaling.clip, scaling.clip)
        if not np.allclose(np.asarray(seen), raw, rtol=1e-5, atol=1e-6):
            raise InputError(changed.format("observations"))
    return scaling


def _scaling(env: WrappedEnv) -> Scaling | None:
    for layer in env.layers:
        for moments in running_statistics(layer):
            settings = vars(layer)
            deviation = np.sqrt(moments.var + settings.get("epsilon", 0))
            return Scaling(moments.mean, deviation, min(float(settings.get("clip_obs", 1e38)), 1e38))
    return None


def choices_in_play(agent: Wrapped, steps: int) -> Iterator[tuple[View, Any]]:
    """A `Wrapped` in its own env: for each step, a view of the bare observation and the policy's action.

    It plays one episode, of up to 20,000 steps. Then it plays the start of more, until it has taken `steps`
    steps and, on a sampler, met 24 networks. It leaves the global generators as they were, and raises
    `InputError` if an action does not reach the env as it was taken.

    Args:
        agent: one that was given an env, and not a function that wraps one.
        steps: the fewest that are to be played.

    Yields:
        For each step, the view and the action.
    """
    if not isinstance(agent._wrappers, SavedWrappers):
        raise InputError("this Wrapped was given a function, so it has no env of its own to play in.")
    scenarios, policy = agent._wrappers.scenarios, own_copy(agent.policy)
    with restoring(global_generators()):
        for seed, scenario in enumerate(itertools.cycle(scenarios)):
            env = next(
                agent._envs(Runs.of(scenario, [seed]), ChannelAccess(), [scenario.horizon], lambda _: None)
            )
            played = play_through(env.policy_for(policy), agent.deterministic, [env], 1)
            run, last = env.runs[0], np.empty(0)
            for step, (_, actions) in enumerate(itertools.islice(played, _steps_of_trial(seed))):
                if step and not run.received(last, step):
                    raise InputError("its wrappers change the actions that it takes.")
                steps, last = steps - 1, np.array(actions[0])
                yield run.view(run._show()[0]), actions[0]
            if steps <= 0 and seed + 1 >= len(scenarios):
                return
