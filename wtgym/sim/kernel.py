"""The dynamics of a period of the paper's traffic, compiled. `slot_kernel` plays any with the same parts.

Both kernels take a group of lanes through one stage after another. A stage is a chain of steps that each wait
for the last, and the processor overlaps the chains of different lanes. Indices are unsigned where that
matters, which spares Numba its test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from wtgym._jit import inline, jit
from wtgym._packs import (
    PACK,
    Pack,
    bit_mask,
    load,
    loader,
    pack_of,
    prefetch,
    shaped,
    store,
    store_first,
    take,
    where,
)
from wtgym._types import Floats, Ints, Ints32
from wtgym.sim import measures, rows
from wtgym.sim.changes import change_conditions
from wtgym.sim.draws import CHANNEL_STREAM, TIE_STREAM, random_stream, uniform, uniforms
from wtgym.sim.measures import log_of, place, put
from wtgym.sim.outcomes import Outcome
from wtgym.sim.rows import CHANGES, DELIVERIES, PERIOD, RELIABILITY, WAITING, BatchState, given
from wtgym.task.layout import PERIOD_STARTS

RECENT_DECAY = 0.7
"""What a period's attempts still count for in the recent success rate, one period later."""
_GROUP = 2 * PACK
_load_group = loader(_GROUP)
_QUEUE, _ATTEMPTS, _DELIVERED, _COUNTS = range(4)


class _Group(NamedTuple):
    """The present period of up to a pack of lanes. A place is an index in a lane's queue."""

    lanes: Ints  # (lanes,): their indices in the batch, unsigned
    clients: Ints32  # (lanes, 4, N): the _QUEUE of waiting clients, and each one's _ATTEMPTS and _DELIVERED
    chances: Floats  # (lanes × (N + units),): the reliability at each place, and 0 past the queue's end
    queued: Ints  # (_GROUP,): the queues' lengths
    streams: Ints  # (_GROUP,): the keys of the period's draws, unsigned
    window: Ints32  # (units, _GROUP): the places that the coming slot serves, as indices in `chances`
    cells: (
        Ints32  # (cells, 2, _GROUP): the same for each cell that has been played, and whether it got through
    )
    log_powers: Floats  # For `measures.write_utilities`.
    spare: Floats  # Two packs.


@inline
def line_up(ranks: Ints32, lane: Ints, order: Ints32, tied: Ints32) -> None:
    """Turn ranks into an ordering. Clients of one rank are shuffled as they are placed."""
    clients, ahead = len(ranks), 0
    for n in range(clients):
        rank = np.uint32(ranks[n])
        order[rank], ahead = n, ahead + np.int64(rank)  # type: ignore[assignment]
    if ahead == clients * (clients - 1) // 2:  # Any tie would lower the sum.
        return
    stream = random_stream(lane, TIE_STREAM)
    for n in range(0, clients, PACK):
        store(tied, n, 0)
    for n in range(clients):
        first = np.uint64(ranks[n])
        earlier = tied[first]
        tied[first] = earlier + 1
        if earlier:
            drawn = first + np.uint64(uniform(stream, n) * (earlier + 1))
            order[first + np.uint64(earlier)] = order[drawn]
            order[drawn] = n
        else:
            order[first] = n


@inline
def _queue(ranks: Ints32, batch: BatchState, i: int, group: _Group, row: int) -> None:
    """Line up lane i's clients whose packets wait."""
    state, lane, queue, queued = batch.clients[i], batch.lanes[i], group.clients[row, _QUEUE], len(ranks)
    line_up(ranks, lane, queue, group.clients[row, _COUNTS])
    if lane[CHANGES]:
        queued = 0
        for position in range(len(ranks)):
            queue[np.uint64(queued)] = n = np.uint32(queue[position])
            queued += state[WAITING, n] > 0
    chances = group.chances[row * (len(queue) + len(group.window)) :]
    for position in range(queued):
        chances[position] = state[RELIABILITY, np.uint32(queue[position])]
    for unit in range(len(group.window)):
        chances[np.uint64(queued + unit)] = 0
    group.queued[0, row] = start = row * (len(queue) + len(group.window))
    group.queued[1, row], group.streams[row] = start + queued, random_stream(lane, CHANNEL_STREAM)


@inline
def clear_cells(batch: BatchState, i: int) -> None:
    """Nobody has been served yet in lane i's period."""
    for cell in range(0, batch.slot_client.shape[1], PACK):
        store_first(batch.slot_client[i], cell, -1, batch.slot_client.shape[1] - cell)
        store_first(batch.slot_success[i], cell, 0, batch.slot_client.shape[1] - cell)


@inline
def gets_through(draw: Pack, chance: Pack) -> Pack:
    """The rule of every attempt: its cell's one draw is below the reliability of whoever it serves."""
    return draw < chance


