"""Age of information: how stale the access point's newest delivery to each client is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import UnsupportedScenario
from wtgym._jit import helper, jit
from wtgym._packs import PACK, aligned_zeros, load, pack_of, padded, store, total
from wtgym._types import Bools, Floats, Floats32, Ints, Ints32
from wtgym.model import checks
from wtgym.model.scenario import Scenario
from wtgym.model.utility import PowerUtility
from wtgym.task.episodes import Episodes
from wtgym.task.layout import Block
from wtgym.task.objectives.objective import Bound, Conditions, ScoredObjective
from wtgym.theory.age.exact import JointAges, caps_for
from wtgym.theory.age.problem import AgeProblem, AgeSolution
from wtgym.theory.age.relaxed import episode_bound, long_run_bound
from wtgym.theory.caching import cached_by_scenario
from wtgym.theory.hindsight import HindsightBound

_MOST_WEIGHT, _MOST_EXPONENT = 1e12, 4
_WEIGHT = checks.Rule(
    lambda x: (x >= 1 / _MOST_WEIGHT) & (x <= _MOST_WEIGHT), "positive, and from 1e-12 to 1e12"
)
_EXPONENT = checks.Rule(lambda x: (x > 0) & (x <= _MOST_EXPONENT), f"in (0, {_MOST_EXPONENT}]")
_EXACT = 1e-3
"""The widest gap, as a share of the cost, at which the dynamic program's answer is called the optimum."""
_LISTED = 64
"""Σ h^exponent is listed up to here, and beyond that follows from the Euler-Maclaurin formula."""


@dataclass(frozen=True, init=False, eq=False)
class AgeOfInformation(ScoredObjective):
    """Utility is minus the mean, over slots, of Σ weight · age^exponent. The clients' utilities play no part.

    At the start of a slot, a client's age is the slots since its newest delivered packet arrived. It starts
    at 1. With `slots=1`, this is the usual model in which a fresh sample is always at hand. See
    docs/objectives.md.

    Args:
        weight: how much each client's age counts; one number for all, or one for each.
        exponent: in (0, 4]. Above 1, old ages cost more than in proportion.

    Example:
        >>> import wtgym
        >>> network = wtgym.Scenario([0.9, 0.5], slots=1, objective=wtgym.AgeOfInformation())
        >>> round(wtgym.solve(network).utility, 3)
        -4.702
    """

    name = "age"
    blocks = (
        Block(
            "client_age",
            "its age of information at the start of the coming slot, in slots",
            high=lambda _, slots: checks.MAX_HORIZON * slots + 1,
        ),
        Block("age_weight", "how much its age counts", high=_MOST_WEIGHT),
        Block("age_exponent", "the power of the age that is counted", high=_MOST_EXPONENT, per="network"),
    )
    weight: Floats
    exponent: float

    def __init__(self, weight: ArrayLike = 1.0, exponent: float = 1.0) -> None:
        self._set(
            weight=checks.client_values("weight", weight, _WEIGHT),
            exponent=checks.number("exponent", exponent, _EXPONENT),
        )

    def check(self, scenario: Scenario) -> None:
        checks.check_length("the age's weight", self.weight, scenario.clients)

    def drawn(self, scenario: Scenario, rng: np.random.Generator, shares: tuple[float, float]) -> Scenario:
        return scenario.replace(
            objective=self.replace(weight=self.weight * cast(PowerUtility, scenario.utility).weight)
        )

    def solution(self, scenario: Scenario) -> AgeSolution:
        return _long_run(scenario)

    def in_hindsight(self, scenario: Scenario, reliability: Floats, waiting: Bools) -> HindsightBound:
        best = episode_bound(_problem(scenario), (reliability, waiting.astype(np.float64)))
        return HindsightBound(-best.cost, 0.0, best.ratios, best.luck_prices)

    def bound(self, network: Scenario) -> Bound:
        return _over_horizon(network)

    def run_bound(self, network: Scenario, conditions: Conditions) -> Bound:
        best = self.in_hindsight(network, *conditions)
        return Bound(best.bound, 0.0, best.luck_prices, best.delivery_ratios, relaxed=True)

    def description(self, networks: Sequence[Scenario], penalties: Floats) -> dict[str, object]:
        cost = "age" if self.exponent == 1 else f"age to the power {self.exponent:g}"
        weighted = any((cast(AgeOfInformation, network.objective).weight != 1).any() for network in networks)
        weights = "each with its weight" if weighted else "each with a weight of 1"
        about = (
            f"The objective is age of information: utility is minus the mean {cost}, in slots, summed over "
            f"the clients, {weights}."
        )
        if not weighted and np.ptp(networks[0].utility.marginal(np.ones(networks[0].clients))) > 0:
            about += " The weights of the clients' utilities play no part: give the objective its own."
        settings = {"weight": self.weight.tolist()} if len(networks) == 1 else {}
        return {"name": self.name, "about": about, "exponent": self.exponent, **settings}

    def scorer(self, episodes: Episodes) -> "_Ages":
        return _Ages(episodes)


