"""A digest of a scenario or an agent that is the same in every process, for telling experiments apart."""

import collections
import contextlib
import functools
import hashlib
import inspect
import types
from collections.abc import Iterator, Mapping

import numpy as np

_OUR_PACKAGES = (
    "wtgym",
    "wtagents",
    "wttrain",
    "builtins",
    "numpy",
    "torch",
    "stable_baselines3",
    "gymnasium",
)


def fingerprint(value: object) -> str:
    """Covers data, attributes, and the code of a user's functions and classes, with what they capture."""
    digest = hashlib.sha256()
    for part in _parts(value, {}, 0):
        digest.update(len(part).to_bytes(8, "little") + part)
    return digest.hexdigest()[:32]


def _parts(value: object, seen: dict[int, object], depth: int) -> Iterator[bytes]:
    # Pickles would be simpler, but their bytes differ between processes that hold equal objects.
    yield type(value).__name__.encode()
    if isinstance(value, bytes):
        yield value
    elif isinstance(value, str | int | float | complex | np.generic | None):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif id(value) not in seen and depth < 50:
        if not isinstance(value, tuple | frozenset):  # Whether equal ones are shared is up to Python.
            seen[id(value)] = value
        for child in _children(value):
            yield from _parts(child, seen, depth + 1)


def _children(value: object) -> list[object]:
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple | collections.deque | np.ndarray):
        return list(value)
    if isinstance(value, set | frozenset):
        return [sorted(map(repr, value))]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property | functools.cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    if isinstance(value, np.random.Generator):
        return [value.bit_generator.state]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.ModuleType):
        return [value.__name__]
    if isinstance(value, types.FunctionType | type):
        return [value.__name__] if _is_library(value) else _definition(value)
    if hasattr(value, "detach"):  # A torch tensor.
        return [value.detach().cpu().numpy()]
    if hasattr(value, "state_dict"):  # A torch module.
        return [value.state_dict()]
    slots = [
        name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ()) if name[:2] != "__"
    ]
    return [type(value), getattr(value, "__dict__", None), *(getattr(value, name, None) for name in slots)]


def _is_library(value: types.FunctionType | type) -> bool:
    return str(value.__module__).partition(".")[0] in _OUR_PACKAGES


def _definition(value: types.FunctionType | type) -> list[object]:
    if isinstance(value, type):
        members = {name: member for name, member in vars(value).items() if not name.startswith("_abc")}
        return [value.__bases__, {n: m for n, m in members.items() if n[:2] != "__" or inspect.isfunction(m)}]
    captured = [value.__globals__[name] for name in sorted(_names(value.__code__) & value.__globals__.keys())]
    for cell in value.__closure__ or ():
        with contextlib.suppress(ValueError):  # The cell may still be empty.
            captured.append(cell.cell_contents)
    return [value.__code__, value.__defaults__, value.__kwdefaults__, captured]


def _names(code: types.CodeType) -> set[str]:
    """The names that code uses, those in its comprehensions and inner functions included."""
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*inner)
