"""Counts of what has followed what, for the memory network. Policy files fix every line here.

A client's case is how its last turn went, and how long ago that was. Pooled over all clients, each case has a
count of first attempts that succeeded, beside what a client usually does right after such a success.
"""

import math

from wtagents._types import Array
from wtgym.toolkit import Floats, inline

INPUTS = 12
ATTEMPTS, DELIVERED, WAITING, LOG_WEIGHT, EXPONENT = range(5)
"""The rows of `now`, which holds one lane's last observation."""
_LAST, _AGAIN_WON, _AGAIN, _RETRIES_WON, _RETRIES, _LEVEL = range(6)
OWN_ROWS = 6
_AT_ONCE, _ONE_FAILURE, _MORE_FAILURES = range(1, 4)  # How a last turn went; 0 if there was none.
_SPANS = 5
_RETRYING, _PERSISTING, _STALE, CASES = range(4 * _SPANS, 4 * _SPANS + 4)
_MOST_RETRIES = 4


@inline
def _case(last: float, idle: float) -> int:
    return int(last) * _SPANS + (idle >= 1) + (idle >= 3) + (idle >= 8) + (idle >= 24)


@inline
def _count(pooled: Floats, case: int, successes: float, expected: float) -> None:
    pooled[case, 0] += successes
    pooled[case, 1] += expected


@inline
def _log_rate(pooled: Floats, case: int) -> float:
    return math.log((pooled[case, 0] + 3) / (pooled[case, 1] + 3))


@inline
def count_period(now: Floats, idle: Floats, own: Floats, pooled: Floats) -> None:
    """Count one lane's period."""
    won = tries = 0.0
    for n in range(len(idle)):
        attempts, failures = now[ATTEMPTS, n], now[ATTEMPTS, n] - now[DELIVERED, n]
        succeeded, level = min(now[DELIVERED, n], 1.0), own[_LEVEL, n]
        if attempts > 0:
            _count(pooled, _case(own[_LAST, n], idle[n]), failures == 0, level)
            if idle[n] >= 8:
                _count(pooled, _STALE, failures == 0, level)
            if own[_LAST, n] == _AT_ONCE and idle[n] <= 1:
                own[_AGAIN_WON, n] += failures == 0
                own[_AGAIN, n] += 1
            if failures > 0 and attempts > 1:
                retries = min(attempts - 1, _MOST_RETRIES)
                success = succeeded * (retries == attempts - 1)
                own[_RETRIES_WON, n] += success
                own[_RETRIES, n] += retries
                _count(pooled, _RETRYING, success, retries * level)
            if failures >= 3 and attempts > 3:
                _count(pooled, _PERSISTING, succeeded * (attempts <= 15), min(attempts - 3, 12) * level)
            own[_LAST, n] = _AT_ONCE + min(failures, 2.0)
        won, tries = won + own[_AGAIN_WON, n], tries + own[_AGAIN, n]
    for n in range(len(idle)):
        own[_LEVEL, n] = (own[_AGAIN_WON, n] + 4 * (won + 2) / (tries + 3)) / (own[_AGAIN, n] + 4)


@inline
def fill_inputs(
    now: Floats, idle: Floats, log_estimates: Floats, own: Floats, pooled: Floats, out: Array
) -> None:
    """Write the last `INPUTS` of each client's inputs."""
    first, mean = out.shape[1] - INPUTS, 0.0
    for n in range(len(idle)):
        mean += own[_LEVEL, n] / len(idle)
    retrying, stale = _log_rate(pooled, _RETRYING), _log_rate(pooled, _STALE)
    persisting = _log_rate(pooled, _PERSISTING)
    after_failures, usual_retry = _log_rate(pooled, _MORE_FAILURES * _SPANS), math.exp(retrying)
    for n in range(len(idle)):
        level, failures = own[_LEVEL, n], now[ATTEMPTS, n] - now[DELIVERED, n]
        # How much likelier the last period was on a channel as poor as those that keep failing.
        poor = min(level * math.exp(persisting), 0.99)
        evidence = failures * math.log((1 - poor) / (1 - level)) + now[DELIVERED, n] * math.log(poor / level)
        values = (
            math.log(level) - log_estimates[n],
            2 * (level - mean),
            2 / math.sqrt(own[_AGAIN, n] + 2),
            math.log((own[_RETRIES_WON, n] / (level * usual_retry) + 4) / (own[_RETRIES, n] + 4)),
            2 * _log_rate(pooled, _case(own[_LAST, n], idle[n])),
            (own[_LAST, n] == _MORE_FAILURES) - 1.0 * (own[_LAST, n] == _AT_ONCE),
            2 * retrying,
            2 * stale,
            2 * after_failures,
            persisting,
            4 * evidence / (4 + abs(evidence)),
            failures / (4 + failures),
        )
        for k in range(INPUTS):
            out[n, first + k] = values[k]
