"""The dynamics, compiled. Every environment and every evaluation runs on `step`.

A batch is four arrays, whose rows and columns are named below:

    clients  float64 (lanes, CLIENT_ROWS, N)     each client's present conditions and running totals
    powers   float64 (lanes or 1, POWER_ROWS, N) the power utilities; lanes of one scenario share them
    lanes    int64   (lanes, LANE_COLUMNS)       each lane's clock, random key and switches
    chains   float64 (lanes, CHAIN_ROWS, N)      the parameters and states of changing conditions

Random numbers are a hash of (key, stream, period, index), so the channel never depends on the action,
and a lane's trajectory never depends on its neighbours.
"""

import math

import numpy as np

from wtgym._jit import inline, jit
from wtgym._types import Bools, Floats, Floats32, Ints, Ints32

# Rows of `clients`. The first two describe the coming period, and the rest start at zero.
RELIABILITY, WAITING, DELIVERIES, SLOTS_USED, RECENT_DELIVERIES, RECENT_SLOTS, EXPECTED_DELIVERIES = range(7)
CLIENT_ROWS = 7

# Rows of `powers`. U(q) is SCALE · expm1(EXPONENT · log q), and LOG_NONE stands in for log D at D = 0.
SCALE, EXPONENT, LOG_WEIGHT, LOG_NONE = range(4)
POWER_ROWS = 4

# Columns of `lanes`. CHAINS has one bit for each chain in use.
PERIOD, KEY, SLOTS, HORIZON, REPORTS, CHANGES, CHAINS, SCRIPTED = range(8)
LANE_COLUMNS = 8

# Rows of `chains`: three two-state chains (each a row of states, then its chances of staying up and of
# coming up), the reliabilities of the fading chain's states, and the periods of joining and leaving.
FADING, ARRIVALS, CHURN = 0, 3, 6
STAY_UP, COME_UP = 1, 2
GOOD, BAD, JOIN, LEAVE = range(9, 13)
CHAIN_ROWS = 13

SCRIPT_PERIODS = 32
"""Traces and users' processes reach the kernel this many periods at a time."""

# An observation is these blocks of N, then each slot's client, each slot's success, and the age.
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
_FEATURES = len(CLIENT_FEATURES)
LOG_MARGINAL_LIMIT = 100.0
RECENT_DECAY = 0.7
"""What a period's attempts still count for in the recent success rate, one period later."""

_CHANNEL_STREAM, _TIE_STREAM = 16, 17  # A chain's stream is its row.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LOGS = np.array([(math.log(max(k, 1)), math.log(k + 0.5)) for k in range(1 << 13)])
_EXPM1_SERIES = tuple(1 / math.factorial(k) for k in range(12, 0, -1))
_ROUNDER = 1.5 * 2**52  # Adding this rounds a float to a whole number, which then stands in its low bits.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10


@inline
def _hash(key: np.uint64, index: int) -> np.uint64:
    """Output number `index` of the SplitMix64 generator that starts at `key`."""
    z = key + np.uint64(index + 1) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def _stream(lane: Ints, stream: int) -> np.uint64:
    return _hash(_hash(np.uint64(lane[KEY]), stream), lane[PERIOD])


@inline
def _uniform(stream: np.uint64, index: int) -> float:
    return float(np.int64(_hash(stream, index) >> np.uint64(11))) * 2.0**-53


@inline
def _expm1(x: float) -> float:
    """exp(x) − 1 in plain arithmetic, which vectorises where the C library's call cannot."""
    x = min(max(x, -700.0), 709.0)
    shifted = np.float64(x * (1 / math.log(2)) + _ROUNDER)
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    series = 0.0
    for coefficient in _EXPM1_SERIES:
        series = (series + coefficient) * r
    two_to_the_k = np.int64((shifted.view(np.int64) + 1023) << 52).view(np.float64)
    return float(two_to_the_k * series + (two_to_the_k - 1))


@inline
def _line_up(ranks: Ints32, lane: Ints, order: Ints32, tied: Ints32) -> None:
    """Turn ranks into an ordering. Clients of one rank are shuffled as they are placed."""
    stream = _stream(lane, _TIE_STREAM)
    for n in range(len(ranks)):
        tied[n] = 0
    for n in range(len(ranks)):
        rank = np.uint64(ranks[n])
        earlier = tied[rank]
        tied[rank] = earlier + 1
        if earlier:
            place = rank + np.uint64(_uniform(stream, n) * (earlier + 1))
            order[rank + np.uint64(earlier)] = order[place]
            order[place] = n
        else:
            order[rank] = n


