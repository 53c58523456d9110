"""The paper's objective: Σ U_n(q_n), the sum of the clients' utilities of their delivery ratios."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wtgym._types import Floats
from wtgym.model.scenario import Scenario
from wtgym.task.layout import Decides
from wtgym.task.objectives.objective import Bound, Conditions, ScoredObjective
from wtgym.theory.causal import hidden_fading, solve_causal
from wtgym.theory.hindsight import exact_in_hindsight, hindsight_bound
from wtgym.theory.luck import luck_prices
from wtgym.theory.system import best_utility, starving_pays


@dataclass(frozen=True, eq=False)
class TotalUtility(ScoredObjective):
    """The default objective: Σ U_n(q_n), the sum of the clients' utilities of their delivery ratios.

    A scenario that has it holds None as its `objective`.
    """

    name = "utility"

    def bound(self, network: Scenario) -> Bound:
        best = best_utility(network)
        prices, relaxed = luck_prices(network, best.prices), best.bound == "relaxed"
        return Bound(
            best.utility, best.gap, prices, best.delivery_ratios, relaxed, starving_pays(network, best)
        )

    def run_bound(self, network: Scenario, conditions: Conditions) -> Bound:
        best, relaxed = (
            hindsight_bound(network, *conditions),
            not exact_in_hindsight(network, network.horizon),
        )
        return Bound(best.bound, best.gap, best.luck_prices, best.delivery_ratios, relaxed)

    def causal_bounds(
        self, network: Scenario, decides: Decides, runs: Iterable[Conditions]
    ) -> tuple[float, Floats] | None:
        if hidden_fading(network) is None:
            return None
        causal = solve_causal(network, decides)
        return causal.bound, causal.bound + np.array(
            [causal.conditions_luck(*conditions) for conditions in runs]
        )
