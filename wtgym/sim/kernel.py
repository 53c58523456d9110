"""The dynamics of a period of the paper's traffic, compiled. `slot_kernel` plays any with the same parts.

Both kernels take a group of lanes through one stage after another. A stage is a chain of steps that each wait
for the last, and the processor overlaps the chains of different lanes. Indices are unsigned where that
matters, which spares Numba its test for negative ones.
"""

import numpy as np

from wtgym._jit import helper, jit
from wtgym._packs import PACK, Pack, load, pack_of, prefetch, shaped, store
from wtgym._types import Floats, Ints, Ints32
from wtgym.sim import measures, rows, serving
from wtgym.sim.changes import change_conditions
from wtgym.sim.measures import log_of, place, put
from wtgym.sim.outcomes import Outcome
from wtgym.sim.rows import CHANGES, DELIVERIES, PERIOD, RELIABILITY, WAITING, BatchState, given
from wtgym.sim.serving import ATTEMPTS, DELIVERED, GROUP, SPARE, Queues
from wtgym.task.layout import PERIOD_STARTS

RECENT_DECAY = 0.7
"""What a period's attempts still count for in the recent success rate, one period later."""


@helper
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


@helper
def _add(row: Floats, n: int, amounts: Pack) -> None:
    store(row, n, load(row, n) + amounts)


@helper
def decay_and_add(row: Floats, n: int, amounts: Pack) -> None:
    # The tiny term stops the decay short of subnormal numbers, which are slow.
    store(row, n, RECENT_DECAY * load(row, n) + amounts + 1e-100)


@helper
def _recount(batch: BatchState, i: int, tallies: Ints32) -> None:
    """The attempts and deliveries of the period that lane i last played."""
    for cell in range(batch.slot_client.shape[1]):
        n = batch.slot_client[i, cell]
        if n >= 0:
            tallies[ATTEMPTS, n] += 1
            tallies[DELIVERED, n] = batch.slot_success[i, cell]


@helper
def _observe_clients(batch: BatchState, i: int, tallies: Ints32, log_powers: Floats, out: Outcome) -> None:
    """Write lane i's outcome for each client, and their `log_powers`, whose end is spare."""
    state, power, lane = batch.clients[i], batch.powers[rows.power_row(batch, i)], batch.lanes[i]
    period, spare = lane[PERIOD], log_powers[-2 * PACK :]
    periods, log_periods, log_next = float(max(period, 1)), log_of(period), log_of(period + 1)
    for start in range(0, state.shape[1], PACK):
        span = measures.span_at(start, out.attempts.shape[1], batch.room)
        n = span.n
        log_count, log_half_more = measures.logs_of(load(tallies[SPARE], n), period, spare)
        store(log_powers, n, measures.log_power(state, power, n, log_count, log_periods))
        tries, got = load(tallies[ATTEMPTS], n), load(tallies[DELIVERED], n)
        ratio = load(state[DELIVERIES], n) / periods
        worth = measures.log_worth(power, n, log_half_more - log_next, 0.0)
        own = tries, got, ratio, worth, load(state[WAITING], n)
        measures.write_shared_blocks(span, out.observation[i], state, lane, periods, own)
        put(span, out.attempts[i], tries)
        put(span, out.delivered[i], got)
        put(span, out.delivery_ratios[i], ratio)


@helper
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


@helper
def _play_group(
    move: int, lanes: Ints, ranks: Ints32, batch: BatchState, queues: Queues, floats: Floats, out: Outcome
) -> int:
    room, clients, slots, ended = batch.clients.shape[2], out.attempts.shape[1], 0, 0
    for row, i in enumerate(lanes):
        for n in range(0, room, PACK):
            store(queues.clients[row, ATTEMPTS], n, 0)
            store(queues.clients[row, DELIVERED], n, 0)
        if move == rows.STEP:
            prefetch(batch.clients, i + np.uint64(1))
            serving.join(queues, row, ranks[i], batch.clients[i], batch.lanes[i])
            slots = max(slots, batch.lanes[i, rows.SLOTS])
        else:
            _recount(batch, i, queues.clients[row])
    if move == rows.STEP:
        slots = serving.serve(queues, slots, given(batch.units, 1))
        for row, i in enumerate(lanes):
            serving.enter_cells(queues, row, slots, batch, i)
    for row, i in enumerate(lanes):
        state, lane, tallies = batch.clients[i], batch.lanes[i], queues.clients[row]
        if move == rows.STEP:
            _count(state, lane, tallies[ATTEMPTS], tallies[DELIVERED])
        if move != rows.OBSERVE and lane[CHANGES]:
            change_conditions(state, lane, batch.chains[i], batch.scripts[i])
        for n in range(0, room, PACK):  # As whole numbers, by which their logarithms are looked up.
            store(tallies[SPARE], n, load(state[DELIVERIES], n))
    for row, i in enumerate(lanes):
        prefetch(out.observation, i + np.uint64(1))
        prefetch(out.delivery_ratios, i + np.uint64(1))
        prefetch(out.attempts, i + np.uint64(1))
        _observe_clients(batch, i, queues.clients[row], floats[row * room :], out)
        _observe_slots(batch, i, out)
        ended += batch.lanes[i, PERIOD] == batch.lanes[i, rows.HORIZON]
    measures.write_estimates(batch, lanes, clients, out.observation)
    measures.write_utilities(batch, lanes, floats, out.utility)
    return ended


@helper
def _play(
    move: int, chosen: Ints, ranks: Ints32, batch: BatchState, queues: Queues, floats: Floats, out: Outcome
) -> int:
    batch, ended = rows.with_known_shapes(batch), 0
    queues = Queues(
        shaped(queues.clients, (4, batch.clients.shape[2])),
        queues.chances,
        queues.ends,
        queues.streams,
        shaped(queues.window, (1 if batch.units is None else len(queues.window), GROUP)),
        shaped(queues.cells, (2, GROUP)),
    )
    for first in range(0, len(chosen), GROUP):
        ended += _play_group(move, chosen[first : first + GROUP], ranks, batch, queues, floats, out)
    return ended


@jit
def play(move: int, chosen: Ints, ranks: Ints32, batch: BatchState, out: Outcome) -> int:
    """RESET the `chosen` lanes, STEP them a period on or just OBSERVE them, and write their rows of `out`.

    `ranks` (lanes, N) counts the clients ahead of each one. Returns how many lanes are at their horizon.
    """
    size, room = min(len(chosen), GROUP), given(batch.room, PACK)
    units = min(given(batch.units, 1), room)  # More would stay idle.
    queues = Queues(
        np.empty((size, 4, room), np.int32),
        np.empty(size * (room + units)),
        np.zeros((2, GROUP), np.int32),
        np.empty(GROUP, np.uint64),
        np.empty((units, GROUP), np.int32),
        np.empty((batch.slot_client.shape[1], 2, GROUP), np.int32),
    )
    floats = np.zeros(size * room + measures.WIDE)
    return _play(move, chosen.view(np.uint64), ranks, batch, queues, floats, out)
