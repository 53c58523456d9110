"""The dynamics, compiled: a period of the paper's traffic, from the parts of which `slot_kernel` plays any.

A batch is four arrays, whose rows and columns are named below:

    clients  float64 (lanes, CLIENT_ROWS, N)     each client's present conditions and running totals
    powers   float64 (lanes or 1, POWER_ROWS, N) the power utilities; lanes of one scenario share them
    lanes    int64   (lanes, LANE_COLUMNS)       each lane's clock, random key and switches
    chains   float64 (lanes, CHAIN_ROWS, N)      the parameters and states of changing conditions

Rows of `clients` and `powers` are padded to whole packs, so that eight clients are worked on at once.

Random numbers are a hash of (key, stream, period, index), so the channel never depends on the action,
and a lane's trajectory never depends on its neighbours.
"""

import math
from typing import Any

import numpy as np

from wtgym._jit import inline, jit
from wtgym._packs import PACK, Pack, bits_as, load, pack_of, store, store_some, where
from wtgym._types import Bools, Floats, Floats32, Ints, Ints32

# Rows of `clients`. The first two describe the coming period, and the rest start at zero.
RELIABILITY, WAITING, DELIVERIES, SLOTS_USED, RECENT_DELIVERIES, RECENT_SLOTS, EXPECTED_DELIVERIES = range(7)
CLIENT_ROWS = 7

# Rows of `powers`. U(q) is SCALE · expm1(EXPONENT · log q), and LOG_NONE stands in for log D at D = 0.
SCALE, EXPONENT, LOG_WEIGHT, LOG_NONE = range(4)
POWER_ROWS = 4

# Columns of `lanes`. CHAINS has one bit for each chain in use.
PERIOD, KEY, SLOTS, HORIZON, REPORTS, CHANGES, CHAINS, SCRIPTED, SLOT = range(9)
LANE_COLUMNS = 9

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
LOG_MARGINAL_LIMIT = 100.0
RECENT_DECAY = 0.7
"""What a period's attempts still count for in the recent success rate, one period later."""

CHANNEL_STREAM, _TIE_STREAM, ARRIVAL_STREAM = 16, 17, 18  # A chain's stream is its row.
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
def random_stream(lane: Ints, stream: int) -> np.uint64:
    """The key of one kind of draw in the lane's present period."""
    return _hash(_hash(np.uint64(lane[KEY]), stream), lane[PERIOD])


@inline
def uniform(stream: np.uint64, index: int) -> float:
    return float(np.int64(_hash(stream, index) >> np.uint64(11))) * 2.0**-53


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
def line_up(ranks: Ints32, lane: Ints, order: Ints32, tied: Ints32) -> None:
    """Turn ranks into an ordering. Clients of one rank are shuffled as they are placed."""
    clients, ahead = len(ranks), 0
    for n in range(clients):
        order[np.uint32(ranks[n])] = n
        ahead += ranks[n]
    if ahead == clients * (clients - 1) // 2:  # Any tie would lower the sum.
        return
    stream = random_stream(lane, _TIE_STREAM)
    for n in range(0, clients, PACK):
        store(tied, n, 0)
    for n in range(clients):
        rank = np.uint64(ranks[n])
        earlier = tied[rank]
        tied[rank] = earlier + 1
        if earlier:
            place = rank + np.uint64(uniform(stream, n) * (earlier + 1))
            order[rank + np.uint64(earlier)] = order[place]
            order[place] = n
        else:
            order[rank] = n


@inline
def _queue(state: Floats, lane: Ints, clients: int, order: Ints32, chances: Floats) -> int:
    """Keep in `order` the clients whose packet waits, with their reliabilities. Returns how many."""
    queued = clients
    if lane[CHANGES]:
        queued = 0
        for place in range(clients):
            order[np.uint64(queued)] = n = np.uint32(order[place])
            queued += state[WAITING, n] > 0
    for place in range(queued):
        chances[place] = state[RELIABILITY, np.uint32(order[place])]
    return queued


@inline
def gets_through(stream: np.uint64, slot: int, chance_bits: np.uint64) -> bool:
    """The rule of every slot: its one draw is below the reliability of whoever it serves.

    Two probabilities are compared by their bits, which are in the same order, and quicker to wait for.
    """
    return np.float64(uniform(stream, slot)).view(np.uint64) < chance_bits  # type: ignore[return-value]


