"""The constructor arguments that the environments share."""

from dataclasses import dataclass

import numpy as np

from wtgym._errors import InputError, unknown_name
from wtgym.model.checks import MAX_HORIZON, whole_number
from wtgym.model.lookup import ScenarioLike, load_scenario
from wtgym.model.samplers import Sampler
from wtgym.model.scenario import Scenario

RENDER_MODES = ["ansi", "rgb_array", "human"]
RENDER_FPS = 10


@dataclass(frozen=True)
class _WithHorizon:
    """A sampler whose scenarios all get one horizon."""

    sampler: Sampler
    horizon: int
    clients: int
    max_slots: int

    def sample(self, rng: np.random.Generator) -> Scenario:
        return self.sampler.sample(rng).replace(horizon=self.horizon)


def scenario_source(
    scenario: ScenarioLike | Sampler, slots: int | None, horizon: int | None
) -> Scenario | Sampler:
    """What an environment plays, with `slots` and `horizon` applied."""
    if not isinstance(scenario, Sampler):
        return load_scenario(scenario, slots=slots, horizon=horizon)
    if slots is not None:
        raise InputError("slots cannot be set for a sampler, which draws them.")
    if horizon is None:
        return scenario
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    return _WithHorizon(scenario, horizon, scenario.clients, scenario.max_slots)


def check_render_mode(mode: str | None) -> str | None:
    """`mode`, if it is one."""
    if mode is not None and mode not in RENDER_MODES:
        raise unknown_name("render_mode", str(mode), RENDER_MODES)
    return mode
