import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wtagents
import wtgym
from oracles import Saturating, all_constraints, cvxpy_optimum, idle, scenarios, subsets
from wtgym import PowerUtility, Scenario, theory

TIERED = Scenario([0.9, 0.4, 0.7, 0.5, 0.8], 6, bid=[30, 12, 2, 1, 1])


def long_run(agent, scenario):
    return wtgym.compare({"it": agent}, scenario, runs=20, horizon=10_000)["it"].delivery_ratios


def test_access_point_on_paper_convergence_matches_the_reference():
    solution = wtgym.solve_access_point("paper-convergence")
    assert solution.objective == pytest.approx(-14.135420991222793, abs=1e-9)
    expected = [0.73800788, 0.3762393114, 0.9984812494, 1.0, 0.5788297098]
    assert solution.delivery_ratios[[0, 1, 18, 20, 29]] == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
@given(scenarios())
def test_tiers_and_multipliers_satisfy_the_papers_kkt_conditions(scenario):
    solution, p = wtgym.solve_access_point(scenario), scenario.reliability
    q, held, prices = solution.delivery_ratios, [], np.zeros(scenario.clients)
    for tier, multiplier in zip(solution.tiers, solution.multipliers, strict=True):
        held += tier
        assert multiplier > 0
        assert (q / p)[held].sum() == pytest.approx(scenario.slots - idle(p[held], scenario.slots))
        prices[held] += multiplier / p[held]
    assert sorted(held) == list(range(scenario.clients))
    assert scenario.bid / q == pytest.approx(prices)
    matrix, busy = all_constraints(p, scenario.slots)
    assert (matrix @ q <= busy + 1e-12).all()


def test_identical_clients_share_one_tier():
    assert wtgym.solve_access_point(Scenario([0.7] * 6, 200)).tiers == (tuple(range(6)),)


@pytest.mark.parametrize("utility", [PowerUtility([1, 2, 3], [0.5, 0, -1]), Saturating([1, 2, 3])])
@pytest.mark.parametrize("price", [0.05, 2.5, 30])
def test_the_best_response_matches_a_grid_search(utility, price):
    bids = np.linspace(1e-9, price, 200_001)[:, None].repeat(3, axis=1)
    best = bids[(utility.value(bids / price) - bids).argmax(axis=0), 0]
    assert theory.best_response(utility, np.full(3, price)) == pytest.approx(best, abs=price * 1e-5)


@pytest.mark.slow
@given(scenarios())
@settings(max_examples=25)
def test_theorem_2_prices_and_bids_solve_both_subproblems(scenario):
    optimum = wtgym.solve(scenario)
    assert theory.best_response(scenario.utility, optimum.prices) == pytest.approx(optimum.bids)
    value, _ = cvxpy_optimum(scenario, objective=lambda q: optimum.bids @ cp.log(q))
    assert optimum.bids @ np.log(optimum.delivery_ratios) == pytest.approx(value, rel=1e-5, abs=1e-5)


def test_theorem_3_the_game_settles_at_cvxpys_optimum():
    scenario = wtgym.load_scenario("tiny")
    game = theory.play_bidding_game(scenario, rounds=300)
    assert game.settled
    assert "The game settled" in game.summary
    assert game.utilities[-1] == pytest.approx(cvxpy_optimum(scenario)[0], abs=1e-6)


def test_the_game_on_paper_nears_the_optimum_which_is_its_fixed_point():
    assert theory.play_bidding_game("paper", rounds=50).utilities[-1] == pytest.approx(-13.593074, abs=0.005)
    bids = wtgym.solve("paper").bids
    assert theory.play_bidding_game("paper", rounds=3, bids=bids).bids[-1] == pytest.approx(bids, rel=1e-9)


def test_a_game_that_oscillates_says_so():
    scenario = Scenario([0.5, 0.6, 0.7], 1, utility=PowerUtility([1, 2, 3], 0.9))
    game = theory.play_bidding_game(scenario, step=0.9)
    assert not game.settled
    assert "did not settle" in game.summary


@pytest.mark.slow
@given(scenarios(5), st.integers(0, 1000))
def test_theorem_5s_limit_matches_the_papers_search_over_all_subsets(scenario, seed):
    rng, p, slots = np.random.default_rng(seed), scenario.reliability, scenario.slots
    a, b = rng.uniform(0.2, 3, scenario.clients), rng.uniform(0, 1, scenario.clients)
    held, expected = set(), np.zeros(scenario.clients)
    while len(held) < scenario.clients:

        def theta(new, held=held):
            freed = idle(p[list(held)], slots) - idle(p[[*held, *new]], slots)
            return (freed / slots - (b / a)[list(new)].sum()) / (1 / a)[list(new)].sum()

        tier = list(min((s for s in subsets(scenario.clients) if held.isdisjoint(s)), key=theta))
        expected[tier] = (slots * p * (b + theta(tier)) / a)[tier]
        held = held | set(tier)
    assert theory.limit_point(scenario, a, b).delivery_ratios == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_theorem_5_simulated_policies_reach_their_limit_across_tiers(seed):
    rng = np.random.default_rng(seed)
    a, b = 10 ** rng.uniform(-1, 1, 5), rng.uniform(0, 0.5, 5)
    limit = theory.limit_point(TIERED, a, b)
    assert len(limit.tiers) > 1
    assert long_run(wtagents.TransmissionTime(a, b), TIERED) == pytest.approx(
        limit.delivery_ratios, abs=0.005
    )


@pytest.mark.slow
def test_theorem_6_simulated_wt_solves_access_point_as_cvxpy_does():
    _, ratios = cvxpy_optimum(TIERED, objective=lambda q: TIERED.bid @ cp.log(q))
    solution, limit = wtgym.solve_access_point(TIERED), theory.limit_point(TIERED, 1 / TIERED.bid)
    assert len(solution.tiers) >= 3
    assert limit.tiers == solution.tiers
    for answer in (long_run("wt-nobid", TIERED), solution.delivery_ratios, limit.delivery_ratios):
        assert answer == pytest.approx(ratios, abs=0.005)
