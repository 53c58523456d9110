"""The one thing that wrappers may do to a policy that is to run without them: normalise its observations."""

from typing import Any, NamedTuple

import numpy as np

from wtgym._errors import InputError
from wtgym._types import Floats
from wtgym.adapters.rig import Rig, running_statistics
from wtgym.adapters.run_env import Ledger, RunEnv, run_env
from wtgym.adapters.stack import Stack, steps_of_trial
from wtgym.envs.control import steps_a_period
from wtgym.model.scenario import Scenario

_KNOWN = "stable_baselines3.common.vec_env.vec_normalize.VecNormalize"
"""Alone, it needs no such episode."""


class Scaling(NamedTuple):
    """The policy sees (observation − mean) / deviation, kept within ±clip."""

    mean: Floats
    deviation: Floats
    clip: float


def observation_scaling(env: Any) -> Scaling | None:
    """How a wrapped env normalises observations, or None if it leaves them raw.

    Raises `InputError` if its wrappers do anything else to observations or to the ordering. That is found
    by playing an episode on a copy of them, and on a sampler the start of more. So wrappers of
    rewards and infos pass, whoever wrote them.
    """
    stack = Stack(env)
    if stack.kinds in ([], [_KNOWN]):
        return _scaling_on(stack, stack.scenario, 0)
    for index, scenario in enumerate(stack.scenarios):
        scaling = _scaling_on(stack, scenario, steps_of_trial(index))
    return scaling


def _scaling_on(stack: Stack, scenario: Scenario, most_steps: int) -> Scaling | None:
    def new(*periods: int) -> RunEnv:
        return run_env(Ledger(scenario, 0, periods=periods), stack.spaces_for(scenario))

    run = new(scenario.horizon)
    steps = range(1, min(scenario.horizon * steps_a_period(run.decides, scenario.slots), most_steps))
    shape, actions = run.observation_space.shape, run.action_space
    rig = next(stack.rigs([run], new))
    scaling = _scaling(rig)
    names = ", ".join(type(layer).__name__ for layer in reversed(rig.layers))
    changed = f"the wrappers of its env ({names}) change its {{}}"
    if rig.spaces[1] != actions:
        raise InputError(changed.format("actions"))
    if rig.spaces[0].shape != shape:
        raise InputError(changed.format("observations"))
    if steps:
        rig.reset()
    for step in steps:
        action = actions.sample()
        seen = rig.step([action.copy()])[0]
        if not run.received(action, step):
            raise InputError(changed.format("actions"))
        raw = run._out.observation[0]
        if scaling is not None:
            raw = np.clip((raw - scaling.mean) / scaling.deviation, -scaling.clip, scaling.clip)
        if not np.allclose(seen, raw, rtol=1e-5, atol=1e-6):
            raise InputError(changed.format("observations"))
    return scaling


def _scaling(rig: Rig) -> Scaling | None:
    for layer in rig.layers:
        for moments in running_statistics(layer):
            settings = vars(layer)
            deviation = np.sqrt(moments.var + settings.get("epsilon", 0))
            return Scaling(moments.mean, deviation, min(float(settings.get("clip_obs", 1e38)), 1e38))
    return None
