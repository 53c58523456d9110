"""From either encoding of an action to what the kernel takes: how many clients rank ahead of each."""

from collections.abc import Callable
from typing import Any, Literal, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wtgym._errors import InputError, unknown_name
from wtgym._jit import inline, jit
from wtgym._packs import PACK, Pack, load, pack_of, store, total
from wtgym._types import Ints, Ints32

ActionMode: TypeAlias = Literal["scores", "order"]

_COUNTING_LIMIT = 384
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
        array = self._array(action)
        if not self._by_scores:
            self._rank_order(array)
        elif self._rank(scores := self._flat_scores(array), self.last, 0, len(self.last)) >= 0:
            self._refuse(scores)
        return self.last

    def accept(self, action: ArrayLike) -> Callable[[Ints], object] | None:
        """Check the whole action. What is returned, if anything, ranks rising lanes of it into `last`."""
        if not self._by_scores:
            self.ranks(action)
            return None
        if _first_not_finite(scores := self._flat_scores(self._array(action))) >= 0:
            self._refuse(scores)
        return lambda lanes: len(lanes) and self._rank(scores, self.last, int(lanes[0]), int(lanes[-1]) + 1)

    def _array(self, action: ArrayLike) -> NDArray[Any]:
        try:
            array = np.asarray(action)
        except (TypeError, ValueError) as error:
            raise InputError(f"the action is not an array of numbers: {error}") from None
        if array.shape != self._shape:
            raise InputError(f"the action has shape {array.shape}, but it must have shape {self._shape}.")
        return array

    def _rank(self, scores: NDArray[Any], ranks: Ints32, first: int, end: int) -> int:
        if self._shape[-1] <= _COUNTING_LIMIT:
            return _count_ranks(scores, ranks, first, end)
        return _read_off_ranks(scores, scores.reshape(ranks.shape)[first:end].argsort(), ranks, first)

    def _flat_scores(self, scores: NDArray[Any]) -> NDArray[Any]:
        if scores.dtype not in _FLOATS:
            if scores.dtype.kind in "iu":
                raise InputError(
                    "the action holds integers, but scores must be floats. If it is an ordering of "
                    'clients, use action_mode="order"; if it is scores, convert it with .astype(float).'
                )
            if scores.dtype.kind != "f":
                raise InputError(f"the action has type {scores.dtype}, but scores must be floats.")
            scores = scores.astype(np.float64)
        return scores.ravel()

    def _refuse(self, scores: NDArray[Any]) -> NoReturn:
        lane, client = divmod(wrong := _first_not_finite(scores), self._shape[-1])
        raise InputError(
            f"the score of client {client}{self._in(lane)} is {scores[wrong]}, but scores must be finite "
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


# Each of these takes the flattened action, and returns the index of a wrong entry, or -1.


@jit
def _first_not_finite(scores: NDArray[Any]) -> int:
    whole, zeros = len(scores) // PACK * PACK, pack_of(0, np.float64)
    for index in range(0, whole, PACK):
        zeros += pack_of(load(scores, index) * 0, np.float64)  # NaN, unless all are finite.
    for index in range(whole if total(zeros) == 0 else 0, len(scores)):
        if not np.isfinite(scores[index]):
            return index
    return -1


@inline
def _ones(holds: Pack) -> Pack:
    return pack_of(holds, np.int32)


@jit
def _count_ranks(scores: NDArray[Any], ranks: Ints32, first: int, end: int) -> int:
    clients = ranks.shape[1]
    row, ahead = np.zeros(clients + 4 * PACK, scores.dtype), np.empty(clients + 4 * PACK, np.int32)
    for lane in range(first, end):
        _copy(scores[lane * clients :], row, clients)
        for n in range(0, clients, 4 * PACK):  # Four packs at a time keep the processor's units busy.
            a, b, c, d = load(row, n), load(row, n + PACK), load(row, n + 2 * PACK), load(row, n + 3 * PACK)
            above_a = above_b = above_c = above_d = pack_of(0, np.int32)
            for m in range(clients):
                above_a, above_b = above_a + _ones(row[m] > a), above_b + _ones(row[m] > b)
                above_c, above_d = above_c + _ones(row[m] > c), above_d + _ones(row[m] > d)
            for k, above in enumerate((above_a, above_b, above_c, above_d)):
                store(ahead, n + k * PACK, above)
        _copy(ahead, ranks[lane], clients)
    return _first_not_finite(scores[first * clients : end * clients])


@inline
def _copy(source: NDArray[Any], target: NDArray[Any], count: int) -> None:
    for start in range(0, count if count >= PACK else 0, PACK):
        n = min(start, count - PACK)
        store(target, n, load(source, n))
    for n in range(count if count < PACK else 0):
        target[n] = source[n]


@jit
def _read_off_ranks(scores: NDArray[Any], rising: Ints, ranks: Ints32, first: int) -> int:
    clients = ranks.shape[1]
    for lane in range(first, first + len(rising)):
        rank, previous = 0, np.inf
        for place in range(clients):
            n = rising[lane - first, clients - 1 - place]
            score = scores[lane * clients + n]
            rank = place if score < previous else rank
            ranks[lane, n], previous = rank, score
    return _first_not_finite(scores[first * clients : (first + len(rising)) * clients])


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
