"""Serving a period of the paper's traffic: from each lane's ranks to whom each cell serves, and how it went.

Each slot must wait for the last one's outcome. So a group of lanes is served at once, with a lane in each
place of a pack.
"""

from typing import NamedTuple

import numpy as np

from wtgym._jit import helper
from wtgym._packs import PACK, Pack, bit_mask, loader, pack_of, store, store_first, take, where
from wtgym._types import Floats, Ints, Ints32
from wtgym.sim.draws import CHANNEL_STREAM, TIE_STREAM, random_stream, uniform, uniforms
from wtgym.sim.rows import CHANGES, RELIABILITY, SLOTS, WAITING, BatchState, given

GROUP = 2 * PACK
_load_group = loader(GROUP)
QUEUE, ATTEMPTS, DELIVERED, SPARE = range(4)
"""The rows of `Queues.clients`: those that wait, in order; what each client got; and a row to work in."""


class Queues(NamedTuple):
    """Of a group of lanes, each in a row. A place is an index in `chances`, which holds all their queues."""

    clients: Ints32  # (rows, 4, N)
    chances: Floats  # (rows × (N + units),): each queue's reliabilities, and then a 0 for each unit
    ends: Ints32  # (2, GROUP): the places at which each queue begins and ends
    streams: Ints  # (GROUP,): the keys of the period's draws, unsigned
    window: Ints32  # (units, GROUP): the places that the coming slot serves
    cells: Ints32  # (cells, 2, GROUP): the place that each cell served, and whether that got through


@helper
def gets_through(draw: Pack, chance: Pack) -> Pack:
    """The rule of every attempt: its cell's one draw is below the reliability of whoever it serves."""
    return draw < chance


@helper
def line_up(ranks: Ints32, lane: Ints, order: Ints32, tied: Ints32) -> None:
    """Turn ranks into an ordering. Clients of one rank are shuffled as they are placed."""
    clients, ahead = len(ranks), np.int64(0)
    for n in range(clients):
        order[np.uint32(ranks[n])], ahead = n, ahead + ranks[n]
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


@helper
def join(queues: Queues, row: int, ranks: Ints32, state: Floats, lane: Ints) -> None:
    """Queue a lane's clients whose packets wait, by their ranks."""
    queue, length = queues.clients[row, QUEUE], len(ranks)
    line_up(ranks, lane, queue, queues.clients[row, SPARE])
    if lane[CHANGES]:
        length = 0
        for position in range(len(ranks)):
            queue[np.uint64(length)] = n = np.uint32(queue[position])
            length += state[WAITING, n] > 0
    start = row * (len(queue) + len(queues.window))
    chances = queues.chances[start:]
    for position in range(length):
        chances[position] = state[RELIABILITY, np.uint32(queue[position])]
    for unit in range(len(queues.window)):
        chances[np.uint64(length + unit)] = 0
    queues.ends[0, row], queues.ends[1, row] = start, start + length
    queues.streams[row] = random_stream(lane, CHANNEL_STREAM)


@helper
def serve(queues: Queues, slots: int, units: int) -> int:
    """Give each slot's units to the first clients in each queue whose packets still wait.

    Returns the slots that were played before every queue was empty.
    """
    window, streams = queues.window, _load_group(queues.streams, 0)
    starts, ends = _load_group(queues.ends[0], 0), _load_group(queues.ends[1], 0)
    for unit in range(len(window)):
        store(window[unit], 0, starts + unit)
    coming = starts + len(window)
    for slot in range(slots):
        if not bit_mask(_load_group(window[0], 0) < ends):
            return slot
        for back in range(len(window)):  # The last first, so that none that moves up is served twice.
            unit = len(window) - 1 - back
            served, cell = _load_group(window[unit], 0), np.uint64(slot * units + unit)
            success = gets_through(uniforms(streams, cell), take(queues.chances, served))  # type: ignore[arg-type]
            store(queues.cells[cell, 0], 0, served)
            store(queues.cells[cell, 1], 0, success)
            for later in range(unit, len(window)):  # On a success, those behind it move up.
                behind = _load_group(window[later + 1], 0) if later + 1 < len(window) else coming
                store(window[later], 0, where(success, behind, _load_group(window[later], 0)))
            coming += pack_of(success, np.int32)
    return slots


@helper
def enter_cells(queues: Queues, row: int, slots: int, batch: BatchState, i: int) -> None:
    """Put what a row was given in its first `slots` in lane i's cells, and in its clients' tallies."""
    served, successes, clients = batch.slot_client[i], batch.slot_success[i], queues.clients[row]
    start, units, tries = queues.ends[0, row], given(batch.units, 1), 0
    length = np.uint64(queues.ends[1, row] - start)
    clear_cells(batch, i)
    for slot in range(min(slots, batch.lanes[i, SLOTS])):
        for unit in range(len(queues.window)):
            cell = np.uint64(slot * units + unit)
            position, success = np.uint64(queues.cells[cell, 0, row] - start), queues.cells[cell, 1, row]
            if position < length:
                n = np.uint32(clients[QUEUE, position])
                served[cell], successes[cell] = n, success
                # On one unit a client's attempts come in a row, and counting them so is quicker.
                tries = (tries if batch.units is None else clients[ATTEMPTS, n]) + 1
                clients[ATTEMPTS, n], clients[DELIVERED, n] = tries, success
                tries &= success - 1


@helper
def clear_cells(batch: BatchState, i: int) -> None:
    """Nobody has been served yet in lane i's period."""
    cells = batch.slot_client.shape[1]
    for cell in range(0, cells, PACK):
        store_first(batch.slot_client[i], cell, -1, cells - cell)
        store_first(batch.slot_success[i], cell, 0, cells - cell)