@inline
def _serve(group: _Group, slots: int, units: int) -> int:
    """Give each slot's units to the first clients in the queue whose packets still wait, in every lane.

    Returns the slots until every queue was empty, or all of them.
    """
    window, streams = group.window, _load_group(group.streams, 0)
    starts, ends = _load_group(group.queued[0], 0), _load_group(group.queued[1], 0)
    coming = starts + len(window)
    for unit in range(len(window)):
        store(window[unit], 0, starts + unit)
    for slot in range(slots):
        if not bit_mask(_load_group(window[0], 0) < ends):
            return slot
        for back in range(len(window)):
            unit = len(window) - 1 - back
            served, cell = _load_group(window[unit], 0), np.uint64(slot * units + unit)
            success = gets_through(uniforms(streams, cell), take(group.chances, served))
            store(group.cells[cell, 0], 0, served)
            store(group.cells[cell, 1], 0, success)
            for later in range(unit, len(window)):  # On a success, those behind it move up.
                behind = _load_group(window[later + 1], 0) if later + 1 < len(window) else coming
                store(window[later], 0, where(success, behind, _load_group(window[later], 0)))
            coming += pack_of(success, np.int32)
    return slots


@inline
def _enter_cells(batch: BatchState, i: int, group: _Group, row: int, slots: int) -> None:
    """Put what `_serve` found in lane i's cells, and in its clients' tallies."""
    served, successes, tallies = batch.slot_client[i], batch.slot_success[i], group.clients[row]
    start, units, queued = (
        group.queued[0, row],
        given(batch.units, 1),
        group.queued[1, row] - group.queued[0, row],
    )
    clear_cells(batch, i)
    tries = 0
    for slot in range(min(slots, batch.lanes[i, rows.SLOTS])):
        for unit in range(len(group.window)):
            cell = np.uint64(slot * units + unit)
            position = np.uint64(group.cells[cell, 0, row] - start)
            if position < np.uint64(queued):
                n, success = np.uint32(tallies[_QUEUE, position]), group.cells[cell, 1, row]
                served[cell], successes[cell] = n, success
                tries = tries + 1 if batch.units is None else tallies[_ATTEMPTS, n] + 1
                tallies[_ATTEMPTS, n], tallies[_DELIVERED, n] = tries, success
                tries &= success - 1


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
    lane[PERIOD] += 1


@inline
def _add(row: Floats, n: int, amounts: Pack) -> None:
    store(row, n, load(row, n) + amounts)


@inline
def decay_and_add(row: Floats, n: int, amounts: Pack) -> None:
    # The tiny term stops the decay short of subnormal numbers, which are slow.
    store(row, n, RECENT_DECAY * load(row, n) + amounts + 1e-100)


@inline
def _recount(batch: BatchState, i: int, tallies: Ints32) -> None:
    """The attempts and deliveries of the period that lane i last played."""
    for cell in range(batch.slot_client.shape[1]):
        n = batch.slot_client[i, cell]
        if n >= 0:
            tallies[_ATTEMPTS, n] += 1
            tallies[_DELIVERED, n] = batch.slot_success[i, cell]


@inline
def _observe_clients(batch: BatchState, i: int, group: _Group, row: int, out: Outcome) -> None:
    """Write lane i's outcome for each client, and their `log_powers`."""
    state, power, lane, clients = (
        batch.clients[i],
        batch.powers[rows.power_row(batch, i)],
        batch.lanes[i],
        out.attempts.shape[1],
    )
    period = lane[PERIOD]
    periods, log_periods, log_next = float(max(period, 1)), log_of(period), log_of(period + 1)
    room, tallies = batch.room, group.clients[row]
    for start in range(0, state.shape[1], PACK):
        n = measures.pack_start(room, start, clients)
        tries, got, deliveries = (
            load(tallies[_ATTEMPTS], n),
            load(tallies[_DELIVERED], n),
            load(state[DELIVERIES], n),
        )
        log_count, log_half_more = measures.logs_of(load(tallies[_COUNTS], n), period, group.spare)
        store(
            group.log_powers,
            row * state.shape[1] + n,
            measures.log_power(state, power, n, log_count, log_periods),
        )
        ratio, worth = deliveries / periods, measures.log_worth(power, n, log_half_more - log_next, 0.0)
        own = tries, got, ratio, worth, load(state[WAITING], n)
        measures.write_shared_blocks(room, out.observation[i], clients, n, state, lane, periods, own)
        put(room, clients, out.attempts[i], n, tries)
        put(room, clients, out.delivered[i], n, got)
        put(room, clients, out.delivery_ratios[i], n, ratio)


