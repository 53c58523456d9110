"""The dynamics of a period of the paper's traffic, compiled. `slot_kernel` plays any with the same parts."""

from typing import Any

import numpy as np

from wtgym._jit import inline, jit
from wtgym._packs import PACK, Pack, load, pack_of, store, store_some
from wtgym._types import Bools, Floats, Floats32, Ints, Ints32
from wtgym.sim.changes import change_conditions
from wtgym.sim.draws import CHANNEL_STREAM, TIE_STREAM, random_stream, uniform
from wtgym.sim.measures import log_of, log_worth, take_logs, total, utilities, write_features
from wtgym.sim.rows import (
    CHANGES,
    DELIVERIES,
    EXPECTED_DELIVERIES,
    HORIZON,
    PERIOD,
    RECENT_DELIVERIES,
    RECENT_SLOTS,
    RELIABILITY,
    SLOTS,
    SLOTS_USED,
    WAITING,
)

RECENT_DECAY = 0.7
"""What a period's attempts still count for in the recent success rate, one period later."""


@inline
def line_up(ranks: Ints32, lane: Ints, order: Ints32, tied: Ints32) -> None:
    """Turn ranks into an ordering. Clients of one rank are shuffled as they are placed."""
    clients, ahead = len(ranks), 0
    for n in range(clients):
        order[np.uint32(ranks[n])] = n
        ahead += ranks[n]
    if ahead == clients * (clients - 1) // 2:  # Any tie would lower the sum.
        return
    stream = random_stream(lane, TIE_STREAM)
    for n in range(0, clients, PACK):
        store(tied, n, 0)
    for n in range(clients):
        rank = np.uint64(ranks[n])
        earlier = tied[rank]
        tied[rank] = earlier + 1
        if earlier:
            place = rank + np.uint64(uniform(stream, n) * (earlier + 1))
            order[rank + np.uint64(earlier)] = order[place]
            order[place] = n
        else:
            order[rank] = n


@inline
def _queue(state: Floats, lane: Ints, clients: int, order: Ints32, chances: Floats) -> int:
    """Keep in `order` the clients whose packet waits, with their reliabilities. Returns how many."""
    queued = clients
    if lane[CHANGES]:
        queued = 0
        for place in range(clients):
            order[np.uint64(queued)] = n = np.uint32(order[place])
            queued += state[WAITING, n] > 0
    for place in range(queued):
        chances[place] = state[RELIABILITY, np.uint32(order[place])]
    return queued


@inline
def gets_through(stream: np.uint64, slot: int, chance_bits: np.uint64) -> bool:
    """The rule of every slot: its one draw is below the reliability of whoever it serves.

    Two probabilities are compared by their bits, which are in the same order, and quicker to wait for.
    """
    return np.float64(uniform(stream, slot)).view(np.uint64) < chance_bits  # type: ignore[return-value]


@inline
def _serve(
    lane: Ints, queue: Ints32, chances: Floats, slot_client: Ints32, slot_success: Bools, tallies: Ints32
) -> None:
    """Give each slot to the first client in the queue whose packet still waits."""
    stream, attempts, delivered = random_stream(lane, CHANNEL_STREAM), tallies[0], tallies[1]
    # Each slot waits for the last one's outcome, so that path is kept short: unsigned indices spare Numba its
    # test for negative ones.
    slots, queued, chance_bits = np.uint64(lane[SLOTS]), np.uint64(len(queue)), chances.view(np.uint64)
    head = slot = np.uint64(0)
    tries = 0
    while slot < slots and head < queued:
        n = np.uint32(queue[head])
        success = gets_through(stream, np.int64(slot), chance_bits[head])  # type: ignore[arg-type]
        slot_client[slot], slot_success[slot] = n, success
        attempts[n], delivered[n] = tries + 1, success
        # On success, on to the next client. Not by a branch, since an outcome cannot be predicted.
        head, tries = head + np.uint64(success), (tries + 1) & (success - 1)
        slot += np.uint64(1)
    for idle in range(np.int64(slot), len(slot_client)):
        slot_client[np.uint64(idle)], slot_success[np.uint64(idle)] = -1, False


@inline
def _count(state: Floats, lane: Ints, attempts: Ints32, delivered: Ints32) -> None:
    """Add a period to the running totals."""
    for n in range(0, len(attempts), PACK):
        tries, got = pack_of(load(attempts, n), np.float64), pack_of(load(delivered, n), np.float64)
        _add(state[SLOTS_USED], n, tries)
        _add(state[DELIVERIES], n, got)
        if lane[CHANGES]:  # Otherwise it is p·u.
            _add(state[EXPECTED_DELIVERIES], n, tries * load(state[RELIABILITY], n))
        decay_and_add(state[RECENT_SLOTS], n, tries)
        decay_and_add(state[RECENT_DELIVERIES], n, got)


@inline
def _add(row: Floats, n: int, amounts: Pack) -> None:
    store(row, n, load(row, n) + amounts)


