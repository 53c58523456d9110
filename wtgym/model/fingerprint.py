"""A digest of a scenario, a sampler or plain data that is the same in every process."""

import dataclasses
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from wtgym.model.conditions import BUILT_IN, Process, Trace, role_of
from wtgym.model.disclosure import revealed
from wtgym.model.samplers import RandomScenarios, Sampler
from wtgym.model.scenario import Scenario
from wtgym.model.traffic import Traffic
from wtgym.model.utility import PowerUtility, Utility

BY_BEHAVIOUR = "acts-"
"""Begins the fingerprint of what holds a user's code. Release 0.1.0's for these cannot be redone."""
_OURS = (Scenario, RandomScenarios, PowerUtility, Traffic, *BUILT_IN)
_PLAIN = (str, bytes, int, float, np.generic, np.ndarray, dict, list, tuple, type(None))
_DRAWS = 4
_LATER = {
    Scenario: {"traffic"},
    Trace: {"random_start", "stride"},
    RandomScenarios: {"hopping", "cycles", "deadline", "arrival", "fading_speed", "channels", "holds"},
}


def fingerprint(value: object) -> str:
    """Our objects count by their fields, and a user's utility, process or sampler by what it returns."""
    digest, own_code = hashlib.sha256(), False
    for part in _parts(value, None):
        own_code |= part is None
        if part is not None:
            digest.update(len(part).to_bytes(8, "little") + part)
    return BY_BEHAVIOUR * own_code + digest.hexdigest()[:32]


def _parts(value: object, scenario: Scenario | None) -> Iterator[bytes | None]:
    """Stored folders fix these bytes. None marks a user's code."""
    value = revealed(value)
    if type(value) not in _OURS and (not isinstance(value, _PLAIN) or isinstance(value, Utility | Process)):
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
    elif type(value) in _OURS:
        yield b"type"
        yield from _parts(type(value).__name__, None)
        yield from _parts(_fields(value), value if isinstance(value, Scenario) else scenario)
    else:
        yield repr(value).encode()


def _fields(value: Any) -> dict[str, Any]:
    """One that release 0.1.0 lacked counts only when it is in use, so that its fingerprints stand."""
    later, fields = _LATER.get(type(value), set()), dataclasses.fields(value)
    unused = {
        f.name for f in fields if not f.compare or (f.name in later and getattr(value, f.name) == f.default)
    }
    return {f.name: getattr(value, f.name) for f in fields if f.name not in unused}


def _behaviour(value: object, scenario: Scenario | None) -> list[object]:
    """In single precision, since the last digits of a power differ between processors."""
    rng = np.random.default_rng(0)
    if scenario is None:
        if not isinstance(value, Sampler):
            raise TypeError(f"a {type(value).__name__} has no fingerprint")
        return [value.sample(rng) for _ in range(_DRAWS)]
    if isinstance(value, Utility) and value is scenario.utility:
        ratios = np.append(np.geomspace(1e-6, 0.01, 8), np.linspace(0.02, 1, 50))[:, None].repeat(
            scenario.clients, 1
        )
        with np.errstate(all="ignore"):
            return [np.asarray(function(ratios), np.float32) for function in (value.value, value.marginal)]
    assert isinstance(value, Process)
    role = role_of(value)
    draws: list[object] = [role]
    for _ in range(_DRAWS):
        for part in value.draw(scenario, rng)[role != "reliabilities" :]:
            draws.append(hashlib.sha256(np.asarray(part, np.float32).tobytes()).digest())
    return draws
