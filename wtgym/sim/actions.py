"""From either encoding of an action to what the kernel takes: how many clients rank ahead of each."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wtgym._errors import InputError, unknown_name
from wtgym._jit import inline, jit
from wtgym._types import Ints, Ints32

ActionMode: TypeAlias = Literal["scores", "order"]

_COUNTING_LIMIT = 128
"""Up to this many clients, comparing all pairs in vector registers beats sorting."""
_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))


class ActionReader:
    """Validates actions of one shape, (clients,) or (lanes, clients), and ranks them."""

    def __init__(self, mode: ActionMode, shape: tuple[int, ...]) -> None:
        if mode not in ("scores", "order"):
            raise unknown_name("action_mode", str(mode), ("scores", "order"))
        self._by_scores = mode == "scores"
        self._shape = shape
        self.last = np.zeros(shape, np.int32).reshape(-1, shape[-1])
        """The ranks of the last action read."""

    def ranks(self, action: ArrayLike) -> Ints32:
        """Ranks of shape (lanes, clients), valid until the next call. Tied clients share a rank."""
        try:
            array = np.asarray(action)
        except (TypeError, ValueError) as error:
            raise InputError(f"the action is not an array of numbers: {error}") from None
        if array.shape != self._shape:
            raise InputError(f"the action has shape {array.shape}, but it must have shape {self._shape}.")
        if self._by_scores:
            self._rank_scores(array)
        else:
            self._rank_order(array)
        return self.last

    def _rank_scores(self, scores: NDArray[Any]) -> None:
        if scores.dtype not in _FLOATS:
            if scores.dtype.kind in "iu":
                raise InputError(
                    "the action holds integers, but scores must be floats. If it is an ordering of "
                    'clients, use action_mode="order"; if it is scores, convert it with .astype(float).'
                )
            if scores.dtype.kind != "f":
                raise InputError(f"the action has type {scores.dtype}, but scores must be floats.")
            scores = scores.astype(np.float64)
        flat = scores.ravel()
        if self._shape[-1] <= _COUNTING_LIMIT:
            wrong = _count_ranks(flat, self.last)
        else:
            wrong = _read_off_ranks(flat, flat.reshape(self.last.shape).argsort(), self.last)
        if wrong >= 0:
            lane, client = divmod(wrong, self._shape[-1])
            raise InputError(
                f"the score of client {client}{self._in(lane)} is {flat[wrong]}, but scores must be finite "
                "(not NaN or infinite)."
            )

    def _rank_order(self, order: NDArray[Any]) -> None:
        if order.dtype.kind not in "iu":
            raise InputError(
                f"the action has type {order.dtype}, but an ordering must be integers. "
                'For scores, use action_mode="scores".'
            )
        flat = order.astype(np.int64, copy=False).ravel()
        wrong = _invert(flat, self.last)
        if wrong >= 0:
            clients = self._shape[-1]
            fault = "appears twice" if 0 <= flat[wrong] < clients else "does not exist"
            raise InputError(
                f"the action{self._in(wrong // clients)} is not a permutation of 0 to {clients - 1}: "
                f"client {flat[wrong]} {fault}. A learner that draws each place on its own, as PPO and A2C "
                "do, "
                'cannot produce orderings: train it on action_mode="scores".'
            )

    def _in(self, lane: int) -> str:
        return f" in lane {lane}" if len(self._shape) > 1 else ""


# Each of these takes the flattened action, and returns the index of its first wrong entry, or -1.


@inline
def _first_not_finite(scores: NDArray[Any]) -> int:
    finite = 0
    for index in range(len(scores)):  # Counting vectorises; a search that can stop early does not.
        finite += abs(scores[index]) < np.inf
    for index in range(len(scores) if finite < len(scores) else 0):
        if not np.isfinite(scores[index]):
            return index
    return -1


@jit
def _count_ranks(scores: NDArray[Any], ranks: Ints32) -> int:
    lanes, clients = ranks.shape
    # Padding to whole vectors, with scores that outrank nobody, leaves the inner loop no remainder.
    row = np.full((clients + 31) // 32 * 32, -np.inf, scores.dtype)
    ahead = np.empty(len(row), np.int32)
    for lane in range(lanes):
        given = scores[lane * clients :]
        for n in range(clients):
            row[n] = given[n]
        ahead[:] = 0
        for m in range(0, clients, 4):
            a, b, c, d = row[m], row[m + 1], row[m + 2], row[m + 3]
            for n in range(len(row)):
                ahead[n] += (a > row[n]) + (b > row[n]) + (c > row[n]) + (d > row[n])
        for n in range(clients):
            ranks[lane, n] = ahead[n]
    return _first_not_finite(scores)


@jit
def _read_off_ranks(scores: NDArray[Any], rising: Ints, ranks: Ints32) -> int:
    lanes, clients = ranks.shape
    for lane in range(lanes):
        rank, previous = 0, np.inf
        for place in range(clients):
            n = rising[lane, clients - 1 - place]
            score = scores[lane * clients + n]
            rank = place if score < previous else rank
            ranks[lane, n], previous = rank, score
    return _first_not_finite(scores)


@jit
def _invert(order: Ints, ranks: Ints32) -> int:
    lanes, clients = ranks.shape
    ranks[:] = -1
    for lane in range(lanes):
        for place in range(clients):
            n = order[lane * clients + place]
            if n < 0 or n >= clients or ranks[lane, n] >= 0:
                return int(lane * clients + place)
            ranks[lane, n] = place
    return -1
