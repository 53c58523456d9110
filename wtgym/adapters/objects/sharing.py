"""What a policy and its wrappers have in common, and what of the user's they cannot be given a copy of."""

import collections
import contextlib
import copy
import sys
import types
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from wtgym.adapters.objects.copies import Uncopied
from wtgym.adapters.objects.holdings import (
    globals_written_by,
    held_by,
    is_users_function,
    is_users_object,
    named_by,
    named_by_methods,
)
from wtgym.adapters.wrappers.libraries import is_env, is_from_sb3
from wtgym.model.frozen import Frozen

_CONTAINERS = (dict, list, set, collections.deque)
_LONGEST = 200


class Sharing(NamedTuple):
    """How a policy and its wrappers are tied to each other.

    Attributes:
        shared: the changeable objects that both hold, so that one may write to them for the other.
        uncopyable: those of them that a method names, as a global or in a closure. No copy can stand for
            them.
        functions: the user's functions that lead to any of them.
    """

    shared: Sequence[Any] = ()
    uncopyable: Sequence[Any] = ()
    functions: Sequence[Any] = ()

    @property
    def need_copies(self) -> bool:
        """Whether any are not uncopyable, so that the policy must be copied together with the wrappers."""
        return len(self.shared) > len(self.uncopyable)


NOTHING_SHARED = Sharing()


def sharing_between(policy: object, wrappers: object) -> Sharing:
    """`wrappers` is a wrapped env, or a function that wraps one."""
    ours, theirs = held_by(policy, _is_closed), held_by(wrappers, _is_closed)
    named_in_code = (part for f in filter(is_users_function, theirs) for part in named_by(f))
    for kind in [part for part in named_in_code if issubclass(type(part), type)]:
        theirs += [kind, *_reached_by_methods(kind)]  # A function's wrappers do not exist yet.
    both = set(map(id, ours)) & set(map(id, theirs))
    shared = {id(part): part for part in ours if id(part) in both and _can_change(part)}
    if not shared:
        return NOTHING_SHARED
    layers = {key for key, part in shared.items() if is_env(part)}
    named = {id(part) for holder in (*ours, *theirs) for part in _reached_by_methods(holder)}
    uncopyable = {key: part for key, part in shared.items() if key in named and key not in layers}
    loose, written = (
        shared.keys() - uncopyable.keys(),
        set().union(*map(globals_written_by, (*ours, *theirs))),
    )
    functions = [
        f for f in filter(is_users_function, (*ours, *theirs)) if loose & {*map(id, held_by(f, _is_closed))}
    ]
    # The copy of a function has globals of its own, and would not see one that is set anew.
    if any(written.intersection(function.__code__.co_names) for function in functions):
        uncopyable = {key: part for key, part in shared.items() if key not in layers}
        return Sharing([*uncopyable.values()], [*uncopyable.values()])
    return Sharing(list(shared.values()), list(uncopyable.values()), functions)


def _reached_by_methods(holder: object) -> list[Any]:
    return held_by(named_by_methods(holder), lambda part: is_env(part) or _is_closed(part))


def _is_closed(part: object) -> bool:
    """A model holds its env, but does not look at it as it predicts."""
    return issubclass(type(part), gym.Space) or (is_from_sb3(part) and not is_env(part))


def _can_change(part: Any) -> bool:
    if type(part) is np.ndarray:
        return bool(part.flags.writeable)
    fixed = (Frozen, gym.Space, types.FunctionType, types.MethodType, np.ufunc, tuple)
    if issubclass(type(part), fixed) or _is_closed(part):
        return False
    return (
        issubclass(type(part), _CONTAINERS)
        or is_env(part)
        or _is_record(part)
        or is_users_object(part)
        or _is_from_torch(part)
    )


def _is_from_torch(part: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and issubclass(type(part), torch.Tensor | torch.nn.Module)


def _is_record(part: object) -> bool:
    """Whether its attributes are all that it is, unlike those of a library's logger or queue."""
    plain = type(part) is types.SimpleNamespace or type(part).__name__ in ("Namespace", "RunningMeanStd")
    own = plain or is_users_object(part) or (_is_from_torch(part) and callable(part))
    return own and not issubclass(type(part), Frozen) and hasattr(part, "__dict__")


def _state_in(holders: Iterable[object]) -> dict[int, Any]:
    """By id, the containers, arrays, tensors and attributes that those are or hold as data."""
    found: dict[int, Any] = {}
    for part in (queue := list[Any](holders)):
        part = vars(part) if _is_record(part) and not is_env(part) else part
        if id(part) not in found and (
            issubclass(type(part), (*_CONTAINERS, tuple, np.ndarray)) or _is_from_torch(part)
        ):
            found[id(part)] = part
            if issubclass(type(part), (*_CONTAINERS, tuple)) and len(part) <= _LONGEST:
                queue += part.values() if isinstance(part, dict) else part
    return {key: part for key, part in found.items() if _can_change(part)}


class SavedState(Uncopied):
    """Objects that cannot be copied, with their state as it is now."""

    def __init__(self, parts: Sequence[object]) -> None:
        super().__init__(parts)
        self._saved = [
            (p, p.detach().clone() if _is_from_torch(p) else copy.copy(p)) for p in _state_in(parts).values()
        ]

    def restore(self, only: Collection[int] | None = None) -> None:
        """Put it back, in place; with `only`, that of the containers and arrays with those ids."""
        for part, saved in (pair for pair in self._saved if only is None or id(pair[0]) in only):
            if isinstance(part, np.ndarray):
                part[...] = saved
            elif _is_from_torch(part):
                part.data.copy_(saved)
            else:
                part.clear()
                (part.update if isinstance(part, dict | set) else part.extend)(saved)

    @contextlib.contextmanager
    def in_place(self) -> Iterator[None]:
        """Have the objects as they were, and afterwards as they are now."""
        present = SavedState([*self.parts, *(part for part, _ in self._saved)])
        try:
            self.restore()
            yield
        finally:
            present.restore()


@contextlib.contextmanager
def borrowed_from(code: object) -> Iterator[list[object]]:
    """Put back what the wrappers that are added to the yielded list got from `code`.

    A list that the code names itself is left as it is written, so that a wrapper can keep a log there.
    """
    holdings, wrappers = held_by(code, _is_closed), list[object]()
    logs = {id(p) for f in holdings if type(f) is types.FunctionType for p in named_by(f) if type(p) is list}
    given = SavedState([part for part in holdings if id(part) not in logs and not _is_from_torch(part)])
    try:
        yield wrappers
    finally:
        given.restore(_state_in(map(vars, wrappers)))
