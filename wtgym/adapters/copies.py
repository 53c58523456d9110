"""Copies of users' objects, so that evaluation changes nothing of theirs and runs share nothing."""

import contextlib
import copy
import io
import logging
import pickle
import threading
import types
from collections.abc import Callable
from typing import Any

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


class Blueprint:
    """An object as it is now, from which copies are built with another object in the place of `core`.

    Unlike `deepcopy`, it follows closures, so a lambda that uses `core` gets the new one too.
    `reducer` may say how a part is pickled, as `__reduce__` does, or return None.
    """

    def __init__(
        self, value: object, core: object = ..., reducer: Callable[[Any], Any] | None = None
    ) -> None:
        shared: list[object] = []

        class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, part: object) -> int | None:
                if part is core:
                    return -1
                if issubclass(type(part), _SHARED) and not (reducer and reducer(part)):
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


def own_copy(value: Any, depth: int = 3) -> Any:
    """As deep a copy as the object allows."""
    with contextlib.suppress(Exception):  # It holds a lock, a file, a tensor with a gradient or the like.
        return copy.deepcopy(value)
    with contextlib.suppress(Exception):
        return Blueprint(value).build()
    if depth and hasattr(value, "__dict__"):
        with contextlib.suppress(Exception):
            shell = copy.copy(value)
            if shell is not value:
                vars(shell).update({name: own_copy(part, depth - 1) for name, part in vars(value).items()})
            return shell
    return value
