import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wtgym
from oracles import Disguised, Saturating, all_constraints, cvxpy_optimum, scenarios
from wtgym import PowerUtility, Scenario, theory


def assert_certified(scenario, solution):
    assert wtgym.check_feasible(scenario, solution.delivery_ratios).feasible
    assert np.isfinite([solution.utility, *solution.prices]).all()
    assert solution.gap <= 1e-10 * solution.bids.sum()


def test_the_optimum_on_paper_matches_the_reference():
    solution = wtgym.solve("paper")
    assert solution.utility == pytest.approx(-13.59307399342497, abs=1e-9)
    expected = [0.6230655937, 0.9999052463, 0.0957171809, 0.4696916273, 0.9999945196, 0.2293578075]
    assert solution.delivery_ratios[:6] == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
@given(scenarios())
@settings(max_examples=60)
def test_the_optimum_matches_cvxpy_with_all_constraints(scenario):
    solution, (value, ratios) = wtgym.solve(scenario), cvxpy_optimum(scenario)
    assert solution.utility == pytest.approx(value, rel=1e-5, abs=1e-5)
    assert solution.delivery_ratios == pytest.approx(ratios, abs=2e-3)
    matrix, busy = all_constraints(scenario.reliability, scenario.slots)
    assert (matrix @ solution.delivery_ratios <= busy + 1e-12).all()


@pytest.mark.slow
@given(scenarios(), st.integers(0, 1000))
@settings(max_examples=40)
def test_targets_are_lower_bounds_as_in_cvxpy(scenario, seed):
    rng = np.random.default_rng(seed)
    target = theory.ordering_ratios(scenario, rng.permutation(scenario.clients))
    target *= rng.choice([0, 0.8, 0.97], scenario.clients)
    solution = wtgym.solve(scenario.replace(target=target), targets=True)
    # cvxpy may overstep a constraint by 1e-7, and tight targets can make that worth a high price.
    overstep = 1e-7 * solution.prices.sum()
    assert solution.utility == pytest.approx(
        cvxpy_optimum(scenario, target)[0], rel=1e-5, abs=1e-5 + overstep
    )
    assert (solution.delivery_ratios >= target).all()
    assert_certified(scenario, solution)


def test_targets_count_only_when_asked_for_and_infeasible_ones_are_named():
    scenario = Scenario([0.5, 0.5, 0.9], 3, target=[0.8, 0.8, 0], client_names="abc")
    assert wtgym.solve(scenario).utility == wtgym.solve(scenario.replace(target=None)).utility
    with pytest.raises(wtgym.InputError, match=r"clients a, b need 0\.45 slots"):
        wtgym.solve(scenario, targets=True)


def test_targets_that_leave_no_choice_are_met():
    scenario = wtgym.load_scenario("tiny")
    target = theory.ordering_ratios(scenario, [3, 1, 0, 2, 4])
    solution = wtgym.solve(scenario.replace(target=target), targets=True)
    assert solution.delivery_ratios == pytest.approx(target, abs=1e-12)


@pytest.mark.parametrize(
    ("scenario", "ratios"),
    [
        (Scenario([0.3], 4), [1 - 0.7**4]),
        (Scenario([0.2, 0.8], 1, utility=PowerUtility([1, 3], 0)), [0.05, 0.6]),
        (Scenario([1] * 5, 3), [0.6] * 5),
        (Scenario([1] * 5, 5), [1] * 5),
        (Scenario([0.001] * 2, 1), [0.0005] * 2),
        (Scenario([0.001], 5000), [1 - 0.999**5000]),
        (Scenario([0.3, 0.5, 0.9], 100_000), [1] * 3),
        (Scenario([0.5] * 100, 40), [0.2] * 100),
        (Scenario([1, 1], 1, utility=PowerUtility([1e-3, 1e3])), [1e-12, 1 - 1e-12]),
        (Scenario([1, 1], 1, utility=PowerUtility([1, 10], 0.999)), [0, 1]),
    ],
)
def test_the_edges_match_closed_forms(scenario, ratios):
    solution = wtgym.solve(scenario)
    assert solution.delivery_ratios == pytest.approx(ratios, rel=1e-9, abs=1e-200)
    assert_certified(scenario, solution)


@pytest.mark.slow
@given(st.integers(0, 10**6))
@settings(max_examples=500)
def test_the_certificate_holds_on_extreme_scenarios(seed):
    rng = np.random.default_rng(seed)
    clients = rng.choice([1, 2, 5, 40, 200])
    reliability = rng.choice([0.001, 0.05, 0.5, 0.999, 1], rng.integers(1, 4))
    exponents = rng.choice([-5, -1, 0, 1e-9, 0.5, 0.9, 0.999], rng.integers(1, 4))
    utility = PowerUtility(10 ** rng.uniform(-3, 3, clients), rng.choice(exponents, clients))
    scenario = Scenario(rng.choice(reliability, clients), rng.choice([1, 3, 50, 3000]), utility=utility)
    assert_certified(scenario, wtgym.solve(scenario))


def test_ten_thousand_clients_are_certified():
    scenario = wtgym.RandomScenarios(10_000).sample(np.random.default_rng(0)).replace(slots=10_000)
    assert_certified(scenario, wtgym.solve(scenario))


def test_the_certificate_exposes_a_wrong_answer(monkeypatch):
    from wtgym.theory import system

    best, market = wtgym.solve("paper").utility, system.market
    monkeypatch.setattr(system, "market", lambda _, p, least: market(PowerUtility(), p, least))
    wrong = wtgym.solve("paper")
    assert wrong.utility + 1 < best <= wrong.utility + wrong.gap


@pytest.mark.slow
@given(scenarios(4))
@settings(max_examples=10)
def test_a_users_utility_is_solved_as_cvxpy_solves_it(scenario):
    weight = scenario.utility.weight**3
    solution = wtgym.solve(scenario.replace(utility=Saturating(weight)))
    value, _ = cvxpy_optimum(scenario, objective=lambda q: weight @ (1 - cp.exp(-3 * q)))
    assert solution.utility == pytest.approx(value, rel=1e-6)
    assert_certified(scenario, solution)


def test_a_linear_utility_is_served_in_a_fixed_order():
    class Linear:
        def value(self, q):
            return q * [1, 3, 2]

        def marginal(self, q):
            return np.ones_like(q) * [1, 3, 2]

    scenario = Scenario([0.5] * 3, 4, utility=Linear())
    assert wtgym.solve(scenario).delivery_ratios == pytest.approx([5 / 16, 15 / 16, 11 / 16])


def test_the_general_path_agrees_with_the_power_familys():
    paper = wtgym.load_scenario("paper")
    general = wtgym.solve(paper.replace(utility=Disguised(paper.utility)))
    assert general.delivery_ratios == pytest.approx(wtgym.solve(paper).delivery_ratios, abs=1e-11)
