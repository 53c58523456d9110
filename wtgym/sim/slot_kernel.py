"""The dynamics slot by slot, for any traffic. The rule of an attempt and ties are those of `serving`.

A client's backlog has bit j set while the packet of its j-th last cycle waits.
"""

import math
from typing import NamedTuple

import numpy as np

from wtgym._jit import helper, jit
from wtgym._packs import (
    PACK,
    bit_mask,
    larger,
    load,
    lowest_bit,
    magnitude,
    prefetch,
    shaped,
    smaller,
    store,
    where,
)
from wtgym._types import Floats, Ints, Ints32
from wtgym.sim import draws, kernel, measures, rows, serving
from wtgym.sim.changes import change_conditions
from wtgym.sim.measures import place, put, show
from wtgym.sim.outcomes import SlotOutcome
from wtgym.sim.rows import (
    DELIVERIES,
    PERIOD,
    RECENT_DELIVERIES,
    RECENT_SLOTS,
    RELIABILITY,
    SLOT,
    SLOTS,
    BatchState,
    given,
)
from wtgym.sim.service import ServiceLog, note_delivery, note_losses
from wtgym.task.layout import SLOT_STARTS

# Rows of `queues`. The first five are the scenario's; LOG_CYCLES is of its cycles in a period.
CYCLE, DEADLINE, OFFSET, ARRIVAL, LOG_CYCLES = range(5)
# The slots until its next cycle and its oldest packet's deadline; and how many cycles have begun.
UNTIL, LEFT, BACKLOG, PACKETS, BEGUN = range(5, 10)
# Logarithms of BEGUN, BEGUN − 1, D and D + ½, taken when those change.
_LOG_BEGUN, _LOG_BEFORE, _LOG_DELIVERIES, _LOG_HALF_MORE = range(10, 14)
QUEUE_ROWS = 14
_GROUP, _AHEAD = 16, np.uint64(2)
"""The lanes that go through a stage together, and how many lanes ahead their state is fetched."""


class Packets(NamedTuple):
    """What this kernel plays on, besides the `BatchState`."""

    queues: Floats  # (lanes, QUEUE_ROWS, N): each client's traffic and waiting packets
    waits: Ints32  # (lanes, cells): how many slots each packet that this period delivered had waited
    judged: bool  # Whether another simulator decides the attempts, and gives them as
    verdicts: Ints32  # (lanes, slots): 1 for a success, 0 for a loss, and -1 for no attempt.
    logged: bool  # Whether deliveries and losses are entered in
    log: ServiceLog


def empty_queues(queues: Floats, lanes: Ints) -> None:
    """Have these lanes, whose traffic is loaded, stand just before their first slot."""
    queues[lanes, UNTIL:] = 0
    queues[lanes, UNTIL], queues[lanes, _LOG_HALF_MORE] = queues[lanes, OFFSET] + 1, math.log(0.5)


@helper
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


@helper
def _arrive(state: Floats, lane: Ints, queue: Floats, clients: int) -> None:
    """Begin the cycles that start in the coming slot."""
    for first in range(0, queue.shape[1], PACK):
        until = load(queue[UNTIL], first) - 1
        starting = bit_mask(magnitude(until) < 0.5)
        store(queue[UNTIL], first, where(until > 0, until, load(queue[CYCLE], first)))
        while starting:
            n, starting = np.uint64(first + lowest_bit(starting)), starting & (starting - 1)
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


@helper
def _begin_period(i: int, batch: BatchState) -> None:
    serving.clear_cells(batch, i)
    for n in range(0, batch.clients.shape[2], PACK):
        kernel.decay_and_add(batch.clients[i, RECENT_SLOTS], n, 0.0)
        kernel.decay_and_add(batch.clients[i, RECENT_DELIVERIES], n, 0.0)


@helper
def _attempt(i: int, n: int, cell: int, batch: BatchState, packets: Packets) -> None:
    """Spend a cell of lane i on client n's oldest packet."""
    state, lane, queue = batch.clients[i], batch.lanes[i], packets.queues[i]
    if packets.judged and packets.verdicts[i, cell] < 0:
        return
    draw = draws.uniform(draws.random_stream(lane, draws.CHANNEL_STREAM), cell)
    if packets.judged:
        draw = -np.inf if packets.verdicts[i, cell] > 0 else np.inf
    success = serving.gets_through(draw, state[RELIABILITY, n])
    batch.slot_client[i, cell], batch.slot_success[i, cell] = n, success
    state[rows.SLOTS_USED, n] += 1
    state[RECENT_SLOTS, n] += 1
    state[rows.EXPECTED_DELIVERIES, n] += state[RELIABILITY, n]
    if success:
        state[DELIVERIES, n] += 1
        state[RECENT_DELIVERIES, n] += 1
        count = int(state[DELIVERIES, n])
        queue[_LOG_DELIVERIES, n] = measures.log_of(count)
        queue[_LOG_HALF_MORE, n] = measures.log_half_more(count)
        packets.waits[i, cell] = queue[DEADLINE, n] - queue[LEFT, n]
        if packets.logged:
            now = lane[PERIOD] * lane[SLOTS] + lane[SLOT]
            note_delivery(packets.log, i, n, now - packets.waits[i, cell], now + 1)
        _drop_oldest(queue, n)


