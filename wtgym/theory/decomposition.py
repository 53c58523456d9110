"""Maximising a separable concave function on the feasible region, by splitting clients into tiers.

SYSTEM, ACCESS-POINT and Theorem 5's limit differ only in how a block of clients shares its busy time.
All blocks are split at once, so one pass over the clients serves a whole level of the recursion.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from wtgym._jit import jit
from wtgym._types import Floats, Ints
from wtgym.model.scenario import Scenario
from wtgym.theory.busy_time import all_delivered

Share: TypeAlias = Callable[[Ints, Ints, Floats], tuple[Floats, Floats]]
"""(order, starts, busy) → (ratios, levels).

Block b is `order[starts[b]:starts[b + 1]]`, and has `busy[b]` slots a period. The result is the ratios,
in the sequence of `order`, that clients demand at the one price at which they fill their block, and
that price's level in each block. Levels fall from the first block to the last.
"""


class Decomposition(NamedTuple):
    ratios: Floats  # (clients,)
    order: Ints  # (clients,)
    starts: Ints  # (blocks + 1,)
    levels: Floats  # (blocks,)

    def client_levels(self) -> Floats:
        """The level of each client's block."""
        levels = np.empty(len(self.order))
        levels[self.order] = np.repeat(self.levels, np.diff(self.starts))
        return levels

    def tiers(self, tolerance: float) -> tuple[tuple[tuple[int, ...], ...], Floats]:
        """The blocks and their levels, with neighbours whose levels differ only by rounding joined."""
        firsts = np.flatnonzero(-np.diff(self.levels, prepend=np.inf) > tolerance)
        groups = np.split(self.order, self.starts[firsts[1:]])
        return tuple(tuple(sorted(group.tolist())) for group in groups), self.levels[firsts]


def decompose(scenario: Scenario, share: Share) -> Decomposition:
    """Split blocks at their most violated prefix until every block's demands are feasible."""
    p, ratios = scenario.reliability, np.empty(scenario.clients)
    order, starts = np.arange(len(p)), np.array([0, len(p)])
    work = all_delivered(p.copy(), scenario.slots) / p
    while True:
        wanted, levels = share(order, starts, np.add.reduceat(work, starts[:-1]))
        finer = _refine(wanted, p, scenario.slots, starts, order, work, ratios)
        if len(finer) == len(starts):
            return Decomposition(ratios, order, starts, levels)
        starts = finer


@jit
def _refine(
    wanted: Floats, p: Floats, slots: int, starts: Ints, order: Ints, work: Floats, ratios: Floats
) -> Ints:
    """Sort each block by falling demand, and return the starts once it is split.

    It updates `order`, the slots a period that each place in it then takes, and each client's ratio.
    """
    for block in range(len(starts) - 1):
        first, end = starts[block], starts[block + 1]
        members, demands = order[first:end].copy(), wanted[first:end].copy()
        for place, k in enumerate(np.argsort(-demands, kind="mergesort")):
            order[first + place], wanted[first + place] = members[k], demands[k]
    in_order = p[order]
    served = all_delivered(in_order, slots)
    for place, n in enumerate(order):
        work[place], ratios[n] = served[place] / p[n], min(max(wanted[place], 0.0), 1.0)
    return _split(wanted, served, in_order, starts)


@jit
def _split(wanted: Floats, served: Floats, p: Floats, starts: Ints) -> Ints:
    """The old starts, and the end of each block's most violated prefix."""
    finer, count = np.zeros(2 * len(starts), np.int64), 1
    excess, size, behind, size_behind = np.zeros(len(p)), np.zeros(len(p)), np.zeros(len(p)), np.zeros(len(p))
    for k in range(len(p)):  # Numba takes seconds to compile arithmetic on whole arrays.
        excess[k], size[k] = (wanted[k] - served[k]) / p[k], (abs(wanted[k]) + served[k]) / p[k]
    for block in range(len(starts) - 1):
        first, end = starts[block], starts[block + 1]
        total = total_size = 0.0
        for k in range(end - 1, first, -1):
            total, total_size = total - excess[k], total_size + size[k]
            behind[k], size_behind[k] = total, total_size
        ahead = size_ahead = worst = 0.0
        cut = first
        for k in range(first + 1, end):
            ahead, size_ahead = ahead + excess[k - 1], size_ahead + size[k - 1]
            # A block's excesses sum to zero, so either side gives the violation. The smaller side
            # gives it to more digits, which clients with tiny ratios need.
            violation = ahead if size_ahead < size_behind[k] else behind[k]
            if violation > max(worst, 1e-14 * min(size_ahead, size_behind[k])):
                worst, cut = violation, k
        finer[count], count = cut, count + (cut > first)
        finer[count], count = end, count + 1
    return finer[:count]
