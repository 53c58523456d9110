"""The best policy for given prices on deliveries: an average-reward dynamic program on the waiting packets.

In each slot of the period, some packets may be alive: they may have arrived, and are not past their deadline.
A state has a bit for each of those, the most urgent lowest, which is set while it waits. A
choice is a set of those bits, one for each resource unit that it uses.
"""

import math
from typing import NamedTuple

import numpy as np

from wtgym._jit import helper, jit
from wtgym._packs import lowest_bit
from wtgym._types import Floats, Ints, Ints32
from wtgym.model.scenario import Scenario

MAX_WORK = 10_000_000
"""The sum, over a period's slots, of k · 2^k, where k packets may be alive in the slot.

With M resource units, k stands for the sum of C(k, m) ÷ 2^(m − 1) over each number m of them, up to M. A
long backlog settles slowly, so a deadline of c > 2 cycles multiplies that by (c/2)².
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


def within_exact_limit(scenario: Scenario, periods: int = 1) -> bool:
    """Whether the dynamic program, solved for that many different periods, is within `MAX_WORK`."""
    flows = scenario.flows
    if (flows.deadline / flows.cycle).sum() > 20:  # That is the mean number alive.
        return False
    alive = np.zeros(scenario.slots)
    for cycle, deadline, offset in zip(flows.cycle, flows.deadline, flows.offset, strict=True):
        for first in range(offset, offset + deadline % cycle):
            alive[first % cycle :: cycle] += 1
        alive += deadline // cycle
    slowness = max((flows.deadline / flows.cycle).max() / 2, 1) ** 2
    sizes, counts = np.unique(np.minimum(alive, 60).astype(int), return_counts=True)
    choices = [sum(math.comb(k, m + 1) / 2**m for m in range(min(k, scenario.resource_units))) for k in sizes]
    return bool(counts @ (choices * 2.0**sizes + 100) * slowness * periods <= MAX_WORK)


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

    policy: Ints32  # The choice in each state of each slot.
    ratios: Floats
    upper_bound: float


class JointProblem:
    """Finds the corners of a scenario's achievable ratios. Each search starts where the last one ended."""

    def __init__(self, scenario: Scenario) -> None:
        self.packets, self._p, self._cycles = _packets(scenario), scenario.reliability.copy(), scenario.cycles
        self._units = min(scenario.resource_units, scenario.clients)
        self._values = np.zeros(2 ** self.packets.alive[0])
        self._chances = np.eye(1, len(self._values))[0]

    def best_corner(self, prices: Floats) -> Corner:
        """The policy that maximises prices · ratios."""
        worths, policy = prices / self._cycles, np.empty(self.packets.starts[-1], np.int32)
        scale = worths.max() or 1.0
        # For any values V, no policy earns more a period than the largest entry of TV − V.
        for sweep in range(_MOST_SWEEPS):
            before = _values_before(self.packets, self._units, self._p, worths / scale, self._values, policy)
            gains = before - self._values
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

    def best_in_periods(self, prices: Floats, chances: Floats) -> Floats:
        """With the paper's traffic: the best corner's ratios for each row of reliabilities in `chances`."""
        return _best_in_periods(self.packets, self._units, chances, prices / (prices.max() or 1.0))


@helper
def _with_gap(state: int, bit: int) -> int:
    """The state with a 0 put in at `bit`."""
    return state + (state >> bit << bit)


@jit
def _choose(
    packets: Packets, slot: int, p: Floats, worths: Floats, after: Floats, values: Floats, choices: Ints32
) -> None:
    """Try each choice in every state in which its packets wait, and are their clients' oldest.

    Choices grow a bit at a time. `after[m]` has the states' values under the first m attempts of the present
    one, so `after[0]` has those of the slot's end.
    """
    bits, barred = np.zeros(
        (2, len(after)), np.int64
    )  # The choice's, and those of its clients' older packets.
    used, bit, choice, everyone = 0, 0, 0, (1 << packets.alive[slot]) - 1
    while used or bit < packets.alive[slot]:
        if bit == packets.alive[slot] or used == len(after) - 1:
            used -= 1
            bit, choice = bits[used] + 1, choice - (1 << bits[used])
            continue
        if not packets.older[slot, bit] & choice:
            n, without, tried = packets.client[slot, bit], after[used], after[used + 1]
            bits[used], barred[used + 1] = bit, barred[used] | packets.older[slot, bit]
            used, choice = used + 1, choice + (1 << bit)
            free = everyone & ~choice & ~barred[used]
            rest = free + 1
            while rest:
                rest = (rest - 1) & free
                waits, sent = np.uint64(choice + rest), np.uint64(choice + rest - (1 << bit))
                tried[waits] = value = without[waits] + p[n] * (worths[n] + without[sent] - without[waits])
                better = value > values[waits]
                choices[waits] = choice if better else choices[waits]
                values[waits] = value if better else values[waits]
        bit += 1


@jit
def _values_before(
    packets: Packets, units: int, p: Floats, worths: Floats, last: Floats, policy: Ints32
) -> Floats:
    """The values a period before `last`. The best choices go in `policy`."""
    slots, room = len(packets.alive), 1 << packets.client.shape[1]
    values, after = np.empty(room), np.empty((units + 1, room))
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
            after[0, state] = values[np.uint64(state >> packets.due[slot])]
        values[:size], choices[:size] = -np.inf, 0
        values[0] = after[0, 0]  # Idling while a packet waits never helps.
        _choose(packets, slot, p, worths, after, values, choices)
    return values[: len(last)]


@jit
def _chances_after(packets: Packets, p: Floats, first: Floats, policy: Ints32) -> tuple[Floats, Floats]:
    """The chance of each state a period after `first`, and each client's deliveries in that period."""
    slots, room = len(packets.alive), 1 << packets.client.shape[1]
    chances, after, deliveries = np.empty(room), np.empty(room), np.zeros(len(p))
    outcomes, shares = np.empty(room, np.int64), np.empty(room)
    chances[: len(first)] = first
    for slot in range(slots):
        due, choices = packets.due[slot], policy[packets.starts[slot] :]
        size = 1 << packets.alive[slot] >> due
        after[:size] = 0
        after[0] = chances[0]
        for state in range(1, 1 << packets.alive[slot]):
            if chances[state] > 1e-30:
                outcomes[0], shares[0], count, untried = state, chances[state], 1, np.int64(choices[state])
                while untried:  # Each attempt splits every outcome in two.
                    bit, untried = lowest_bit(untried), untried & (untried - 1)
                    n = packets.client[slot, bit]
                    deliveries[n] += chances[state] * p[n]
                    for k in range(count):
                        outcomes[count + k], shares[count + k] = outcomes[k] - (1 << bit), shares[k] * p[n]
                        shares[k] -= shares[count + k]
                    count *= 2
                for k in range(count):
                    after[outcomes[k] >> due] += shares[k]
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


@jit
def _best_in_periods(packets: Packets, units: int, chances: Floats, worths: Floats) -> Floats:
    ratios, policy = np.empty(chances.shape), np.empty(packets.starts[-1], np.int32)
    last, first = np.zeros((2, 1 << packets.alive[0]))
    first[-1] = 1  # Every packet waits.
    for row, p in enumerate(chances):
        _values_before(packets, units, p, worths, last, policy)
        ratios[row] = _chances_after(packets, p, first, policy)[1]
    return ratios
