"""What a policy and its wrappers have in common, and what of the user's they cannot be given a copy of."""

import collections
import contextlib
import copy
import types
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from wtgym.adapters.holdings import held_by, is_users_function, is_users_object, named_by, named_by_methods
from wtgym.adapters.libraries import is_env, is_from_sb3
from wtgym.model.frozen import Frozen

_CONTAINERS = (dict, list, set, collections.deque)


class Ties(NamedTuple):
    """How a policy and its wrappers are tied to each other.

    Attributes:
        shared: the changeable objects that both hold, so that one may write to them for the other.
        pinned: those of them that a method names, as a global or in a closure. No copy can stand for them.
        functions: the user's functions that lead to any of them.
        names_env: whether a method of the policy names the env in that way.
    """

    shared: Sequence[Any] = ()
    pinned: Sequence[Any] = ()
    functions: Sequence[Any] = ()
    names_env: bool = False


UNTIED = Ties()


def ties_between(policy: object, wrappers: object) -> Ties:
    """`wrappers` is a wrapped env, or a function that wraps one."""
    ours, theirs = held_by(policy, _is_closed), held_by(wrappers, _is_closed)
    both = set(map(id, ours)) & set(map(id, theirs))
    shared = {id(part): part for part in ours if id(part) in both and _can_change(part)}
    if not shared:
        return UNTIED
    layers = {key for key, part in shared.items() if is_env(part)}
    named = {id(part) for holder in (*ours, *theirs) for part in _reached_by_methods(holder)}
    functions = filter(is_users_function, (*ours, *theirs))
    return Ties(
        list(shared.values()),
        [part for key, part in shared.items() if key in named and key not in layers],
        [function for function in functions if shared.keys() & map(id, held_by(function, _is_closed))],
        not layers.isdisjoint(map(id, _reached_by_methods(policy))),
    )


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
        or hasattr(type(part), "forward")
    )


def _is_record(part: object) -> bool:
    """Whether its attributes are all that it is, unlike those of a library's logger or queue."""
    plain = type(part) is types.SimpleNamespace or type(part).__name__ in ("Namespace", "RunningMeanStd")
    return (
        (plain or is_users_object(part)) and not issubclass(type(part), Frozen) and hasattr(part, "__dict__")
    )


def _state_in(holders: Iterable[object]) -> dict[int, Any]:
    """By id, the containers, arrays and attributes that those are or hold as data."""
    found: dict[int, Any] = {}
    for part in (queue := list[Any](holders)):
        part = vars(part) if _is_record(part) else part
        if id(part) not in found and issubclass(type(part), (*_CONTAINERS, tuple, np.ndarray)):
            found[id(part)] = part
            queue += () if isinstance(part, np.ndarray) else part.values() if isinstance(part, dict) else part
    return {key: part for key, part in found.items() if _can_change(part)}


@contextlib.contextmanager
def borrowed_state(code: object, pinned: Iterable[object]) -> Iterator[list[Any]]:
    """Put back what is `pinned`, and what the wrappers that are added to the yielded list got from `code`.

    A list that the code names itself is left as it is written, so that a wrapper can keep a log there.
    """
    holdings = held_by(code, _is_closed)
    logs = {id(p) for f in holdings if type(f) is types.FunctionType for p in named_by(f) if type(p) is list}
    always, wrappers = _state_in(pinned), list[Any]()
    given = _state_in(part for part in holdings if id(part) not in logs)
    saved = {key: (part, copy.copy(part)) for key, part in (given | always).items()}
    try:
        yield wrappers
    finally:
        for key in saved.keys() & (always | _state_in(map(vars, wrappers))):
            _restore(*saved[key])


def _restore(part: Any, saved: Any) -> None:
    if isinstance(part, np.ndarray):
        part[...] = saved
    else:
        part.clear()
        (part.update if isinstance(part, dict | set) else part.extend)(saved)
