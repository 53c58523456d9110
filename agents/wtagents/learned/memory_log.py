"""What the memory network keeps of the "outcomes" that it has seen. Policy files fix every line here.

Nothing in this file is learned. It counts each client's outcomes, logs those of the last `LAGS` periods, and
measures how alike outcomes have been at each lag, over all clients.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from wtagents._types import Array
from wtagents.learned import memory_counts
from wtagents.learned.memory_counts import ATTEMPTS, DELIVERED, EXPONENT, LOG_WEIGHT, WAITING
from wtgym.toolkit import Floats, Ints, View, inline, jit, packs

PACK = packs.PACK
LAGS, HEADS = 256, 3
INPUTS, LAG_INPUTS = 22 + memory_counts.INPUTS, 6
_Rings: TypeAlias = NDArray[np.int8]
_ByHead: TypeAlias = tuple[packs.Pack, packs.Pack, packs.Pack]

_DELIVERIES, _SLOTS, _FIRST_SUCCESSES, _PERIODS_TRIED, _PERIODS_IDLE = range(5)
_SUCCESS, _TRIES, _SURPRISE = range(3)
_MOST_ATTEMPTS = 4
"""Only so many of a period's attempts are logged, so that one outage does not outweigh many good periods."""
_UNIT = 15
"""A surprise, a first attempt's outcome less its usual one, is logged in whole 15ths."""
_NEARNESS = np.stack([np.log(np.arange(1, LAGS + 1)) / 3 - 1, np.arange(1, LAGS + 1) ** -0.5])


class Log:
    """The past of a batch of episodes. With `room`, it can still be read as it was so many steps ago."""

    def __init__(self, lanes: int, clients: int, dtype: DTypeLike, room: int = 0) -> None:
        self.shape, self._dtype, self._length = (lanes, clients), dtype, LAGS + room
        self._counts, self._periods = np.zeros((lanes, 5, clients)), np.zeros(lanes, np.int64)
        self._sequels = (
            np.zeros((lanes, memory_counts.OWN_ROWS, clients)),
            np.zeros((lanes, memory_counts.CASES, 2)),
        )
        self._likeness = np.zeros((lanes, 3, LAGS))
        # Newest first and written twice, so that any LAGS periods in a row lie side by side.
        self._rings = np.zeros((lanes, clients, 3, 2 * self._length), np.int8)
        self.place = 0
        """Where the last period stands."""

    def add(self, view: View, cycles: ArrayLike = 1) -> tuple[Array, Array]:
        """Take in an observation. Returns inputs (lanes, clients, INPUTS) and (lanes, LAG_INPUTS, LAGS)."""
        parts = view.attempts, view.delivered, view.waiting, view.log_weight, view.exponent
        now = np.stack(parts, axis=-2, dtype=np.float64).reshape(self.shape[0], 5, -1)
        self._periods = np.where(np.ravel(view.clock) > 0, self._periods + 1, 0)
        self.place = (self.place - 1) % self._length
        inputs = np.empty((*self.shape, INPUTS), self._dtype)
        lag_inputs = np.empty((self.shape[0], LAG_INPUTS, LAGS), self._dtype)
        state = self._periods, self._counts, self._likeness, self._rings, *self._sequels
        _add(now, np.full(self.shape[1], cycles, np.float64), self.place, *state, inputs, lag_inputs)
        return inputs, lag_inputs

    def recall(self, attention: Array, places: Ints, lanes: slice | Ints = slice(None)) -> Array:
        """Each head's weighted successes and attempts: (steps, lanes, clients, 2, HEADS).

        `attention` is (steps, lanes, HEADS, LAGS), and `places` has each step's `place`.
        """
        return _recall(self._rings[lanes], places, np.ascontiguousarray(attention))

    def slopes(self, by_recalled: Array, places: Ints, lanes: slice | Ints) -> Array:
        """From a loss's slopes by what `recall` gave, those by the attention."""
        return _slopes(self._rings[lanes], places, np.ascontiguousarray(by_recalled))


@inline
def _log_period(now: Floats, place: int, period: int, counts: Floats, rings: _Rings) -> None:
    """Count and log one lane's period."""
    length = rings.shape[2] // 2
    for n in range(len(rings)):
        attempts, delivered = now[ATTEMPTS, n], now[DELIVERED, n]
        tried, at_once = attempts > 0, attempts > 0 and attempts == delivered
        usual = (counts[_FIRST_SUCCESSES, n] + 1) / (counts[_PERIODS_TRIED, n] + 2)
        surprise = math.floor((at_once - usual) * _UNIT + 0.5) * tried
        logged = min(attempts, _MOST_ATTEMPTS * max(delivered, 1))
        successes = delivered * (logged == attempts) * min(1, 100 / max(logged, 1))
        for at in (place, place + length):
            rings[n, _SUCCESS, at], rings[n, _TRIES, at] = round(successes), min(logged, 100)
            rings[n, _SURPRISE, at] = surprise
        counts[_DELIVERIES, n] += delivered
        counts[_SLOTS, n] += attempts
        counts[_FIRST_SUCCESSES, n] += at_once
        counts[_PERIODS_TRIED, n] += tried
        counts[_PERIODS_IDLE, n] = 0 if tried else counts[_PERIODS_IDLE, n] + (period > 0)


