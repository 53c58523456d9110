"""A scenario or a `RandomScenarios` as plain JSON values, which is how an env's spec stores it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from wtgym._errors import InputError
from wtgym.files.storing import too_new
from wtgym.model.fingerprint import MODEL_CLASSES
from wtgym.model.samplers import RandomScenarios
from wtgym.model.scenario import OBJECTIVES, Scenario, objective_class

FORMAT = 1
_OMITTED_IF_EMPTY = ("reading", "curve", "objective", "target_share")
"""These, and one resource unit, are left out so that earlier releases can read what they can play."""
_KINDS = {kind.__name__: kind for kind in MODEL_CLASSES}


def to_document(source: object) -> dict[str, object]:
    """`{"format": 1, "kind": "Scenario", ...}`, with every digit of every argument."""
    return {"format": FORMAT, **_plain(source)}


def from_document(document: Mapping[str, object]) -> Scenario | RandomScenarios:
    """What `to_document` was given."""
    fields = dict(document)
    version = fields.pop("format", None)
    if fields.get("kind") not in ("Scenario", "RandomScenarios") or not isinstance(version, int):
        raise InputError(f"scenario must be a Scenario, a name or a file, but it is {document!r:.80}.")
    if version > FORMAT:
        raise InputError(f"the scenario {too_new(version, FORMAT)}")
    try:
        source: Scenario | RandomScenarios = _built(fields)
    except (KeyError, TypeError) as error:
        raise InputError(f"the scenario's JSON is damaged: {error!r}") from None
    return source


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, str | int | float | None):
        return value
    name = type(value).__name__
    if not (type(value) is _KINDS.get(name) or name in OBJECTIVES.values()):
        raise InputError(
            f"JSON cannot hold the code of your {name}. Pickle the spec, or register an env id whose "
            "entry point builds the scenario."
        )
    fields = {"kind": name} | {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if fields.get("resource_units") == 1:
        del fields["resource_units"]
    return {key: _plain(part) for key, part in fields.items() if key not in _OMITTED_IF_EMPTY or part}


def _built(value: object) -> Any:
    if isinstance(value, list):
        return tuple(map(_built, value))
    if isinstance(value, Mapping):
        objectives = {kind: name for name, kind in OBJECTIVES.items()}
        kind = _KINDS.get(value["kind"]) or objective_class(objectives[value["kind"]])
        return kind(**{name: _built(item) for name, item in value.items() if name != "kind"})
    return value
