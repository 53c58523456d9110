"""The dynamics slot by slot, for any traffic. Channels, conditions, ties and utilities are those of `kernel`.

Beside its four arrays, a batch has two more:

    queues   float64 (lanes, QUEUE_ROWS, N)  each client's traffic and waiting packets
    history  int32   (lanes, slots)          this period's slots: 2 · client + success, or -1

A client's backlog has bit j set while the packet of its j-th last cycle waits.
"""

import math
from typing import Any

import numpy as np

from wtgym._jit import inline, jit
from wtgym._packs import PACK, load, store, store_some, where
from wtgym._types import Bools, Floats, Floats32, Ints, Ints32
from wtgym.sim import kernel
from wtgym.sim.kernel import DELIVERIES, PERIOD, RECENT_DELIVERIES, RECENT_SLOTS, RELIABILITY, SLOT, SLOTS
from wtgym.sim.service import Books, note_delivery, note_losses

# Rows of `queues`. The first five are the scenario's; LOG_CYCLES is of its cycles in a period.
CYCLE, DEADLINE, OFFSET, ARRIVAL, LOG_CYCLES = range(5)
# The slots until its next cycle and its oldest packet's deadline; and how many cycles have begun.
UNTIL, LEFT, BACKLOG, PACKETS, BEGUN = range(5, 10)
# Logarithms of BEGUN, BEGUN − 1, D and D + ½, taken when those change.
_LOG_BEGUN, _LOG_BEFORE, _LOG_DELIVERIES, _LOG_HALF_MORE = range(10, 14)
QUEUE_ROWS = 14

# An observation is these blocks of N, then the slot's place in its period, and the age.
CLIENT_FEATURES = (
    *kernel.CLIENT_FEATURES,
    "slots_left",
    "next_arrival",
    "backlog",
    "cycle",
    "deadline",
    "arrival",
)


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
    for n in range(clients):
        queue[UNTIL, n] -= 1
        if queue[UNTIL, n] == 0:
            queue[UNTIL, n], queue[BEGUN, n], queue[BACKLOG, n] = (
                queue[CYCLE, n],
                queue[BEGUN, n] + 1,
                2 * queue[BACKLOG, n],
            )
            queue[_LOG_BEFORE, n], queue[_LOG_BEGUN, n] = (
                queue[_LOG_BEGUN, n],
                kernel.log_of(int(queue[BEGUN, n])),
            )
            chance = queue[ARRIVAL, n] * state[kernel.WAITING, n]
            if (
                chance == 1
                or kernel.uniform(kernel.random_stream(lane, kernel.ARRIVAL_STREAM), lane[SLOT] * clients + n)
                < chance
            ):
                queue[LEFT, n] = queue[LEFT, n] if queue[PACKETS, n] else queue[DEADLINE, n]
                queue[BACKLOG, n], queue[PACKETS, n] = queue[BACKLOG, n] + 1, queue[PACKETS, n] + 1


@inline
def _first_waiting(order: Ints32, queue: Floats) -> int:
    for n in order:
        if queue[PACKETS, n]:
            return int(n)
    return -1


@inline
def _serve(
    i: int, n: int, state: Floats, lane: Ints, queue: Floats, history: Ints32, books: Books | None
) -> None:
    """Spend the slot on client n, or on nobody if it is -1."""
    slot = lane[SLOT]
    if slot == 0:
        for later in range(len(history)):
            history[later] = -1
        for m in range(0, state.shape[1], PACK):
            kernel.decay_and_add(state[RECENT_SLOTS], m, 0.0)
            kernel.decay_and_add(state[RECENT_DELIVERIES], m, 0.0)
    if n < 0:
        return
    stream, chance = kernel.random_stream(lane, kernel.CHANNEL_STREAM), state[RELIABILITY, n]
    success = kernel.gets_through(stream, slot, np.float64(chance).view(np.uint64))
    history[slot] = 2 * n + success
    state[kernel.SLOTS_USED, n] += 1
    state[RECENT_SLOTS, n] += 1
    state[kernel.EXPECTED_DELIVERIES, n] += chance
    if success:
        state[DELIVERIES, n] += 1
        state[RECENT_DELIVERIES, n] += 1
        count = int(state[DELIVERIES, n])
        queue[_LOG_DELIVERIES, n], queue[_LOG_HALF_MORE, n] = (
            kernel.log_of(count),
            kernel.log_half_more(count),
        )
        if books is not None:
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
    books: Books | None,
) -> None:
    """To the next slot, or from period -1 to the first: packets pass their deadlines, and others arrive."""
    if lane[PERIOD] < 0:
        lane[SLOT] = lane[SLOTS] - 1
        for n in range(clients):
            for row in range(UNTIL, QUEUE_ROWS):
                queue[row, n] = 0
            queue[UNTIL, n], queue[_LOG_HALF_MORE, n] = queue[OFFSET, n] + 1, math.log(0.5)
    for n in range(clients):
        left = queue[LEFT, n]
        queue[LEFT, n] = max(left - 1, 0)
        if left == 1:
            _drop_oldest(queue, n)
            if books is not None:
                note_losses(books, i, n, 1)
    lane[SLOT] += 1
    if lane[SLOT] == lane[SLOTS]:
        lane[SLOT], lane[PERIOD] = 0, lane[PERIOD] + 1
        if lane[kernel.CHANGES]:
            kernel.change_conditions(state, lane, chain, script)
    _arrive(state, lane, queue, clients)


