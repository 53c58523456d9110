"""The relaxed bound: each slot serves its M clients only on average, and sells each attempt at a price λ.

Deliveries are bought at a worth μ, and each client then solves its own small problem: whether to pay for an
attempt, given its waiting packets. For any λ and μ, no policy's utility is above

    Σ max_q (U_n(q) − μ_n · cycles_n · q) + M Σ λ + Σ each client's profit.

That is minimised with the clients' choices softened, which makes it smooth, and evaluated with them exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wtgym._errors import UnsupportedScenario
from wtgym._types import Floats
from wtgym.model.scenario import Scenario
from wtgym.model.utility import realised_utility
from wtgym.theory.caching import cached_by_scenario
from wtgym.theory.clearing import purchase
from wtgym.theory.traffic.flows import best_profit, respond

MAX_STATES, MAX_RUN_STATES = 1_000_000, 100_000_000
"""Slots × Σ 2^(cycles that a deadline spans): in a period, and with changing conditions in a run.

In a period, a deadline of c > 4 cycles counts (c/4)² times, since its backlog settles slowly.
"""
_SOFTNESS = (0.1, 0.02, 4e-3, 8e-4, 1.6e-4)
_SHARPER = (4e-3, 2e-4, 1e-5, 5e-7, 2e-8)
_EFFORT = 2e8
"""About how many states a minimisation may visit, and a tenth of that for each run's own bound."""


class RelaxedBound(NamedTuple):
    """The bound, and the prices at which it was found."""

    bound: float
    ratios: Floats  # (clients,)
    worths: Floats  # (clients,): μ
    slot_prices: Floats  # (slots,): λ
    luck_prices: Floats  # (clients,)


