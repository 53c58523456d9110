"""The dynamics of a period of the paper's traffic, compiled. `slot_kernel` plays any with the same parts."""

import numpy as np

from wtgym._jit import inline, jit
from wtgym._packs import PACK, Pack, load, pack_of, store, store_some
from wtgym._types import Bools, Floats, Ints, Ints32
from wtgym.sim import measures, rows
from wtgym.sim.changes import change_conditions
from wtgym.sim.draws import CHANNEL_STREAM, TIE_STREAM, random_stream, uniform
from wtgym.sim.measures import Store, log_of, place
from wtgym.sim.outcomes import Outcome
from wtgym.sim.rows import CHANGES, DELIVERIES, PERIOD, RELIABILITY, WAITING, BatchState
from wtgym.task.layout import PERIOD_STARTS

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
            drawn = rank + np.uint64(uniform(stream, n) * (earlier + 1))
            order[rank + np.uint64(earlier)] = order[drawn]
            order[drawn] = n
        else:
            order[rank] = n


@inline
def _queue(state: Floats, lane: Ints, clients: int, order: Ints32, chances: Floats) -> int:
    """Keep in `order` the clients whose packet waits, with their reliabilities. Returns how many."""
    queued = clients
    if lane[CHANGES]:
        queued = 0
        for position in range(clients):
            order[np.uint64(queued)] = n = np.uint32(order[position])
            queued += state[WAITING, n] > 0
    for position in range(queued):
        chances[position] = state[RELIABILITY, np.uint32(order[position])]
    return queued


@inline
def gets_through(stream: np.uint64, cell: int, chance_bits: np.uint64) -> bool:
    """The rule of every attempt: its cell's one draw is below the reliability of whoever it serves.

    Two probabilities are compared by their bits, which are in the same order, and quicker to wait for.
    """
    return np.float64(uniform(stream, cell)).view(np.uint64) < chance_bits  # type: ignore[return-value]


@inline
def _serve(
    units: int, lane: Ints, queue: Ints32, chances: Floats, served: Ints32, successes: Bools, tallies: Ints32
) -> None:
    """Give each slot's units to the first clients in the queue whose packets still wait."""
    stream, chance_bits = random_stream(lane, CHANNEL_STREAM), chances.view(np.uint64)
    # Each slot waits for the last one's outcomes, so that path is kept short: unsigned indices spare Numba
    # its test for negative ones.
    one, width, queued = np.uint64(1), np.uint64(units), np.uint64(len(queue))
    cells, head, first = np.uint64(lane[rows.SLOTS]) * width, np.uint64(0), np.uint64(0)
    for cell in range(len(served)):
        served[np.uint64(cell)], successes[np.uint64(cell)] = -1, False
    while first < cells and head < queued:
        unit = one if units == 1 else min(width, queued - head)
        next_head = head + unit
        while unit:  # Those that fail close ranks from the back, and so keep their order.
            unit -= one
            n, chance = np.uint32(queue[head + unit]), chance_bits[head + unit]
            success = gets_through(stream, np.int64(first + unit), chance)  # type: ignore[arg-type]
            served[first + unit], successes[first + unit] = n, success
            tallies[0, n], tallies[1, n] = tallies[0, n] + 1, success
            if units > 1:
                queue[next_head - one], chance_bits[next_head - one] = n, chance
            next_head += np.uint64(success) - one  # Not by a branch, since an outcome cannot be predicted.
        head, first = next_head, first + width


@inline
def _count(state: Floats, lane: Ints, attempts: Ints32, delivered: Ints32) -> None:
    """Add a period to the running totals."""
    for n in range(0, len(attempts), PACK):
        tries, got = pack_of(load(attempts, n), np.float64), pack_of(load(delivered, n), np.float64)
        _add(state[rows.SLOTS_USED], n, tries)
        _add(state[DELIVERIES], n, got)
        if lane[CHANGES]:  # Otherwise it is p·u.
            _add(state[rows.EXPECTED_DELIVERIES], n, tries * load(state[RELIABILITY], n))
        decay_and_add(state[rows.RECENT_SLOTS], n, tries)
        decay_and_add(state[rows.RECENT_DELIVERIES], n, got)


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
        store(values, n, measures.utilities(state, power, n, load(log_counts, n), log_periods))