@inline
def _observe(
    store: Any,
    state: Floats,
    power: Floats,
    lane: Ints,
    queue: Floats,
    last: int,
    observation: Floats32,
    values: Floats,
    ratios: Floats,
    mask: Any,
) -> None:
    """Write a lane's outputs, with a `store` that suits the number of clients. `last` is from its history."""
    clients, elapsed = len(ratios), lane[PERIOD] * lane[SLOTS] + lane[SLOT]
    periods = max(elapsed / lane[SLOTS], 1.0)
    for start in range(0, clients, PACK):
        n = max(min(start, clients - PACK), 0)
        # A cycle that begins in the coming slot counts for a delivery's worth, but not yet for the ratio.
        fresh, begun = load(queue[UNTIL], n) > load(queue[CYCLE], n) - 0.5, load(queue[BEGUN], n)
        log_begun = load(queue[_LOG_BEGUN], n)
        log_closed = where(fresh, load(queue[_LOG_BEFORE], n), log_begun)
        store(values, n, kernel.utilities(state, power, n, load(queue[_LOG_DELIVERIES], n), log_closed))
        ratio = load(state[DELIVERIES], n) / max(where(fresh, begun - 1, begun), 1)
        log_ratio = min(load(queue[_LOG_HALF_MORE], n) - log_begun, 0)
        share, estimate, recent, worth, report = kernel.client_features(
            state, power, lane, n, periods, log_ratio, load(queue[LOG_CYCLES], n)
        )
        store(observation, n, 0)
        store(observation, n + clients, 0)
        store(observation, n + 2 * clients, ratio)
        store(observation, n + 3 * clients, share)
        store(observation, n + 4 * clients, estimate)
        store(observation, n + 5 * clients, recent)
        store(observation, n + 6 * clients, worth)
        store(observation, n + 7 * clients, load(queue[PACKETS], n))
        store(observation, n + 8 * clients, report)
        for block, row in enumerate((LEFT, UNTIL, BACKLOG, CYCLE, DEADLINE, ARRIVAL)):
            store(observation, n + (9 + block) * clients, load(queue[row], n))
        store(ratios, n, ratio)
        store(mask, n, load(queue[PACKETS], n) > 0)
    if last >= 0:
        observation[last >> 1], observation[clients + (last >> 1)] = 1, last & 1
    observation[-2], observation[-1] = (
        lane[SLOT],
        kernel.log_of(elapsed + lane[SLOTS]) - kernel.log_of(lane[SLOTS]),
    )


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
    books: Books | None,
    observation: Floats32,
    utility: Floats,
    slot_client: Ints32,
    slot_success: Bools,
    ratios: Floats,
    mask: Any,
) -> int:
    """Move the `chosen` lanes a slot on, and write their rows of the outputs.

    `action` is each lane's client, (lanes, 1), or its ranks, (lanes, N). With no rows, no lane moves. A lane
    whose period is -1 has just been loaded, and arrives at its first slot. Returns how many lanes reached
    their
    horizon.
    """
    count, ended = ratios.shape[1], 0
    whole, values = np.empty((2, clients.shape[2]), np.int32), np.empty(clients.shape[2])
    for i in chosen:
        state, power, lane, queue = clients[i], powers[min(i, len(powers) - 1)], lanes[i], queues[i]
        if len(action):
            if lane[PERIOD] >= 0:
                if action.shape[1] == 1:
                    n = int(action[i, 0]) if queue[PACKETS, action[i, 0]] else -1
                else:
                    kernel.line_up(action[i], lane, whole[0], whole[1])
                    n = _first_waiting(whole[0, :count], queue)
                _serve(i, n, state, lane, queue, history[i], books)
            _move_on(i, state, lane, queue, chains[i], scripts[i], count, books)
        last = (
            history[i, (lane[SLOT] if lane[SLOT] else lane[SLOTS]) - 1] if lane[PERIOD] + lane[SLOT] else -1
        )
        if count >= PACK:
            _observe(store, state, power, lane, queue, last, observation[i], values, ratios[i], mask[i])
        else:
            _observe(store_some, state, power, lane, queue, last, observation[i], values, ratios[i], mask[i])
        utility[i], slot_client[i], slot_success[i] = (
            kernel.total(values[:count]),
            last >> 1,
            (last >= 0) & (last & 1),
        )
        ended += lane[PERIOD] == lane[kernel.HORIZON]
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
    books: Books | None,
) -> None:
    """Move the `chosen` lanes a whole period on, under one ordering."""
    count, whole = ranks.shape[1], np.empty((2, clients.shape[2]), np.int32)
    for i in chosen:
        state, lane, queue = clients[i], lanes[i], queues[i]
        kernel.line_up(ranks[i], lane, whole[0], whole[1])
        for _ in range(lane[SLOTS]):
            _serve(i, _first_waiting(whole[0, :count], queue), state, lane, queue, history[i], books)
            _move_on(i, state, lane, queue, chains[i], scripts[i], count, books)
