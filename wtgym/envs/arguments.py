"""The arguments of the constructor and of `reset` that the environments share."""

import difflib
import operator
from collections.abc import Mapping
from dataclasses import fields
from typing import SupportsIndex

import numpy as np

from wtgym._errors import InputError, unknown_name
from wtgym.files.loading import ScenarioLike
from wtgym.model.samplers import Sampler
from wtgym.model.scenario import Scenario

RENDER_MODES = ["ansi", "rgb_array", "human"]
RENDER_FPS = 10
SCENARIO_FIELDS = ("clients", *(f.name for f in fields(Scenario) if f.name != "name"))


def check_render_mode(mode: str | None) -> str | None:
    """`mode`, if it is one."""
    if mode is not None and mode not in RENDER_MODES:
        raise unknown_name("render_mode", str(mode), RENDER_MODES)
    return mode


def seed_number(seed: SupportsIndex | None) -> int | None:
    """A seed as the Python int that Gymnasium insists on."""
    return None if seed is None else operator.index(seed)


def random_generator(value: object) -> np.random.Generator:
    """What may be assigned to an env's `np_random`."""
    if not isinstance(value, np.random.Generator):
        raise InputError(f"np_random is {value!r:.80}, but it must be like numpy.random.default_rng(seed).")
    return value


def scenario_option(options: object) -> ScenarioLike | Sampler | None:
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