@inline
def _serve(
    lane: Ints, queue: Ints32, chances: Floats, slot_client: Ints32, slot_success: Bools, tallies: Ints32
) -> None:
    """Give each slot to the first client in the queue whose packet still waits."""
    stream, attempts, delivered = random_stream(lane, CHANNEL_STREAM), tallies[0], tallies[1]
    # Each slot waits for the last one's outcome, so that path is kept short: unsigned indices spare Numba its
    # test for negative ones.
    slots, queued, chance_bits = np.uint64(lane[SLOTS]), np.uint64(len(queue)), chances.view(np.uint64)
    head = slot = np.uint64(0)
    tries = 0
    while slot < slots and head < queued:
        n = np.uint32(queue[head])
        success = gets_through(stream, np.int64(slot), chance_bits[head])  # type: ignore[arg-type]
        slot_client[slot], slot_success[slot] = n, success
        attempts[n], delivered[n] = tries + 1, success
        # On success, on to the next client. Not by a branch, since an outcome cannot be predicted.
        head, tries = head + np.uint64(success), (tries + 1) & (success - 1)
        slot += np.uint64(1)
    for idle in range(np.int64(slot), len(slot_client)):
        slot_client[np.uint64(idle)], slot_success[np.uint64(idle)] = -1, False


@inline
def _count(state: Floats, lane: Ints, attempts: Ints32, delivered: Ints32) -> None:
    """Add a period to the running totals."""
    for n in range(0, len(attempts), PACK):
        tries, got = pack_of(load(attempts, n), np.float64), pack_of(load(delivered, n), np.float64)
        _add(state[SLOTS_USED], n, tries)
        _add(state[DELIVERIES], n, got)
        if lane[CHANGES]:  # Otherwise it is p·u.
            _add(state[EXPECTED_DELIVERIES], n, tries * load(state[RELIABILITY], n))
        decay_and_add(state[RECENT_SLOTS], n, tries)
        decay_and_add(state[RECENT_DELIVERIES], n, got)


@inline
def _add(row: Floats, n: int, amounts: Pack) -> None:
    store(row, n, load(row, n) + amounts)


@inline
def decay_and_add(row: Floats, n: int, amounts: Pack) -> None:
    # The tiny term stops the decay short of subnormal numbers, which are slow.
    store(row, n, RECENT_DECAY * load(row, n) + amounts + 1e-100)


@inline
def log_of(count: int) -> float:
    """log(max(count, 1))."""
    return _LOGS[count, 0] if count < len(_LOGS) else math.log(count)


@inline
def log_half_more(count: int) -> float:
    """log(count + ½)."""
    return _LOGS[count, 1] if count < len(_LOGS) else math.log(count + 0.5)


@inline
def _take_logs(state: Floats, period: int, clients: int, log_counts: Floats, log_halves: Floats) -> None:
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
def _value(state: Floats, power: Floats, period: int, log_counts: Floats, values: Floats) -> None:
    log_periods = log_of(period)
    for n in range(0, len(values), PACK):
        store(values, n, utilities(state, power, n, load(log_counts, n), log_periods))


@inline
def total(values: Floats) -> float:
    """Their sum, in one fixed order."""
    so_far = 0.0
    for n in range(len(values)):
        so_far += values[n]
    return so_far


@inline
def _switch(chain: Floats, lane: Ints, row: int) -> None:
    """Move one two-state chain a period on, for every client; period 0 draws from its stationary law."""
    stream = random_stream(lane, row)
    if lane[PERIOD] == 0:
        for n in range(chain.shape[1]):
            come_up = chain[row + COME_UP, n]
            chain[row, n] = uniform(stream, n) * (come_up + 1 - chain[row + STAY_UP, n]) < come_up
    else:
        for n in range(chain.shape[1]):
            stay_up, come_up = chain[row + STAY_UP, n], chain[row + COME_UP, n]
            chain[row, n] = uniform(stream, n) < (stay_up if chain[row, n] > 0 else come_up)


@inline
def change_conditions(state: Floats, lane: Ints, chain: Floats, script: Floats) -> None:
    """Set the reliabilities and the waiting packets of the coming period."""
    period, clients = lane[PERIOD], chain.shape[1]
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
def client_features(
    state: Floats, power: Floats, lane: Ints, n: int, periods: float, log_ratio: Pack, log_cycles: Pack
) -> tuple[Pack, ...]:
    """For a pack of clients, the blocks from `slots_per_period` to `log_marginal_utility`, and reports."""
    deliveries, slots_used = load(state[DELIVERIES], n), load(state[SLOTS_USED], n)
    estimate = _single(deliveries + 1) / _single(slots_used + 2)
    recent_deliveries = load(state[RECENT_DELIVERIES], n) + pack_of(estimate, np.float64)
    log_marginal = load(power[LOG_WEIGHT], n) + (load(power[EXPONENT], n) - 1) * log_ratio - log_cycles
    return (
        slots_used * (1 / periods),
        estimate,
        _single(recent_deliveries) / _single(load(state[RECENT_SLOTS], n) + 1),
        min(max(log_marginal, -LOG_MARGINAL_LIMIT), LOG_MARGINAL_LIMIT),
        load(state[RELIABILITY], n) * lane[REPORTS],
    )


