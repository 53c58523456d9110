"""Copies of users' objects, so that evaluation changes nothing of theirs and runs share nothing."""

import contextlib
import copy
import gc
import io
import logging
import pickle
import sys
import threading
import types
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import cloudpickle

from wtgym.model.frozen import Frozen

_SHARED = (
    type,
    types.ModuleType,
    Frozen,
    io.IOBase,
    logging.Logger,
    logging.Handler,
    threading.Thread,
    type(threading.Lock()),
    type(threading.RLock()),
)
"""What a copy refers to, as it is immutable or stands for something outside the object."""
_NOT_WALKED = (types.FrameType, types.GeneratorType, types.CodeType, types.TracebackType)
_ATOMS = frozenset({str, bytes, int, float, bool, type(None)})
_T = TypeVar("_T")


class Blueprint:
    """An object as it is now, from which copies are built with another object in the place of `core`.

    Unlike `deepcopy`, it follows closures, so a lambda that uses `core` gets the new one too.
    `reducer` may say how a part is pickled, as `__reduce__` does, or return None. Nothing `kept` is copied.
    """

    def __init__(
        self,
        value: object,
        core: object = ...,
        reducer: Callable[[Any], Any] | None = None,
        kept: Sequence[object] = (),
    ) -> None:
        shared: list[object] = []
        kept_ids = set(map(id, kept))

        class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, part: object) -> int | None:
                if part is core:
                    return -1
                if id(part) in kept_ids or (
                    issubclass(type(part), _SHARED) and not (reducer and reducer(part))
                ):
                    shared.append(part)
                    return len(shared) - 1
                return None

            def reducer_override(self, part: object) -> Any:
                return (reducer and reducer(part)) or super().reducer_override(part)

        Pickler(buffer := io.BytesIO()).dump(value)
        self._bytes, self._shared = buffer.getvalue(), shared

    def build(self, core: object = ..., stand_in: Callable[[Any], Any] = lambda part: part) -> Any:
        """A new copy, in which `stand_in` may replace each part that is not copied."""
        parts = [*map(stand_in, self._shared), core]

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, index: int) -> object:
                return parts[index]

        return Unpickler(io.BytesIO(self._bytes)).load()

    def __deepcopy__(self, memo: object) -> "Blueprint":
        return self


def deep_copy(value: _T) -> _T:
    """`copy.deepcopy`, for agents and torch modules as people write them.

    A lambda that refers to a part of the object refers to the copy's. Tensors that were computed with
    gradients are detached. Locks, files and loggers are not copied.
    """
    memo: dict[int, Any] = {}
    parts, functions, tensor = {id(value): value}, [], getattr(sys.modules.get("torch"), "Tensor", ())
    for part in (queue := list[Any]([value])):
        if type(part) is types.FunctionType:
            functions.append(part)
        elif issubclass(type(part), tensor):
            memo |= {} if part.is_leaf else {id(part): part.detach().clone()}
        elif issubclass(type(part), _SHARED):
            memo[id(part)] = part
        elif id(part) not in memo and not issubclass(type(part), (*_NOT_WALKED, Blueprint)):
            found = {id(p): p for p in gc.get_referents(part) if id(p) not in parts and type(p) not in _ATOMS}
            parts |= found
            queue += found.values()
    cells: dict[int, tuple[Any, Any]] = {}
    for function in functions:
        if any(_holds(cell, parts) for cell in function.__closure__ or ()):
            closure = [
                cells.setdefault(id(cell), (cell, types.CellType()))[1] if _holds(cell, parts) else cell
                for cell in function.__closure__ or ()
            ]
            memo[id(function)] = _with_closure(function, tuple(closure))
    result = copy.deepcopy(value, memo)
    for old, new in cells.values():
        new.cell_contents = copy.deepcopy(old.cell_contents, memo)
    return result


def _holds(cell: Any, parts: dict[int, Any]) -> bool:
    return any(id(content) in parts for content in gc.get_referents(cell))


def _with_closure(old: Any, closure: tuple[Any, ...]) -> Any:
    new = types.FunctionType(old.__code__, old.__globals__, old.__name__, old.__defaults__, closure)
    new.__kwdefaults__, new.__qualname__ = old.__kwdefaults__, old.__qualname__
    vars(new).update(vars(old))
    return new


def own_copy(value: Any, depth: int = 3) -> Any:
    """As deep a copy as the object allows."""
    with contextlib.suppress(Exception):  # It holds a generator, a socket or the like.
        return deep_copy(value)
    with contextlib.suppress(Exception):
        return Blueprint(value).build()
    if depth and hasattr(value, "__dict__"):
        with contextlib.suppress(Exception):
            shell = copy.copy(value)
            if shell is not value:
                vars(shell).update({name: own_copy(part, depth - 1) for name, part in vars(value).items()})
            return shell
    return value
