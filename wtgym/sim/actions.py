"""From either encoding of an action to what the kernel takes: how many clients rank ahead of each."""

import functools
from collections.abc import Callable
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wtgym._errors import InputError
from wtgym._jit import jit
from wtgym._types import Ints, Ints32
from wtgym.sim.ranking import FEW, Scores, first_not_finite, ranker
from wtgym.sim.starting import MOST_INTERPRETED, bind_kernel
from wtgym.task.control import ActionMode

_FLOATS = (np.dtype(np.float32), np.dtype(np.float64))


class ActionReader:
    """Validates actions of one shape, (clients,) or (lanes, clients), and ranks them."""

    def __init__(self, mode: ActionMode, shape: tuple[int, ...]) -> None:
        self._by_scores = mode == "scores"
        self._shape, self._batched = shape, len(shape) > 1
        self.last = np.zeros(shape, np.int32).reshape(-1, shape[-1])
        """The ranks of the last action read."""
        self._rankers: dict[object, Callable[[Scores, Ints32], bool]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_rankers": {}}

    def _bind(self, scores: Scores) -> Callable[[Scores, Ints32], bool]:
        keep, clients = functools.partial(self._rankers.__setitem__, scores.dtype), self._shape[-1]
        small = clients <= FEW and self.last.size <= MOST_INTERPRETED
        keep(bind_kernel(ranker(clients), (np.empty(0, scores.dtype), self.last), small, keep))
        return self._rankers[scores.dtype]

    def ranks(self, action: ArrayLike) -> Ints32:
        """Ranks of shape (lanes, clients), valid until the next call. Tied clients share a rank."""
        if type(action) is not np.ndarray or action.shape != self._shape:
            action = self._array(action)
        if rank := self._rankers.get(action.dtype):  # Scores of this type have been read before.
            scores: Scores = action.ravel()  # type: ignore[assignment]
        elif self._by_scores:
            rank = self._rankers.get((scores := self._flat_scores(action)).dtype) or self._bind(scores)
        else:
            self._rank_order(action)
            return self.last
        if not rank(scores, self.last):
            self._refuse(scores)
        return self.last

    def unranked(self, action: ArrayLike) -> Scores:
        """Checked, flat scores, for threads to rank into `last`. An ordering is ranked here instead."""
        if not self._by_scores:
            self.ranks(action)
            return np.zeros(0, np.float32)
        if first_not_finite(scores := self._flat_scores(self._array(action))) >= 0:
            self._refuse(scores)
        return scores

    def _array(self, action: ArrayLike) -> NDArray[np.generic]:
        try:
            array = np.asarray(action)
        except (TypeError, ValueError) as error:
            raise InputError(f"the action is not an array of numbers: {error}") from None
        if array.shape != self._shape:
            chosen = array.shape == (*self._shape[:-1], 1) and array.dtype.kind in "iu"
            advice = " If it is the client for a slot, leave out its last axis." if chosen else ""
            raise InputError(
                f"the action has shape {array.shape}, but it must have shape {self._shape}.{advice}"
            )
        return array

    def _flat_scores(self, scores: NDArray[np.generic]) -> Scores:
        if scores.dtype not in _FLOATS:
            if scores.dtype.kind in "iu":
                raise InputError(
                    "the action holds integers, but scores must be floats. If it is an ordering of "
                    'clients, use action_mode="order"; if it is scores, convert it with .astype(float).'
                )
            if scores.dtype.kind != "f":
                raise InputError(f"the action has type {scores.dtype}, but scores must be floats.")
            scores = scores.astype(np.float64)
        return scores.ravel()  # type: ignore[return-value]

    def _refuse(self, scores: Scores) -> NoReturn:
        lane, client = divmod(wrong := first_not_finite(scores), self._shape[-1])
        raise InputError(
            f"the score of client {client}{self._in(lane)} is {scores[wrong]}, but scores must be finite "
            "(not NaN or infinite)."
        )

    def _rank_order(self, order: NDArray[np.generic]) -> None:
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
                f"the action{self._in(wrong // clients)} is not a permutation of 0 to {clients - 1}: client "
                f"{flat[wrong]} {fault}. A learner that draws each place on its own, as PPO and A2C do, "
                'cannot produce orderings: train it on action_mode="scores".'
            )

    def _in(self, lane: int) -> str:
        return f" in parallel environment {lane}" if self._batched else ""


class ClientReader(ActionReader):
    """Validates the client chosen in each lane. In place of ranks it gives those, as (lanes, 1)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__("order", (*shape[:-1], 1))
        self._shape, self._clients = shape[:-1], shape[-1]

    def ranks(self, action: ArrayLike) -> Ints32:
        if type(action) in (int, np.int64) and not self._shape and 0 <= action < self._clients:  # type: ignore[operator]
            self.last[0, 0] = action
            return self.last
        if (array := self._array(action)).dtype.kind not in "iu":
            raise InputError(
                f"the action has type {array.dtype}, but it must be a client's index, from 0 to "
                f"{self._clients - 1}. "
                'For scores, use action_mode="scores".'
            )
        if (lane := _choose(array.astype(np.int64, copy=False).ravel(), self._clients, self.last)) >= 0:
            raise InputError(
                f"the action{self._in(lane)} is {array.flat[lane]}, but it must be a "
                f"client's index, from 0 to {self._clients - 1}."
            )
        return self.last


def action_reader(mode: ActionMode, shape: tuple[int, ...]) -> ActionReader:
    """For the actions of (clients,) or (lanes, clients)."""
    return ClientReader(shape) if mode == "client" else ActionReader(mode, shape)


@jit
def _choose(chosen: Ints, clients: int, out: Ints32) -> int:
    """Copy the clients chosen. Returns the index of one that does not exist, or -1."""
    for lane, n in enumerate(chosen):
        if not 0 <= n < clients:
            return lane
        out[lane, 0] = n
    return -1


@jit
def _invert(order: Ints, ranks: Ints32) -> int:
    """Ranks from the flattened orderings. Returns the index of a wrong entry, or -1."""
    lanes, clients = ranks.shape
    ranks[:] = -1
    for lane in range(lanes):
        for place in range(clients):
            n = order[lane * clients + place]
            if n < 0 or n >= clients or ranks[lane, n] >= 0:
                return int(lane * clients + place)
            ranks[lane, n] = place
    return -1
