import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import wtgym
from oracles import all_constraints, scenarios
from wtgym import theory

pytestmark = pytest.mark.slow

CHECKS = [theory.check_max_min_fair, theory.check_proportionally_fair]


def most(scenario, gains, least):
    """The largest gains @ q among feasible q >= least, with every constraint written out."""
    matrix, busy = all_constraints(scenario.reliability, scenario.slots)
    return -linprog(-gains, matrix, busy + 1e-9, bounds=[(low, None) for low in least]).fun


def allocation(scenario, share):
    """WT's allocation, moved part of the way to that of bids in reverse."""
    wt = wtgym.solve_access_point(scenario).delivery_ratios
    return (1 - share) * wt + share * wtgym.solve_access_point(scenario, 1 / scenario.bid).delivery_ratios


@given(scenarios(5), st.sampled_from([0, 0.5]))
@settings(max_examples=60)
def test_theorem_7_the_max_min_check_is_definition_3_and_wt_passes(scenario, share):
    q = allocation(scenario, share)
    level = q / scenario.reliability / scenario.bid
    gain = max(
        most(scenario, np.eye(len(q))[i], np.where(level <= level[i] * (1 + 1e-9), q, 0)) - q[i]
        for i in range(len(q))
    )
    fair = theory.check_max_min_fair(scenario, q).fair
    if share == 0:
        assert fair
        assert gain < 1e-6
    elif gain > 1e-4:
        assert not fair


@given(scenarios(5), st.sampled_from([0, 0.5]))
@settings(max_examples=60)
def test_theorem_8_the_proportional_check_is_definition_4_and_wt_passes(scenario, share):
    q = allocation(scenario, share)
    gain = most(scenario, scenario.bid / q, 0 * q) / scenario.bid.sum() - 1
    verdict = theory.check_proportionally_fair(scenario, q)
    assert verdict.violation == pytest.approx(gain, abs=1e-6)
    assert verdict.fair or share


@pytest.mark.parametrize("check", CHECKS)
def test_simulated_wt_is_fair_and_p_rand_is_not(check):
    results = wtgym.compare(["wt-nobid", "p-rand"], "paper", runs=100, horizon=2000)
    assert check("paper", results["wt-nobid"].delivery_ratios, tolerance=0.02).fair
    for weights in (None, wtgym.load_scenario("paper").utility.weight, wtgym.solve("paper").bids):
        assert not check("paper", results["p-rand"].delivery_ratios, weights, tolerance=0.02).fair


@pytest.mark.parametrize("check", CHECKS)
def test_wasteful_infeasible_and_starving_allocations_are_not_fair(check):
    fair = wtgym.solve_access_point("tiny").delivery_ratios
    assert not check("tiny", 0.9 * fair).fair
    assert not check("tiny", 1.1 * fair).feasible
    assert not check("tiny", theory.ordering_ratios("tiny", range(5))).fair
