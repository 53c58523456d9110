"""The age's relaxed bound: each slot serves its M clients only on average, and sells attempts at a price λ.

For any prices of at least 0, no policy's cost is below Σ each client's least cost with what it pays, less
M Σ λ.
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
_EFFORT = 2e8
"""About how many states a search for prices may visit."""
_SLOT_WORK, _NEWTON_WORK, _FEWEST_STEPS = 25, 20, 3
"""How many of an episode's states take as long as a client's slot, and as a state in the long run."""


class _Priced(NamedTuple):
    """A bound on the total cost, its prices, and the last two of what the clients' response gives."""

    cost: float
    prices: Floats
    first: Floats
    second: Floats


class RelaxedAges(NamedTuple):
    cost: float  # A slot.
    ratios: Floats  # (clients,)
    luck_prices: Floats  # (clients,)


def long_run_bound(problem: AgeProblem) -> tuple[float, Floats, Floats]:
    """For fixed channels: the cost a slot, and each client's mean age and delivery ratio."""
    found = _long_run(problem, problem.scenario.reliability, 1.0, (0.1, 0.01, 1e-3, 1e-5), _EFFORT)
    return found.cost / len(found.prices), found.second, found.first


def _long_run(
    problem: AgeProblem, p: Floats, gates: Floats | float, softnesses: tuple[float, ...], effort: float
) -> _Priced:
    """Prices repeat after a number of slots that divides every cycle."""
    period = p[None], np.broadcast_to(gates, (1, len(p)))
    flows, tables = _flows(problem, *period), _tables(problem, *period)
    flows[:, 3] = np.minimum(flows[:, 3], max(2, _MOST_CLIENT_STATES // problem.scenario.slots))
    states = _checked(problem, _NEWTON_WORK * int(flows[:, 0] @ flows[:, 3]))
    prices = np.full(np.gcd.reduce(flows[:, 0]), _usual_prices(problem, p, flows)[0])
    return _best_prices(problem, respond_for_ever, flows, tables, prices, softnesses, effort / states)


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
    scenario, flows = problem.scenario, _flows(problem, reliability, gates)
    slots = len(reliability) * scenario.slots
    cycles = slots // flows[:, 0]
    flows[:, 3] = np.minimum(flows[:, 3], np.minimum(cycles, max(2, _MOST_CLIENT_STATES // slots)))
    states = _checked(problem, int(slots * (flows[:, 3] * (1 - flows[:, 3] / cycles / 2) + _SLOT_WORK).sum()))
    effort, p = _EFFORT if thorough else _EFFORT / 6, np.maximum(reliability.mean(axis=0), 1e-3)
    usual = _long_run(problem, p, np.maximum(gates.mean(axis=0), 1e-3), (0.1, 0.02), effort / 2).prices
    # At first clients are young, and at the end a delivery has little time left to save anything.
    time, interval = np.arange(slots), np.median(problem.intervals(p))
    ramp = np.minimum((time + 1) / interval, 1) ** problem.exponent * np.minimum(
        (slots - 1 - time) / interval, 1
    )
    tables, softnesses = _tables(problem, reliability, gates), (0.1, 0.02, 0.004) if thorough else (0.1, 0.02)
    found = _best_prices(
        problem, respond_in_run, flows, tables, np.resize(usual, slots) * ramp, softnesses, effort / states
    )
    return RelaxedAges(found.cost / slots, found.first / cycles, found.second / scenario.slots)


def _flows(problem: AgeProblem, reliability: Floats, gates: Floats) -> Ints:
    """A cap is well past the usual age, and past the longest spell that may well bring no delivery."""
    flows, enough = problem.scenario.flows, 6 * (1 + problem.exponent)
    usual = problem.intervals(np.maximum(reliability.mean(axis=0), 1e-3))
    hazards = gates * flows.arrival * np.minimum(reliability * np.minimum(flows.deadline, flows.cycle), 2)
    spells = enough / np.maximum(hazards[0], 1e-3)
    for n in np.flatnonzero((hazards != hazards[0]).any(axis=0)):
        cycles = problem.scenario.cycles[n]
        totals = np.append(0, np.cumsum(hazards[:, n] * cycles))
        spells[n] = cycles * (np.searchsorted(totals, totals + enough) - np.arange(len(totals))).max()
    caps = np.minimum(2.5 * usual / flows.cycle + spells + 2, 1e9).astype(np.int64)
    return np.column_stack([flows.cycle, flows.deadline, flows.offset, caps])


def _tables(problem: AgeProblem, reliability: Floats, gates: Floats) -> Floats:
    return np.stack([reliability.T, (problem.scenario.flows.arrival * gates).T], axis=1).copy()


def _checked(problem: AgeProblem, states: int) -> int:
    if states > MAX_STATES:
        raise UnsupportedScenario(
            f"the bound on {problem.scenario.name!r}'s ages has {states:,} states, but the limit is "
            f"{MAX_STATES:,}. Use fewer clients, or fewer slots in an episode."
        )
    return states


def _usual_prices(problem: AgeProblem, p: Floats, flows: Ints) -> tuple[float, float]:
    """A slot's if fresh packets are always at hand; and the scale of prices, which may be above that."""
    k = problem.exponent
    usual = float(np.median(problem.weight * p * problem.intervals(p) ** (k + 1)) * k / (k + 1))
    # Where slots are plentiful, a price is what serving a client one slot sooner saves.
    return usual, max(usual, float(np.median(problem.weight * p * flows[:, 0] ** k)))


def _best_prices(
    problem: AgeProblem,
    respond: Callable[..., tuple[float, Floats, Floats, Floats]],
    flows: Ints,
    tables: Floats,
    prices: Floats,
    softnesses: tuple[float, ...],
    evaluations: float,
) -> _Priced:
    """From a first guess at the prices, with about that many calls of `respond`."""
    from scipy.optimize import Bounds, minimize

    powers = np.arange(((flows[:, 3] + 1) * flows[:, 0]).max() + 2.0) ** problem.exponent
    unit = _usual_prices(problem, np.maximum(tables[:, 0].mean(axis=1), 1e-3), flows)[1]
    floor, queues = 0.0, flows[:, 1] > flows[:, 0]
    if queues.any():
        # A client whose packets can queue is taken to have a fresh one in every cycle, which only helps it.
        # Nor can it do better than to get each of its real ones at once, which is the floor.
        at_once, tables = tables.copy(), tables.copy()
        at_once[queues, 0] = tables[queues, 1] = 1
        floor = respond(flows, problem.weight, at_once, powers, np.zeros_like(prices), 1e-12 * unit)[0]

    supply = problem.scenario.resource_units

    def evaluate(shares: Floats, softness: float) -> tuple[float, Floats, Floats, Floats]:
        total, busy, first, second = respond(
            flows, problem.weight, tables, powers, shares * unit, softness * unit
        )
        return supply * shares.sum() - total / unit, supply - busy, first, second

    steps, shares = min(int(evaluations / len(softnesses)), 100), prices / unit
    if steps < _FEWEST_STEPS:
        least, _, first, second = evaluate(shares, 1e-12)
        return _Priced(max(-least * unit, floor), prices, first, second)
    settings = {"maxfun": steps, "maxiter": steps, "ftol": 1e-12, "gtol": 1e-5, "maxcor": 8}
    for softness in softnesses:
        shares = minimize(
            lambda x, s=softness: evaluate(x, s)[:2], shares, jac=True, bounds=Bounds(0), options=settings
        ).x
    cost = max(-evaluate(shares, 1e-12)[0] * unit, floor)
    return _Priced(cost, shares * unit, *evaluate(shares, softnesses[-1])[2:])
