"""A period's reward with the channel's luck averaged out, and each client's share in it.

Only training uses this, as a less noisy reward. A policy sees nothing but the observation.
"""

import numpy as np
import torch

from wtgym.toolkit import Floats, Floats32, Ints, Stakes, inline, jit, packs

_PACK = packs.PACK
_IMAGINED = 8
_LEAST_CHANCE = 1e-30
"""Stands in for 0, so that a client can be divided out of a distribution again."""


@inline
def _serve_next(before: Floats, after: Floats, p: float, place: int, slots: int) -> float:
    """Add the client in `place` to a distribution of slots used, and return its chance of delivery."""
    # Those ahead have used at least a slot each. Two slots a step halve the chain of dependent products.
    after[place] = total = value = 0.0
    q, last = 1 - p, np.uint64(slots)
    for k in range(np.uint64(place + 1), last + np.uint64(1), np.uint64(2)):
        first, second = p * before[k - np.uint64(1)], p * before[k]
        after[k] = middle = q * value + first
        after[k + np.uint64(1)] = value = q * q * value + (q * first + second)
        total += middle + value * (k < last)
    return total


@inline
def _queue_by_score(scores: Floats32, waiting: Floats, queue: Ints) -> int:
    """Put the waiting clients in `queue` by falling score, and return how many there are."""
    length = 0
    for n in range(len(scores)):
        if waiting[n] > 0:
            place = length
            while place and scores[queue[place - 1]] < scores[n]:
                queue[place] = queue[place - 1]
                place -= 1
            queue[place] = n
            length += 1
    return length


@jit
def expected_gains(scores: Floats32, gains: Floats, chances: Floats, waiting: Floats, slots: Ints) -> Floats:
    """Σ gain × P(delivered) under each lane's scores, (lanes,). Ties go to the lower index."""
    lanes, clients = scores.shape
    totals = np.zeros(lanes)
    queue, used = np.empty(clients, np.int64), np.zeros((2, max(slots.max(), clients) + 2))
    for i in range(lanes):
        used[0], used[0, 0] = 0.0, 1.0
        for place in range(_queue_by_score(scores[i], waiting[i], queue)):
            n = queue[place]
            totals[i] += gains[i, n] * _serve_next(
                used[place % 2], used[1 - place % 2], chances[i, n], place, slots[i]
            )
    return totals


@jit
def client_advantages(
    scores: Floats32, means: Floats32, gains: Floats, chances: Floats, waiting: Floats, slots: Ints
) -> Floats:
    """How much expected reward each client's exploration noise gained, (lanes, clients).

    It is the expected reward of `scores`, minus that with the one client's score put back at its mean.
    """
    lanes, clients = scores.shape
    advantages, queue, served = np.zeros((lanes, clients)), np.empty(clients, np.int64), np.ones(clients + 1)
    used = np.zeros((clients + 1, max(slots.max(), clients) + 3 + _PACK))
    in_time = np.zeros(slots.max() + 1 + _PACK)
    used[0, 0] = 1.0
    for i in range(lanes):
        length, tau, gain = _queue_by_score(scores[i], waiting[i], queue), slots[i], gains[i]
        # used[k] is the distribution of the slots that the first k need, and served[k] their chance in τ.
        for k in range(length):
            p = max(chances[i, queue[k]], _LEAST_CHANCE)
            served[k + 1] = _serve_next(used[k], used[k + 1], p, k, tau + 1) - used[k + 1, tau + 1]
        for place in range(length):
            n, k, otherwise = queue[place], place, served[place + 1]
            p, advantage = max(chances[i, n], _LEAST_CHANCE), 0.0
            # Only the clients between its two places are served differently: with n ahead of them, or not.
            while k > 0 and scores[i, queue[k - 1]] < means[i, n]:
                if k == place:
                    _chances_in_time(p, tau, in_time)
                advantage += gain[queue[k - 1]] * (served[k] - otherwise)
                k -= 1
                otherwise = _dot(used[k], in_time, tau)
            while place <= k < length - 1 and scores[i, queue[k + 1]] > means[i, n]:
                k += 1
                advantage -= gain[queue[k]] * used[k + 1, tau + 1] / p  # What n's absence adds to its chance.
                otherwise = served[k + 1]
            advantages[i, n] = advantage + gain[n] * (served[place + 1] - otherwise)
    return advantages


