"""Copies of users' objects, so that evaluation changes nothing of theirs and runs share nothing."""

import collections
import contextlib
import copy
import functools
import gc
import io
import logging
import pickle
import sys
import threading
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from wtgym.adapters.objects.holdings import globals_named_by, is_users_function, named_by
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
_CACHED = type(functools.cache(len))
_REBUILT = (types.FunctionType, _CACHED)
_CALLABLES = (*_REBUILT, types.BuiltinMethodType)
_CARRIERS = (
    types.MethodType,
    types.BuiltinMethodType,
    functools.partial,
    _CACHED,
    np.ndarray,
    tuple,
    list,
    dict,
)
"""Through these, a function may refer to the object that holds it."""
_LARGEST_BASE = 2**26


class Uncopied:
    """Objects that stay the user's own in every copy of whatever holds this."""

    def __init__(self, parts: Sequence[object] = ()) -> None:
        self.parts = parts

    def __deepcopy__(self, memo: object) -> "Uncopied":
        return self


class Blueprint:
    """Objects as they are now, from which copies are built with others in the place of `holes`.

    Unlike `deepcopy`, it follows closures, so a lambda that uses a hole gets what fills it too.
    `reducer` may say how a part is pickled, as `__reduce__` does, or return None. Nothing `kept` is copied.
    """

    def __init__(
        self,
        values: Sequence[object],
        holes: Sequence[object] = (),
        reducer: Callable[[Any], Any] = lambda part: None,
        kept: Sequence[object] = (),
    ) -> None:
        shared: list[object] = []
        kept_ids, places = set(map(id, kept)), {id(hole): ~index for index, hole in enumerate(holes)}

        class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, part: object) -> int | None:
                if id(part) in places:
                    return places[id(part)]
                if id(part) in kept_ids or (issubclass(type(part), _SHARED) and not reducer(part)):
                    shared.append(part)
                    return len(shared) - 1
                return None

            def reducer_override(self, part: object) -> Any:
                if view := _as_view(part):
                    return _view, view
                return reducer(part) or super().reducer_override(part)

        pickler = Pickler(buffer := io.BytesIO())
        for value in values:
            pickler.dump(value)
        self._bytes, self._shared, self._count = buffer.getvalue(), shared, len(values)

    def build(
        self, fillings: Sequence[object] = (), stand_in: Callable[[Any], Any] = lambda part: part
    ) -> Iterator[Any]:
        """A new copy of each value in turn. `stand_in` may replace each part that is not copied.

        A hole's filling is looked up when a value first needs it, so it can be made from an earlier value.
        """
        parts = list(map(stand_in, self._shared))

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, index: int) -> object:
                return parts[index] if index >= 0 else fillings[~index]

        unpickler = Unpickler(io.BytesIO(self._bytes))
        return (unpickler.load() for _ in range(self._count))

    def __deepcopy__(self, memo: object) -> "Blueprint":
        return self


def deep_copy(value: _T) -> _T:
    """`copy.deepcopy`, for agents and torch modules as people write them.

    A function, a bound method or a NumPy view that refers to a part of the object refers to the copy's.
    Tensors that were computed with gradients are detached. Locks, files and loggers are not copied.

    Args:
        value: any object. It is left as it was.

    Returns:
        The copy.
    """
    memo: dict[int, Any] = {}
    parts = _parts(value, memo)
    tied = _leading_to(parts, [part for part in parts.values() if type(part) in _CALLABLES])
    for part in tied.values():
        if view := _as_view(part):
            memo[id(part)] = _view(copy.deepcopy(view[0], memo), *view[1:])
    cells: dict[int, Any] = {}
    shells = [(part, _shell(part, tied, cells)) for part in tied.values() if type(part) in _REBUILT]
    memo |= {id(old): new for old, new in shells}
    for part in tied.values():
        if type(part) is types.BuiltinMethodType:  # Such as a list's `append`.
            memo[id(part)] = getattr(copy.deepcopy(part.__self__, memo), part.__name__)
    result = copy.deepcopy(value, memo)
    for old, new in shells:
        _fill(new, old, lambda part: copy.deepcopy(part, memo) if id(part) in tied else part)
    return result


def _parts(value: object, memo: dict[int, Any]) -> dict[int, Any]:
    """What `deepcopy` will meet, by id. Those that it is not to copy as it would are entered in `memo`."""
    parts, tensor = {id(value): value}, getattr(sys.modules.get("torch"), "Tensor", ())
    for part in (queue := list[Any]([value])):
        if issubclass(type(part), Uncopied):
            memo |= {id(kept): kept for kept in part.parts}
        elif issubclass(type(part), tensor):
            memo |= {} if part.is_leaf else {id(part): part.detach().clone()}
        elif issubclass(type(part), _SHARED):
            memo[id(part)] = part
        elif not issubclass(type(part), (*_NOT_WALKED, *_CALLABLES, Blueprint)):
            found = {id(p): p for p in _referents(part) if id(p) not in parts}
            parts |= found
            queue += found.values()
    return {key: part for key, part in parts.items() if memo.get(key) is not part}


