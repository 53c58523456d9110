"""Required delivery ratios: total utility, less a penalty for each shortfall."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from wtgym._errors import InputError
from wtgym._jit import jit
from wtgym._types import Bools, Floats, Floats32, Ints
from wtgym.model import checks
from wtgym.model.scenario import Scenario
from wtgym.task.episodes import Episodes
from wtgym.task.layout import LOG_LIMIT, Block
from wtgym.task.objectives.objective import Bound, Conditions, ScoredObjective
from wtgym.theory.feasibility import targets_of
from wtgym.theory.hindsight import HindsightBound, exact_in_hindsight
from wtgym.theory.luck import luck_prices
from wtgym.theory.system import Solution, starving_pays
from wtgym.theory.targets import checked_penalty, penalised_hindsight, penalised_optimum, reachable_ratios

_PENALTY = checks.Rule(lambda x: (x >= 1e-40) & (x <= 1e40), "positive, and from 1e-40 to 1e40")
_NOTICEABLE = 0.02
"""A shortfall at the bound that is more than its solver's error."""


@dataclass(frozen=True, init=False, eq=False)
class UtilityWithTargets(ScoredObjective):
    """Total utility, less `penalty` times each client's shortfall: how far its ratio is below its `target`.

    With the default penalty, the best that can be done is the optimum among ratios that meet every target.
    Each step's `info["cost"]` is the change in periods played × the summed shortfall. See docs/objectives.md.

    Args:
        penalty: what a unit of shortfall costs. By default, twice the largest Lagrange multiplier of a
            target, and at least the highest price of a client that has one.

    Example:
        >>> import wtgym
        >>> network = wtgym.Scenario([0.3, 0.9], 2, target=[0.4, 0], objective=wtgym.UtilityWithTargets())
        >>> wtgym.solve(network).delivery_ratios.round(2).tolist()
        [0.4, 0.6]
    """

    name = "targets"
    blocks = (
        Block("target", "its required delivery ratio"),
        Block(
            "debt",
            "t · (`target` − its delivery ratio), which is negative while it is ahead",
            -checks.MAX_HORIZON,
            checks.MAX_HORIZON,
        ),
        Block("log_penalty", "the log of what a unit of shortfall costs", -LOG_LIMIT, LOG_LIMIT, "network"),
    )
    info_keys = ("cost",)
    penalty: float | None = None

    def __init__(self, penalty: float | None = None) -> None:
        self._set(penalty=None if penalty is None else checks.number("penalty", penalty, _PENALTY))

    def check(self, scenario: Scenario) -> None:
        if scenario.target is None:
            raise InputError(
                'the objective "targets" needs each client\'s required delivery ratio, as `target`.'
            )

    def check_playable(self, scenario: Scenario) -> None:
        checked_penalty(scenario, self.penalty)

    def drawn(self, scenario: Scenario, rng: np.random.Generator, shares: tuple[float, float]) -> Scenario:
        targets = reachable_ratios(scenario, rng) * rng.uniform(*shares, scenario.clients)
        return scenario.replace(target=targets, objective=self)

    def solution(self, scenario: Scenario) -> Solution:
        return penalised_optimum(scenario, checked_penalty(scenario, self.penalty))

    def in_hindsight(self, scenario: Scenario, reliability: Floats, waiting: Bools) -> HindsightBound:
        return penalised_hindsight(scenario, checked_penalty(scenario, self.penalty), reliability, waiting)

    def bound(self, network: Scenario) -> Bound:
        best = self.solution(network)
        prices, relaxed = luck_prices(network, best.prices), best.bound == "relaxed"
        found = Bound(
            best.utility, best.gap, prices, best.delivery_ratios, relaxed, starving_pays(network, best)
        )
        return self._with_penalty(network, found)

    def run_bound(self, network: Scenario, conditions: Conditions) -> Bound:
        best, relaxed = (
            self.in_hindsight(network, *conditions),
            not exact_in_hindsight(network, network.horizon),
        )
        found = Bound(best.bound, best.gap, best.luck_prices, best.delivery_ratios, relaxed)
        return self._with_penalty(network, found)

    def _with_penalty(self, network: Scenario, bound: Bound) -> Bound:
        unmet = bool((targets_of(network) - bound.ratios).max() > _NOTICEABLE)
        return bound._replace(penalty=checked_penalty(network, self.penalty), unmet=unmet)

    def description(self, networks: Sequence[Scenario], penalties: Floats) -> dict[str, object]:
        alike = np.ptp(penalties) == 0
        size = (
            f"{penalties[0]:.4g}"
            if alike
            else f"each network's own penalty ({penalties.mean():.4g} on average)"
        )
        about = (
            f"The objective is total utility, less {size} times the shortfall: how far the clients' delivery "
            "ratios fall below their targets, summed over the clients."
        )
        return {
            "name": self.name,
            "about": about,
            "penalty": float(penalties[0]) if alike else penalties.tolist(),
        }

    def scorer(self, episodes: Episodes) -> "_Shortfalls":
        return _Shortfalls(episodes)


class _Shortfalls:
    """A `Scorer`."""

    def __init__(self, episodes: Episodes) -> None:
        self._episodes, self._loaded = episodes, dict[int, Scenario]()
        self._targets = np.zeros((episodes.lanes, episodes.clients))
        self._penalty, self._log_penalty, self._total = np.zeros((3, episodes.lanes))
        self._starts = tuple(episodes.parts[block.name].start for block in UtilityWithTargets.blocks)

    def load(self, lanes: Ints) -> None:
        last, penalty = None, 0.0
        for lane in lanes.tolist():
            if (scenario := cast(Scenario, self._episodes.scenario(lane))) is not self._loaded.get(lane):
                if scenario is not last:
                    last, penalty = (
                        scenario,
                        checked_penalty(scenario, cast(UtilityWithTargets, scenario.objective).penalty),
                    )
                self._loaded[lane], self._targets[lane], self._penalty[lane] = (
                    scenario,
                    targets_of(scenario),
                    penalty,
                )
        self._log_penalty[lanes] = np.log(np.maximum(self._penalty[lanes], 1e-300)).clip(
            -LOG_LIMIT, LOG_LIMIT
        )
        self._total[lanes] = self._episodes.own_info["cost"][lanes] = 0

    def write(self, lanes: Ints, stepped: bool) -> None:
        episodes, out = self._episodes, self._episodes.outcome
        time, cost = np.asarray(episodes.time, np.float64), episodes.own_info["cost"]
        own = self._targets, self._penalty, self._log_penalty, self._total, self._starts
        _write(lanes, stepped, time, out.delivery_ratios, *own, out.observation, out.utility, cost)

    def penalties(self, ratios: Floats) -> Floats:
        return self._penalty[:, None] * np.maximum(self._targets - ratios, 0)


@jit
def _write(
    lanes: Ints,
    stepped: bool,
    time: Floats,
    ratios: Floats,
    targets: Floats,
    penalty: Floats,
    log_penalty: Floats,
    totals: Floats,
    starts: tuple[int, int, int],
    observation: Floats32,
    utility: Floats,
    cost: Floats,
) -> None:
    for i in lanes:
        shown, debts, shortfall = observation[i, starts[0] :], observation[i, starts[1] :], 0.0
        for n in range(ratios.shape[1]):
            short = targets[i, n] - ratios[i, n]
            shown[n], debts[n], shortfall = targets[i, n], time[i] * short, shortfall + max(short, 0.0)
        observation[i, starts[2]] = log_penalty[i]
        utility[i] -= penalty[i] * shortfall
        if stepped:
            cost[i], totals[i] = time[i] * shortfall - totals[i], time[i] * shortfall