@inline
def decay_and_add(row: Floats, n: int, amounts: Pack) -> None:
    # The tiny term stops the decay short of subnormal numbers, which are slow.
    store(row, n, RECENT_DECAY * load(row, n) + amounts + 1e-100)


@inline
def _value(state: Floats, power: Floats, period: int, log_counts: Floats, values: Floats) -> None:
    log_periods = log_of(period)
    for n in range(0, len(values), PACK):
        store(values, n, utilities(state, power, n, load(log_counts, n), log_periods))


@inline
def _observe_clients(
    store: Any,
    state: Floats,
    power: Floats,
    lane: Ints,
    tallies: Ints32,
    log_halves: Floats,
    observation: Floats32,
    attempts: Ints32,
    delivered: Bools,
    ratios: Floats,
) -> None:
    """Write the observation's blocks of clients, and the info's, with a `store` that suits their number."""
    clients, periods, log_next = len(attempts), float(max(lane[PERIOD], 1)), log_of(lane[PERIOD] + 1)
    for start in range(0, clients, PACK):
        n = max(min(start, clients - PACK), 0)  # The last pack overlaps the one before, and so is whole.
        tries, got, ratio = load(tallies[0], n), load(tallies[1], n), load(state[DELIVERIES], n) / periods
        worth = log_worth(power, n, load(log_halves, n) - log_next, 0.0)
        own = tries, got, ratio, worth, load(state[WAITING], n)
        write_features(store, observation, clients, n, state, lane, periods, own)
        store(attempts, n, tries)
        store(delivered, n, got)
        store(ratios, n, ratio)


@inline
def _observe_slots(lane: Ints, slot_client: Ints32, slot_success: Bools, observation: Floats32) -> None:
    """Write the rest of the observation: each slot's client, each slot's success, and the age."""
    slots = len(slot_client)
    first = len(observation) - 1 - 2 * slots
    for start in range(0, slots if slots >= PACK else 0, PACK):
        slot = min(start, slots - PACK)
        store(observation, first + slot, load(slot_client, slot))
        store(observation, first + slots + slot, load(slot_success, slot))
    for slot in range(slots if slots < PACK else 0):
        observation[first + slot], observation[first + slots + slot] = slot_client[slot], slot_success[slot]
    observation[-1] = log_of(lane[PERIOD] + 1)


@jit
def step(
    chosen: Ints,
    ranks: Ints32,
    clients: Floats,
    powers: Floats,
    lanes: Ints,
    chains: Floats,
    scripts: Floats,
    observation: Floats32,
    utility: Floats,
    slot_client: Ints32,
    slot_success: Bools,
    attempts: Ints32,
    delivered: Bools,
    ratios: Floats,
) -> int:
    """Move the `chosen` lanes a period on, and write their rows of the outputs.

    `ranks` (lanes, N) counts the clients ahead of each one. A lane whose period is -1 has just been
    loaded: it serves nobody and arrives at period 0. With no rows of ranks, no lane moves, and the outputs
    are completed from the slots and attempts in them. Returns how many lanes reached their horizon.
    """
    count, room, moving = ranks.shape[1], clients.shape[2], len(ranks) > 0
    whole, real = np.zeros((4, room), np.int32), np.zeros((4, room))
    order, tied, tallies = whole[0], whole[1], whole[2:]
    chances, log_counts, log_halves, values = real[0], real[1], real[2], real[3]
    ended = 0
    for i in chosen:
        state, power, lane = clients[i], powers[min(i, len(powers) - 1)], lanes[i]
        for n in range(0, room, PACK):
            store(tallies[0], n, 0)
            store(tallies[1], n, 0)
        if not moving:
            for n in range(count):
                tallies[0, n], tallies[1, n] = attempts[i, n], delivered[i, n]
        else:
            queued = 0
            if lane[PERIOD] >= 0:
                line_up(ranks[i], lane, order, tied)
                queued = _queue(state, lane, count, order, chances)
            _serve(lane, order[:queued], chances, slot_client[i], slot_success[i], tallies)
            if lane[PERIOD] >= 0:
                _count(state, lane, tallies[0], tallies[1])
            lane[PERIOD] += 1
            if lane[CHANGES]:
                change_conditions(state, lane, chains[i], scripts[i])
        take_logs(state, lane[PERIOD], count, log_counts, log_halves)
        _value(state, power, lane[PERIOD], log_counts, values)
        outputs = observation[i], attempts[i], delivered[i], ratios[i]
        if count >= PACK:
            _observe_clients(store, state, power, lane, tallies, log_halves, *outputs)
        else:
            _observe_clients(store_some, state, power, lane, tallies, log_halves, *outputs)
        _observe_slots(lane, slot_client[i], slot_success[i], observation[i])
        utility[i] = total(values[:count])
        ended += lane[PERIOD] == lane[HORIZON]
    return ended
