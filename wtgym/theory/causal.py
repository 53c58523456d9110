"""The causal bound: on hidden fading, the most for a scheduler that knows channels only by trying them.

Attempts on the M resource units are sold at prices λ and need be shared only on average, and deliveries are
bought at a worth μ. Each client then has its own problem, in `beliefs`, and for any λ and μ no policy's
expected utility is above

    Σ max_q (U_n(q) − μ_n q) + M Σ λ + Σ each client's profit.

A client that may be dropped after any attempt pays one price for each. Under an ordering, its turn starts in
some slot and lasts until its delivery or the period's end, so each slot has its own price.
"""

from typing import Literal, NamedTuple

import numpy as np

from wtgym._errors import UnsupportedScenario, unknown_name
from wtgym._types import Bools, Floats
from wtgym.files.loading import ScenarioLike, load_scenario
from wtgym.model.conditions import BernoulliArrivals, Churn, Fading, OnOffArrivals
from wtgym.model.scenario import Scenario, need_paper_traffic
from wtgym.model.utility import realised_utility
from wtgym.theory.beliefs import BeliefGrid, MarkovChains, chains_of
from wtgym.theory.caching import cached_by_scenario
from wtgym.theory.clearing import purchase

MAX_CELLS = 20_000
"""Clients × (slots + 32), times 4 for each chain of arrivals or churn."""
_SEARCH_POINTS, _POINTS = 25, 201
_SOFTNESS, _STEPS = (0.02, 0.002), 50
_MODELLED = (Fading, BernoulliArrivals, OnOffArrivals, Churn)


class CausalBound(NamedTuple):
    """The bound, and what a period with a packet is worth to a client: `level` + `slope` · reliability."""

    bound: float
    level: Floats
    slope: Floats
    chains: MarkovChains
    ignores_conditions: bool  # Whether some that take packets away are not in `chains`.

    def conditions_luck(self, reliability: Floats, waiting: Bools) -> float:
        """What a run's conditions, each (periods, clients), are worth beyond the average. Its mean is 0."""
        chains, share = self.chains, self.chains.first[:, 0]
        usual = chains.reliability[:, 1] + chains.good * (chains.reliability[:, 0] - chains.reliability[:, 1])
        worth = (share if self.ignores_conditions else waiting) * (self.level + self.slope * reliability)
        return float((worth.mean(axis=0) - share * (self.level + self.slope * usual)).sum())


def causal_bound(scenario: ScenarioLike, decides: Literal["period", "slot"] = "period") -> float:
    """An upper bound on expected total utility, for a scheduler that learns the channels only by trying them.

    The scheduler may know the fading's parameters. Unlike `hindsight_bound`, this does not let it see which
    links are in a fade, so it is often tighter. It takes seconds.

    Args:
        scenario: a `Scenario`, a built-in name or a file, with the paper's traffic, and `Fading` without
            `report_channels`.
        decides: "period" for a scheduler that picks an ordering each period, or "slot" for one that picks a
            client each slot.

    Returns:
        The bound, for a run of the scenario's horizon.

    Raises:
        UnsupportedScenario: if the scenario is of another kind, or too large.
    """
    if decides not in ("period", "slot"):
        raise unknown_name("value of decides:", str(decides), ("period", "slot"))
    if (scenario := load_scenario(scenario)).objective:
        raise UnsupportedScenario(
            f'the causal bound is for total utility, and not for "{scenario.objective_name}".'
        )
    return solve_causal(scenario, decides).bound


def hidden_fading(scenario: Scenario) -> Fading | None:
    """The scenario's fading, unless it has none or reports it."""
    chains = (condition for condition in scenario.conditions if isinstance(condition, Fading))
    return None if scenario.report_channels else next(chains, None)


