"""The dynamics slot by slot, for any traffic. The rule of a slot and ties are those of `kernel`.

Beside the four arrays in `rows`, a batch has three more:

    queues   float64 (lanes, QUEUE_ROWS, N)  each client's traffic and waiting packets
    history  int32   (lanes, slots)          this period's slots: 2 · client + success, or -1
    verdicts int32   (lanes or 0, slots)     if another simulator decides them: success, or -1 for no attempt

A client's backlog has bit j set while the packet of its j-th last cycle waits.
"""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from wtgym._jit import inline, jit
from wtgym._packs import PACK, Pack, bit_mask, load, magnitude, store, store_some, where
from wtgym._types import Bools, Floats, Floats32, Ints, Ints32
from wtgym.sim import draws, kernel, measures, rows
from wtgym.sim.changes import change_conditions
from wtgym.sim.rows import DELIVERIES, PERIOD, RECENT_DELIVERIES, RECENT_SLOTS, RELIABILITY, SLOT, SLOTS
from wtgym.sim.service import Books, note_delivery, note_losses

# Rows of `queues`. The first five are the scenario's; LOG_CYCLES is of its cycles in a period.
CYCLE, DEADLINE, OFFSET, ARRIVAL, LOG_CYCLES = range(5)
# The slots until its next cycle and its oldest packet's deadline; and how many cycles have begun.
UNTIL, LEFT, BACKLOG, PACKETS, BEGUN = range(5, 10)
# Logarithms of BEGUN, BEGUN − 1, D and D + ½, taken when those change.
_LOG_BEGUN, _LOG_BEFORE, _LOG_DELIVERIES, _LOG_HALF_MORE = range(10, 14)
QUEUE_ROWS = 14
_GROUP = 16

# An observation is these blocks of N, then the slot's place in its period, and the age.
QUEUE_FEATURES = ("slots_left", "next_arrival", "backlog", "cycle", "deadline", "arrival")
CLIENT_FEATURES = (*measures.CLIENT_FEATURES, *QUEUE_FEATURES)


@inline
def _drop_oldest(queue: Floats, n: int) -> None:
    if queue[PACKETS, n] == 1:
        queue[BACKLOG, n] = queue[PACKETS, n] = queue[LEFT, n] = 0
        return
    backlog, bit = int(queue[BACKLOG, n]), 1
    while 2 * bit <= backlog:
        bit *= 2
    backlog -= bit
    queue[BACKLOG, n], queue[PACKETS, n] = backlog, queue[PACKETS, n] - 1
    while not backlog & bit:
        bit, queue[LEFT, n] = bit >> 1, queue[LEFT, n] + queue[CYCLE, n]


@inline
def _arrive(state: Floats, lane: Ints, queue: Floats, clients: int) -> None:
    """Begin the cycles that start in the coming slot."""
    for first in range(0, clients, PACK):
        until = load(queue[UNTIL], first) - 1
        starting = bit_mask(magnitude(until) < 0.5)
        store(queue[UNTIL], first, where(until > 0, until, load(queue[CYCLE], first)))
        while starting:
            n, starting = np.uint64(first + trailing_zeros(starting)), starting & (starting - 1)
            queue[BEGUN, n], queue[BACKLOG, n] = queue[BEGUN, n] + 1, 2 * queue[BACKLOG, n]
            queue[_LOG_BEFORE, n] = queue[_LOG_BEGUN, n]
            queue[_LOG_BEGUN, n] = measures.log_of(int(queue[BEGUN, n]))
            chance, draw = queue[ARRIVAL, n] * state[rows.WAITING, n], 0.0
            if chance < 1:
                draw = draws.uniform(
                    draws.random_stream(lane, draws.ARRIVAL_STREAM), lane[SLOT] * clients + np.int64(n)
                )
            arrives = draw < chance
            queue[LEFT, n] += queue[DEADLINE, n] * (arrives & (queue[PACKETS, n] == 0))
            queue[BACKLOG, n], queue[PACKETS, n] = queue[BACKLOG, n] + arrives, queue[PACKETS, n] + arrives


@inline
def _first_waiting(order: Ints32, queue: Floats) -> int:
    for n in order:
        if queue[PACKETS, n]:
            return int(n)
    return -1