class Relaxation:
    """For fixed channels, or for one run's `reliability` and `gates` on arrivals, each (periods, clients)."""

    def __init__(
        self, scenario: Scenario, reliability: Floats | None = None, gates: Floats | None = None
    ) -> None:
        self._scenario, self._endless, flows = scenario, reliability is None, scenario.flows
        p = scenario.reliability[None] if reliability is None else reliability
        arrivals = flows.arrival * (np.ones(p.shape) if gates is None else gates)
        self._periods, self._flows = len(p), np.column_stack([flows.cycle, flows.deadline, flows.offset])
        self._tables = np.stack([p.T, arrivals.T], axis=1).copy()
        self._backlogs = 2 ** -(-flows.deadline // flows.cycle)
        slowness = np.maximum(flows.deadline / flows.cycle / 4, 1) ** 2 if self._endless else 1
        self._states = self._periods * scenario.slots * int((self._backlogs * slowness).sum())
        if self._states > (limit := MAX_STATES if self._endless else MAX_RUN_STATES):
            raise UnsupportedScenario(
                f"the relaxed bound of {scenario.name!r} has {self._states:,} states, but the limit is "
                f"{limit:,}. Each client has 2^(cycles that its deadline spans) in each slot. Use fewer "
                "slots, or shorter deadlines."
            )
        # Each client's values and chances at a period's start, from which its next solution starts.
        self._ends = np.zeros((scenario.clients, 2, self._backlogs.max()))
        self._ends[:, 1, 0] = 1

    def solve(
        self, least: Floats | float = 0.0, softness: tuple[float, ...] = _SOFTNESS, penalty: float = np.inf
    ) -> RelaxedBound:
        """The bound on total utility, among ratios of at least `least` or with a `penalty` for less."""
        scenario = self._scenario
        utility, cycles, arrival = scenario.utility, scenario.cycles, scenario.flows.arrival
        starved, start = np.full(len(cycles), -np.inf), None
        if not self._endless:
            # In a finite run, the half packet that stands in for none may lie above a tangent.
            starved = realised_utility(utility.value, np.zeros(len(cycles)), self._periods * cycles)
            starved -= penalty * least if penalty < np.inf else 0
            start, softness = relaxed_bound(scenario.replace(conditions=(), objective=None)), softness[1:2]

        def wanted(worths: Floats) -> tuple[Floats, Floats]:
            return purchase(utility, worths * cycles, starved, least, penalty)

        guess = utility.marginal(0.7 * arrival) / cycles
        guess = np.maximum(guess, 1e-6 * guess.max() + 1e-300)
        found = self._minimise(wanted, guess, np.inf, softness, start)
        if self._endless and scenario.resource_units > 1:
            # Where a utility is linear, the bound has a kink at its slope, on which that search stalls.
            slopes = np.maximum(utility.marginal(np.maximum(found.ratios, 1e-9)) / cycles, 1e-9 * guess)
            pinned = self._minimise(wanted, slopes, slopes, _SHARPER, found._replace(worths=slopes), lowest=1)
            found = found._replace(bound=min(found.bound, pinned.bound))
        everything = float(utility.value(arrival).sum()) if self._endless else np.inf
        return found._replace(bound=min(found.bound, everything))

    def shortfall(self, targets: Floats) -> RelaxedBound:
        """The clients must in all miss their targets by at least minus its bound, in slots a period."""
        slots = 1 / self._scenario.reliability
        return self._minimise(
            lambda worths: (targets, -worths * self._scenario.cycles * targets), slots / 2, slots, _SOFTNESS
        )

    def gains(self, worths: Floats, slot_prices: Floats) -> Floats:
        """A delivery's worth less what its packet is worth if it waits; (clients, slots, backlogs)."""
        table = np.zeros((len(worths), len(slot_prices), self._backlogs.max()))
        for n, worth in enumerate(worths):
            backlogs = self._backlogs[n]
            part, ends = np.zeros((len(slot_prices), backlogs)), self._ends[n, 0, :backlogs]
            best_profit(self._flows[n], self._tables[n], worth, slot_prices, 0.0, True, ends, part)
            table[n, :, :backlogs] = part
        return table

    def _minimise(
        self,
        wanted: Callable[[Floats], tuple[Floats, Floats]],
        worths: Floats,
        most: Floats | float,
        softnesses: tuple[float, ...],
        start: RelaxedBound | None = None,
        lowest: float = 1e-9,
    ) -> RelaxedBound:
        """`wanted(μ)` gives the ratios that clients demand at those worths, and their surplus.

        Each μ stays between its `most` and that `lowest` share of the first guess, `worths`.
        """
        from scipy.optimize import Bounds, minimize

        clients, supply = len(worths), self._scenario.resource_units
        slots = self._periods * self._scenario.slots
        packets = self._periods * self._scenario.cycles
        p = np.maximum(self._tables[:, 0].mean(axis=1), 0.05)
        unit = float(np.median(p * worths))
        # In these units, the bound curves about equally along every variable.
        units = np.append(np.sqrt(worths * unit / p / packets), np.full(slots, unit))

        def evaluate(x: Floats, softness: float) -> tuple[float, Floats, Floats, Floats]:
            """The bound and its gradient in those units, the ratios, and the prices of luck."""
            worths, prices = np.split(x * units, [clients])
            q, surplus = wanted(worths)
            profit, deliveries, busy, luck = respond(
                self._flows, self._tables, worths, prices, softness * unit, self._endless, self._ends
            )
            total = self._periods * surplus.sum() + supply * prices.sum() + profit
            slopes = np.append(deliveries - packets * q, supply - busy)
            return total / unit, slopes * units / unit, np.minimum(deliveries / packets, 1), luck

        x = np.append(worths, np.full(slots, unit / 2)) / units
        floor = np.append(lowest * x[:clients], np.zeros(slots))
        if start is not None:
            x = np.maximum(np.append(start.worths, np.tile(start.slot_prices, self._periods)) / units, floor)
        bounds = Bounds(floor, np.append(most / units[:clients], [np.inf] * slots))
        effort = _EFFORT / self._states / (len(_SOFTNESS) * (4 if self._endless else 10))
        steps = int(np.clip(effort, 40 if self._endless else 8, 400 if self._endless else 20))
        settings = {"maxiter": steps, "ftol": 1e-13, "gtol": 1e-6, "maxcor": 30 if self._endless else 5}
        found = []
        for softness in softnesses:
            x = minimize(
                lambda x, s=softness: evaluate(x, s)[:2], x, jac=True, bounds=bounds, options=settings
            ).x
            _, _, ratios, luck = evaluate(x, softness)
            bound = float(evaluate(x, 0.0)[0] * unit / self._periods)
            worths, prices = np.split(x * units, [clients])
            found.append(RelaxedBound(bound, ratios, worths, prices, luck))
        return min(found, key=lambda each: each.bound)


@cached_by_scenario
def relaxed_bound(scenario: Scenario) -> RelaxedBound:
    """For fixed channels."""
    return Relaxation(scenario).solve()
