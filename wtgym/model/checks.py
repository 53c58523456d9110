"""The stated limits, and the checks that turn arguments into validated values."""

import numbers
from collections.abc import Callable, Sized
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import InputError
from wtgym._types import Floats

MAX_CLIENTS = 100_000
MAX_SLOTS = 1_000_000
MAX_HORIZON = 1_000_000_000
MAX_RUNS = 10_000_000
MAX_BATCH_CELLS = 100_000_000
"""Parallel environments × (clients + slots) of one simulator."""
MAX_CONDITION_CELLS = 100_000_000
"""Periods × clients, wherever a whole run's conditions are held at once."""


class Rule(NamedTuple):
    """The values that a field may take, as a test and in words."""

    holds: Callable[[Any], Any]
    words: str


RELIABILITY = Rule(lambda x: (x > 0) & (x <= 1), "in (0, 1]")
PROBABILITY = Rule(lambda x: (x >= 0) & (x <= 1), "in [0, 1]")
POSITIVE = Rule(lambda x: (x > 0) & np.isfinite(x), "positive and finite")
NON_NEGATIVE = Rule(lambda x: (x >= 0) & np.isfinite(x), "finite and at least 0")
EXPONENT = Rule(lambda x: (x < 1) & np.isfinite(x), "finite and below 1 (0 is the logarithm)")


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """Check an argument that must be a whole number, and raise `InputError` if it is not.

    Args:
        name: what the error calls it.
        value: what was given. A float such as 3.0 will do, but a bool will not.
        least, most: the range, with both ends. By default there is no upper limit.

    Returns:
        The value as an int.
    """
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} is {value!r}, but it must be a whole number.")
    number = int(value)
    if number < least:
        raise InputError(f"{name} is {number:,}, but it must be at least {least:,}.")
    if most is not None and number > most:
        raise InputError(f"{name} is {number:,}, but the limit is {most:,}.")
    return number


def as_floats(name: str, values: object) -> Floats:
    """A float copy of `values`, which must be real numbers."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "fiuO":
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be real numbers, but it is {values!r:.80}.")


def client_values(name: str, values: object, rule: Rule) -> Floats:
    """One number for all clients, or one for each, as a read-only array that obeys `rule`."""
    if isinstance(values, Sized) and getattr(values, "shape", None) != () and len(values) > MAX_CLIENTS:
        raise InputError(f"{name} has {len(values):,} values, but the limit is {MAX_CLIENTS:,} clients.")
    array = as_floats(name, values)
    if array.ndim > 1:
        raise InputError(f"{name} has shape {array.shape}, but it must be a number or a list of numbers.")
    holds = rule.holds(array)
    if not holds.all():
        client = int(np.argmin(holds))
        where = f"{name} of client {client}" if array.ndim else name
        raise InputError(f"{where} is {array.flat[client]:.10g}, but it must be {rule.words}.")
    array.flags.writeable = False
    return array


def number(name: str, value: object, rule: Rule) -> float:
    """Check an argument that must be one number, and raise `InputError` if it is not.

    Args:
        name: what the error calls it.
        value: what was given.
        rule: the values allowed: `POSITIVE`, `NON_NEGATIVE`, `PROBABILITY` or `RELIABILITY`.

    Returns:
        The value as a float.
    """
    array = client_values(name, value, rule)
    if array.ndim:
        raise InputError(f"{name} must be one number, but it is a list.")
    return float(array)


def check_length(name: str, values: Floats, clients: int) -> None:
    """Raise unless `values` is one number for all clients or one for each."""
    if values.ndim and len(values) != clients:
        raise InputError(f"{name} has {len(values)} values, but there are {clients} clients.")


def per_client(name: str, values: ArrayLike, rule: Rule, clients: int) -> Floats:
    """Check an argument that has a number for each client, and raise `InputError` if it is wrong.

    Args:
        name: what the error calls it.
        values: one number for all clients, or one for each.
        rule: the values allowed: `POSITIVE`, `NON_NEGATIVE`, `PROBABILITY` or `RELIABILITY`.
        clients: how many there are.

    Returns:
        A read-only float array of shape (clients,).
    """
    array = client_values(name, values, rule)
    check_length(name, array, clients)
    spread = np.full(clients, array)
    spread.flags.writeable = False
    return spread