def _problem(scenario: Scenario) -> AgeProblem:
    objective = cast(AgeOfInformation, scenario.objective)
    return AgeProblem(scenario, np.full(scenario.clients, objective.weight), objective.exponent)


@cached_by_scenario
def _long_run(scenario: Scenario) -> AgeSolution:
    least = 0.0
    if caps := caps_for(problem := _problem(scenario)):
        least, most, ages, ratios = JointAges(problem, caps).long_run()
        if most - least <= _EXACT * least:
            return AgeSolution(-least, most - least, "optimum", ages, ratios)
    cost, ages, ratios = long_run_bound(problem)
    return AgeSolution(-float(max(cost, least)), 0.0, "relaxed", ages, ratios)


@cached_by_scenario
def _over_horizon(scenario: Scenario) -> Bound:
    relaxed, least = episode_bound(problem := _problem(scenario)), 0.0
    if caps := caps_for(problem):
        least, most = JointAges(problem, caps).over_horizon()
        if most - least <= _EXACT * least:
            return Bound(
                -least, most - least, relaxed.luck_prices, _long_run(scenario).delivery_ratios, relaxed=False
            )
    return Bound(-max(relaxed.cost, least), 0.0, relaxed.luck_prices, relaxed.ratios, relaxed=True)


class _Ages:
    """A `Scorer`. With S(h) = Σ i^exponent up to h, the cost so far is `settled` + Σ weight · S(age − 1)."""

    def __init__(self, episodes: Episodes) -> None:
        self._episodes, self._loaded = episodes, dict[int, Scenario]()
        self._weights, self._born = aligned_zeros((2, episodes.lanes, padded(episodes.clients)))
        self._exponent, self._settled = np.zeros((2, episodes.lanes))
        self._sums = np.zeros((episodes.lanes, _LISTED + 1))
        self._starts = tuple(episodes.parts[block.name].start for block in AgeOfInformation.blocks)

    def load(self, lanes: Ints) -> None:
        for lane in lanes.tolist():
            if (scenario := cast(Scenario, self._episodes.scenario(lane))) is not self._loaded.get(lane):
                self._loaded[lane], objective = scenario, cast(AgeOfInformation, scenario.objective)
                self._weights[lane, : scenario.clients], self._exponent[lane] = (
                    objective.weight,
                    objective.exponent,
                )
                self._sums[lane] = np.cumsum(np.arange(_LISTED + 1.0) ** objective.exponent)
        self._born[lanes], self._settled[lanes] = -1, 0

    def write(self, lanes: Ints, stepped: bool) -> None:
        episodes, out, now = self._episodes, self._episodes.outcome, self._episodes.slots_played
        own = self._weights, self._born, self._exponent, self._sums, self._settled
        if stepped:
            step = episodes.lane_slots, episodes.units, episodes.decides == "slot"
            _count(lanes, now, *step, *episodes.period_slots, *own)
        _write(lanes, now, *own, self._starts, episodes.clients, out.observation, out.utility)

    def penalties(self, ratios: Floats) -> Floats:
        raise UnsupportedScenario(
            "under the age of information a delivery pays off in later steps, so a step's reward cannot be "
            "split into a gain for each delivery, as subtract_luck and stakes() need. Train on the plain "
            "rewards, with a discount near 1."
        )