def _leading_to(parts: dict[int, Any], callables: list[Any]) -> dict[int, Any]:
    """The parts that are copied, and whatever leads from those callables to one of them."""
    tied = {key: part for key, part in parts.items() if type(part) not in (*_CALLABLES, tuple)}
    leads_from, seen = collections.defaultdict(list), set(map(id, callables))
    for holder in callables:
        for part in _carried_by(holder):
            leads_from[id(part)].append(holder)
            if id(part) not in seen and id(part) not in tied:
                seen.add(id(part))
                callables.append(part)
    for key in (queue := [key for key in leads_from if key in tied]):
        found = {id(holder): holder for holder in leads_from.get(key, ()) if id(holder) not in tied}
        tied |= found
        queue += found
    return tied


def _carried_by(holder: Any) -> list[Any]:
    if type(holder) is types.FunctionType:  # A library's decorator holds the user's function in its closure.
        cells = (content for cell in holder.__closure__ or () for content in gc.get_referents(cell))
        return named_by(holder) if is_users_function(holder) else list(cells)
    if type(holder) is _CACHED:
        return [holder.__wrapped__]
    return _referents(holder) if type(holder) in _CARRIERS else []


def _referents(holder: object) -> list[Any]:
    view = _as_view(holder)
    return [view[0]] if view else [part for part in gc.get_referents(holder) if type(part) not in _ATOMS]


def _shell(old: Any, tied: dict[int, Any], cells: dict[int, Any]) -> Any:
    """A function like `old`, for `_fill` to point at the copies. Functions that shared a cell still do."""
    if type(old) is _CACHED:
        new: Any = functools.lru_cache(**old.cache_parameters())(lambda *a, **k: new.__wrapped__(*a, **k))
        return new
    closure = tuple(
        cells.setdefault(id(cell), types.CellType())
        if tied.keys() & map(id, gc.get_referents(cell))
        else cell
        for cell in old.__closure__ or ()
    )
    names_a_part = tied.keys() & map(id, globals_named_by(old).values())
    return clone_function(old, dict(old.__globals__) if names_a_part else old.__globals__, closure)


def _fill(new: Any, old: Any, copied: Callable[[Any], Any]) -> None:
    if type(old) is _CACHED:
        new.__wrapped__ = copied(old.__wrapped__)
        return
    for cell, source in zip(new.__closure__ or (), old.__closure__ or (), strict=True):
        if cell is not source:
            cell.cell_contents = copied(source.cell_contents)
    if new.__globals__ is not old.__globals__:
        new.__globals__.update({name: copied(part) for name, part in globals_named_by(old).items()})
    new.__defaults__ = old.__defaults__ and tuple(map(copied, old.__defaults__))
    new.__kwdefaults__ = {name: copied(part) for name, part in (old.__kwdefaults__ or {}).items()} or None


def clone_function(old: Any, namespace: dict[str, Any], closure: tuple[Any, ...] | None) -> Any:
    """The same code, with these globals and this closure."""
    new = types.FunctionType(old.__code__, namespace, old.__name__, old.__defaults__, closure)
    new.__kwdefaults__, new.__qualname__ = old.__kwdefaults__, old.__qualname__
    vars(new).update(vars(old))
    return new


def _as_view(part: Any) -> tuple[Any, ...] | None:
    """The arguments of `_view`, if it is an array that shows another's memory."""
    base = part
    while type(base) is np.ndarray and type(base.base) is np.ndarray:
        base = base.base
    if base is part or not (base.flags.forc and part.size) or base.dtype.hasobject:
        return None
    layout = part.shape, part.dtype, part.ctypes.data - base.ctypes.data, part.strides, part.flags.writeable
    return (base, *layout) if base.nbytes <= _LARGEST_BASE else None


def _view(base: Any, shape: Any, dtype: Any, offset: int, strides: Any, writeable: bool) -> Any:
    view: Any = np.ndarray(shape, dtype, base.ravel("K"), offset, strides)
    view.flags.writeable &= writeable
    return view


def own_copy(value: Any, depth: int = 3) -> Any:
    """As deep a copy as the object allows."""
    with contextlib.suppress(Exception):  # It holds a generator, a socket or the like.
        return deep_copy(value)
    with contextlib.suppress(Exception):
        return next(Blueprint([value]).build())
    if depth and hasattr(value, "__dict__"):
        with contextlib.suppress(Exception):
            shell = copy.copy(value)
            if shell is not value:
                vars(shell).update({name: own_copy(part, depth - 1) for name, part in vars(value).items()})
            return shell
    return value
