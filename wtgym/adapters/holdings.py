"""What an agent or a wrapper holds in its attributes, containers and closures. Looking runs none of it."""

import logging
import types
from typing import Any

import numpy as np

from wtgym.envs.settings import Settings
from wtgym.model.disclosure import Access
from wtgym.model.scenario import Scenario

_NOT_ENTERED = (type, types.ModuleType, logging.Logger, logging.Handler, Settings, Scenario, str, int, float)
_MOST_OBJECTS, _LONGEST = 3000, 200


def held_by(holder: object, leaves: tuple[Any, ...] = ()) -> list[Any]:
    """Its parts, nearest first. Those of the types in `leaves` are not looked into."""
    queue, seen = [holder], {id(holder)}
    for value in queue:
        if len(queue) < _MOST_OBJECTS and type(value) not in leaves:
            for part in _parts(value):
                if id(part) not in seen and not issubclass(type(part), _NOT_ENTERED):
                    seen.add(id(part))
                    queue.append(part)
    return queue


def note_held_channels(holder: object, network: Scenario, access: Access) -> None:
    """Note it if the holder was given the network's channels beforehand, as by its constructor."""
    p, parts = network.reliability, held_by(holder)
    if any(part is condition for part in parts for condition in network.conditions):
        access.note("holds the scenario's conditions")
    if not np.ptp(p) > 0:  # Equal numbers could be anything.
        return
    for part in parts:
        listed = type(part) in (list, tuple) and len(part) == len(p) and all(type(x) is float for x in part)
        shaped = type(part) is np.ndarray and part.size == len(p) and part.dtype.kind == "f"
        if (listed or shaped) and np.isclose(np.ravel(part), [p, 1 - p, 1 / p, np.log(p)], 1e-6, 0).all(
            1
        ).any():
            access.note("holds the scenario's reliability")


def _parts(value: Any) -> list[Any]:
    kind = type(value)
    if kind in (list, tuple, dict):
        return [] if len(value) > _LONGEST else list(value.values() if kind is dict else value)
    if kind is types.FunctionType:
        names = value.__code__.co_names
        return [*(value.__closure__ or ()), *(value.__globals__[n] for n in names if n in value.__globals__)]
    try:
        if kind is types.CellType:
            return [value.cell_contents]
        if kind in (types.MethodType, types.BuiltinMethodType):
            return [value.__self__]
        return list(object.__getattribute__(value, "__dict__").values())
    except (AttributeError, ValueError):  # It has no attributes, or is an empty cell.
        return []
