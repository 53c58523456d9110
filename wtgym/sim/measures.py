"""What both kernels work out from the running totals: utilities, and the observation's first blocks."""

import math
from typing import Any

import numpy as np

from wtgym._jit import inline
from wtgym._packs import Pack, bits_as, load, pack_of, where
from wtgym._types import Floats, Floats32, Ints
from wtgym.sim.rows import (
    DELIVERIES,
    EXPONENT,
    LOG_NONE,
    LOG_WEIGHT,
    RECENT_DELIVERIES,
    RECENT_SLOTS,
    RELIABILITY,
    REPORTS,
    SCALE,
    SLOTS_USED,
)

# Either env's observation begins with these blocks of N.
CLIENT_FEATURES = (
    "attempts",
    "delivered",
    "delivery_ratios",
    "slots_per_period",
    "estimated_reliability",
    "recent_reliability",
    "log_marginal_utility",
    "waiting",
    "reported_reliability",
)
LOG_MARGINAL_LIMIT = 100.0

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
    log_deliveries = where(load(state[DELIVERIES], n) > 0, log_deliveries, load(power[LOG_NONE], n))
    return load(power[SCALE], n) * _expm1(load(power[EXPONENT], n) * (log_deliveries - log_cycles))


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
    return load(power[LOG_WEIGHT], n) + (load(power[EXPONENT], n) - 1) * log_ratio - log_cycles


@inline
def write_features(
    store: Any,
    observation: Floats32,
    clients: int,
    n: int,
    state: Floats,
    lane: Ints,
    periods: float,
    own: Any,
) -> None:
    """Write a pack of clients' `CLIENT_FEATURES`, of which each kernel brings five as its `own`."""
    attempts, delivered, ratio, worth, waiting = own
    deliveries, slots_used = load(state[DELIVERIES], n), load(state[SLOTS_USED], n)
    estimate = _single(deliveries + 1) / _single(slots_used + 2)
    recent_deliveries = load(state[RECENT_DELIVERIES], n) + pack_of(estimate, np.float64)
    recent = _single(recent_deliveries) / _single(load(state[RECENT_SLOTS], n) + 1)
    # With fewer clients than a pack, a block runs over into the next, which is written after it.
    store(observation, n, attempts)
    store(observation, n + clients, delivered)
    store(observation, n + 2 * clients, ratio)
    store(observation, n + 3 * clients, slots_used * (1 / periods))
    store(observation, n + 4 * clients, estimate)
    store(observation, n + 5 * clients, recent)
    store(observation, n + 6 * clients, min(max(worth, -LOG_MARGINAL_LIMIT), LOG_MARGINAL_LIMIT))
    store(observation, n + 7 * clients, waiting)
    store(observation, n + 8 * clients, load(state[RELIABILITY], n) * lane[REPORTS])


@inline
def _single(pack: Pack) -> Pack:
    return pack_of(pack, np.float32)