@inline
def _observe_slots(batch: BatchState, i: int, out: Outcome) -> None:
    """Write the rest of it: each cell's client, each cell's success, and the clock."""
    served, successes = batch.slot_client[i], batch.slot_success[i]
    observation, clients, cells = out.observation[i], out.attempts.shape[1], len(served)
    served_at = place(PERIOD_STARTS.slot_client, clients, cells)
    successes_at = place(PERIOD_STARTS.slot_success, clients, cells)
    for start in range(0, cells if cells >= PACK else 0, PACK):
        cell = min(start, cells - PACK)
        store(observation, served_at + cell, load(served, cell))
        store(observation, successes_at + cell, load(successes, cell))
        store(out.slot_client[i], cell, load(served, cell))
        store(out.slot_success[i], cell, load(successes, cell))
    for cell in range(cells if cells < PACK else 0):
        observation[served_at + cell] = out.slot_client[i, cell] = served[cell]
        observation[successes_at + cell] = out.slot_success[i, cell] = successes[cell]
    observation[-1] = log_of(batch.lanes[i, PERIOD] + 1)  # An objective's own blocks stand before the clock.


@inline
def _play_group(move: int, ranks: Ints32, batch: BatchState, group: _Group, out: Outcome) -> int:
    ended = slots = 0
    for row, i in enumerate(group.lanes):
        for n in range(0, batch.clients.shape[2], PACK):
            store(group.clients[row, _ATTEMPTS], n, 0)
            store(group.clients[row, _DELIVERED], n, 0)
        if move == rows.STEP:
            prefetch(batch.clients, i + np.uint64(1))
            _queue(ranks[i], batch, i, group, row)
            slots = max(slots, batch.lanes[i, rows.SLOTS])
        else:
            _recount(batch, i, group.clients[row])
    if move == rows.STEP:
        slots = _serve(group, slots, given(batch.units, 1))
        for row, i in enumerate(group.lanes):
            _enter_cells(batch, i, group, row, slots)
    for row, i in enumerate(group.lanes):
        state, lane = batch.clients[i], batch.lanes[i]
        if move == rows.STEP:
            _count(state, lane, group.clients[row, _ATTEMPTS], group.clients[row, _DELIVERED])
        for n in range(0, state.shape[1], PACK):
            store(group.clients[row, _COUNTS], n, load(state[DELIVERIES], n))
        if move != rows.OBSERVE and lane[CHANGES]:
            change_conditions(state, lane, batch.chains[i], batch.scripts[i])
    for row, i in enumerate(group.lanes):
        prefetch(out.observation, i + np.uint64(1))
        prefetch(out.delivery_ratios, i + np.uint64(1))
        prefetch(out.attempts, i + np.uint64(1))
        _observe_clients(batch, i, group, row, out)
        _observe_slots(batch, i, out)
        ended += batch.lanes[i, PERIOD] == batch.lanes[i, rows.HORIZON]
    measures.write_estimates(batch, group.lanes, out.attempts.shape[1], out.observation)
    measures.write_utilities(batch, group.lanes, group.log_powers, out.attempts.shape[1], out.utility)
    return ended


@jit
def play(move: int, chosen: Ints, ranks: Ints32, batch: BatchState, out: Outcome) -> int:
    """RESET the `chosen` lanes, STEP them a period on or just OBSERVE them, and write their rows of `out`.

    `ranks` (lanes, N) counts the clients ahead of each one. Returns how many lanes are at their horizon.
    """
    size, room, units = min(len(chosen), _GROUP), given(batch.room, PACK), given(batch.units, 1)
    width, floats = min(units, room), np.zeros(size * room + measures.WIDE + 2 * PACK)
    group = _Group(
        chosen.view(np.uint64),
        np.empty((size, 4, room), np.int32),
        np.empty(size * (room + width)),
        np.zeros((2, _GROUP), np.int32),
        np.zeros(_GROUP, np.uint64),
        np.empty((width, _GROUP), np.int32),
        np.empty((batch.slot_client.shape[1], 2, _GROUP), np.int32),
        floats,
        floats[-2 * PACK :],
    )
    return _play(move, ranks, batch, group, out)


@inline
def _play(move: int, ranks: Ints32, batch: BatchState, every: _Group, out: Outcome) -> int:
    batch, room, ended = rows.with_known_shapes(batch), given(batch.room, PACK), 0
    clients, cells = shaped(every.clients, (4, room)), shaped(every.cells, (2, _GROUP))
    window = shaped(every.window, (1 if batch.units is None else len(every.window), _GROUP))
    for first in range(0, len(every.lanes), _GROUP):
        lanes = every.lanes[first : first + _GROUP]
        group = _Group(lanes, clients, every.chances, every.queued, every.streams, window, cells, *every[-2:])
        ended += _play_group(move, ranks, batch, group, out)
    return ended