@helper
def _end_slot(i: int, lane: Ints, packets: Packets) -> None:
    """Packets pass their deadlines, and the clock moves on."""
    queue = packets.queues[i]
    for n in range(0, queue.shape[1], PACK):
        due = bit_mask(magnitude(load(queue[LEFT], n) - 1) < 0.5)
        store(queue[LEFT], n, larger(load(queue[LEFT], n) - 1, 0))
        while due:
            m, due = n + lowest_bit(due), due & (due - 1)
            _drop_oldest(queue, m)
            if packets.logged:
                note_losses(packets.log, i, m, 1)
    lane[SLOT] += 1
    if lane[SLOT] == lane[SLOTS]:
        lane[SLOT], lane[PERIOD] = 0, lane[PERIOD] + 1


@helper
def _serve_slot(i: int, order: Ints32, batch: BatchState, packets: Packets) -> None:
    """The first clients in `order` whose packets wait get a resource unit each."""
    slot, units = batch.lanes[i, SLOT], given(batch.units, 1)
    if slot == 0:
        _begin_period(i, batch)
    cell = slot * units
    for turn in range(len(order)):
        n = np.uint32(order[turn])
        if packets.queues[i, PACKETS, n]:
            _attempt(i, n, np.uint64(cell), batch, packets)  # type: ignore[arg-type]
            cell, units = cell + 1, units - 1
            if not units:
                break


@helper
def _advance(move: int, i: int, action: Ints32, batch: BatchState, packets: Packets, scratch: Ints32) -> None:
    """Take lane i to the start of its next slot, or of its episode."""
    state, lane, order = batch.clients[i], batch.lanes[i], action[i]
    if move != rows.RESET:
        if len(order) > 1:  # They are ranks.
            if move == rows.STEP or lane[SLOT] == 0:
                serving.line_up(order, lane, scratch[0], scratch[1])
            order = scratch[0, : len(order)]
        _serve_slot(i, order, batch, packets)
        _end_slot(i, lane, packets)
    if lane[SLOT] == 0 and lane[rows.CHANGES]:
        change_conditions(state, lane, batch.chains[i], batch.scripts[i])
    _arrive(state, lane, packets.queues[i], batch.chains.shape[2])


@helper
def _observe_clients(batch: BatchState, queue: Floats, i: int, log_powers: Floats, out: SlotOutcome) -> None:
    """Write lane i's outcome for each client, and their `log_powers`."""
    state, power, lane = batch.clients[i], batch.powers[rows.power_row(batch, i)], batch.lanes[i]
    observation, clients = out.observation[i], out.action_mask.shape[1]
    periods = max(lane[PERIOD] + lane[SLOT] / lane[SLOTS], 1.0)
    for start in range(0, queue.shape[1], PACK):
        span = measures.span_at(start, clients, batch.room)
        n = span.n
        # A cycle that begins in the coming slot counts for a delivery's worth, but not yet for a ratio.
        fresh = load(queue[UNTIL], n) > load(queue[CYCLE], n) - 0.5
        begun, log_begun = load(queue[BEGUN], n), load(queue[_LOG_BEGUN], n)
        log_cycles = where(fresh, load(queue[_LOG_BEFORE], n), log_begun)
        store(log_powers, n, measures.log_power(state, power, n, load(queue[_LOG_DELIVERIES], n), log_cycles))
        ratio = load(state[DELIVERIES], n) / larger(where(fresh, begun - 1, begun), 1)
        log_ratio = smaller(load(queue[_LOG_HALF_MORE], n) - log_begun, 0)
        worth = measures.log_worth(power, n, log_ratio, load(queue[LOG_CYCLES], n))
        own = 0, 0, ratio, worth, load(queue[PACKETS], n)
        measures.write_shared_blocks(span, observation, state, lane, periods, own)
        show(span, observation, SLOT_STARTS.slots_left, load(queue[LEFT], n))
        show(span, observation, SLOT_STARTS.next_arrival, load(queue[UNTIL], n))
        show(span, observation, SLOT_STARTS.backlog, load(queue[BACKLOG], n))
        show(span, observation, SLOT_STARTS.cycle, load(queue[CYCLE], n))
        show(span, observation, SLOT_STARTS.deadline, load(queue[DEADLINE], n))
        show(span, observation, SLOT_STARTS.arrival, load(queue[ARRIVAL], n))
        put(span, out.delivery_ratios[i], ratio)
        put(span, out.action_mask[i], load(queue[PACKETS], n) > 0)


