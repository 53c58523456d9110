"""The optimum and the bounds for several resource units."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wtgym
from oracles import scenarios, traffic_optimum, traffic_scenarios
from wtgym import Fading, PowerUtility, Scenario, UnsupportedScenario, UtilityWithTargets
from wtgym.theory.traffic import joint, relaxed

# From an independent prototype: reliabilities, weights, slots and units; then the optimum of Σ w·q, its
# bound, and the optimum of Σ w·log q.
REFERENCE = [
    ([0.9, 0.8, 0.7, 0.6, 0.5, 0.4], [1, 2, 3, 1, 2, 3], 3, 2, 8.52708, 8.601, -5.232298),
    ([1, 1, 0.5], [1, 1, 1.9], 2, 2, 3.425, 3.425, -0.546596),
    (
        [0.36, 0.95, 0.49, 0.28, 0.7, 0.94],
        [2.5, 4.8, 2.7, 2.4, 3.3, 5.0],
        4,
        3,
        19.012934,
        19.252611,
        -1.934928,
    ),
]


class Linear:
    def __init__(self, weight):
        self.weight = np.array(weight, float)

    def value(self, q):
        return self.weight * q

    def marginal(self, q):
        return self.weight + 0 * q


@pytest.fixture
def past_the_exact_limit(monkeypatch):
    monkeypatch.setattr(joint, "MAX_WORK", 0)


@pytest.mark.parametrize(("p", "weight", "slots", "units", "linear", "bound", "log"), REFERENCE)
def test_the_optima_are_the_references(p, weight, slots, units, linear, bound, log):
    for utility, expected in ((Linear(weight), linear), (PowerUtility(weight, 0), log)):
        best = wtgym.solve(Scenario(p, slots, utility=utility, resource_units=units))
        assert (best.bound, best.utility) == ("optimum", pytest.approx(expected, abs=2e-6))


@pytest.mark.slow
@pytest.mark.parametrize(("p", "weight", "slots", "units", "linear", "bound", "log"), REFERENCE)
def test_the_bound_is_as_tight_as_the_references(
    past_the_exact_limit, p, weight, slots, units, linear, bound, log
):
    found = wtgym.solve(Scenario(p, slots, utility=Linear(weight), resource_units=units))
    assert found.bound == "relaxed"
    assert linear - 1e-6 <= found.utility <= bound + 1e-6


def best_gain(p, worths, slots, units):
    """In a period of the paper's traffic, by trying every set of clients in every state."""

    @functools.cache
    def value(slot, waiting):
        if slot == slots or not waiting:
            return 0.0
        sets = (s for k in range(units + 1) for s in itertools.combinations(waiting, k))
        return max(expected(slot, waiting, served) for served in sets)

    def expected(slot, waiting, served):
        if not served:
            return value(slot + 1, waiting)
        n, rest = served[0], served[1:]
        won = worths[n] + expected(slot, tuple(m for m in waiting if m != n), rest)
        return p[n] * won + (1 - p[n]) * expected(slot, waiting, rest)

    return value(0, tuple(range(len(p))))


def with_units(base, most=4):
    return st.builds(lambda s, units: s.replace(resource_units=units), base, st.integers(2, most))


@settings(max_examples=40)
@given(with_units(scenarios(5)).filter(lambda s: s.slots <= 8), st.integers(0, 99))
def test_the_best_corner_is_that_of_brute_force(scenario, seed):
    prices = np.random.default_rng(seed).uniform(0.1, 3, scenario.clients)
    corner = joint.JointProblem(scenario).best_corner(prices)
    expected = best_gain(scenario.reliability, prices, scenario.slots, scenario.resource_units)
    assert (corner.ratios @ prices, corner.upper_bound) == pytest.approx((expected, expected))


@pytest.mark.slow
@settings(max_examples=15)
@given(with_units(traffic_scenarios(), 2))
def test_with_traffic_the_optimum_and_the_bound_are_those_of_a_linear_program(scenario):
    assert wtgym.solve(scenario).utility == pytest.approx(traffic_optimum(scenario), abs=1e-4, rel=1e-4)
    expected = traffic_optimum(scenario, relaxed=True)
    assert expected - 1e-4 <= relaxed.relaxed_bound(scenario).bound <= expected + 0.02 * (1 + abs(expected))


