"""Each client's own problem under the relaxed bound: whether to pay for an attempt, given its packets.

A client's `flow` is its (cycle, deadline, offset), in slots. Its `table` has a column for each period, with
its reliability in row 0 and its chance of an arrival in row 1. An `endless` problem repeats one period for
ever, and `ends` holds each backlog's value, and its chance, where periods meet.
"""

import numpy as np

from wtgym._jit import helper, jit
from wtgym._types import Floats, Ints

_SWEEPS = 200


@helper
def _backlogs(flow: Ints, phase: int) -> int:
    """How many backlogs a client can have, `phase` slots after an arrival: its packets are their bits."""
    return int(1 << max(0, (flow[1] - phase + flow[0] - 1) // flow[0]))


@helper
def _after_oldest(backlog: int) -> int:
    oldest = 1
    while oldest * 2 <= backlog:
        oldest *= 2
    return backlog - oldest


@helper
def _next_arrival(table: Floats, period: int, slot: int, slots: int) -> float:
    """The chance of a packet that is due in the slot after this one, which may be in the next period."""
    return float(table[1, (period + (slot + 1 == (period + 1) * slots)) % table.shape[1]])


@helper
def _try_chance(profit: float, softness: float) -> float:
    """The chance of paying for an attempt."""
    if abs(profit) >= 30 * softness:
        return 1.0 if profit > 0 else 0.0
    return float(1 / (1 + np.exp(-profit / softness)))


@jit
def best_profit(
    flow: Ints,
    table: Floats,
    worth: float,
    prices: Floats,
    softness: float,
    endless: bool,
    ends: Floats,
    gains: Floats,
) -> float:
    """One client's profit, in a period or in the run. `gains` gets a delivery's gain in each state."""
    cycle, slots, periods = flow[0], len(prices) // table.shape[1], table.shape[1]
    values, after, most = np.zeros(len(ends)), np.zeros(len(ends)), 0.0
    for sweep in range(_SWEEPS):
        values[:], phase = ends, -flow[2] % cycle
        size = _backlogs(flow, phase)
        for period in range(periods - 1, -1, -1):
            p = table[0, period]
            for slot in range((period + 1) * slots - 1, period * slots - 1, -1):
                arrives, kept = phase == 0, size - 1
                chance = _next_arrival(table, period, slot, slots) if arrives else 0.0
                phase = cycle - 1 if arrives else phase - 1
                size = _backlogs(flow, phase)
                for backlog in range(size):
                    moved = (backlog << arrives) & kept
                    after[backlog] = values[moved] + chance * (values[moved | arrives] - values[moved])
                values[0] = after[0]
                for backlog in range(1, size):
                    gains[slot, backlog] = gain = worth + after[_after_oldest(backlog)] - after[backlog]
                    profit = p * gain - prices[slot]
                    values[backlog] = after[backlog] + max(profit, 0.0)
                    if abs(profit) < 30 * softness:
                        values[backlog] += softness * np.log1p(np.exp(-abs(profit) / softness))
        if not endless:
            return float(values[0] + (phase == 0) * table[1, 0] * (values[1] - values[0]))
        steps = values[:size] - ends[:size]
        most = steps.max()  # This bounds the profit whether or not the values have settled.
        if most - steps.min() <= 1e-11 * worth:
            break
        ends[:size] += (steps - steps[0]) * (1 if sweep < 20 else 0.5)
    return float(most)


@jit
def respond(
    flows: Ints, tables: Floats, worths: Floats, prices: Floats, softness: float, endless: bool, ends: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """The clients' total profit and deliveries, the attempts in each slot, and what their luck is worth."""
    profit, deliveries, busy, luck = 0.0, np.zeros(len(flows)), np.zeros(len(prices)), np.zeros(len(flows))
    periods, attempts = tables.shape[2], np.zeros(len(prices))
    slots, room = len(prices) // periods, np.empty(len(prices) * ends.shape[2])
    for n, flow in enumerate(flows):
        backlogs, table, cycle = _backlogs(flow, 0), tables[n], flow[0]
        gains = room[: len(prices) * backlogs].reshape(-1, backlogs)
        last_values, first = ends[n, 0, :backlogs], ends[n, 1, :backlogs]
        profit += best_profit(flow, table, worths[n], prices, softness, endless, last_values, gains)
        chances, after = np.zeros(backlogs), np.zeros(backlogs)
        if not endless:
            first[1] = table[1, 0] * (flow[2] == 0)
            first[0] = 1 - first[1]
        for sweep in range(_SWEEPS):
            chances[:], phase = first, -flow[2] % cycle
            deliveries[n] = luck[n] = spread = 0.0
            for period in range(periods):
                p = table[0, period]
                for slot in range(period * slots, (period + 1) * slots):
                    size, attempts[slot] = _backlogs(flow, phase), 0.0
                    for backlog in range(1, size):
                        margin = p * gains[slot, backlog] - prices[slot]
                        tried = chances[backlog] * _try_chance(margin, softness)
                        chances[backlog] -= tried * p
                        chances[_after_oldest(backlog)] += tried * p
                        attempts[slot] += tried
                        luck[n] += tried * p * (1 - p) * gains[slot, backlog]
                    deliveries[n] += attempts[slot] * p
                    spread += attempts[slot] * p * (1 - p)
                    phase = 0 if phase == cycle - 1 else phase + 1
                    arrives, kept = phase == 0, _backlogs(flow, phase) - 1
                    chance = _next_arrival(table, period, slot, slots) if arrives else 0.0
                    for backlog in range(backlogs):
                        after[backlog] = 0.0
                    for backlog in range(size):
                        moved = (backlog << arrives) & kept
                        after[moved] += chances[backlog] * (1 - chance)
                        after[moved | arrives] += chances[backlog] * chance
                    for backlog in range(backlogs):
                        chances[backlog] = after[backlog]
            luck[n] /= max(spread, 1e-200)
            if not endless or np.abs(chances - first).sum() <= 1e-11:
                break
            first += (chances - first) * (1 if sweep < 20 else 0.5)
        busy += attempts
    return profit, deliveries, busy, luck
