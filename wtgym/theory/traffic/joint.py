"""The best policy for given prices on deliveries: an average-reward dynamic program on the waiting packets.

In each slot of the period, some packets may be alive: they may have arrived, and are not past their deadline.
A state has a bit for each of those, the most urgent lowest, which is set while it waits.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wtgym._jit import inline, jit
from wtgym._types import Floats, Ints
from wtgym.model.scenario import Scenario

MAX_WORK = 10_000_000
"""The sum, over a period's slots, of k · 2^k, where k packets may be alive in the slot.

A long backlog settles slowly, so a deadline of c > 2 cycles multiplies that by (c/2)².
"""
_MOST_SWEEPS, _UNDAMPED_SWEEPS, _SETTLED = 2000, 20, 1e-11


class Packets(NamedTuple):
    """Those that may be alive in each slot. Tables have shape (slots, the most in any slot)."""

    alive: Ints  # (slots,): how many
    due: Ints  # (slots,): how many of them are in their last slot
    starts: Ints  # (slots + 1,): where each slot's states begin in a policy
    client: Ints
    cycles_ago: Ints  # Its bit in the client's backlog.
    older: Ints  # The bits of its client's older packets.
    arrival: Floats  # Its chance of arriving, if it does so in this slot, and otherwise 0.


def within_exact_limit(scenario: Scenario) -> bool:
    """Whether the dynamic program is within `MAX_WORK`."""
    flows = scenario.flows
    if (flows.deadline / flows.cycle).sum() > 20:  # That is the mean number alive.
        return False
    alive = np.zeros(scenario.slots)
    for cycle, deadline, offset in zip(flows.cycle, flows.deadline, flows.offset, strict=True):
        for first in range(offset, offset + deadline % cycle):
            alive[first % cycle :: cycle] += 1
        alive += deadline // cycle
    slowness = max((flows.deadline / flows.cycle).max() / 2, 1) ** 2
    return bool((alive * 2 ** np.minimum(alive, 60) + 100).sum() * slowness <= MAX_WORK)


def _packets(scenario: Scenario) -> Packets:
    flows, rows = scenario.flows, []
    for slot in range(scenario.slots):
        ages = (slot - flows.offset) % flows.cycle
        packets = [
            (flows.deadline[n] - age, n, back, flows.arrival[n] * (age == 0))
            for n in np.flatnonzero(ages < flows.deadline)
            for back, age in enumerate(range(ages[n], flows.deadline[n], flows.cycle[n]))
        ]
        rows.append(sorted(packets))
    alive = np.array([len(row) for row in rows])
    table = np.zeros((5, scenario.slots, max(alive)))
    for slot, row in enumerate(rows):
        for bit, packet in enumerate(row):
            table[:, slot, bit] = *packet, sum(1 << k for k in range(bit) if row[k][1] == packet[1])
    left, client, back, _, older = table.astype(np.int64)
    due, starts = (left == 1).sum(axis=1), np.append(0, np.cumsum(2**alive))
    return Packets(alive, due, starts, client, back, older, table[3])


class Corner(NamedTuple):
    """A policy, the ratios that it achieves, and a certain bound on prices · ratios for any policy."""

    policy: NDArray[np.int8]  # The bit served in each state of each slot, or -1.
    ratios: Floats
    upper_bound: float


class JointProblem:
    """Finds the corners of a scenario's achievable ratios. Each search starts where the last one ended."""

    def __init__(self, scenario: Scenario) -> None:
        self.packets, self._p, self._cycles = _packets(scenario), scenario.reliability.copy(), scenario.cycles
        self._values = np.zeros(2 ** self.packets.alive[0])
        self._chances = np.eye(1, len(self._values))[0]

    def best_corner(self, prices: Floats) -> Corner:
        """The policy that maximises prices · ratios."""
        worths, policy = prices / self._cycles, np.empty(self.packets.starts[-1], np.int8)
        scale = worths.max() or 1.0
        # For any values V, no policy earns more a period than the largest entry of TV − V.
        for sweep in range(_MOST_SWEEPS):
            gains = _values_before(self.packets, self._p, worths / scale, self._values, policy) - self._values
            if np.ptp(gains) < _SETTLED:
                break
            # Half steps keep a policy that repeats only every few periods from swinging for ever.
            self._values += (gains - gains[0]) * (1 if sweep < _UNDAMPED_SWEEPS else 0.5)
        for sweep in range(_MOST_SWEEPS):
            chances, deliveries = _chances_after(self.packets, self._p, self._chances, policy)
            if np.abs(chances - self._chances).sum() < _SETTLED:
                break
            self._chances += (chances - self._chances) * (1 if sweep < _UNDAMPED_SWEEPS else 0.5)
        return Corner(policy, deliveries / self._cycles, float(gains.max() * scale))


