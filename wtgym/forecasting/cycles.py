"""Links that repeat, as they do when a network hops over frequencies: success counts by phase.

A candidate is a cycle's length with a way of smoothing its counts. Each forecasts every period before it
counts it, and earns log odds by the squared error that it saves against a baseline: the models of fading.
"""

from typing import NamedTuple

import numpy as np

from wtgym._jit import helper, jit
from wtgym._packs import PACK, Pack, load, pack_of, padded, store, total
from wtgym._types import Floats, Floats32, Ints
from wtgym.forecasting.assumptions import Assumptions
from wtgym.forecasting.outcomes import first_attempt

_REACH = 3
"""Smoothing takes in this many phases on each side."""


class Candidates(NamedTuple):
    """The cycles that are looked for, by rising length. The last four are as in `Assumptions`."""

    length: Ints  # (candidates,)
    first_row: Ints  # (candidates,): of its phases in the counts, which candidates of one length share
    neighbour_weight: Floats32  # (candidates,)
    prior_attempts: float
    memory: float
    gain: float
    lag: float


class Counts(NamedTuple):
    """What has been learned in each parallel environment. Clients are padded to whole packs."""

    log_odds: Floats  # (envs, candidates)
    by_phase: Floats32  # (envs, phases of all lengths, 2, clients): successes and failures
    coming: Floats32  # (envs, 2, clients): the best candidate's smoothed counts for the coming period


class Outcomes(NamedTuple):
    """A period's outcomes, and the baseline's forecast of them; each (envs, clients), padded."""

    successes: Floats32
    failures: Floats32
    first_attempt: Floats32
    baseline: Floats32


def cycle_candidates(assumed: Assumptions) -> Candidates:
    """Every length, with every smoothing whose reach fits in it."""
    rows = [
        (length, length * (length - 1) // 2 - 1, weight)
        for length in range(2, assumed.longest_cycle + 1)
        for weight in assumed.smoothings
        if not weight or length > 2 * _REACH + 1
    ]
    length, first_row, weight = zip(*rows, strict=True)
    return Candidates(
        np.array(length, np.int64),
        np.array(first_row, np.int64),
        np.array(weight, np.float32),
        assumed.phase_prior,
        assumed.cycle_memory,
        assumed.cycle_gain,
        assumed.cycle_lag,
    )


def first_counts(candidates: Candidates, doubt: float, clients: int) -> Counts:
    """Those of one environment, before any outcome."""
    by_phase = np.zeros((candidates.first_row[-1] + candidates.length[-1], 2, padded(clients)), np.float32)
    return Counts(np.full(len(candidates.length), -doubt, np.float64), by_phase, by_phase[0])


def period_outcomes(successes: Ints, failures: Ints, baseline: Floats) -> Outcomes:
    """From arrays of shape (envs, clients)."""
    envs, clients = successes.shape
    parts = np.zeros((4, envs, padded(clients)), np.float32)
    parts[..., :clients] = successes, failures, first_attempt(successes, failures), baseline
    return Outcomes(*parts)


@jit
def count_period(candidates: Candidates, counts: Counts, envs: Ints, times: Ints, period: Outcomes) -> None:
    """Score each candidate on the period of number `times[env]`, count it, and look up the coming one."""
    for env in envs:
        log_odds, by_phase, best = counts.log_odds[env], counts.by_phase[env], 0
        for c in range(len(log_odds)):
            phase = times[env] % candidates.length[c]
            log_odds[c] += candidates.gain * _error_saved(candidates, c, by_phase, phase, period, env)
            best = c if log_odds[c] > log_odds[best] else best
        least = max(log_odds[best], 0) - candidates.lag
        for c in range(len(log_odds)):
            log_odds[c] = max(log_odds[c], least)
            if c == 0 or candidates.length[c] != candidates.length[c - 1]:
                row = candidates.first_row[c] + times[env] % candidates.length[c]
                _count(by_phase[row], candidates.memory, period, env)
        for n in range(0, by_phase.shape[-1], PACK):
            s, f = _smoothed(candidates, best, by_phase, (times[env] + 1) % candidates.length[best], n)
            store(counts.coming[env, 0], n, s)
            store(counts.coming[env, 1], n, f)


@helper
def _error_saved(
    candidates: Candidates, c: int, by_phase: Floats32, phase: int, period: Outcomes, env: int
) -> float:
    """The baseline's squared error on the first attempts, less the candidate's."""
    saved, prior = pack_of(0, np.float32), candidates.prior_attempts
    for n in range(0, by_phase.shape[-1], PACK):
        s, f = _smoothed(candidates, c, by_phase, phase, n)
        baseline, outcome = load(period.baseline[env], n), load(period.first_attempt[env], n)
        own = (s + prior * baseline) / (s + f + prior)
        tried = min(load(period.successes[env], n) + load(period.failures[env], n), 1)
        saved += tried * ((outcome - baseline) * (outcome - baseline) - (outcome - own) * (outcome - own))
    return float(total(saved))


@helper
def _count(row: Floats32, memory: float, period: Outcomes, env: int) -> None:
    """Add the period to a phase's counts. A link that was not tried forgets nothing."""
    for n in range(0, row.shape[-1], PACK):
        s, f = load(period.successes[env], n), load(period.failures[env], n)
        kept = max(1 - (s + f), memory)
        store(row[0], n, kept * load(row[0], n) + s)
        store(row[1], n, kept * load(row[1], n) + f)


@helper
def _smoothed(candidates: Candidates, c: int, by_phase: Floats32, phase: int, n: int) -> tuple[Pack, Pack]:
    """A candidate's successes and failures in a phase, with those of nearby phases at falling weights."""
    length, first, weight = candidates.length[c], candidates.first_row[c], candidates.neighbour_weight[c]
    s, f = load(by_phase[first + phase, 0], n), load(by_phase[first + phase, 1], n)
    for distance in range(1, _REACH + 1 if weight else 1):
        before = by_phase[first + phase - distance + length * (phase < distance)]
        after = by_phase[first + phase + distance - length * (phase + distance >= length)]
        s += weight * (load(before[0], n) + load(after[0], n))
        f += weight * (load(before[1], n) + load(after[1], n))
        weight *= candidates.neighbour_weight[c]
    return s, f
