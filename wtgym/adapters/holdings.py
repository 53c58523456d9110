"""What an agent or a wrapper holds in its attributes, containers and closures. Looking runs none of it."""

import dis
import functools
import logging
import sys
import types
from typing import Any

import numpy as np

from wtgym.envs.settings import Settings
from wtgym.model.disclosure import Access
from wtgym.model.scenario import Scenario

_IGNORED = (type, types.ModuleType, logging.Logger, logging.Handler, str, int, float)
_MOST_OBJECTS, _LONGEST = 3000, 200
_READING = frozenset({"reliability", "conditions"})
"""Code that holds a scenario, or an env, reads its channels by these names."""


def held_by(holder: object, leaves: tuple[Any, ...] = ()) -> list[Any]:
    """Its parts, nearest first. Scenarios, our envs and the types in `leaves` are not looked into."""
    queue, seen = [holder], {id(holder)}
    for value in queue:
        closed = type(value) in leaves or issubclass(type(value), Settings | Scenario)
        for part in () if closed or len(queue) >= _MOST_OBJECTS else _parts(value):
            if id(part) not in seen and not issubclass(type(part), _IGNORED):
                seen.add(id(part))
                queue.append(part)
    return queue


def held_directly(holder: object) -> list[Any]:
    """What its attributes are, or what a function refers to."""
    return [
        part
        for value in _parts(holder)
        for part in (_parts(value) if type(value) is types.CellType else [value])
    ]


def note_held_channels(holder: object, network: Scenario, access: Access) -> None:
    """Note it if the holder was given the network's channels beforehand, as by its constructor."""
    p, parts = network.reliability, held_by(holder)
    if any(part is condition for part in parts for condition in network.conditions):
        access.note("holds the scenario's conditions")
    code = [f.__code__ for part in parts for f in (part, *_methods(type(part))) if _is_users_function(f)]
    if any(_READING.intersection(each.co_names) for each in code) and any(
        _has(part, network) for part in parts
    ):
        access.note("holds the scenario and reads its channels")
    if np.ptp(p) > 0:  # Equal numbers could be anything.
        forms = np.array([p, 1 - p, 1 / p, np.log(p)])
        vectors = (vector for part in parts if (vector := _as_vector(part, len(p))) is not None)
        if any(np.isclose(vector, forms, 1e-6, 0).all(axis=1).any() for vector in vectors):
            access.note("holds the scenario's reliability")


def _has(part: Any, network: Scenario) -> bool:
    """Whether it is a plain scenario with the network's channels, or a user's env on one."""
    if issubclass(type(part), Settings) and not hasattr(part, "_ledger"):
        part = part._sim.scenario(0)
    return type(part) is Scenario and np.array_equal(part.reliability, network.reliability)


def _as_vector(part: Any, size: int) -> Any:
    kind, torch = type(part), sys.modules.get("torch")
    if kind in (list, tuple):
        return np.array(part) if len(part) == size and all(isinstance(x, float) for x in part) else None
    if torch is not None and issubclass(kind, torch.Tensor) and not torch.nn.parameter.is_lazy(part):
        return part.detach().double().cpu().numpy().ravel() if part.numel() == size else None
    return part.ravel() if kind is np.ndarray and part.size == size and part.dtype.kind == "f" else None


def _parts(value: Any) -> list[Any]:
    kind = type(value)
    if kind in (list, tuple, dict):
        return [] if len(value) > _LONGEST else list(value.values() if kind is dict else value)
    if kind is types.FunctionType:
        named = (value.__globals__[name] for name in value.__code__.co_names if name in value.__globals__)
        return [
            *(value.__closure__ or ()),
            *named,
            *(value.__defaults__ or ()),
            *(value.__kwdefaults__ or {}).values(),
        ]
    if kind is functools.partial:
        return [value.func, *value.args, *value.keywords.values()]
    try:
        if kind is types.CellType:
            return [value.cell_contents]
        if kind in (types.MethodType, types.BuiltinMethodType):
            return [value.__self__]
        attributes = object.__getattribute__(value, "__dict__")
    except (AttributeError, ValueError):  # It has no attributes, or is an empty cell.
        return []
    return [*attributes.values(), *(part for method in _methods(kind) for part in _used_by(method))]


def _methods(kind: type) -> list[Any]:
    """Those that a user wrote."""
    own = [base for base in kind.__mro__ if _is_users_module(str(base.__module__))]
    return [member for base in own for member in vars(base).values() if type(member) is types.FunctionType]


def _used_by(method: Any) -> list[Any]:
    names = _global_names(method.__code__)
    return [*(method.__closure__ or ()), *(method.__globals__[n] for n in names if n in method.__globals__)]


@functools.lru_cache(1024)
def _global_names(code: types.CodeType) -> tuple[str, ...]:
    return tuple(step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")


def _is_users_function(value: object) -> bool:
    return type(value) is types.FunctionType and _is_users_module(str(value.__module__))


@functools.lru_cache(1024)
def _is_users_module(name: str) -> bool:
    library = name.partition(".")[0] in ("wtgym", "wtagents", "wttrain", *sys.stdlib_module_names)
    return not library and "-packages" not in str(getattr(sys.modules.get(name), "__file__", ""))
