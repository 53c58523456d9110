"""From scores to ranks: how many clients have a higher score than each.

For a few clients, comparing all pairs in packs is quicker than any sort. Many are first dealt into groups.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from wtgym._jit import helper, jit
from wtgym._packs import PACK, STRIP, bit_mask, load, load_strip, magnitude, pack_of, store
from wtgym._types import Ints32

Scores: TypeAlias = NDArray[np.floating]
FEW = 128


@jit
def first_not_finite(scores: Scores) -> int:
    """Its index, or -1."""
    return _first_not_finite(scores)


@helper
def _first_not_finite(scores: Scores) -> int:
    in_packs, suspect = len(scores) // PACK * PACK, 0
    for index in range(0, in_packs, PACK):
        suspect |= bit_mask(magnitude(load(scores, index)) < np.inf) ^ (2**PACK - 1)
    for index in range(0 if suspect else in_packs, len(scores)):
        if not abs(scores[index]) < np.inf:
            return index
    return -1


def ranker(clients: int) -> Callable[[Scores, Ints32], bool]:
    """What fills ranks (lanes, clients) from flat scores, and says whether those were all finite.

    Most networks are small, and need not wait for the code for large ones to be compiled.
    """
    return _rank_few if clients <= FEW else rank_scores


@jit
def _rank_few(scores: Scores, ranks: Ints32) -> bool:
    if _first_not_finite(scores) >= 0:
        return False
    clients = ranks.shape[1]
    own, above = np.empty(clients + STRIP, scores.dtype), np.empty(clients + STRIP, np.int32)
    for lane in range(len(ranks)):
        _copy(scores[lane * clients :], own, clients)
        _count_above(own, clients, own[:clients], above)
        _copy(above, ranks[lane], clients)
    return True


@jit
def rank_scores(scores: Scores, ranks: Ints32) -> bool:
    """The `ranker` for any number of clients."""
    clients = ranks.shape[1]
    if clients <= FEW:
        return _rank_few(scores, ranks)
    if _first_not_finite(scores) >= 0:
        return False
    floats, integers = (
        np.zeros((3, clients + STRIP), scores.dtype),
        np.empty((4, clients + STRIP), np.int32),
    )
    for lane in range(len(ranks)):
        _copy(scores[lane * clients :], floats[0], clients)
        _rank_in_groups(floats, integers, ranks[lane])
    return True


@helper
def _rank_in_groups(floats: Scores, integers: Ints32, ranks: Ints32) -> None:
    """Some scores serve as pivots. A client's group is how many of those are above it."""
    scores, grouped, pivots = floats[0], floats[1], floats[2, : int(np.sqrt(len(ranks)))]
    groups, ends, members, above = integers[0], integers[1], integers[2], integers[3]
    clients = len(ranks)
    for k in range(len(pivots)):  # Steps of the golden ratio fall in with no pattern among the clients.
        pivots[k] = scores[int(k * 0.6180339887498949 % 1 * clients)]
    _count_above(scores, clients, pivots, groups)
    for group in range(len(pivots) + 2):
        ends[group] = 0
    for n in range(clients):
        ends[np.uint32(groups[n] + 1)] += 1
    for group in range(len(pivots)):
        ends[group + 1] += ends[group]
    for n in range(clients):
        place = np.uint32(ends[np.uint32(groups[n])])
        members[place], grouped[place], ends[np.uint32(groups[n])] = n, scores[n], place + 1
    start = 0
    for end in ends[: len(pivots) + 1]:
        rivals = grouped[start:end]
        if len(rivals) > FEW:  # Most are then tied with its pivot, at its top, and so are above the others.
            start = _take_ties(grouped, members, start, end, ranks)
            rivals = grouped[start:end]
        _count_above(grouped[start:], len(rivals), rivals, above)
        for k in range(len(rivals)):
            ranks[np.uint32(members[start + k])] = start + above[k]
        start = end


@helper
def _take_ties(scores: Scores, members: Ints32, start: int, end: int, ranks: Ints32) -> int:
    """Rank a group's best, move the others to its end, and return where they begin."""
    best, rest = -np.inf, end
    for k in range(start, end):
        best = max(best, scores[k])
    for k in range(end - 1, start - 1, -1):
        if scores[k] == best:
            ranks[members[k]] = start
        else:
            rest -= 1
            scores[rest], members[rest] = scores[k], members[k]
    return rest


@helper
def _count_above(scores: Scores, count: int, rivals: Scores, out: Ints32) -> None:
    """How many rivals are above each of the first `count` scores."""
    for n in range(0, count, STRIP):
        own = load_strip(scores, n)
        above = pack_of(own > own, np.int32)  # Zeros.
        for m in range(len(rivals)):
            above += pack_of(rivals[m] > own, np.int32)
        store(out, n, above)


@helper
def _copy(source: NDArray[np.number], target: NDArray[np.number], count: int) -> None:
    for start in range(0, count if count >= PACK else 0, PACK):
        n = min(start, count - PACK)
        store(target, n, load(source, n))
    for n in range(count if count < PACK else 0):
        target[n] = source[n]