def _checked_chains(scenario: Scenario) -> MarkovChains:
    if (fading := hidden_fading(scenario)) is None:
        raise UnsupportedScenario(f"the causal bound needs unreported Fading, which {scenario.name!r} lacks.")
    need_paper_traffic(scenario, "the causal bound", "Its hindsight bound still holds.")
    chains = chains_of(scenario, fading)
    if (cells := scenario.clients * (scenario.slots + 32) * chains.first.shape[1] ** 2) > MAX_CELLS:
        raise UnsupportedScenario(
            f"the causal bound is limited to {MAX_CELLS:,} clients × (slots + 32), times 4 for each chain of "
            f"arrivals or churn, but {scenario.name!r} has {cells:,}."
        )
    return chains


@cached_by_scenario
def solve_causal(scenario: Scenario, decides: str) -> CausalBound:
    """`causal_bound`, with what evaluation needs to subtract the luck of a run's channel states."""
    from scipy.optimize import minimize

    chains, utility = _checked_chains(scenario), scenario.utility
    clients, slots = scenario.clients, scenario.slots
    failing = (1 - chains.reliability[..., None]) ** np.arange(slots + 1)
    # With an allowance of k, the chance of delivery, and of an attempt in each slot; (clients, 2, k, ...).
    delivered, attempt = 1 - failing, np.arange(slots + 1)[:, None] + np.arange(slots) - slots
    busy = failing[..., np.maximum(attempt, 0)] * (attempt >= 0)
    supply = np.full(slots, float(scenario.resource_units))
    if decides == "slot":
        busy, supply = busy.sum(axis=-1, keepdims=True), supply.sum(keepdims=True)
    starved = realised_utility(utility.value, np.zeros(clients), scenario.horizon)

    def market(worths: Floats, prices: Floats) -> tuple[float, Floats, Floats]:
        """The bound without the profits, the ratios demanded, and each choice's gain."""
        q, surplus = purchase(utility, worths, starved)
        gains = worths[:, None, None] * delivered - busy @ prices
        return float(surplus.sum() + supply @ prices), q, gains

    guess = utility.marginal(chains.first[:, 0].clip(0.01) * min(0.7 * scenario.max_slots / clients, 0.7))
    guess = np.maximum(guess, 1e-6 * guess.max() + 1e-300)
    unit = float(np.median(guess)) / 2
    units = np.append(np.sqrt(guess * unit), unit / np.sqrt(supply * clients / scenario.max_slots))
    search = BeliefGrid(chains, slots, scenario.horizon, _SEARCH_POINTS)

    def evaluate(x: Floats, softness: float) -> tuple[float, Floats]:
        rest, q, gains = market(*np.split(x * units, [clients]))
        profit, choices = search.respond(gains, softness * unit)
        unsold, spare = (choices * delivered).sum(axis=(1, 2)) - q, supply - np.tensordot(choices, busy, 3)
        return (rest + profit.sum()) / unit, np.append(unsold, spare) * units / unit

    x = np.append(guess, np.full(len(supply), unit / 2)) / units
    bounds = [(1e-9 * value if n < clients else 0.0, None) for n, value in enumerate(x)]
    settings = {"maxiter": _STEPS, "maxcor": 30}
    for softness in _SOFTNESS:
        x = minimize(evaluate, x, (softness,), jac=True, bounds=bounds, options=settings).x
    rest, _, gains = market(*np.split(x * units, [clients]))
    bound = rest + BeliefGrid(chains, slots, scenario.horizon, _POINTS).most_profit(gains).sum()

    choices = search.respond(gains, _SOFTNESS[-1] * unit).choices
    good, bad = ((choices * gains).sum(axis=2) / np.maximum(choices.sum(axis=2), 1e-100)).T
    apart = chains.reliability[:, 0] - chains.reliability[:, 1]
    slope = (good - bad) / np.where(np.abs(apart) > 1e-6, apart, np.inf)
    ignored = not all(isinstance(condition, _MODELLED) for condition in scenario.conditions)
    return CausalBound(float(bound), bad - slope * chains.reliability[:, 1], slope, chains, ignored)
