"""Whether a rig's wrappers fit a policy and a scenario, and what they tell the policy."""

import re
from collections.abc import Iterator
from typing import Any

from gymnasium.wrappers import TimeAwareObservation

from wtgym._errors import UnsupportedScenario
from wtgym.adapters.agent import TOLD
from wtgym.adapters.batches import same
from wtgym.adapters.generators import generators, states
from wtgym.adapters.rig import Rig, running_statistics
from wtgym.envs.control import steps_a_period
from wtgym.model.scenario import Scenario

_LIBRARIES = ("gymnasium.", "stable_baselines3.")
_BLIND = re.compile(
    r"(Normalize|Clip|Rescale|Flatten|FrameStack|Dtype|TimeAware|Delay)(Observation|Reward|Action)"
    r"|Vec(Normalize|FrameStack|CheckNan)|StickyAction|MaxAndSkipObservation|Autoreset|NumpyToTorch"
)
"""Their wrappers that run no code of the user's, and put nothing into an observation but observations."""


def doubts(policy: Any, rig: Rig) -> Iterator[str]:
    """Signs that the policy was trained under other wrappers. One that is sure is raised."""
    for name, given in zip(("observation_space", "action_space"), rig.spaces, strict=True):
        if (own := getattr(policy, name, None)) is not None and own != given:
            raise UnsupportedScenario(
                f"the policy's {name} is {_brief(own)}, but these wrappers give {_brief(given)}"
                f"{', with other bounds' * (_brief(own) == _brief(given))}. Give it the wrappers, and "
                "the numbers of clients and slots, that it was trained with."
            )
    doubt = getattr(policy, "doubt_about", lambda *wrappers: "")
    yield doubt(bool(rig.layers), any(map(running_statistics, rig.layers)))
    steps = getattr(policy, "steps_in_a_lane", None)
    for layer in rig.layers:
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


def check_clock(rig: Rig, scenario: Scenario) -> None:
    """Raise if a wrapper counts time, but not as far as the horizon."""
    steps = steps_a_period(rig.runs[0].decides, scenario.slots)
    for layer in rig.layers:
        if isinstance(layer, TimeAwareObservation) and layer.max_timesteps < scenario.horizon * steps:
            raise UnsupportedScenario(
                f"its TimeAwareObservation counts to {layer.max_timesteps}, but the horizon is "
                f"{scenario.horizon}. Pass horizon={layer.max_timesteps // steps}."
            )


def starts_differently(rig: Rig, opening: Any) -> bool:
    """Whether, after an episode, the same one would not begin with `opening` again, and not by chance."""
    before = states(own := generators(rig.env), python=True)
    return not same(rig.reset()[0], opening) and states(own, python=True) == before


def told_through(rig: Rig) -> str:
    """For a table's "is told"."""
    mode, kinds = rig.runs[0].observation_mode, [type(layer) for layer in reversed(rig.layers)]
    names = ", ".join(kind.__name__ for kind in kinds)
    # A user's own code may pass on the reward or the scenario, which the mode keeps from the policy.
    if mode != "full" and not all(
        kind.__module__.startswith(_LIBRARIES) and _BLIND.fullmatch(kind.__name__) for kind in kinds
    ):
        return f"{TOLD[mode]}, and whatever {names} read"
    return TOLD[mode] + f", through {names}" * bool(names)


def _brief(space: Any) -> str:
    return (
        f"a {type(space).__name__} of shape {space.shape}"
        if getattr(space, "shape", None)
        else f"{space!r:.80}"
    )