@inline
def _serve(
    i: int, n: int, state: Floats, lane: Ints, queue: Floats, history: Ints32, verdicts: Ints32, books: Books
) -> None:
    """Spend the slot on client n, or on nobody if it is -1."""
    slot = lane[SLOT]
    if slot == 0:
        for later in range(len(history)):
            history[later] = -1
        for m in range(0, state.shape[1], PACK):
            kernel.decay_and_add(state[RECENT_SLOTS], m, 0.0)
            kernel.decay_and_add(state[RECENT_DELIVERIES], m, 0.0)
    if n < 0 or (len(verdicts) and verdicts[i, slot] < 0):
        return
    stream, chance = draws.random_stream(lane, draws.CHANNEL_STREAM), state[RELIABILITY, n]
    success = kernel.gets_through(stream, slot, np.float64(chance).view(np.uint64))
    if len(verdicts):
        success = verdicts[i, slot] > 0
    history[slot] = 2 * n + success
    state[rows.SLOTS_USED, n] += 1
    state[RECENT_SLOTS, n] += 1
    state[rows.EXPECTED_DELIVERIES, n] += chance
    if success:
        state[DELIVERIES, n] += 1
        state[RECENT_DELIVERIES, n] += 1
        count = int(state[DELIVERIES, n])
        queue[_LOG_DELIVERIES, n] = measures.log_of(count)
        queue[_LOG_HALF_MORE, n] = measures.log_half_more(count)
        if books.bin_slots:
            now = lane[PERIOD] * lane[SLOTS] + slot
            note_delivery(books, i, n, now - int(queue[DEADLINE, n] - queue[LEFT, n]), now + 1)
        _drop_oldest(queue, n)


@inline
def _move_on(
    i: int,
    state: Floats,
    lane: Ints,
    queue: Floats,
    chain: Floats,
    script: Floats,
    clients: int,
    books: Books,
) -> None:
    """To the next slot, or from period -1 to the first: packets pass their deadlines, and others arrive."""
    if lane[PERIOD] < 0:
        lane[SLOT] = lane[SLOTS] - 1
        for n in range(clients):
            for row in range(UNTIL, QUEUE_ROWS):
                queue[row, n] = 0
            queue[UNTIL, n], queue[_LOG_HALF_MORE, n] = queue[OFFSET, n] + 1, math.log(0.5)
    for n in range(0, clients, PACK):
        due = bit_mask(magnitude(load(queue[LEFT], n) - 1) < 0.5)
        store(queue[LEFT], n, max(load(queue[LEFT], n) - 1, 0))
        while due:
            m, due = n + trailing_zeros(due), due & (due - 1)
            _drop_oldest(queue, m)
            if books.bin_slots:
                note_losses(books, i, m, 1)
    lane[SLOT] += 1
    if lane[SLOT] == lane[SLOTS]:
        lane[SLOT], lane[PERIOD] = 0, lane[PERIOD] + 1
        if lane[rows.CHANGES]:
            change_conditions(state, lane, chain, script)
    _arrive(state, lane, queue, clients)


@inline
def _fresh(queue: Floats, n: int) -> Pack:
    """Whose cycle begins in the coming slot. That counts for a delivery's worth, but not yet for a ratio."""
    return load(queue[UNTIL], n) > load(queue[CYCLE], n) - 0.5


@inline
def _value(state: Floats, power: Floats, queue: Floats, values: Floats) -> None:
    for n in range(0, len(values), PACK):
        log_cycles = where(_fresh(queue, n), load(queue[_LOG_BEFORE], n), load(queue[_LOG_BEGUN], n))
        store(values, n, measures.utilities(state, power, n, load(queue[_LOG_DELIVERIES], n), log_cycles))


@inline
def _observe(
    store: Any,
    ratios: Floats,
    mask: Any,
    state: Floats,
    power: Floats,
    lane: Ints,
    queue: Floats,
    observation: Floats32,
) -> None:
    """Write a lane's outputs for each client, with a `store` that suits their number."""
    clients, periods = len(ratios), max(lane[PERIOD] + lane[SLOT] / lane[SLOTS], 1.0)
    for start in range(0, clients, PACK):
        n = max(min(start, clients - PACK), 0)
        begun, log_begun = load(queue[BEGUN], n), load(queue[_LOG_BEGUN], n)
        ratio = load(state[DELIVERIES], n) / max(where(_fresh(queue, n), begun - 1, begun), 1)
        log_ratio = min(load(queue[_LOG_HALF_MORE], n) - log_begun, 0)
        worth = measures.log_worth(power, n, log_ratio, load(queue[LOG_CYCLES], n))
        own = 0, 0, ratio, worth, load(queue[PACKETS], n)
        measures.write_features(store, observation, clients, n, state, lane, periods, own)
        for block, row in enumerate((LEFT, UNTIL, BACKLOG, CYCLE, DEADLINE, ARRIVAL)):
            store(observation, n + (9 + block) * clients, load(queue[row], n))
        store(ratios, n, ratio)
        store(mask, n, load(queue[PACKETS], n) > 0)


@inline
def _observe_slot(lane: Ints, history: Ints32, clients: int, observation: Floats32) -> tuple[int, bool]:
    """Write the rest of the observation, and return whom the last slot served, and whether it got through."""
    last = history[np.uint64((lane[SLOT] if lane[SLOT] else lane[SLOTS]) - 1)]
    n, success = np.uint64(max(last >> 1, 0)), (last >= 0) & (last & 1 > 0)
    observation[n], observation[n + np.uint64(clients)] = last >= 0, success
    elapsed = lane[PERIOD] * lane[SLOTS] + lane[SLOT]
    observation[-2] = lane[SLOT]
    observation[-1] = measures.log_of(elapsed + lane[SLOTS]) - measures.log_of(lane[SLOTS])
    return last >> 1, success


