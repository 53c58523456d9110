"""The least cost of age for a few clients: a dynamic program on all their ages, for the paper's traffic.

A client's state is the periods since its newest delivered packet arrived, up to a cap. Counting an age beyond
the cap as the cap gives a cost that is certainly too low. Counting it as the largest that an episode can have
gives one that is too high, and the two bracket the optimum.
"""

import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from wtgym._types import Floats
from wtgym.model.scenario import Scenario
from wtgym.theory.age.problem import AgeProblem

MAX_WORK = 1_000_000
"""States × sets of clients that a slot can serve × slots in a period."""
_MOST_CLIENTS, _MOST_SWEEPS, _SETTLED = 12, 600, 1e-7


def caps_for(problem: AgeProblem) -> list[int] | None:
    """Each client's cap in periods, which a good policy hardly reaches; or None if that is too much work."""
    scenario = problem.scenario
    if scenario.clients > _MOST_CLIENTS or not scenario.paper_traffic:
        return None
    p, rarity = scenario.reliability, 12 + problem.exponent * math.log(scenario.horizon * scenario.slots)
    wanted = (3 * problem.intervals(p) + rarity / -np.log1p(-np.minimum(p, 0.999))) / scenario.slots
    for share in (1, 0.8, 0.65, 0.5):
        caps = np.ceil(np.minimum(share * wanted, MAX_WORK)) + 1
        if (caps + 1).prod() * len(_sets(scenario)) * scenario.slots <= MAX_WORK:
            return [int(cap) for cap in caps]
    return None


def _sets(scenario: Scenario) -> list[tuple[int, ...]]:
    """Whom a slot can serve. An attempt on a client with no packet does nothing, so every unit is used."""
    return list(
        itertools.combinations(range(scenario.clients), min(scenario.resource_units, scenario.clients))
    )


class JointAges:
    """Arrays have an axis for each client, whose index 0 says that this period's packet has got through."""

    def __init__(self, problem: AgeProblem, caps: list[int]) -> None:
        self._problem, self._caps, self._slots = problem, caps, problem.scenario.slots
        self._shape = tuple(cap + 1 for cap in caps)
        self._a_period_later = np.ix_(*(np.minimum(np.arange(cap + 1) + 1, cap) for cap in caps))
        self._sets = _sets(problem.scenario)
        self._oldest = problem.scenario.horizon * self._slots

    def over_horizon(self) -> tuple[float, float]:
        """A least and a most for the best mean cost a slot, over an episode that starts with ages of 1."""
        least, most = (self._episode_cost(too_high) / self._oldest for too_high in (False, True))
        return least, max(least, most)

    def long_run(self) -> tuple[float, float, Floats, Floats]:
        """The same in the long run, with each client's mean age and delivery ratio.

        If a client is often at its cap, its mean age is not known, and the most is infinite.
        """
        values, least, _ = self._settle(np.zeros(self._shape), False)
        most = self._settle(values, True)[2]
        self._period(values, math.inf, False, choices := list[NDArray[np.intp]]())
        ages, ratios, capped = self._means(choices[::-1])
        return (
            least / self._slots,
            max(least, most) / self._slots if capped < 1e-3 else math.inf,
            ages,
            ratios,
        )

    def _episode_cost(self, too_high: bool) -> float:
        """Until a client's cap can be reached, that state stands for its having had no delivery yet."""
        horizon, values = self._problem.scenario.horizon, np.zeros(self._shape)
        young, skipped = min(max(self._caps), horizon), 0.0
        for sweep in range(1, horizon - young + 1):
            values, before = self._period(values, math.inf, too_high), values
            steps = values - before
            # Every earlier period adds at least the least of these steps, and at most the greatest.
            if np.ptp(steps) <= _SETTLED * steps.min() or sweep == _MOST_SWEEPS:
                skipped = (horizon - young - sweep) * float(steps.max() if too_high else steps.min())
                break
        for period in reversed(range(young)):
            values = self._period(values, period, too_high)
        return float(values[tuple(self._caps)]) + skipped

    def _settle(self, values: Floats, too_high: bool) -> tuple[Floats, float, float]:
        """Relative values, with a least and a most for the cost a period."""
        for _ in range(_MOST_SWEEPS):
            steps = self._period(values, math.inf, too_high) - values
            if np.ptp(steps) <= _SETTLED * steps.min():
                break
            values = values + 0.8 * (steps - steps.min())  # Whole steps could swing for ever.
        return values, float(steps.min()), float(steps.max())

    def _ages(self, cap: int, period: float, slot: int, too_high: bool) -> Floats:
        ages = np.arange(cap + 1.0) * self._slots + slot
        if period < cap:
            ages[-1] = period * self._slots + slot + 1
        elif too_high:
            ages[-1] = max(ages[-1], self._oldest)
        return ages

    def _period(
        self, values: Floats, period: float, too_high: bool, choices: list[NDArray[np.intp]] | None = None
    ) -> Floats:
        """The costs to come at a period's start, from the next one's. `choices` gets the best, last first."""
        problem, values = self._problem, values[self._a_period_later]
        for slot in reversed(range(self._slots)):
            tried = [functools.reduce(self._after_attempt, clients, values) for clients in self._sets]
            if choices is not None:
                choices.append(np.argmin(tried, axis=0))
            ages = (self._ages(cap, period, slot, too_high) for cap in self._caps)
            costs = (weight * own**problem.exponent for weight, own in zip(problem.weight, ages, strict=True))
            values = functools.reduce(np.minimum, tried) + functools.reduce(np.add.outer, costs)
        return values

    def _after_attempt(self, values: Floats, n: int) -> Floats:
        return np.asarray(values - self._problem.scenario.reliability[n] * (values - values.take([0], n)))

    def _chances_after(self, chances: Floats, n: int) -> Floats:
        sent = self._problem.scenario.reliability[n] * chances
        np.moveaxis(after := chances - sent, n, 0)[0] += sent.sum(axis=n)
        return np.asarray(after)

    def _means(self, choices: list[NDArray[np.intp]]) -> tuple[Floats, Floats, float]:
        chances, clients = np.zeros(self._shape), range(len(self._caps))
        chances[(1,) * len(clients)] = 1
        later = np.ravel_multi_index(np.broadcast_arrays(*self._a_period_later), self._shape).ravel()

        def own(chances: Floats, n: int) -> Floats:
            return np.asarray(chances.sum(axis=tuple(m for m in clients if m != n)))

        for _ in range(_MOST_SWEEPS + 20 * max(self._caps)):
            now, ages = chances, np.zeros(len(clients))
            for slot, chosen in enumerate(choices):
                ages += [own(now, n) @ self._ages(self._caps[n], math.inf, slot, False) for n in clients]
                each = (
                    functools.reduce(self._chances_after, s, now * (chosen == k))
                    for k, s in enumerate(self._sets)
                )
                now = functools.reduce(np.add, each)
            change = np.bincount(later, now.ravel(), now.size).reshape(self._shape) - chances
            if np.abs(change).sum() < 1e-4 / max(self._caps):
                break
            chances = chances + 0.8 * change
        return (
            ages / self._slots,
            np.array([own(now, n)[0] for n in clients]),
            max(own(now, n)[-1] for n in clients),
        )