@inline
def _observe_clients(
    store: Any,
    state: Floats,
    power: Floats,
    lane: Ints,
    tallies: Ints32,
    log_halves: Floats,
    observation: Floats32,
    attempts: Ints32,
    delivered: Bools,
    ratios: Floats,
) -> None:
    """Write the observation's blocks of clients, and the info's, with a `store` that suits their number."""
    clients, periods, log_next = len(attempts), float(max(lane[PERIOD], 1)), log_of(lane[PERIOD] + 1)
    for start in range(0, clients, PACK):
        n = max(min(start, clients - PACK), 0)  # The last pack overlaps the one before, and so is whole.
        tries, got, ratio = load(tallies[0], n), load(tallies[1], n), load(state[DELIVERIES], n) / periods
        log_ratio = load(log_halves, n) - log_next
        share, estimate, recent, marginal, report = client_features(
            state, power, lane, n, periods, log_ratio, 0.0
        )
        # With fewer clients than a pack, a block runs over into the next, which is written after it.
        store(observation, n, tries)
        store(observation, n + clients, got)
        store(observation, n + 2 * clients, ratio)
        store(observation, n + 3 * clients, share)
        store(observation, n + 4 * clients, estimate)
        store(observation, n + 5 * clients, recent)
        store(observation, n + 6 * clients, marginal)
        store(observation, n + 7 * clients, load(state[WAITING], n))
        store(observation, n + 8 * clients, report)
        store(attempts, n, tries)
        store(delivered, n, got)
        store(ratios, n, ratio)


@inline
def _single(pack: Pack) -> Pack:
    return pack_of(pack, np.float32)


@inline
def _observe_slots(lane: Ints, slot_client: Ints32, slot_success: Bools, observation: Floats32) -> None:
    """Write the rest of the observation."""
    slots = len(slot_client)
    first = len(observation) - 1 - 2 * slots
    for start in range(0, slots if slots >= PACK else 0, PACK):
        slot = min(start, slots - PACK)
        store(observation, first + slot, load(slot_client, slot))
        store(observation, first + slots + slot, load(slot_success, slot))
    for slot in range(slots if slots < PACK else 0):
        observation[first + slot], observation[first + slots + slot] = slot_client[slot], slot_success[slot]
    observation[-1] = log_of(lane[PERIOD] + 1)


@jit
def step(
    chosen: Ints,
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
) -> int:
    """Move the `chosen` lanes a period on, and write their rows of the outputs.

    `ranks` (lanes, N) counts the clients ahead of each one. A lane whose period is -1 has just been
    loaded: it serves nobody and arrives at period 0. With no rows of ranks, no lane moves, and the outputs
    are completed from the slots and attempts in them. Returns how many lanes reached their horizon.
    """
    count, room, moving = ranks.shape[1], clients.shape[2], len(ranks) > 0
    whole, real = np.zeros((4, room), np.int32), np.zeros((4, room))
    order, tied, tallies = whole[0], whole[1], whole[2:]
    chances, log_counts, log_halves, values = real[0], real[1], real[2], real[3]
    ended = 0
    for i in chosen:
        state, power, lane = clients[i], powers[min(i, len(powers) - 1)], lanes[i]
        for n in range(0, room, PACK):
            store(tallies[0], n, 0)
            store(tallies[1], n, 0)
        if not moving:
            for n in range(count):
                tallies[0, n], tallies[1, n] = attempts[i, n], delivered[i, n]
        else:
            queued = 0
            if lane[PERIOD] >= 0:
                line_up(ranks[i], lane, order, tied)
                queued = _queue(state, lane, count, order, chances)
            _serve(lane, order[:queued], chances, slot_client[i], slot_success[i], tallies)
            if lane[PERIOD] >= 0:
                _count(state, lane, tallies[0], tallies[1])
            lane[PERIOD] += 1
            if lane[CHANGES]:
                change_conditions(state, lane, chains[i], scripts[i])
        _take_logs(state, lane[PERIOD], count, log_counts, log_halves)
        _value(state, power, lane[PERIOD], log_counts, values)
        outputs = observation[i], attempts[i], delivered[i], ratios[i]
        if count >= PACK:
            _observe_clients(store, state, power, lane, tallies, log_halves, *outputs)
        else:
            _observe_clients(store_some, state, power, lane, tallies, log_halves, *outputs)
        _observe_slots(lane, slot_client[i], slot_success[i], observation[i])
        utility[i] = total(values[:count])
        ended += lane[PERIOD] == lane[HORIZON]
    return ended


@jit
def replay_conditions(state: Floats, lane: Ints, chain: Floats, script: Floats, out: Floats) -> None:
    """Move one lane's conditions on, serving nobody, and write (reliability, waiting) for each period."""
    for row in out:
        lane[PERIOD] += 1
        change_conditions(state, lane, chain, script)
        row[0], row[1] = state[RELIABILITY, : row.shape[1]], state[WAITING, : row.shape[1]]
