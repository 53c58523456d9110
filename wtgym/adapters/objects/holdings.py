"""What an agent or a wrapper holds in its attributes, containers and closures. Looking runs none of it."""

import contextlib
import dis
import functools
import gc
import hashlib
import itertools
import logging
import sys
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeGuard, cast

import numpy as np

from wtgym.envs.base import BaseEnv
from wtgym.model.disclosure import ChannelAccess
from wtgym.model.scenario import Scenario

_IGNORED = (type, types.ModuleType, logging.Logger, logging.Handler, str, int, float, type(None))
_MOST_OBJECTS, _LONGEST = 3000, 200
_READING = frozenset({"reliability", "conditions"})
"""Code that holds a scenario, or an env, reads its channels by these names."""


def held_by(holder: object, closed: Callable[[Any], bool] = lambda part: False) -> list[Any]:
    """Its parts, nearest first. Scenarios, our envs and what is `closed` are not looked into."""
    queue, seen = [holder], {id(holder)}
    for value in queue:
        ends = closed(value) or issubclass(type(value), BaseEnv | Scenario)
        for part in () if ends or len(queue) >= _MOST_OBJECTS else _parts(value):
            if id(part) not in seen and not issubclass(type(part), _IGNORED):
                seen.add(id(part))
                queue.append(part)
    return queue


def globals_named_by(function: types.FunctionType) -> dict[str, Any]:
    """Those that its code reads, or that of a function within it."""
    known = function.__globals__
    return {name: known[name] for name in _global_names(function.__code__) if name in known}


def named_by(function: types.FunctionType) -> list[Any]:
    """Its globals, closure and defaults."""
    found, names = globals_named_by(function).values(), function.__code__.co_names
    spaces = [vars(space) for space in found if _is_users_own(space)]
    return [
        *(content for cell in function.__closure__ or () for content in gc.get_referents(cell)),
        *found,
        *(space[name] for space in spaces for name in names if name in space),
        *(function.__defaults__ or ()),
        *(function.__kwdefaults__ or {}).values(),
    ]


def named_by_methods(holder: object) -> list[Any]:
    """What the methods that a user wrote for it, or in it if it is a class, refer to. So do its copies'."""
    members = _members(cast(type, holder) if issubclass(type(holder), type) else type(holder))
    return [
        part for member in members for part in (named_by(member) if is_users_function(member) else [member])
    ]


