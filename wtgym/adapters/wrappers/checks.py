"""Whether some wrappers fit a policy and a scenario, and what they tell the policy."""

import re
from collections.abc import Iterator
from typing import Any, Protocol, runtime_checkable

from gymnasium.wrappers import TimeAwareObservation

from wtgym._errors import UnsupportedScenario
from wtgym.adapters.objects.generators import generators, states
from wtgym.adapters.wrappers.batches import same
from wtgym.adapters.wrappers.wrapped_env import WrappedEnv
from wtgym.model.scenario import Scenario
from wtgym.task.told import NORMALISED_BY, OWN_MASK, THROUGH, Told

_LIBRARIES = ("gymnasium.", "stable_baselines3.")
_BLIND = re.compile(
    r"(Normalize|Clip|Rescale|Flatten|FrameStack|Dtype|TimeAware|Delay)(Observation|Reward|Action)"
    r"|Vec(Normalize|FrameStack|CheckNan)|StickyAction|MaxAndSkipObservation|Autoreset|NumpyToTorch"
)
"""Their wrappers that run no code of the user's, and put nothing into an observation but observations."""


@runtime_checkable
class TrainedModel(Protocol):
    """A policy that shows how it was trained, as wttrain's snapshot of an SB3 model does.

    Attributes:
        steps_in_a_lane: how many it was trained for in each env.
        statistics_file: the name of the file that its normaliser came from, if it was found for it.
        given_own_mask: whether it is given the env's action mask, in place of one that it may have had.
    """

    steps_in_a_lane: int | None
    statistics_file: str
    given_own_mask: bool

    def doubt_about(self, wrapped: bool, normalised: bool) -> str:
        """What speaks against such an env: a warning, or an error if it is sure."""


def running_statistics(layer: object) -> list[Any]:
    """The moments by which Gymnasium's NormalizeObservation or SB3's VecNormalize scales observations."""
    moments = vars(layer).get("obs_rms") if vars(layer).get("norm_obs", True) else None
    found = moments.values() if isinstance(moments, dict) else [moments]
    return [one for one in found if all(hasattr(one, name) for name in ("mean", "var", "count"))]


def signs_of_other_wrappers(policy: object, env: WrappedEnv) -> Iterator[str]:
    """Signs that the policy was trained under other wrappers. One that is sure is raised."""
    for name, given in zip(("observation_space", "action_space"), env.spaces, strict=True):
        if (own := getattr(policy, name, None)) is not None and own != given:
            how = ", with other bounds" if _brief(own) == _brief(given) else ""
            raise UnsupportedScenario(
                f"the policy's {name} is {_brief(own)}, but these wrappers give {_brief(given)}{how}. Give "
                "it the wrappers, and the numbers of clients and slots, that it was trained with."
            )
    steps = None
    if isinstance(policy, TrainedModel):
        yield policy.doubt_about(bool(env.layers), any(map(running_statistics, env.layers)))
        steps = policy.steps_in_a_lane
    for layer in env.layers:
        for moments in running_statistics(layer):
            if steps != 0 and moments.count < 1 and not moments.mean.any() and (moments.var == 1).all():
                raise UnsupportedScenario(
                    f"its {type(layer).__name__} is new, and has none of the statistics of training. "
                    "Pass the env that was trained on, or restore them: by VecNormalize.load, or by "
                    "setting obs_rms."
                )
            if steps and 1 <= moments.count < steps / 2:
                yield (
                    f"its {type(layer).__name__} has seen {moments.count:,.0f} observations, but it was "
                    f"trained on {steps:,} or more. Check that these are the statistics of its training."
                )


def check_clock(env: WrappedEnv, scenario: Scenario) -> None:
    """Raise if a wrapper counts time, but not as far as the horizon."""
    steps = env.runs[0]._sim.task.steps_a_period(scenario.slots)
    for layer in env.layers:
        if isinstance(layer, TimeAwareObservation) and layer.max_timesteps < scenario.horizon * steps:
            raise UnsupportedScenario(
                f"its TimeAwareObservation counts to {layer.max_timesteps}, but the horizon is "
                f"{scenario.horizon}. Pass horizon={layer.max_timesteps // steps}."
            )


def starts_differently(env: WrappedEnv, opening: object) -> bool:
    """Whether, after an episode, the same one would not begin with `opening` again, and not by chance."""
    before = states(own := generators(env.env), python=True)
    return not same(env.reset()[0], opening) and states(own, python=True) == before


def told_through(policy: object, env: WrappedEnv, reads_env: bool) -> Told:
    """What the policy is told under these wrappers. With `reads_env`, its own code looks at the env too."""
    task, kinds = env.runs[0]._sim.task, [type(layer) for layer in reversed(env.layers)]
    terms, names = list(Told.parse(task.observer.told).terms), ", ".join(kind.__name__ for kind in kinds)
    # A user's own code may pass on the reward or the scenario, which any other mode keeps from the policy.
    hides = task.observation_mode != "full"
    if hides and not all(
        kind.__module__.startswith(_LIBRARIES) and _BLIND.fullmatch(kind.__name__) for kind in kinds
    ):
        terms.append(f"and whatever {names} read")
    elif isinstance(policy, TrainedModel) and policy.statistics_file:
        terms.append(NORMALISED_BY + policy.statistics_file)
    elif kinds:
        terms.append(THROUGH + names)
    if hides and reads_env:
        terms.append("and whatever it read from its env")
    if isinstance(policy, TrainedModel) and policy.given_own_mask:
        terms.append(OWN_MASK)
    return Told(tuple(terms))


def _brief(space: object) -> str:
    shape = getattr(space, "shape", None)
    return f"a {type(space).__name__} of shape {shape}" if shape else f"{space!r:.80}"