@inline
def _add_lag_products(rings: _Rings, place: int, period: int, likeness: Floats) -> None:
    """Sum the products of the last period's surprises with earlier ones: plain, in size and squared."""
    # Older entries are of an earlier episode, and the oldest may just have been written over.
    lags = min(period, LAGS - 1)
    for lag in range(0, lags, PACK):
        total = size = square = packs.pack_of(0, np.float32)
        for n in range(len(rings)):
            surprises = rings[n, _SURPRISE]
            product = packs.pack_of(packs.load(surprises, place + 1 + lag), np.float32) * surprises[place]
            total += product
            size += packs.magnitude(product)
            square += product * product
        for row, single in enumerate((total, size, square)):
            sums = packs.where(packs.counting(lag) < lags, packs.pack_of(single, np.float64), 0.0)
            packs.store(likeness[row], lag, packs.load(likeness[row], lag) + sums)


@inline
def _fill_lag_inputs(period: int, likeness: Floats, work: Floats, out: Array) -> None:
    """Leave in `work` each lag's correlation, its significance, and the correlation that is beyond doubt."""
    most = packs.pack_of(0, np.float64)
    for lag in range(0, LAGS, PACK):
        total, size = packs.load(likeness[0], lag), packs.load(likeness[1], lag) + 4 * _UNIT**2
        noise = packs.sqrt(packs.load(likeness[2], lag) + _UNIT**4)
        sure = max(total - 1.5 * noise, 0) / size
        most = max(most, sure)
        packs.store(work[0], lag, total / size)
        packs.store(work[1], lag, 2 * total / (4 * noise + packs.magnitude(total)))
        packs.store(work[2], lag, sure)
    packs.store(work[3], 0, most)
    for k in range(PACK):
        work[3, 0] = max(work[3, 0], work[3, k])
    for lag in range(0, LAGS, PACK):
        packs.store(out[0], lag, 2 * packs.load(work[0], lag))
        packs.store(out[1], lag, packs.load(work[1], lag))
        packs.store(out[2], lag, packs.load(work[2], lag) * (2 / (work[3, 0] + 0.05)))
        packs.store(out[3], lag, packs.load(_NEARNESS[0], lag))
        packs.store(out[4], lag, packs.load(_NEARNESS[1], lag))
        packs.store(out[5], lag, packs.pack_of(packs.counting(lag) < period, np.float64))


@inline
def _mean(row: Floats, start: int, stop: int) -> float:
    total = 0.0
    for k in range(start, stop):
        total += row[k]
    return total / (stop - start)


@inline
def _fill_client_inputs(
    now: Floats, cycles: Floats, period: int, counts: Floats, lags: Floats, logs: Floats, out: Array
) -> None:
    clients, spread = len(out), 0.0
    for n in range(clients):
        log_ratio = min(math.log((counts[_DELIVERIES, n] + 0.5) / ((period + 1) * cycles[n])), 0.0)
        log_marginal = now[LOG_WEIGHT, n] + (now[EXPONENT, n] - 1) * log_ratio
        logs[0, n] = log_marginal - (math.log(cycles[n]) if cycles[n] > 1 else 0)
        logs[1, n] = math.log((counts[_DELIVERIES, n] + 1) / (counts[_SLOTS, n] + 2))
    mean_worth, mean_estimate = _mean(logs[0], 0, clients), _mean(logs[1], 0, clients)
    for n in range(clients):
        spread += (logs[1, n] - mean_estimate) ** 2 / clients
    shared = (
        math.log1p(period) / 4 - 1,
        math.log(spread + 1e-3) / 3 + 1,
        2 * lags[3, 0],
        2 * lags[0, 0],
        2 * _mean(lags[0], 1, 4),
        2 * _mean(lags[0], 4, 16),
        _mean(lags[1], 0, 4),
    )
    for n in range(clients):
        slots, estimate, tried = counts[_SLOTS, n], logs[1, n], min(now[ATTEMPTS, n], 1.0)
        at_once = (counts[_FIRST_SUCCESSES, n] + 1) / (counts[_PERIODS_TRIED, n] + 2)
        own = (
            estimate,
            logs[0, n] - mean_worth,
            estimate - mean_estimate,
            (estimate - mean_estimate) * 8 / math.sqrt(slots + 16),
            math.log(at_once) - estimate,
            2 / math.sqrt(slots + 2),
            math.log(slots + 2) / 4 - 1,
            counts[_DELIVERIES, n] / (max(period, 1) * cycles[n]),
            max(now[EXPONENT, n], -2.0),
            now[WAITING, n],
            tried,
            min(now[DELIVERED, n], 1.0),
            math.log1p(now[ATTEMPTS, n] - now[DELIVERED, n]),
            tried * ((now[ATTEMPTS, n] == now[DELIVERED, n]) - at_once),
            math.log1p(counts[_PERIODS_IDLE, n]) / 2,
        )
        for k in range(len(own)):
            out[n, k] = own[k]
        for k in range(len(shared)):
            out[n, len(own) + k] = shared[k]