@inline
def _serve(
    state: Floats,
    lane: Ints,
    order: Ints32,
    chances: Floats,
    slot_client: Ints32,
    slot_success: Bools,
    attempts: Ints32,
    delivered: Bools,
) -> None:
    """Give each slot to the first client in `order` whose packet still waits."""
    one = np.uint64(1)  # Unsigned indices spare Numba its test for negative ones.
    queued = np.uint64(0)
    for place in range(len(attempts)):
        n = np.uint64(order[place])
        order[queued] = n
        chances[queued] = state[RELIABILITY, n]
        queued += np.uint64(state[WAITING, n] > 0)
    for client in range(len(attempts)):
        attempts[client] = 0
    for client in range(len(attempts)):
        delivered[client] = False
    stream = _stream(lane, _CHANNEL_STREAM)
    slots = np.uint64(lane[SLOTS])
    head = slot = np.uint64(0)
    while slot < slots and head < queued:
        n = np.uint64(order[head])
        success = _uniform(stream, np.int64(slot)) < chances[head]  # type: ignore[arg-type]
        slot_client[slot] = n
        slot_success[slot] = success
        attempts[n] += 1
        delivered[n] = success
        head += np.uint64(success)  # Not a branch, since an outcome cannot be predicted.
        slot += one
    while slot < np.uint64(len(slot_client)):
        slot_client[slot] = -1
        slot_success[slot] = False
        slot += one


@inline
def _count(state: Floats, lane: Ints, attempts: Ints32, delivered: Bools) -> None:
    # Short loops that each write one or two rows are the ones that LLVM vectorises.
    for n in range(len(attempts)):
        state[SLOTS_USED, n] += attempts[n]
    if lane[CHANGES]:  # Otherwise it is p·u.
        for n in range(len(attempts)):
            state[EXPECTED_DELIVERIES, n] += attempts[n] * state[RELIABILITY, n]
    for n in range(len(attempts)):
        state[DELIVERIES, n] += delivered[n]
    # The tiny term stops the decay short of subnormal numbers, which are slow.
    for n in range(len(attempts)):
        state[RECENT_SLOTS, n] = RECENT_DECAY * state[RECENT_SLOTS, n] + attempts[n] + 1e-100
    for n in range(len(attempts)):
        state[RECENT_DELIVERIES, n] = RECENT_DECAY * state[RECENT_DELIVERIES, n] + delivered[n] + 1e-100


@inline
def _take_logs(state: Floats, period: int, log_counts: Floats, log_halves: Floats) -> None:
    """log D and log(D + ½) of each client, from a table while the episode is young enough."""
    if period < len(_LOGS):
        for n in range(len(log_counts)):
            count = np.uint64(np.int64(state[DELIVERIES, n]))
            log_counts[n], log_halves[n] = _LOGS[count, 0], _LOGS[count, 1]
    else:
        for n in range(len(log_counts)):
            count = state[DELIVERIES, n]
            log_counts[n], log_halves[n] = math.log(max(count, 1.0)), math.log(count + 0.5)


@inline
def _total_utility(state: Floats, power: Floats, period: int, log_counts: Floats) -> float:
    """Σ U_n(D_n / t) for power utilities. It overwrites `log_counts`."""
    log_periods = _LOGS[period, 0] if period < len(_LOGS) else math.log(period)
    for n in range(len(log_counts)):
        log_count, log_none = log_counts[n], power[LOG_NONE, n]
        log_ratio = (log_count if state[DELIVERIES, n] > 0 else log_none) - log_periods
        log_counts[n] = power[SCALE, n] * _expm1(power[EXPONENT, n] * log_ratio)
    total = 0.0
    for n in range(len(log_counts)):
        total += log_counts[n]
    return total


@inline
def _switch(chain: Floats, lane: Ints, row: int) -> None:
    """Move one two-state chain a period on, for every client; period 0 draws from its stationary law."""
    stream = _stream(lane, row)
    if lane[PERIOD] == 0:
        for n in range(chain.shape[1]):
            come_up = chain[row + COME_UP, n]
            chain[row, n] = _uniform(stream, n) * (come_up + 1 - chain[row + STAY_UP, n]) < come_up
    else:
        for n in range(chain.shape[1]):
            stay_up, come_up = chain[row + STAY_UP, n], chain[row + COME_UP, n]
            chain[row, n] = _uniform(stream, n) < (stay_up if chain[row, n] > 0 else come_up)


@inline
def _change_conditions(state: Floats, lane: Ints, chain: Floats, script: Floats) -> None:
    """Set the reliabilities and the waiting packets of the coming period."""
    period, clients = lane[PERIOD], state.shape[1]
    for n in range(clients):
        state[WAITING, n] = (chain[JOIN, n] <= period) & (period < chain[LEAVE, n])
    for row in (FADING, ARRIVALS, CHURN):
        if lane[CHAINS] & (1 << row):
            _switch(chain, lane, row)
            if row == FADING:
                for n in range(clients):
                    good, bad = chain[GOOD, n], chain[BAD, n]
                    state[RELIABILITY, n] = good if chain[FADING, n] > 0 else bad
            else:
                for n in range(clients):
                    state[WAITING, n] *= chain[row, n]
    if lane[SCRIPTED]:
        for n in range(clients):
            if script[period % SCRIPT_PERIODS, 0, n] >= 0:
                state[RELIABILITY, n] = script[period % SCRIPT_PERIODS, 0, n]
            state[WAITING, n] *= script[period % SCRIPT_PERIODS, 1, n]


