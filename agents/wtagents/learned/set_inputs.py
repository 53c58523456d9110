"""`set_network.client_inputs`, compiled. A test holds the two equal."""

import math

import numpy as np

from wtagents._types import Array
from wtgym.toolkit import Floats, client_blocks, inline, jit, packs

PACK = packs.PACK
_BLOCKS, _place = len(client_blocks("period")), client_blocks("period").index
_ATTEMPTS, _DELIVERED, _RATIO, _SLOTS = map(
    _place, ("attempts", "delivered", "delivery_ratios", "slots_per_period")
)
_ESTIMATE, _RECENT, _REPORTED = (
    _place(f"{kind}_reliability") for kind in ("estimated", "recent", "reported")
)
_MARGINAL, _WAITING = _place("log_marginal_utility"), _place("waiting")
_LOG_SERIES = tuple(2 / k for k in range(19, 0, -2))
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
_TWO_TO_52 = int(np.float64(2**52).view(np.int64))


@inline
def log(x: packs.Pack) -> packs.Pack:
    """k·log 2 + 2·atanh((m − 1)/(m + 1)), where x = m·2^k with m near 1."""
    bits = packs.bits_as(x, np.int64)
    k = (bits - _ROOT_HALF + (1023 << 52)) >> 52
    m = packs.bits_as(bits - ((k - 1023) << 52), np.float64)
    s = (m - 1) / (m + 1)
    square, series = s * s, packs.pack_of(0, np.float64)
    for coefficient in _LOG_SERIES:
        series = packs.times_plus(series, square, coefficient)
    power = packs.bits_as(k + _TWO_TO_52, np.float64) - (2.0**52 + 1023)
    return packs.where(x > 0, packs.times_plus(power, math.log(2), series * s), np.nan)


@inline
def mean_of(row: Floats, clients: int) -> float:
    """Of its first `clients` numbers. It must go on to the end of their last pack."""
    total = packs.pack_of(0, np.float64)
    for n in range(0, clients, PACK):
        total += packs.where(packs.counting(n) < clients, packs.load(row, n), 0.0)
    return packs.total(total) / clients  # type: ignore[no-any-return]


@inline
def store_inputs(values: tuple[packs.Pack, ...], first: int, clients: int, out: Array) -> None:
    """Write each input of the pack of clients from `first` on, with zeros past the last client."""
    real = packs.counting(first) < clients
    for k in range(len(values)):
        packs.store(out[k], first, packs.where(real, values[k], 0.0))


@jit
def fill_inputs(observations: Array, clients: int, inputs: Array) -> None:
    """Write the inputs of rows of observations, as (lanes, INPUTS, clients in whole packs)."""
    flat, logs = np.ones(_BLOCKS * clients + PACK), np.ones((5, inputs.shape[2]))
    for lane in range(len(observations)):
        observation, out = observations[lane], inputs[lane]
        for start in range(0, _BLOCKS * clients, PACK):
            n = min(start, _BLOCKS * clients - PACK)
            packs.store(flat, n, packs.load(observation, n))
        clock, reported = np.float64(observation[-1]), mean_of(flat[_REPORTED * clients :], clients) > 0
        periods = math.expm1(clock)
        for n in range(0, clients, PACK):
            failures = packs.load(flat, _ATTEMPTS * clients + n) - packs.load(flat, _DELIVERED * clients + n)
            packs.store(logs[0], n, packs.load(flat, _ESTIMATE * clients + n))
            packs.store(logs[1], n, packs.load(flat, _RECENT * clients + n))
            packs.store(logs[2], n, packs.load(flat, _SLOTS * clients + n) * periods + 2)
            packs.store(logs[3], n, failures + 1)
            packs.store(logs[4], n, max(packs.load(flat, _REPORTED * clients + n), 1e-4))
        taken = logs[: 4 + reported].reshape(-1)
        for n in range(0, len(taken), PACK):  # In a short loop of their own, the processor overlaps them.
            packs.store(taken, n, log(packs.load(taken, n)))
        mean_marginal = mean_of(flat[_MARGINAL * clients :], clients)
        mean_estimate = mean_of(logs[0], clients)
        for n in range(0, clients, PACK):
            estimate, slots_used = packs.load(logs[0], n), packs.load(flat, _SLOTS * clients + n) * periods
            values = (
                packs.load(flat, _MARGINAL * clients + n) - mean_marginal,
                estimate,
                estimate - mean_estimate,
                packs.load(logs[1], n) - estimate,
                (packs.load(logs[4], n) - estimate) * int(reported),
                packs.pack_of(reported, np.float64),
                2 / packs.sqrt(slots_used + 2),
                packs.load(logs[2], n) / 4 - 1,
                packs.load(flat, _RATIO * clients + n),
                packs.load(flat, _DELIVERED * clients + n),
                packs.load(logs[3], n),
                packs.load(flat, _WAITING * clients + n),
                packs.pack_of(clock / 4 - 1, np.float64),
                (estimate - mean_estimate) * 8 / packs.sqrt(slots_used + 16),
            )
            store_inputs(values, n, clients, out)
