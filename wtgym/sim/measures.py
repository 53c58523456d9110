"""What both kernels work out from the running totals: utilities, and the observation's first blocks."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wtgym._jit import helper
from wtgym._packs import (
    PACK,
    Pack,
    add_in_order,
    bits_as,
    larger,
    load,
    loader,
    pack_of,
    smaller,
    store,
    store_first,
    take,
    where,
)
from wtgym._types import Floats, Floats32, Ints
from wtgym.sim import rows
from wtgym.sim.rows import DELIVERIES, EXPONENT
from wtgym.task.layout import LOG_LIMIT, PERIOD_STARTS

WIDE = 8 * PACK
"""How many utilities are worked out side by side, since each takes a long chain of arithmetic."""
_load_wide = loader(WIDE)
_LISTED = 1 << 13
_LOGS = np.array([0.0, *map(math.log, range(1, _LISTED))])
_HALF_LOGS = np.array(list(map(math.log, np.arange(0.5, _LISTED).tolist())))
_EXPM1_SERIES = tuple(1 / math.factorial(k) for k in range(12, 0, -1))
_ROUNDER = 1.5 * 2**52  # Adding this rounds a float to a whole number, which then stands in its low bits.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


@helper
def _expm1(x: Pack) -> Pack:
    """exp(x) − 1 in plain arithmetic, which works on a pack where the C library's call cannot."""
    x = smaller(larger(x, -700.0), 709.0)
    shifted = x * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    series = _EXPM1_SERIES[0] * r
    for coefficient in _EXPM1_SERIES[1:]:
        series = (series + coefficient) * r
    two_to_the_k = bits_as((bits_as(shifted, np.int64) + 1023) << 52, np.float64)
    return two_to_the_k * series + (two_to_the_k - 1)


@helper
def log_of(count: int) -> float:
    """log(max(count, 1))."""
    return _LOGS[np.uint64(count)] if count < _LISTED else math.log(count)


@helper
def log_half_more(count: int) -> float:
    """log(count + ½)."""
    return _HALF_LOGS[np.uint64(count)] if count < _LISTED else math.log(count + 0.5)


@helper
def logs_of(counts: Pack, most: int, spare: Floats) -> tuple[Pack, Pack]:
    """`log_of` and `log_half_more` for a pack of counts, none above `most`. `spare` holds two packs."""
    if most < _LISTED:
        return take(_LOGS, counts), take(_HALF_LOGS, counts)
    store(spare, 0, larger(pack_of(counts, np.float64), 1.0))
    store(spare, PACK, pack_of(counts, np.float64) + 0.5)
    for k in range(len(spare)):
        spare[k] = math.log(spare[k])
    return load(spare, 0), load(spare, PACK)


class Span(NamedTuple):
    """A pack of the `clients`, from client `n` on. `room` is the `BatchState`'s."""

    n: int
    clients: int
    room: int | None


@helper
def span_at(start: int, clients: int, room: int | None) -> Span:
    """The outputs have no room to spare. So a last pack overlaps the one before, if there is one."""
    return Span(0 if room is None else min(start, clients - PACK), clients, room)


@helper
def put(span: Span, row: NDArray[np.generic], pack: Pack, start: int = 0) -> None:
    """Store it in an output, whose clients begin at `start`."""
    if span.room is None:
        store_first(row, start, pack, span.clients)
    else:
        store(row, start + span.n, pack)


@helper
def show(span: Span, observation: Floats32, block: tuple[int, int, int], pack: Pack) -> None:
    """Store it in a block of the observation, given by its entry in the layout's `STARTS`."""
    put(span, observation, pack, place(block, span.clients, 0))


@helper
def log_power(state: Floats, power: Floats, n: int, log_deliveries: Pack, log_cycles: Pack) -> Pack:
    """log(q^exponent) at q = D / cycles, for a pack of power utilities."""
    log_deliveries = where(load(state[DELIVERIES], n) > 0, log_deliveries, load(power[rows.LOG_NONE], n))
    return load(power[EXPONENT], n) * (log_deliveries - log_cycles)


@helper
def write_utilities(batch: rows.BatchState, lanes: Ints, log_powers: Floats, out: Floats) -> None:
    """Σ scale · (q^exponent − 1) for these lanes, from their rows in `log_powers`, with `WIDE` to spare."""
    room = batch.clients.shape[2]
    for start in range(0, len(lanes) * room, WIDE):
        store(log_powers, start, _expm1(_load_wide(log_powers, start)))
    for row, i in enumerate(lanes):
        scales, total = batch.powers[rows.power_row(batch, i), rows.SCALE], 0.0
        for n in range(0, room, PACK):  # Past the last client, scales are 0.
            total = add_in_order(total, load(scales, n) * load(log_powers, row * room + n))
        out[i] = total


@helper
def log_worth(power: Floats, n: int, log_ratio: Pack, log_cycles: Pack) -> Pack:
    """Of a delivery, for a pack of power utilities: log(U′(ratio) ÷ the cycles in a period)."""
    return load(power[rows.LOG_WEIGHT], n) + (load(power[EXPONENT], n) - 1) * log_ratio - log_cycles


@helper
def place(start: tuple[int, int, int], clients: int, slots: int) -> int:
    """Where a block of the observation begins, from its entry in the layout's `STARTS`."""
    return start[0] * clients + start[1] * slots + start[2]


@helper
def write_shared_blocks(
    span: Span, observation: Floats32, state: Floats, lane: Ints, periods: float, own: tuple[Pack, ...]
) -> None:
    """Write a pack of clients' blocks that both envs have, of which each kernel brings five as its `own`."""
    attempts, delivered, ratio, worth, waiting = own
    slots_used, reliability = load(state[rows.SLOTS_USED], span.n), load(state[rows.RELIABILITY], span.n)
    show(span, observation, PERIOD_STARTS.attempts, attempts)
    show(span, observation, PERIOD_STARTS.delivered, delivered)
    show(span, observation, PERIOD_STARTS.delivery_ratios, ratio)
    show(span, observation, PERIOD_STARTS.slots_per_period, slots_used * (1 / periods))
    show(span, observation, PERIOD_STARTS.log_marginal_utility, smaller(larger(worth, -LOG_LIMIT), LOG_LIMIT))
    show(span, observation, PERIOD_STARTS.waiting, waiting)
    show(span, observation, PERIOD_STARTS.reported_reliability, reliability * lane[rows.REPORTS])


@helper
def write_estimates(batch: rows.BatchState, lanes: Ints, clients: int, observations: Floats32) -> None:
    """Write the other two, which estimate each client's reliability, for these lanes."""
    for i in lanes:
        state = batch.clients[i]
        for start in range(0, state.shape[1], PACK):
            span = span_at(start, clients, batch.room)
            deliveries, slots_used = load(state[DELIVERIES], span.n), load(state[rows.SLOTS_USED], span.n)
            estimate = _single(deliveries + 1) / _single(slots_used + 2)
            recent_deliveries = load(state[rows.RECENT_DELIVERIES], span.n) + pack_of(estimate, np.float64)
            recent = _single(recent_deliveries) / _single(load(state[rows.RECENT_SLOTS], span.n) + 1)
            show(span, observations[i], PERIOD_STARTS.estimated_reliability, estimate)
            show(span, observations[i], PERIOD_STARTS.recent_reliability, recent)


@helper
def _single(pack: Pack) -> Pack:
    return pack_of(pack, np.float32)