def state_digest(holder: object, numbers: bool = False) -> bytes:
    """Of the tensors and arrays that it holds, and with `numbers` of its attributes' plain values too."""
    digest, tensor = hashlib.sha256(), getattr(sys.modules.get("torch"), "Tensor", ())
    for part in held_by(holder):
        with contextlib.suppress(Exception):  # Such as a tensor that is lazy or sparse.
            array = part.detach().cpu().numpy() if issubclass(type(part), tensor) else part
            if type(array) is np.ndarray and array.dtype.kind in "fiub":
                digest.update(array.flat[:: 1 + array.size // 4096].tobytes())
            elif numbers:
                plain = [p for p in _parts(part) if type(p) in (int, float, bool, type(None))]
                digest.update(repr(plain).encode())
    return digest.digest()


def note_held_channels(holder: object, network: Scenario, access: ChannelAccess) -> None:
    """Note it if the holder was given the network's channels beforehand, as by its constructor."""
    p, parts = network.reliability, held_by(holder)
    if any(part is condition for part in parts for condition in network.conditions):
        access.note("holds the scenario's conditions")
    if any(_has(part, network) for part in parts) and any(map(_names_channels, _code_of(parts))):
        access.note("holds the scenario and reads its channels")
    if np.ptp(p) > 0:  # Equal numbers could be anything.
        forms = np.array([p, 1 - p, 1 / p, np.log(p)])
        vectors = (vector for part in parts if (vector := _as_vector(part, len(p))) is not None)
        if any(np.isclose(vector, forms, 1e-6, 0).all(axis=1).any() for vector in vectors):
            access.note("holds the scenario's reliability")


def _has(part: Any, network: Scenario) -> bool:
    """Whether it is a plain scenario with the network's channels, or a user's env on one."""
    if issubclass(type(part), BaseEnv) and not hasattr(part, "_record"):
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
    if issubclass(kind, list | tuple | dict):
        return [] if len(value) > _LONGEST else list(dict.values(value) if issubclass(kind, dict) else value)
    if kind is types.FunctionType:
        return named_by(value)
    if kind is functools.partial:
        return [value.func, *value.args, *value.keywords.values()]
    if kind in (types.MethodType, types.BuiltinMethodType):
        return [value.__self__]
    if kind is np.ndarray:
        return [value.base]
    try:
        own = object.__getattribute__(value, "__dict__").values()
    except AttributeError:  # It has slots, if anything.
        own = gc.get_referents(value) if is_users_object(value) else ()
    return [*own, *named_by_methods(value)]


def _members(kind: type) -> list[Any]:
    """The methods, properties and class attributes that a user wrote."""
    own = [base for base in kind.__mro__ if is_users_module(str(base.__module__))]
    members = (
        m for base in own for name, m in vars(base).items() if name[:2] != "__" or is_users_function(m)
    )
    return [
        m.fget if type(m) is property else m.__func__ if type(m) in (staticmethod, classmethod) else m
        for m in members
    ]


def _is_users_own(value: object) -> bool:
    """Whether it is a user's module or class, whose attributes code may name."""
    if type(value) is types.ModuleType:
        return is_users_module(value.__name__)
    return issubclass(type(value), type) and is_users_module(str(value.__module__))


def globals_written_by(holder: object) -> set[str]:
    """The names that its code, or its methods', declares `global` and sets."""
    codes = (each for code in _code_of([holder]) for each in _codes(code))
    return {
        step.argval for code in codes for step in dis.get_instructions(code) if step.opname == "STORE_GLOBAL"
    }


def names_used_by(parts: Iterable[object]) -> set[str]:
    """The attributes and globals that their code, or their methods', names."""
    return {name for code in _code_of(parts) for each in _codes(code) for name in each.co_names}


def _code_of(parts: Iterable[object]) -> Iterator[types.CodeType]:
    return (f.__code__ for part in parts for f in (part, *_members(type(part))) if is_users_function(f))


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        yield from _codes(constant) if type(constant) is types.CodeType else ()


@functools.lru_cache(1024)
def _global_names(code: types.CodeType) -> tuple[str, ...]:
    steps = (step for each in _codes(code) for step in dis.get_instructions(each))
    return tuple(step.argval for step in steps if step.opname == "LOAD_GLOBAL")


@functools.lru_cache(1024)
def _names_channels(code: types.CodeType) -> bool:
    """Whether it reads such an attribute of anything but `self`, whose own it may be."""
    pairs = (pair for each in _codes(code) for pair in itertools.pairwise(dis.get_instructions(each)))
    # Newer Pythons load two variables in one instruction, of which the attribute is the last one's.
    return any(
        step.opname == "LOAD_ATTR" and step.argval in _READING and before.argrepr.split(", ")[-1] != "self"
        for before, step in pairs
    )


def is_users_function(value: object) -> TypeGuard[types.FunctionType]:
    """Whether it is a plain function, and no library's."""
    return type(value) is types.FunctionType and is_users_module(str(value.__module__))


def is_users_object(value: object) -> bool:
    """Whether its class is no library's."""
    return is_users_module(str(type(value).__module__))


def is_users_module(name: str) -> bool:
    """Whether it is no library."""
    library = name.partition(".")[0] in ("wtgym", "wtagents", "wttrain", *sys.stdlib_module_names)
    return not library and "-packages" not in str(getattr(sys.modules.get(name), "__file__", ""))
