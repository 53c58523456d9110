"""The age's relaxed bound: each slot serves one client only on average, and is sold at a price λ.

For any prices of at least 0, no policy's cost is below Σ each client's least cost with what it pays, less Σ
λ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wtgym._errors import UnsupportedScenario
from wtgym._types import Floats, Ints
from wtgym.theory.age.clients import respond_for_ever, respond_in_run
from wtgym.theory.age.problem import AgeProblem

MAX_STATES = 20_000_000_000
"""Slots × Σ each client's ages, in one window."""
_WINDOW_SLOTS, _MOST_CLIENT_STATES = 50_000, 50_000_000
_EFFORT = 2.5e8
"""About how many states a search for prices may visit."""


class RelaxedAges(NamedTuple):
    cost: float  # A slot.
    ratios: Floats  # (clients,)
    luck_prices: Floats  # (clients,)


def long_run_bound(problem: AgeProblem) -> tuple[float, Floats, Floats]:
    """For fixed channels: the cost a slot, and each client's mean age and delivery ratio."""
    scenario = problem.scenario
    tables, flows = (
        _tables(problem, scenario.reliability[None], np.ones((1, scenario.clients))),
        _flows(problem, scenario.reliability[None]),
    )
    flows[:, 3] = np.minimum(flows[:, 3], max(2, _MOST_CLIENT_STATES // scenario.slots))
    states = _checked(problem, 10 * int(flows[:, 0] @ flows[:, 3]))
    prices = np.ones(np.gcd.reduce(flows[:, 0]))
    cost, ratios, ages = _best_prices(
        problem, respond_for_ever, flows, tables, prices, (0.1, 0.01, 1e-3, 1e-5), states
    )
    return cost / len(prices), ages, ratios


def episode_bound(problem: AgeProblem, conditions: tuple[Floats, Floats] | None = None) -> RelaxedAges:
    """For an episode that starts with ages of 1: on fixed channels, or in a run's `conditions`.

    A long one is cut into windows. Each is bounded as if it began with ages of 1, which only lowers its cost.
    """
    scenario = problem.scenario
    window = max(_WINDOW_SLOTS // scenario.slots, 1)
    if conditions is None:
        counts = {window: scenario.horizon // window, scenario.horizon % window: 1}
        parts = [
            (np.tile(scenario.reliability, (size, 1)), True, count)
            for size, count in counts.items()
            if size * count
        ]
    else:
        starts = range(0, len(conditions[0]), window)
        parts = [(*(table[start : start + window] for table in conditions), 1) for start in starts]  # type: ignore[misc]
    found = [
        _window(problem, p, np.broadcast_to(gates, p.shape), conditions is None) for p, gates, _ in parts
    ]
    shares = [len(p) * count for p, _, count in parts]
    cost, ratios, prices = (np.average(column, axis=0, weights=shares) for column in zip(*found, strict=True))
    return RelaxedAges(float(cost), ratios, prices)


def _window(problem: AgeProblem, reliability: Floats, gates: Floats, thorough: bool) -> RelaxedAges:
    scenario, flows = problem.scenario, _flows(problem, reliability)
    slots = len(reliability) * scenario.slots
    cycles = slots // flows[:, 0]
    flows[:, 3] = np.minimum(flows[:, 3], np.minimum(cycles, max(2, _MOST_CLIENT_STATES // slots)))
    states = _checked(problem, int(slots * (flows[:, 3] * (1 - flows[:, 3] / cycles / 2) + 8).sum()))
    # At first clients are young, and at the end a delivery has little time left to save anything.
    time, interval = (
        np.arange(slots),
        np.median(problem.intervals(np.maximum(reliability.mean(axis=0), 1e-3))),
    )
    prices = np.minimum((time + 1) / interval, 1) ** problem.exponent * np.minimum(
        (slots - 1 - time) / interval, 1
    )
    softnesses = (0.1, 0.02, 0.004) if thorough else (0.1, 0.02)
    cost, deliveries, savings = _best_prices(
        problem,
        respond_in_run,
        flows,
        _tables(problem, reliability, gates),
        prices,
        softnesses,
        states * (1 if thorough else 6),
    )
    return RelaxedAges(cost / slots, deliveries / cycles, savings / scenario.slots)


def _flows(problem: AgeProblem, reliability: Floats) -> Ints:
    """A cap is well past the usual age, and past a run of losses on the link's poorer periods."""
    flows, poor = problem.scenario.flows, np.maximum(np.quantile(reliability, 0.1, axis=0), 0.02)
    usual = problem.intervals(np.maximum(reliability.mean(axis=0), 1e-3))
    losses = 12 * (1 + problem.exponent) / 2 / np.minimum(poor * np.minimum(flows.deadline, flows.cycle), 2)
    caps = np.minimum(2.5 * usual / flows.cycle + losses / flows.arrival + 2, 1e9).astype(np.int64)
    return np.column_stack([flows.cycle, flows.deadline, flows.offset, caps])


def _tables(problem: AgeProblem, reliability: Floats, gates: Floats) -> Floats:
    """A client whose packets can queue is taken to have a fresh one in every cycle, which only helps it."""
    flows = problem.scenario.flows
    arrivals = np.where(flows.deadline > flows.cycle, 1.0, flows.arrival * gates)
    return np.stack([reliability.T, arrivals.T], axis=1).copy()


def _checked(problem: AgeProblem, states: int) -> int:
    if states > MAX_STATES:
        raise UnsupportedScenario(
            f"the bound on {problem.scenario.name!r}'s ages has {states:,} states, but the limit is "
            f"{MAX_STATES:,}. Use fewer clients, or fewer slots in an episode."
        )
    return states


def _best_prices(
    problem: AgeProblem,
    respond: Callable[..., tuple[float, Floats, Floats, Floats]],
    flows: Ints,
    tables: Floats,
    prices: Floats,
    softnesses: tuple[float, ...],
    states: int,
) -> tuple[float, Floats, Floats]:
    """The bound on the total cost, and the rest of what `respond` gives. `prices` shape the first guess."""
    from scipy.optimize import minimize

    k, p = problem.exponent, np.maximum(tables[:, 0].mean(axis=1), 1e-3)
    powers = np.arange(((flows[:, 3] + 1) * flows[:, 0]).max() + 2.0) ** k
    usual = float(np.median(problem.weight * p * problem.intervals(p) ** (k + 1)) * k / (k + 1))
    # Where slots are plentiful, a price is what serving a client one slot sooner saves.
    unit = max(usual, float(np.median(problem.weight * p * flows[:, 0] ** k)))

    def evaluate(shares: Floats, softness: float) -> tuple[float, Floats, Floats, Floats]:
        total, busy, first, second = respond(
            flows, problem.weight, tables, powers, shares * unit, softness * unit
        )
        return shares.sum() - total / unit, 1 - busy, first, second

    steps, prices = min(int(_EFFORT / states / len(softnesses)), 100), prices * usual / unit
    for softness in softnesses if steps else ():
        settings = {"maxfun": steps, "maxiter": steps, "ftol": 1e-12, "gtol": 1e-5, "maxcor": 8}
        bounds = np.tile([0, np.inf], (len(prices), 1))
        prices = minimize(
            lambda x, s=softness: evaluate(x, s)[:2], prices, jac=True, bounds=bounds, options=settings
        ).x
    # With prices of 0, no client waits for another. That is the better bound if the search was cut short.
    least = min(evaluate(prices, 1e-12)[0], evaluate(0 * prices, 1e-12)[0])
    return -least * unit, *evaluate(prices, softnesses[-1])[2:]
