"""A period's reward with the channel's luck averaged out, and each client's share in it.

Only training uses this, as a less noisy reward. A policy sees nothing but the observation.
"""

import numpy as np

from wtgym.toolkit import Floats, Floats32, Ints, inline, jit


@inline
def _serve_next(before: Floats, after: Floats, p: float, slots: int) -> float:
    """Add a client to a distribution of slots used, and return its chance of delivery."""
    after[0] = total = value = 0.0
    for k in range(1, slots + 1):
        value = (1 - p) * value + p * before[k - 1]
        after[k] = value
        total += value
    return total


@inline
def _line_up(scores: Floats32, waiting: Floats, queue: Ints) -> int:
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
    queue, used = np.empty(clients, np.int64), np.empty((2, slots.max() + 1))
    for i in range(lanes):
        used[0], used[0, 0] = 0.0, 1.0
        for place in range(_line_up(scores[i], waiting[i], queue)):
            n = queue[place]
            totals[i] += gains[i, n] * _serve_next(
                used[place % 2], used[1 - place % 2], chances[i, n], slots[i]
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
    advantages = np.zeros((lanes, clients))
    queue, earned = np.empty(clients, np.int64), np.zeros(clients + 1)
    used, spare = np.zeros((clients + 1, slots.max() + 1)), np.empty((2, slots.max() + 1))
    used[0, 0] = 1.0
    for i in range(lanes):
        length = _line_up(scores[i], waiting[i], queue)
        for place in range(length):
            n = queue[place]
            served = _serve_next(used[place], used[place + 1], chances[i, n], slots[i])
            earned[place + 1] = earned[place] + gains[i, n] * served
        for place in range(length):
            n, home = queue[place], place
            while home > 0 and scores[i, queue[home - 1]] < means[i, n]:
                home -= 1
            while home < length - 1 and scores[i, queue[home + 1]] > means[i, n]:
                home += 1
            if home == place:
                continue
            # Only the clients between its two places are served differently.
            first, last = min(place, home), max(place, home)
            before, otherwise = used[first], 0.0
            for k in range(first, last + 1):
                m = n if k == home else queue[k + 1] if home > place else queue[k - 1]
                otherwise += gains[i, m] * _serve_next(before, spare[k % 2], chances[i, m], slots[i])
                before = spare[k % 2]
            advantages[i, n] = earned[last + 1] - earned[first] - otherwise
    return advantages