@inline
def _with_gap(state: int, bit: int) -> int:
    """The state with a 0 put in at `bit`."""
    return state + (state >> bit << bit)


@jit
def _values_before(
    packets: Packets, p: Floats, worths: Floats, last: Floats, policy: NDArray[np.int8]
) -> Floats:
    """The values a period before `last`. The best choices go in `policy`."""
    slots, room = len(packets.alive), 1 << packets.client.shape[1]
    values, after = np.empty(room), np.empty(room)
    values[: len(last)] = last
    for slot in range(slots - 1, -1, -1):
        following, size = (slot + 1) % slots, 1 << packets.alive[(slot + 1) % slots]
        for bit in range(packets.alive[following] - 1, -1, -1):  # Average over the next slot's arrivals.
            chance = packets.arrival[following, bit]
            if chance:
                size //= 2
                for state in range(size):
                    none = np.uint64(_with_gap(state, bit))
                    values[state] = (1 - chance) * values[none] + chance * values[none + np.uint64(1 << bit)]
        size, choices = 1 << packets.alive[slot], policy[packets.starts[slot] :]
        for state in range(size):
            after[state] = values[np.uint64(state >> packets.due[slot])]
        values[:size], choices[:size] = -np.inf, -1
        values[0] = after[0]
        for bit in range(packets.alive[slot]):  # Idling while a packet waits never helps.
            n, older = packets.client[slot, bit], packets.older[slot, bit]
            for rest in range(size // 2):
                sent = np.uint64(_with_gap(rest, bit))
                waits = sent + np.uint64(1 << bit)
                value = after[waits] + p[n] * (worths[n] + after[sent] - after[waits])
                better = (value > values[waits]) & (np.int64(waits) & older == 0)
                choices[waits] = bit if better else choices[waits]
                values[waits] = value if better else values[waits]
    return values[: len(last)]


@jit
def _chances_after(
    packets: Packets, p: Floats, first: Floats, policy: NDArray[np.int8]
) -> tuple[Floats, Floats]:
    """The chance of each state a period after `first`, and each client's deliveries in that period."""
    slots, room = len(packets.alive), 1 << packets.client.shape[1]
    chances, after, deliveries = np.empty(room), np.empty(room), np.zeros(len(p))
    chances[: len(first)] = first
    for slot in range(slots):
        due, choices = packets.due[slot], policy[packets.starts[slot] :]
        size = 1 << packets.alive[slot] >> due
        after[:size] = 0
        after[0] = chances[0]
        for state in range(1, 1 << packets.alive[slot]):
            if chances[state] > 1e-30:
                n = packets.client[slot, choices[state]]
                sent = chances[state] * p[n]
                deliveries[n] += sent
                after[state >> due] += chances[state] - sent
                after[(state - (1 << choices[state])) >> due] += sent
        following = (slot + 1) % slots
        for bit in range(packets.alive[following]):
            chance = packets.arrival[following, bit]
            if chance:
                for state in range(size - 1, -1, -1):
                    none, both = _with_gap(state, bit), after[state]
                    after[none], after[none + (1 << bit)] = (1 - chance) * both, chance * both
                size *= 2
        chances, after = after, chances
    return chances[: len(first)], deliveries