@jit
def _add(
    now: Floats,
    cycles: Floats,
    place: int,
    periods: Ints,
    counts: Floats,
    likeness: Floats,
    rings: _Rings,
    own: Floats,
    pooled: Floats,
    inputs: Array,
    lag_inputs: Array,
) -> None:
    work, logs = np.empty((4, LAGS)), np.empty((2, len(cycles)))
    for lane, period in enumerate(periods):
        if period == 0:
            counts[lane], likeness[lane], own[lane], pooled[lane] = 0, 0, 0, 0
        idle = counts[lane, _PERIODS_IDLE]
        memory_counts.count_period(now[lane], idle, own[lane], pooled[lane])
        _log_period(now[lane], place, period, counts[lane], rings[lane])
        _add_lag_products(rings[lane], place, period, likeness[lane])
        _fill_lag_inputs(period, likeness[lane], work, lag_inputs[lane])
        _fill_client_inputs(now[lane], cycles, period, counts[lane], work, logs, inputs[lane])
        memory_counts.fill_inputs(now[lane], idle, logs[1], own[lane], pooled[lane], inputs[lane])


@inline
def _add_weighted(past: packs.Pack, attention: Array, lag: int, totals: _ByHead) -> _ByHead:
    past = packs.pack_of(past, attention.dtype)
    return (
        packs.times_plus(past, packs.load(attention[0], lag), totals[0]),
        packs.times_plus(past, packs.load(attention[1], lag), totals[1]),
        packs.times_plus(past, packs.load(attention[2], lag), totals[2]),
    )


@inline
def _recall_lane(rings: _Rings, place: int, attention: Array, out: Array) -> None:
    zero = packs.pack_of(0, attention.dtype)
    for n in range(len(rings)):
        successes = attempts = zero, zero, zero
        for lag in range(0, LAGS, PACK):
            successes = _add_weighted(packs.load(rings[n, _SUCCESS], place + lag), attention, lag, successes)
            attempts = _add_weighted(packs.load(rings[n, _TRIES], place + lag), attention, lag, attempts)
        for head in range(HEADS):
            out[n, 0, head], out[n, 1, head] = packs.total(successes[head]), packs.total(attempts[head])


@jit
def _recall(rings: _Rings, places: Ints, attention: Array) -> Array:
    out = np.empty((len(places), *rings.shape[:2], 2, HEADS), attention.dtype)
    for lane in range(len(rings)):
        for step, place in enumerate(places):
            _recall_lane(rings[lane], place, attention[step, lane], out[step, lane])
    return out


@inline
def _lane_slopes(rings: _Rings, place: int, by_recalled: Array, out: Array) -> None:
    for lag in range(0, LAGS, PACK):
        a = b = c = packs.pack_of(0, out.dtype)
        for n in range(len(rings)):
            for kind in (_SUCCESS, _TRIES):
                past = packs.pack_of(packs.load(rings[n, kind], place + lag), out.dtype)
                a = packs.times_plus(past, by_recalled[n, kind, 0], a)
                b = packs.times_plus(past, by_recalled[n, kind, 1], b)
                c = packs.times_plus(past, by_recalled[n, kind, 2], c)
        packs.store(out[0], lag, a)
        packs.store(out[1], lag, b)
        packs.store(out[2], lag, c)


@jit
def _slopes(rings: _Rings, places: Ints, by_recalled: Array) -> Array:
    out = np.empty((len(places), len(rings), HEADS, LAGS), by_recalled.dtype)
    for lane in range(len(rings)):
        for step, place in enumerate(places):
            _lane_slopes(rings[lane], place, by_recalled[step, lane], out[step, lane])
    return out