@pytest.mark.slow
@settings(max_examples=25)
@given(with_units(scenarios(6)).filter(lambda s: s.slots <= 8))
def test_the_optimum_lies_between_that_of_fewer_units_and_the_bounds(scenario):
    best, fewer = (
        wtgym.solve(scenario),
        wtgym.solve(scenario.replace(resource_units=scenario.resource_units - 1)),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(joint, "MAX_WORK", 0)
        bound = wtgym.solve(scenario).utility
        in_hindsight = wtgym.theory.hindsight_bound(scenario, np.tile(scenario.reliability, (500, 1))).bound
    assert fewer.utility - best.gap - 1e-9 <= best.utility <= min(bound, in_hindsight) + 1e-9


def test_with_a_unit_for_each_client_nobody_competes():
    p = np.linspace(0.2, 0.9, 30)
    best = wtgym.solve(scenario := Scenario(p, 3, resource_units=30))
    assert best.utility == pytest.approx(scenario.utility.value(1 - (1 - p) ** 3).sum(), abs=1e-3)


def test_each_of_the_two_bounds_is_taken_where_it_is_the_lesser_or_the_only_one(monkeypatch):
    def bounds(scenario):
        pooled = scenario.replace(slots=scenario.max_slots, resource_units=1)
        return wtgym.solve(pooled).utility, relaxed.relaxed_bound(scenario).bound

    wide, narrow = wtgym.load_scenario("wifi6"), wtgym.load_scenario("light", slots=12, resource_units=2)
    narrow = narrow.replace(reliability=np.resize(narrow.reliability, 24), utility=None, bid=1, slots=24)
    assert bounds(wide)[1] < bounds(wide)[0]
    assert bounds(narrow)[0] < bounds(narrow)[1]
    for scenario in (wide, narrow):
        assert wtgym.solve(scenario).utility == pytest.approx(min(bounds(scenario)))
    monkeypatch.setattr(relaxed, "MAX_STATES", 0)
    results = wtgym.compare(["gradient"], wide.replace(horizon=21), runs=2)
    assert results.optimum == pytest.approx(wtgym.solve(wide.replace(slots=54, resource_units=1)).utility)


def test_admission_is_exact_for_a_few_clients_and_can_only_refuse_many():
    few = Scenario([0.5, 0.5, 0.5], 2, resource_units=2)  # Every attempt is used, but for two at once: 1.875.
    assert wtgym.check_feasible(few, 0.625).feasible is True
    assert wtgym.check_feasible(few, 0.626).feasible is False
    assert wtgym.check_feasible(few, [0.76, 0, 0]).clients == (0,)  # It gets one attempt in a slot.
    many = Scenario(np.full(40, 0.5), 2, resource_units=9)
    assert wtgym.check_feasible(many, 0.2).feasible is None
    assert wtgym.check_feasible(many, 0.23).feasible is False
    assert wtgym.check_feasible(many, np.eye(40)[0] * 0.8).feasible is False


def test_targets_have_the_constrained_optimum_and_a_low_penalty_a_bound_above_it():
    network = Scenario([0.3, 0.8, 0.9], 2, target=[0.5, 0, 0], resource_units=2, objective="targets")
    best = wtgym.solve(network)
    assert best.utility == pytest.approx(traffic_optimum(network, least=network.target), abs=1e-4)
    lax = wtgym.solve(network.replace(objective=UtilityWithTargets(1e-3)))
    assert lax.utility >= wtgym.solve(network.replace(objective=None)).utility - 1e-3 > best.utility


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [1, 3, 200])
@pytest.mark.parametrize("name", ["units", "wifi6"])
def test_no_agents_mean_passes_the_bound(name, horizon):
    results = wtgym.compare(None, name, runs=30, horizon=horizon)
    assert not results.failed
    assert {"slot-index", "ppo-slot", "forecast", "wt-bid", "ppo-set", "ppo-memory"} <= set(results)
    assert results.warning or all(result.regret_ci[1] >= 0 for result in results.values())
    assert "decides each slot. With several resource units" in str(results).replace("\n", " ")


@pytest.mark.slow
def test_optimal_reaches_the_optimum_which_the_gradient_rule_misses_even_when_told_the_links():
    results = wtgym.compare(["optimal", "slot-index", "gradient-oracle"], "units", runs=100)
    assert abs(results["optimal"].regret) < 0.02 < results["slot-index"].regret < 0.15
    assert results["gradient-oracle"].regret > 0.4


def test_on_hidden_fading_the_causal_bound_is_under_the_hindsight_bound_and_over_every_agent():
    fading = Fading(bad=0.1, to_bad=0.05, to_good=0.1)
    network = Scenario(np.linspace(0.6, 0.95, 8), 3, horizon=100, conditions=fading, resource_units=2)
    results = wtgym.compare(["gradient-belief", "slot-belief"], network, runs=20)
    assert (results.bound, results.causal_control) == ("hindsight", "slot")
    assert all(0 < result.causal_regret < result.regret for result in results.values())


def test_the_papers_theorems_refuse_several_units():
    for call in (wtgym.theory.solve_access_point, wtgym.theory.idle_time):
        with pytest.raises(UnsupportedScenario, match="3 resource units"):
            call("units")
    with pytest.raises(UnsupportedScenario, match="Call served"):
        wtgym.theory.optimal_policy("units").client(0, 0, np.ones(6))


def test_a_small_networks_hindsight_bound_is_exact():
    units = wtgym.load_scenario("units")
    results = wtgym.compare(
        ["rand"], units.replace(conditions=wtgym.Trace(units.reliability[None], loop=True)), runs=2
    )
    assert (results.bound, results.optimum) == (
        "hindsight",
        pytest.approx(wtgym.solve(units).utility, abs=1e-3),
    )
    rng = np.random.default_rng(0)
    p, waiting, weight = rng.random((7, 4)), rng.random((7, 4)) < 0.8, [1, 2, 3, 1.5]
    network = Scenario([0.5] * 4, 3, utility=Linear(weight), resource_units=2)
    expected = np.mean([best_gain(row, weight, 3, 2) for row in p * waiting])
    assert wtgym.theory.hindsight_bound(network, p, waiting).bound == pytest.approx(expected)


@settings(max_examples=30)
@given(st.integers(0, 999), st.sampled_from([(1, 2), (1, 3), (3, 4), (2, 6)]))
def test_with_one_slot_or_a_unit_for_each_client_admission_is_exact_at_any_size(seed, size):
    rng = np.random.default_rng(seed)
    network = Scenario(rng.uniform(0.3, 1, 4), size[0], resource_units=size[1])
    wanted = network.reliability * rng.uniform(0.3, 1.1 if size[0] == 1 else 1.6, 4)
    expected = wtgym.check_feasible(network, wanted).feasible
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(joint, "MAX_WORK", 0)
        assert wtgym.check_feasible(network, wanted).feasible is expected
