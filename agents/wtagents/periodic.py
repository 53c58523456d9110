"""The gradient rule for channels that repeat, as they do when a network hops over frequencies."""

import math

import numpy as np

from wtagents._types import Array
from wtagents.gradient import Gradient
from wtgym import Scenario, UnsupportedScenario
from wtgym.toolkit import Floats, Floats32, Ints, View, jit, whole_number

_PRIOR_ATTEMPTS = 1.0
"""A phase's success rate starts at its client's overall rate, as if from this many attempts."""
_LEAST_EVIDENCE = 4.0
"""How much better than "none" a cycle must have predicted, in log-likelihood, to be believed."""
_MOST_COUNTS = 600_000


class GradientPeriodic(Gradient):
    """The gradient rule on a success rate for each phase of a cycle, whose length it finds from its outcomes.

    Every length up to `longest` periods predicts each outcome before it learns from it, and the one that has
    predicted best is used. Length 1 is `Gradient`. `cycle` holds each run's present choice.

    Args:
        longest: the longest cycle to look for, in periods; at most 1,000.
    """

    def __init__(self, longest: int = 32) -> None:
        self.longest = whole_number("longest", longest, 1, 1000)

    def reset(self, scenario: Scenario) -> None:
        self._phases = self.longest * (self.longest + 1) // 2
        if scenario.clients * self._phases > _MOST_COUNTS:
            raise UnsupportedScenario(
                f"with cycles of up to {self.longest}, it serves at most {_MOST_COUNTS // self._phases:,} "
                "clients."
            )
        self.cycle: Ints = np.ones(0, np.int64)

    def reliability(self, view: View) -> Array:
        parts = view.attempts, view.delivered, view.estimated_reliability
        attempts, delivered, overall = (
            np.ascontiguousarray(p, np.float32).reshape(-1, view.clients) for p in parts
        )
        if not len(self.cycle) or self._counts.shape != (len(attempts), self._phases, 2, view.clients):
            self._counts: Floats32 = np.zeros((len(attempts), self._phases, 2, view.clients), np.float32)
            self._evidence, self._before = np.zeros((len(attempts), self.longest)), overall
            self._periods, self.cycle = np.zeros((2, len(attempts)), np.int64)
        self._periods = np.where(np.ravel(view.clock) > 0, self._periods + 1, 0)
        _learn(self._counts, self._evidence, self._periods, self._before, attempts, delivered)
        self._before, self.cycle = overall.copy(), self._evidence.argmax(axis=1) + 1
        counts = self._counts[
            np.arange(len(attempts)), self.cycle * (self.cycle - 1) // 2 + self._periods % self.cycle
        ]
        by_phase = (counts[:, 1] + _PRIOR_ATTEMPTS * overall) / (counts[:, 0] + _PRIOR_ATTEMPTS)
        return np.where(self.cycle[:, None] > 1, by_phase, overall).reshape(view.attempts.shape)


@jit
def _learn(
    counts: Floats32,
    evidence: Floats,
    periods: Ints,
    overall: Floats32,
    attempts: Floats32,
    delivered: Floats32,
) -> None:
    """Score each length on the last period's outcomes, and count them in its phase."""
    for lane, period in enumerate(periods):
        if period == 0:
            if evidence[lane].any():  # Untouched, the counts take no memory.
                counts[lane] = 0
            evidence[lane, 0], evidence[lane, 1:] = 0, -_LEAST_EVIDENCE
            continue
        tried = np.flatnonzero(attempts[lane])
        for length in range(1, evidence.shape[1] + 1):
            phase = counts[lane, length * (length - 1) // 2 + (period - 1) % length]
            chance = 1.0
            for n in tried:
                # Only a first attempt is scored. Later ones would reward what the period itself shows.
                p = (phase[1, n] + _PRIOR_ATTEMPTS * overall[lane, n]) / (phase[0, n] + _PRIOR_ATTEMPTS)
                p = p if length > 1 else overall[lane, n]
                chance *= max(p if attempts[lane, n] == delivered[lane, n] else 1 - p, 1e-6)
                if chance < 1e-200:
                    evidence[lane, length - 1], chance = evidence[lane, length - 1] + math.log(chance), 1.0
                phase[0, n] += attempts[lane, n]
                phase[1, n] += delivered[lane, n]
            evidence[lane, length - 1] += math.log(chance)