@helper
def _sum_up_to(age: float, exponent: float, sums: Floats) -> float:
    if age <= _LISTED:
        return float(sums[int(age)])
    return float(sums[_LISTED] + _euler_maclaurin(age, exponent) - _euler_maclaurin(float(_LISTED), exponent))


@helper
def _euler_maclaurin(x: float, k: float) -> float:
    return float(x**k * (x / (k + 1) + 0.5 + k / (12 * x) - k * (k - 1) * (k - 2) / (720 * x**3)))


@jit
def _count(
    lanes: Ints,
    now: Ints,
    slots: Ints,
    units: int,
    by_slot: bool,
    served: Ints32,
    successes: Bools,
    waits: Ints32,
    weights: Floats,
    born: Floats,
    exponents: Floats,
    sums: Floats,
    settled: Floats,
) -> None:
    """Enter the last step's deliveries: each ends one rise of a client's age, and begins another."""
    delivering = np.empty(served.shape[1] + 1, np.uint32)
    for i in lanes.view(np.uint64):
        end = (now[i] - 1) % slots[i] + 1 if by_slot else slots[i]
        count, start, row = np.uint64(0), float(now[i] - end), i if len(waits) > 1 else np.uint64(0)
        for cell in range((end - 1) * units if by_slot else 0, end * units):
            delivering[count] = cell  # Without a branch, since outcomes cannot be predicted.
            count += np.uint64(successes[i, np.uint64(cell)])
        k, saved = exponents[i], 0.0
        for place in range(count):
            cell = delivering[place]
            n, fresh = np.uint32(served[i, cell]), float(waits[row, cell])
            slot = cell if units == 1 else np.uint32(cell // np.uint32(units))
            stale, born[i, n] = start + slot - born[i, n], start + slot - fresh
            if k == 1:
                saved += weights[i, n] * (stale - fresh) * (stale + fresh + 1) * 0.5
            else:
                saved += weights[i, n] * (_sum_up_to(stale, k, sums[i]) - _sum_up_to(fresh, k, sums[i]))
        settled[i] += saved


@jit
def _write(
    lanes: Ints,
    now: Ints,
    weights: Floats,
    born: Floats,
    exponents: Floats,
    sums: Floats,
    settled: Floats,
    starts: tuple[int, int, int],
    clients: int,
    observation: Floats32,
    utility: Floats,
) -> None:
    for i in lanes.view(np.uint64):
        k, time, rising, in_packs = exponents[i], float(now[i]), 0.0, pack_of(0, np.float64)
        for n in range(0, born.shape[1], PACK):  # Past the last client, weights are 0.
            ages = time - load(born[i], n)
            in_packs += load(weights[i], n) * ages * (ages - 1)
        for n in range(0 if k == 1 else clients):
            rising += weights[i, n] * _sum_up_to(time - born[i, n] - 1, k, sums[i])
        for start in range(0, clients if clients >= PACK else 0, PACK):
            n = min(start, clients - PACK)
            store(observation[i], starts[0] + n, time - load(born[i], n))
            store(observation[i], starts[1] + n, load(weights[i], n))
        for n in range(clients if clients < PACK else 0):
            observation[i, starts[0] + n], observation[i, starts[1] + n] = time - born[i, n], weights[i, n]
        observation[i, starts[2]] = k
        utility[i] = -(settled[i] + (total(in_packs) / 2 if k == 1 else rising)) / max(time, 1)
        for n in range(0 if time else clients):  # Before the first slot, it is what that slot will cost.
            utility[i] -= weights[i, n]