@jit
def step(
    chosen: Ints,
    action: Ints32,
    clients: Floats,
    powers: Floats,
    lanes: Ints,
    chains: Floats,
    scripts: Floats,
    queues: Floats,
    history: Ints32,
    verdicts: Ints32,
    books: Books,
    observation: Floats32,
    utility: Floats,
    slot_client: Ints32,
    slot_success: Bools,
    ratios: Floats,
    mask: Any,
) -> int:
    """Move the `chosen` lanes a slot on, and write their rows of the outputs.

    `action` is each lane's client, (lanes, 1), or its ranks, (lanes, N). With no rows, no lane moves. Empty
    `books` are not kept. A lane whose period is -1 has just been loaded, and arrives at its first slot.
    Returns how many lanes reached their horizon.
    """
    batch = clients, powers, lanes, chains, scripts, queues, history, verdicts
    outputs = observation, utility, slot_client, slot_success, ratios, mask
    scratch = np.empty((2, clients.shape[2]), np.int32), np.empty((_GROUP, clients.shape[2]))
    return _step(chosen, action, batch, books, outputs, scratch)


@inline
def _step(chosen: Ints, action: Ints32, batch: Any, books: Books, outputs: Any, scratch: Any) -> int:
    clients, powers, lanes, chains, scripts, queues, history, verdicts = batch
    observation, utility, slot_client, slot_success, ratios, mask = outputs
    (whole, values), count, ended = scratch, ratios.shape[1], 0
    own_powers = np.uint64(len(powers) > 1)
    # Each stage is one long chain of dependent steps. In short loops, the processor overlaps lanes.
    for first in range(0, len(chosen), _GROUP):
        group = chosen[first : first + _GROUP].view(np.uint64)
        for i in group[: len(group) * (len(action) > 0)]:
            state, lane, queue = clients[i], lanes[i], queues[i]
            if lane[PERIOD] >= 0:
                if action.shape[1] == 1:
                    n = int(action[i, 0]) if queue[PACKETS, action[i, 0]] else -1
                else:
                    kernel.line_up(action[i], lane, whole[0], whole[1])
                    n = _first_waiting(whole[0, :count], queue)
                _serve(i, n, state, lane, queue, history[i], verdicts, books)
            _move_on(i, state, lane, queue, chains[i], scripts[i], count, books)
        for place, i in enumerate(group):
            _value(clients[i], powers[i * own_powers], queues[i], values[place])
        for i in group:
            parts = clients[i], powers[i * own_powers], lanes[i], queues[i], observation[i]
            if count >= PACK:
                _observe(store, ratios[i], mask[i], *parts)
            else:
                _observe(store_some, ratios[i], mask[i], *parts)
        for place, i in enumerate(group):
            slot_client[i], slot_success[i] = _observe_slot(lanes[i], history[i], count, observation[i])
            utility[i] = measures.total(values[place, :count])
            ended += lanes[i, PERIOD] == lanes[i, rows.HORIZON]
    return ended


@jit
def hold(
    chosen: Ints,
    ranks: Ints32,
    clients: Floats,
    lanes: Ints,
    chains: Floats,
    scripts: Floats,
    queues: Floats,
    history: Ints32,
    verdicts: Ints32,
    books: Books,
    most_slots: int,
) -> None:
    """Move the `chosen` lanes a whole period on, or `most_slots` if that is less, under one ordering."""
    count, whole = ranks.shape[1], np.empty((2, clients.shape[2]), np.int32)
    for i in chosen:
        state, lane, queue = clients[i], lanes[i], queues[i]
        kernel.line_up(ranks[i], lane, whole[0], whole[1])
        for _ in range(min(lane[SLOTS], most_slots)):
            _serve(
                i, _first_waiting(whole[0, :count], queue), state, lane, queue, history[i], verdicts, books
            )
            _move_on(i, state, lane, queue, chains[i], scripts[i], count, books)


@jit
def list_waiting(action: Ints32, clients: Floats, lanes: Ints, queues: Floats, out: Floats) -> None:
    """For another simulator, each lane's first waiting packets in the order of service.

    A row of `out` becomes their number, then each one's client, reliability and slots left.
    """
    count, whole = action.shape[1], np.empty((2, clients.shape[2]), np.int32)
    for i, row in enumerate(out):
        if count == 1:
            whole[0, 0] = action[i, 0]
        else:
            kernel.line_up(action[i], lanes[i], whole[0], whole[1])
        end = 1
        for n in whole[0, :count]:
            if queues[i, PACKETS, n] and end < len(row):
                row[end], row[end + 1], row[end + 2] = n, clients[i, RELIABILITY, n], queues[i, LEFT, n]
                end += 3
        row[0] = end // 3