@inline
def _chances_in_time(p: float, slots: int, out: Floats) -> None:
    """The chance of delivery for a client whose turn comes after k slots, for each k."""
    packs.store(out, slots, 0)
    missed = 1.0
    for k in range(slots - 1, -1, -1):
        missed *= 1 - p
        out[k] = 1 - missed


@inline
def _dot(a: Floats, b: Floats, count: int) -> float:
    total = packs.pack_of(0, np.float64)
    for k in range(0, count, _PACK):
        total = packs.times_plus(packs.load(a, k), packs.load(b, k), total)
    return packs.total(total)  # type: ignore[no-any-return]


def credit_on_units(
    scores: Floats32, means: Floats32, stakes: Stakes, units: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """`expected_gains` and `client_advantages` for several resource units.

    When a unit comes free then has no simple law, so these are means over a few imagined periods.
    """
    chances = np.clip(stakes.chances, 1e-12, 1)
    needs = rng.geometric(chances[:, None], (len(chances), _IMAGINED, chances.shape[1]))
    return _imagine(scores, means, stakes.gains, chances, stakes.waiting, stakes.slots, units, needs)


@jit
def _imagine(
    scores: Floats32,
    means: Floats32,
    gains: Floats,
    chances: Floats,
    waiting: Floats,
    slots: Ints,
    units: int,
    needs: Ints,
) -> tuple[Floats, Floats]:
    """`needs` (lanes, periods, clients) are the attempts that each packet would take."""
    lanes, clients = scores.shape
    totals, advantages = np.zeros(lanes), np.zeros((lanes, clients))
    queue, moved = np.empty(clients, np.int64), np.empty(clients, np.int64)
    worths, free = np.empty((clients, slots.max() + _PACK)), np.empty(min(units, clients), np.int64)
    for i in range(lanes):
        length = _queue_by_score(scores[i], waiting[i], queue)
        for n in queue[:length]:
            _chances_in_time(chances[i, n], slots[i], worths[n])
            worths[n] *= gains[i, n]
        totals[i] = _mean_gain(queue[:length], worths, needs[i], slots[i], free)
        for place in range(length):
            n, k, moved[:] = queue[place], place, queue
            while k > 0 and scores[i, queue[k - 1]] < means[i, n]:
                moved[k], k = queue[k - 1], k - 1
            while place <= k < length - 1 and scores[i, queue[k + 1]] > means[i, n]:
                moved[k], k = queue[k + 1], k + 1
            if k != place:
                moved[k] = n
                advantages[i, n] = totals[i] - _mean_gain(moved[:length], worths, needs[i], slots[i], free)
    return totals, advantages


@jit
def _mean_gain(queue: Ints, worths: Floats, needs: Ints, slots: int, free: Ints) -> float:
    """Each client takes the unit that is first `free`, and gains its `worths` at that slot."""
    total = 0.0
    for attempts in needs:
        free[:] = 0
        for n in queue:
            unit = free.argmin()
            if free[unit] >= slots:
                break
            total += worths[n, free[unit]]
            free[unit] += attempts[n]
    return total / len(needs)


def advantages_of(scores: Floats32, means: Floats32, stakes: Stakes, units: int) -> Floats:
    """`client_advantages` for any number of resource units. With several, it draws from torch's generator."""
    if units == 1:
        return client_advantages(scores, means, *stakes[:4])
    return credit_on_units(
        scores, means, stakes, units, np.random.default_rng(int(torch.randint(2**62, ())))
    )[1]