@helper
def _observe_slot(batch: BatchState, out: SlotOutcome, i: int) -> None:
    """Write the rest of it: whom the last slot served, whether that got through, and the time."""
    lane, observation, clients = batch.lanes[i], out.observation[i], out.action_mask.shape[1]
    unit = np.uint64(given(batch.units, 1))
    first = np.uint64((lane[SLOT] if lane[SLOT] else lane[SLOTS]) - 1) * unit
    while unit:  # Backward, since the idle ones are last, and each clears client 0.
        unit -= np.uint64(1)
        served, success = batch.slot_client[i, first + unit], batch.slot_success[i, first + unit]
        out.slot_client[i, unit], out.slot_success[i, unit] = served, success
        observation[np.uint64(max(served, 0) + place(SLOT_STARTS.attempts, clients, 0))] = served >= 0
        observation[np.uint64(max(served, 0) + place(SLOT_STARTS.delivered, clients, 0))] = success
    log_time = measures.log_of((lane[PERIOD] + 1) * lane[SLOTS] + lane[SLOT]) - measures.log_of(lane[SLOTS])
    observation[np.uint64(place(SLOT_STARTS.slot, clients, 0))] = lane[SLOT]
    observation[-1] = log_time  # An objective's own blocks stand before the clock.


@jit
def play(
    move: int, chosen: Ints, action: Ints32, batch: BatchState, packets: Packets, out: SlotOutcome
) -> int:
    """RESET the `chosen` lanes, STEP a slot, HOLD an ordering for a period or just OBSERVE, and write `out`.

    `action` is each lane's client, (lanes, 1), or its ranks, (lanes, N). Returns how many lanes are at their
    horizon.
    """
    room = given(batch.room, PACK)
    scratch = np.empty((2, room), np.int32), np.zeros(min(len(chosen), _GROUP) * room + measures.WIDE)
    return _play(move, chosen, action, batch, packets, out, scratch)


@helper
def _play(
    move: int,
    chosen: Ints,
    action: Ints32,
    batch: BatchState,
    packets: Packets,
    out: SlotOutcome,
    scratch: tuple[Ints32, Floats],
) -> int:
    room, clients, ended = given(batch.room, PACK), out.action_mask.shape[1], 0
    orders, log_powers, batch = shaped(scratch[0], (room,)), scratch[1], rows.with_known_shapes(batch)
    packets = Packets(shaped(packets.queues, (QUEUE_ROWS, room)), *packets[1:])
    for first in range(0, len(chosen), _GROUP):
        group: Ints = chosen[first : first + _GROUP].view(np.uint64)
        if move != rows.OBSERVE:
            row = np.uint64(0)
            while row < len(group):
                i = group[row]
                prefetch(out.observation, i)
                prefetch(packets.queues, i + _AHEAD)
                prefetch(batch.clients, i + _AHEAD)
                _advance(move, i, action, batch, packets, orders)
                row += np.uint64(move != rows.HOLD or batch.lanes[i, SLOT] == 0)  # Until the period ends.
        for k, i in enumerate(group):
            _observe_clients(batch, packets.queues[i], i, log_powers[k * room :], out)
            _observe_slot(batch, out, i)
            ended += batch.lanes[i, PERIOD] == batch.lanes[i, rows.HORIZON]
        measures.write_estimates(batch, group, clients, out.observation)
        measures.write_utilities(batch, group, log_powers, out.utility)
    return ended


@jit
def list_waiting(action: Ints32, batch: BatchState, queues: Floats, out: Floats) -> None:
    """For another simulator, each lane's first waiting packets in the order of service.

    A row of `out` becomes their number, then each one's client, reliability and slots left.
    """
    scratch = np.empty((2, queues.shape[2]), np.int32)
    for i, row in enumerate(out):
        end = 1
        if action.shape[1] == 1:
            scratch[0, 0] = action[i, 0]
        else:
            serving.line_up(action[i], batch.lanes[i], scratch[0], scratch[1])
        for n in scratch[0, : action.shape[1]]:
            if queues[i, PACKETS, n] and end < len(row):
                row[end], row[end + 1], row[end + 2] = n, batch.clients[i, RELIABILITY, n], queues[i, LEFT, n]
                end += 3
        row[0] = end // 3
