"""A digest of a scenario, a sampler or plain data that is the same in every process."""

import dataclasses
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from wtgym.model.conditions import BUILT_IN
from wtgym.model.disclosure import revealed
from wtgym.model.samplers import RandomScenarios, Sampler
from wtgym.model.scenario import Objective, Process, Scenario, role_of
from wtgym.model.traffic import Traffic
from wtgym.model.utility import PowerUtility, Utility

BY_BEHAVIOUR = "acts-"
"""Begins the fingerprint of what holds a user's code. Release 0.1.0's for these cannot be redone."""
MODEL_CLASSES = (Scenario, RandomScenarios, PowerUtility, Traffic, *BUILT_IN)
"""The dataclasses that their fields describe in full, here and in JSON."""
_PLAIN = (str, bytes, int, float, np.generic, np.ndarray, dict, list, tuple, type(None))
_DRAWS = 4
_FIRST_DEFAULTS = {
    RandomScenarios: "capacity reliability weight exponent horizon narrowing fading reporting traffic"
}
"""The fields of release 0.1.0 that have a default. This list is closed: a new field needs no entry."""


def fingerprint(value: object) -> str:
    """A digest by which to tell whether two experiments had the same inputs.

    Args:
        value: a scenario, a sampler, or plain data such as numbers, strings, arrays, lists and dicts. wtgym's
            own objects count by their fields, and a user's utility, process or sampler by what it returns.

    Returns:
        32 hexadecimal digits, the same in every process. If a user's code had to be run for it, it has the
        prefix "acts-".
    """
    digest, own_code = hashlib.sha256(), False
    for part in _parts(value, None):
        own_code |= part is None
        if part is not None:
            digest.update(len(part).to_bytes(8, "little") + part)
    return (BY_BEHAVIOUR if own_code else "") + digest.hexdigest()[:32]


def _parts(value: object, scenario: Scenario | None) -> Iterator[bytes | None]:
    """Stored folders fix these bytes. None marks a user's code."""
    value = revealed(value)
    ours = type(value) in MODEL_CLASSES or isinstance(value, Objective)
    if not ours and (not isinstance(value, _PLAIN) or isinstance(value, Utility | Process)):
        yield None
        yield from _parts(_behaviour(value, scenario), None)
        return
    yield type(value).__name__.encode()
    if isinstance(value, bytes):
        yield value
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, dict | list | tuple):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _parts(item, scenario)
    elif ours:
        yield b"type"
        yield from _parts(type(value).__name__, None)
        yield from _parts(_fields(value), value if isinstance(value, Scenario) else scenario)
    else:
        yield repr(value).encode()


def _fields(value: Any) -> dict[str, object]:
    """One added since release 0.1.0 counts only when it is not at its default, so that fingerprints stand."""
    counted, always = {}, _FIRST_DEFAULTS.get(type(value), "").split()
    for field in dataclasses.fields(value):
        added_later = field.default is not dataclasses.MISSING and field.name not in always
        if field.compare and not (added_later and getattr(value, field.name) == field.default):
            counted[field.name] = getattr(value, field.name)
    return counted


def _behaviour(value: object, scenario: Scenario | None) -> list[object]:
    """In single precision, since the last digits of a power differ between processors."""
    rng = np.random.default_rng(0)
    if scenario is None:
        if not isinstance(value, Sampler):
            raise TypeError(f"a {type(value).__name__} has no fingerprint")
        return [value.sample(rng) for _ in range(_DRAWS)]
    if isinstance(value, Utility) and value is scenario.utility:
        grid = np.append(np.geomspace(1e-6, 0.01, 8), np.linspace(0.02, 1, 50))
        ratios = grid[:, None].repeat(scenario.clients, 1)
        with np.errstate(all="ignore"):
            return [np.asarray(function(ratios), np.float32) for function in (value.value, value.marginal)]
    assert isinstance(value, Process)
    role = role_of(value)
    draws: list[object] = [role]
    for _ in range(_DRAWS):
        drawn = value.draw(scenario, rng)
        for part in drawn if role == "reliabilities" else drawn[1:]:
            draws.append(hashlib.sha256(np.asarray(part, np.float32).tobytes()).digest())
    return draws
