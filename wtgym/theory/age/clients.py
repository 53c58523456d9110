"""Each client's own problem under the age's relaxed bound: whether to pay a slot's price for an attempt.

A client's `flow` is its (cycle, deadline, offset, cap). Its state is the cycles since its newest delivered
packet arrived, up to the cap, and 0 once the present cycle's has got through. `powers[h]` is h^exponent.
Choices are softened so that costs are smooth in the prices. That only lowers them, so a bound holds at any
softness.
"""

import numpy as np

from wtgym._jit import helper, jit
from wtgym._types import Floats, Ints

_UNAFFORDABLE = 1e150


@helper
def _try_chance(profit: float, steepness: float) -> float:
    return min(max(0.5 + profit * steepness, 0.0), 1.0)


@helper
def _best_profit(profit: float, softness: float, steepness: float) -> float:
    chance = _try_chance(profit, steepness)
    return chance * (profit + softness * (1 - chance))


@jit
def respond_in_run(
    flows: Ints, weights: Floats, tables: Floats, powers: Floats, prices: Floats, softness: float
) -> tuple[float, Floats, Floats, Floats]:
    """The clients' total cost with what they pay, each slot's attempts, their deliveries, and what one saves.

    `tables` (clients, 2, periods) has each client's reliabilities, and its chances of an arrival. While a
    client is younger than its cap, its highest state stands for having had no delivery.
    """
    slots, states, steepness = len(prices) // tables.shape[2], flows[:, 3].max() + 1, 0.5 / softness
    total, busy, deliveries, worths = 0.0, np.zeros(len(prices)), np.zeros(len(flows)), np.zeros(len(flows))
    savings, rows = np.empty((len(prices), states), np.float32), np.zeros((3, states + 1))
    values, waiting, idle = rows[0], rows[1], rows[2]
    for n in range(len(flows)):
        cycle, deadline, offset, cap = flows[n, 0], flows[n, 1], flows[n, 2], flows[n, 3]
        costs, cycles = np.empty((cycle, cap + 1)), -((offset - len(prices)) // cycle)
        for place in range(cycle):
            for k in range(cap + 1):
                costs[place, k] = weights[n] * powers[k * cycle + place]
        values[:] = 0
        for i in range(cycles - 1, -1, -1):
            start, top = offset + i * cycle, min(cap, i + 1)
            arrival, values[cap + 1] = tables[n, 1, start // slots], values[cap]
            for k in range(top + 1):
                waiting[k] = idle[k] = values[k + 1]
            for slot in range(min(start + cycle, len(prices)) - 1, start - 1, -1):
                p, price = (
                    tables[n, 0, slot // slots],
                    prices[slot] if slot - start < deadline else _UNAFFORDABLE,
                )
                sent, cost, saving = waiting[0], costs[slot - start], savings[slot]
                for k in range(top + 1):
                    saving[k] = waiting[k] - sent
                    waiting[k] += cost[k] - _best_profit(p * (waiting[k] - sent) - price, softness, steepness)
                for k in range(top + 1 if arrival < 1 else 0):
                    idle[k] += cost[k]
                never = weights[n] * powers[slot + 1] - cost[top] if i < cap else 0.0
                waiting[0], waiting[top], idle[top] = sent + cost[0], waiting[top] + never, idle[top] + never
            for k in range(top + 1):
                values[k] = waiting[k] + (1 - arrival) * (idle[k] - waiting[k])
        total += values[1]
        for slot in range(offset):
            total += weights[n] * powers[slot + 1]

        chances, reach, spread = values, 1, 0.0  # Forward from here, as far as any state is likely.
        chances[:], chances[1] = 0.0, 1.0
        for start in range(offset, len(prices), cycle):
            arrival, got = tables[n, 1, start // slots], 0.0
            for k in range(1, reach + 1):
                waiting[k], idle[k] = arrival * chances[k], (1 - arrival) * chances[k]
            for slot in range(start, min(start + min(cycle, deadline), len(prices))):
                p, attempts = tables[n, 0, slot // slots], 0.0
                for k in range(reach, 0, -1):  # The older a state, the more an attempt saves.
                    chance = _try_chance(p * savings[slot, k] - prices[slot], steepness)
                    if chance == 0 and k < reach:
                        break
                    attempts += waiting[k] * chance
                    worths[n] += waiting[k] * chance * p * (1 - p) * savings[slot, k]
                    waiting[k] *= 1 - chance * p
                busy[slot], got, spread = (
                    busy[slot] + attempts,
                    got + attempts * p,
                    spread + attempts * p * (1 - p),
                )
            for k in range(1, reach + 1):
                chances[k + 1] = waiting[k] + idle[k]
            chances[1], deliveries[n] = got, deliveries[n] + got
            if reach == cap:
                chances[cap] += chances[cap + 1]
            reach = min(reach + 1, cap)
            while reach > 1 and chances[reach] < 1e-9:
                reach -= 1
        worths[n] /= max(spread, 1e-200)
    return total, busy, deliveries, worths


@jit
def respond_for_ever(
    flows: Ints, weights: Floats, tables: Floats, powers: Floats, prices: Floats, softness: float
) -> tuple[float, Floats, Floats, Floats]:
    """The same in the long run, for each round of `prices`, whose number divides every cycle.

    The last two are delivery ratios and mean ages. A client's time falls into stretches that end with a
    delivery, or at its cap, where it is renewed for nothing. Newton's method finds the cost a cycle at which
    the best stretch breaks even.
    """
    steepness, rounds = 0.5 / softness, len(prices)
    total, busy, ratios, ages = 0.0, np.zeros(rounds), np.zeros(len(flows)), np.zeros(len(flows))
    for n in range(len(flows)):
        cycle, deadline, offset, cap = flows[n, 0], flows[n, 1], flows[n, 2], flows[n, 3]
        p, arrival, rate = tables[n, 0, 0], tables[n, 1, 0], 0.0
        tries, attempts = np.zeros((cap + 1, cycle)), np.zeros(cycle)
        for _ in range(100):
            value = 0.0
            for k in range(cap, 0, -1):
                waiting, idle, sent = value, value, 0.0
                for place in range(cycle - 1, -1, -1):
                    if place < deadline:
                        profit = p * (waiting - sent) - prices[(offset + place) % rounds]
                        tries[k, place] = _try_chance(profit, steepness)
                        waiting -= _best_profit(profit, softness, steepness)
                    cost = weights[n] * powers[k * cycle + place]
                    waiting, idle, sent = waiting + cost, idle + cost, sent + weights[n] * powers[place]
                value = arrival * waiting + (1 - arrival) * idle - rate
            chance, length, attempts[:], ages[n] = 1.0, 0.0, 0.0, 0.0
            for k in range(1, cap + 1):
                length, waiting, undelivered = length + chance, arrival * chance, chance
                for place in range(cycle):
                    ages[n] += undelivered * k * cycle + chance * place
                    tried = waiting * tries[k, place]
                    attempts[place] += tried
                    waiting, undelivered = waiting - tried * p, undelivered - tried * p
                chance = undelivered
            certain = rate + min(value, 0.0)  # A stretch lasts at least a cycle.
            rate += value / length
            if abs(value) <= 1e-11 * length * abs(rate):
                break
        total, ages[n] = total + certain * rounds / cycle, ages[n] / (length * cycle)
        for place in range(cycle):
            busy[(offset + place) % rounds] += attempts[place] / length * rounds / cycle
            ratios[n] += attempts[place] * p / length
    return total, busy, ratios, ages
