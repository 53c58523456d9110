"""What both kernels work out from the running totals: utilities, and the observation's first blocks."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from wtgym._jit import inline
from wtgym._packs import Pack, bits_as, load, pack_of, where
from wtgym._types import Floats, Floats32, Ints
from wtgym.sim import rows
from wtgym.sim.rows import DELIVERIES, EXPONENT
from wtgym.task.layout import LOG_LIMIT, PERIOD_STARTS

Store: TypeAlias = Callable[..., object]
"""`store`, or `store_some` where there are fewer clients than a pack."""

_LOGS = np.array([(math.log(max(k, 1)), math.log(k + 0.5)) for k in range(1 << 13)])
_EXPM1_SERIES = tuple(1 / math.factorial(k) for k in range(12, 0, -1))
_ROUNDER = 1.5 * 2**52  # Adding this rounds a float to a whole number, which then stands in its low bits.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


@inline
def _expm1(x: Pack) -> Pack:
    """exp(x) − 1 in plain arithmetic, which works on a pack where the C library's call cannot."""
    x = min(max(x, -700.0), 709.0)
    shifted = x * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    series = pack_of(0, np.float64)
    for coefficient in _EXPM1_SERIES:
        series = (series + coefficient) * r
    two_to_the_k = bits_as((bits_as(shifted, np.int64) + 1023) << 52, np.float64)
    return two_to_the_k * series + (two_to_the_k - 1)


@inline
def log_of(count: int) -> float:
    """log(max(count, 1))."""
    return _LOGS[count, 0] if count < len(_LOGS) else math.log(count)


@inline
def log_half_more(count: int) -> float:
    """log(count + ½)."""
    return _LOGS[count, 1] if count < len(_LOGS) else math.log(count + 0.5)


@inline
def take_logs(state: Floats, period: int, clients: int, log_counts: Floats, log_halves: Floats) -> None:
    """log D and log(D + ½) of each client, from a table while the episode is young enough."""
    if period < len(_LOGS):
        for n in range(clients):
            count = np.uint64(np.int64(state[DELIVERIES, n]))
            log_counts[n], log_halves[n] = _LOGS[count, 0], _LOGS[count, 1]
    else:
        for n in range(clients):
            count = state[DELIVERIES, n]
            log_counts[n], log_halves[n] = math.log(max(count, 1.0)), math.log(count + 0.5)


@inline
def utilities(state: Floats, power: Floats, n: int, log_deliveries: Pack, log_cycles: Pack) -> Pack:
    """U(D / cycles) for a pack of power utilities."""
    log_deliveries = where(load(state[DELIVERIES], n) > 0, log_deliveries, load(power[rows.LOG_NONE], n))
    return load(power[rows.SCALE], n) * _expm1(load(power[EXPONENT], n) * (log_deliveries - log_cycles))


@inline
def total(values: Floats) -> float:
    """Their sum, in one fixed order."""
    so_far = 0.0
    for n in range(len(values)):
        so_far += values[n]
    return so_far


@inline
def log_worth(power: Floats, n: int, log_ratio: Pack, log_cycles: Pack) -> Pack:
    """Of a delivery, for a pack of power utilities: log(U′(ratio) ÷ the cycles in a period)."""
    return load(power[rows.LOG_WEIGHT], n) + (load(power[EXPONENT], n) - 1) * log_ratio - log_cycles


@inline
def place(start: tuple[int, int, int], clients: int, slots: int) -> int:
    """Where a block of the observation begins, from its entry in the layout's `STARTS`."""
    return start[0] * clients + start[1] * slots + start[2]


@inline
def write_shared_blocks(
    store: Store,
    observation: Floats32,
    clients: int,
    n: int,
    state: Floats,
    lane: Ints,
    periods: float,
    own: tuple[Pack, Pack, Pack, Pack, Pack],
) -> None:
    """Write a pack of clients' blocks that both envs have, of which each kernel brings five as its `own`."""
    attempts, delivered, ratio, worth, waiting = own
    deliveries, slots_used = load(state[DELIVERIES], n), load(state[rows.SLOTS_USED], n)
    estimate = _single(deliveries + 1) / _single(slots_used + 2)
    recent_deliveries = load(state[rows.RECENT_DELIVERIES], n) + pack_of(estimate, np.float64)
    recent = _single(recent_deliveries) / _single(load(state[rows.RECENT_SLOTS], n) + 1)
    worth, reported = (
        min(max(worth, -LOG_LIMIT), LOG_LIMIT),
        load(state[rows.RELIABILITY], n) * lane[rows.REPORTS],
    )
    # In the layout's order: with fewer clients than a pack, each block runs over into the next.
    store(observation, n + place(PERIOD_STARTS.attempts, clients, 0), attempts)
    store(observation, n + place(PERIOD_STARTS.delivered, clients, 0), delivered)
    store(observation, n + place(PERIOD_STARTS.delivery_ratios, clients, 0), ratio)
    store(observation, n + place(PERIOD_STARTS.slots_per_period, clients, 0), slots_used * (1 / periods))
    store(observation, n + place(PERIOD_STARTS.estimated_reliability, clients, 0), estimate)
    store(observation, n + place(PERIOD_STARTS.recent_reliability, clients, 0), recent)
    store(observation, n + place(PERIOD_STARTS.log_marginal_utility, clients, 0), worth)
    store(observation, n + place(PERIOD_STARTS.waiting, clients, 0), waiting)
    store(observation, n + place(PERIOD_STARTS.reported_reliability, clients, 0), reported)


@inline
def _single(pack: Pack) -> Pack:
    return pack_of(pack, np.float32)
