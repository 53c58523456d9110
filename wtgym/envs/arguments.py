"""The arguments of the constructor and of `reset` that the environments share."""

import difflib
import operator
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from wtgym._errors import InputError, unknown_name
from wtgym.model.checks import MAX_HORIZON, whole_number
from wtgym.model.files.scenario_json import from_document
from wtgym.model.loading import ScenarioLike, load_scenario
from wtgym.model.samplers import RandomScenarios, Sampler
from wtgym.model.scenario import Scenario

RENDER_MODES = ["ansi", "rgb_array", "human"]
RENDER_FPS = 10
SCENARIO_FIELDS = ("clients", *(f.name for f in fields(Scenario) if f.name != "name"))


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
    scenario: ScenarioLike | Sampler, slots: int | None = None, horizon: int | None = None
) -> Scenario | Sampler:
    """What an environment plays, with `slots` and `horizon` applied."""
    if isinstance(scenario, Mapping):
        scenario = from_document(scenario)
    if not isinstance(scenario, Sampler):
        return load_scenario(scenario, slots=slots, horizon=horizon)
    if slots is not None:
        raise InputError("slots cannot be set for a sampler, which draws them.")
    if horizon is None:
        return scenario
    horizon = whole_number("horizon", horizon, 1, MAX_HORIZON)
    if type(scenario) is RandomScenarios:
        return replace(scenario, horizon=horizon)
    return _WithHorizon(scenario, horizon, scenario.clients, scenario.max_slots)


def check_render_mode(mode: str | None) -> str | None:
    """`mode`, if it is one."""
    if mode is not None and mode not in RENDER_MODES:
        raise unknown_name("render_mode", str(mode), RENDER_MODES)
    return mode


def seed_number(seed: Any) -> int | None:
    """A seed as the Python int that Gymnasium insists on."""
    return None if seed is None else operator.index(seed)


def scenario_option(options: Any) -> Any:
    """The `scenario` among a reset's options, or None.

    Other keys belong to wrappers, unless they were clearly meant for the env, where they would do nothing.
    """
    if options is None:
        return None
    if not isinstance(options, Mapping):
        raise InputError(f'options is {options!r:.80}, but it must be a dict, such as {{"scenario": ...}}.')
    for key in map(str, options):
        misspelt = key != "scenario" and difflib.get_close_matches(key.lower(), ["scenario"], cutoff=0.87)
        if misspelt or key in (*SCENARIO_FIELDS, "sampler", "action_mode", "render_mode"):
            raise InputError(
                f"{key!r} is not an option of reset. To play something else, pass "
                'options={"scenario": scenario.replace(...)}.'
            )
    return options.get("scenario")
