import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wtgym
from oracles import Saturating, all_constraints, cvxpy_utility, scenarios
from wtgym.theory import hindsight_bound


def assert_just_above_the_optimum(scenario):
    bound = hindsight_bound(scenario, np.tile(scenario.reliability, (5000, 1))).bound
    assert -1e-11 <= bound - wtgym.solve(scenario).utility <= 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper", "paper-convergence", "light", "overload", "near-far", "large"])
def test_constant_conditions_give_the_exact_optimum_of_the_builtin_scenarios(name):
    assert_just_above_the_optimum(wtgym.load_scenario(name))


@pytest.mark.slow
@given(scenarios())
def test_constant_conditions_give_the_exact_optimum(scenario):
    assert_just_above_the_optimum(scenario)
    assert_just_above_the_optimum(scenario.replace(utility=Saturating(scenario.bid)))


@pytest.mark.slow
@given(scenarios(4), st.integers(0, 1000))
@settings(max_examples=40)
def test_changing_conditions_match_cvxpy(scenario, seed):
    rng, shape = np.random.default_rng(seed), (4, scenario.clients)
    reliability, waiting = rng.choice([0, 0.2, 0.6, 1], shape), rng.random(shape) < 0.7
    reliability[0], waiting[0] = scenario.reliability, True
    each, constraints = cp.Variable(shape, nonneg=True), []
    for t, chances in enumerate(reliability * waiting):
        live = np.flatnonzero(chances)
        constraints += [each[t, n] == 0 for n in np.flatnonzero(chances == 0)]
        if live.size:
            matrix, busy = all_constraints(chances[live], scenario.slots)
            constraints.append(matrix @ each[t, live] <= busy)
    goal = cp.Maximize(cvxpy_utility(scenario.utility, cp.sum(each, axis=0) / 4))
    value = cp.Problem(goal, constraints).solve(solver="CLARABEL")
    result = hindsight_bound(scenario, np.tile(reliability, (500, 1)), np.tile(waiting, (500, 1)))
    assert -2e-5 <= result.bound - value <= 1e-3


def test_a_client_that_is_never_there_counts_as_the_env_counts_it():
    scenario = wtgym.Scenario([1, 1], 1, utility=wtgym.PowerUtility(exponent=0))
    result = hindsight_bound(scenario, np.ones((100, 2)), [True, False])
    assert result.bound == pytest.approx(np.log(0.5 / 100), abs=1e-3)


def test_the_bound_covers_the_half_packet_of_a_client_that_is_hardly_there():
    scenario = wtgym.Scenario([1], 1, utility=wtgym.PowerUtility(exponent=0))
    reliability = np.eye(100, 1) * 0.1
    assert hindsight_bound(scenario, reliability).bound >= 0.9 * np.log(0.005) + 0.1 * np.log(0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fading", "fading-reported", "bursty", "churn"])
def test_no_agent_passes_the_bound(name):
    results = wtgym.compare(None, name, runs=30)
    assert results.bound == "hindsight"
    assert results.gap <= 1e-3
    assert not results.failed
    assert min(result.regret_ci[1] for result in results.agents.values()) > 0