@inline
def _observe_clients(
    store: Store,
    state: Floats,
    power: Floats,
    lane: Ints,
    tallies: Ints32,
    log_halves: Floats,
    out: Outcome,
    i: int,
) -> None:
    """Write lane i's outcome for each client."""
    clients, periods, log_next = out.attempts.shape[1], float(max(lane[PERIOD], 1)), log_of(lane[PERIOD] + 1)
    for start in range(0, clients, PACK):
        n = max(min(start, clients - PACK), 0)  # The last pack overlaps the one before, and so is whole.
        tries, got, ratio = load(tallies[0], n), load(tallies[1], n), load(state[DELIVERIES], n) / periods
        worth = measures.log_worth(power, n, load(log_halves, n) - log_next, 0.0)
        own = tries, got, ratio, worth, load(state[WAITING], n)
        measures.write_shared_blocks(store, out.observation[i], clients, n, state, lane, periods, own)
        store(out.attempts[i], n, tries)
        store(out.delivered[i], n, got)
        store(out.delivery_ratios[i], n, ratio)


@inline
def _observe_slots(lane: Ints, served: Ints32, successes: Bools, out: Outcome, i: int) -> None:
    """Write the rest of it: each slot's client, each slot's success, and the clock."""
    observation, clients, slots = out.observation[i], out.attempts.shape[1], len(served)
    served_at = place(PERIOD_STARTS.slot_client, clients, slots)
    successes_at = place(PERIOD_STARTS.slot_success, clients, slots)
    for start in range(0, slots if slots >= PACK else 0, PACK):
        slot = min(start, slots - PACK)
        store(observation, served_at + slot, load(served, slot))
        store(observation, successes_at + slot, load(successes, slot))
        store(out.slot_client[i], slot, load(served, slot))
        store(out.slot_success[i], slot, load(successes, slot))
    for slot in range(slots if slots < PACK else 0):
        observation[served_at + slot] = out.slot_client[i, slot] = served[slot]
        observation[successes_at + slot] = out.slot_success[i, slot] = successes[slot]
    observation[-1] = log_of(lane[PERIOD] + 1)  # An objective's own blocks stand before the clock.


@jit
def play(move: int, chosen: Ints, ranks: Ints32, batch: BatchState, out: Outcome) -> int:
    """RESET the `chosen` lanes, STEP them a period on or just OBSERVE them, and write their rows of `out`.

    `ranks` (lanes, N) counts the clients ahead of each one. Returns how many lanes are at their horizon.
    """
    clients, room, ended = out.attempts.shape[1], batch.clients.shape[2], 0
    integers, floats = np.zeros((4, room), np.int32), np.zeros((4, room))
    order, tied, tallies = integers[0], integers[1], integers[2:]  # Tallies of attempts and deliveries.
    chances, log_counts, log_halves, values = floats[0], floats[1], floats[2], floats[3]
    for i in chosen:
        state, power, lane = batch.clients[i], batch.powers[min(i, len(batch.powers) - 1)], batch.lanes[i]
        served, successes = batch.slot_client[i], batch.slot_success[i]
        for n in range(0, room, PACK):
            store(tallies[0], n, 0)
            store(tallies[1], n, 0)
        if move == rows.STEP:
            line_up(ranks[i], lane, order, tied)
            queue = order[: _queue(state, lane, clients, order, chances)]
            if batch.units == 1:  # As a constant, it compiles to a tighter loop.
                _serve(1, lane, queue, chances, served, successes, tallies)
            else:
                _serve(batch.units, lane, queue, chances, served, successes, tallies)
            _count(state, lane, tallies[0], tallies[1])
            lane[PERIOD] += 1
        else:
            for slot in range(len(served)):
                if served[slot] >= 0:
                    tallies[0, served[slot]] += 1
                    tallies[1, served[slot]] = successes[slot]
        if move != rows.OBSERVE and lane[CHANGES]:
            change_conditions(state, lane, batch.chains[i], batch.scripts[i])
        measures.take_logs(state, lane[PERIOD], clients, log_counts, log_halves)
        _value(state, power, lane[PERIOD], log_counts, values)
        if clients >= PACK:
            _observe_clients(store, state, power, lane, tallies, log_halves, out, i)
        else:
            _observe_clients(store_some, state, power, lane, tallies, log_halves, out, i)
        _observe_slots(lane, served, successes, out, i)
        out.utility[i] = measures.total(values[:clients])
        ended += lane[PERIOD] == lane[rows.HORIZON]
    return ended