@inline
def _observe(
    state: Floats,
    power: Floats,
    lane: Ints,
    slot_client: Ints32,
    slot_success: Bools,
    attempts: Ints32,
    delivered: Bools,
    log_halves: Floats,
    ratios: Floats,
    observation: Floats32,
) -> None:
    clients, slots, period = len(attempts), len(slot_client), lane[PERIOD]
    periods = float(max(period, 1))
    log_next = _LOGS[period + 1, 0] if period + 1 < len(_LOGS) else math.log(period + 1)
    reports = float(lane[REPORTS])
    block = observation[:clients]
    for n in range(clients):
        block[n] = attempts[n]
    block = observation[clients:]
    for n in range(clients):
        block[n] = delivered[n]
    block = observation[2 * clients :]
    for n in range(clients):
        ratio = state[DELIVERIES, n] / periods
        ratios[n] = ratio
        block[n] = ratio
    block = observation[3 * clients :]
    for n in range(clients):
        block[n] = np.float32(state[SLOTS_USED, n] * (1 / periods))
    estimate = observation[4 * clients :]
    for n in range(clients):
        estimate[n] = np.float32(state[DELIVERIES, n] + 1) / np.float32(state[SLOTS_USED, n] + 2)
    block = observation[5 * clients :]
    for n in range(clients):
        block[n] = np.float32(state[RECENT_DELIVERIES, n] + estimate[n]) / np.float32(
            state[RECENT_SLOTS, n] + 1
        )
    block = observation[6 * clients :]
    for n in range(clients):
        log_ratio = log_halves[n] - log_next
        log_marginal = power[LOG_WEIGHT, n] + (power[EXPONENT, n] - 1) * log_ratio
        block[n] = min(max(log_marginal, -LOG_MARGINAL_LIMIT), LOG_MARGINAL_LIMIT)
    block = observation[7 * clients :]
    for n in range(clients):
        block[n] = state[WAITING, n]
    block = observation[8 * clients :]
    for n in range(clients):
        block[n] = state[RELIABILITY, n] * reports
    block = observation[_FEATURES * clients :]
    for slot in range(slots):
        block[slot] = slot_client[slot]
    block = observation[_FEATURES * clients + slots :]
    for slot in range(slots):
        block[slot] = slot_success[slot]
    block[slots] = log_next


@jit
def step(
    ranks: Ints32,
    clients: Floats,
    powers: Floats,
    lanes: Ints,
    chains: Floats,
    scripts: Floats,
    observation: Floats32,
    utility: Floats,
    slot_client: Ints32,
    slot_success: Bools,
    attempts: Ints32,
    delivered: Bools,
    ratios: Floats,
    chosen: Ints,
) -> int:
    """Move the `chosen` lanes a period on, and write their rows of the outputs.

    `ranks` (lanes, N) counts the clients ahead of each one. A lane whose period is -1 has just been
    loaded: it serves nobody and arrives at period 0. With no rows of ranks, no lane moves, and the outputs
    are completed from the slots and attempts in them. Returns how many lanes reached their horizon.
    """
    order, tied = np.empty(ranks.shape[1], np.int32), np.empty(ranks.shape[1], np.int32)
    chances = np.empty(ranks.shape[1])
    log_counts, log_halves = np.empty(ranks.shape[1]), np.empty(ranks.shape[1])
    ended = 0
    for i in chosen:
        state, power, lane = clients[i], powers[min(i, len(powers) - 1)], lanes[i]
        if len(ranks):
            if lane[PERIOD] < 0:
                slot_client[i], slot_success[i], attempts[i], delivered[i] = -1, False, 0, False
            else:
                _line_up(ranks[i], lane, order, tied)
                _serve(
                    state, lane, order, chances, slot_client[i], slot_success[i], attempts[i], delivered[i]
                )
                _count(state, lane, attempts[i], delivered[i])
            lane[PERIOD] += 1
            if lane[CHANGES]:
                _change_conditions(state, lane, chains[i], scripts[i])
        _take_logs(state, lane[PERIOD], log_counts, log_halves)
        utility[i] = _total_utility(state, power, lane[PERIOD], log_counts)
        _observe(
            state,
            power,
            lane,
            slot_client[i],
            slot_success[i],
            attempts[i],
            delivered[i],
            log_halves,
            ratios[i],
            observation[i],
        )
        ended += lane[PERIOD] == lane[HORIZON]
    return ended


@jit
def replay_conditions(state: Floats, lane: Ints, chain: Floats, script: Floats, out: Floats) -> None:
    """Move one lane's conditions on, serving nobody, and write (reliability, waiting) for each period."""
    for row in out:
        lane[PERIOD] += 1
        _change_conditions(state, lane, chain, script)
        row[0], row[1] = state[RELIABILITY], state[WAITING]
