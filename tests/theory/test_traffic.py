import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wtgym
from oracles import Saturating, scenarios, traffic_optimum, traffic_scenarios
from wtgym import PowerUtility, Scenario, Traffic, UnsupportedScenario, check_feasible, solve
from wtgym.theory import hindsight_bound, optimal_policy
from wtgym.theory.traffic import joint
from wtgym.theory.traffic.relaxed import Relaxation


def network(clients, **more):
    offset, cycle, deadline, reliability, arrival = zip(*clients, strict=True)
    return Scenario(reliability, traffic=Traffic(cycle, deadline, offset, arrival), **more)


# These corners and the next case are from Deng, Wang, Chen and Zhao, "Timely Wireless Flows with General
# Traffic Patterns", as deliveries per cycle.
@pytest.mark.parametrize(
    ("second", "corners"),
    [
        ([2, 3, 3, 0.6, 1], [[0.768, 0.936], [0.93483, 0.904719], [0.992001, 0.77952]]),
        (
            [1, 3, 4, 0.6, 0.7],
            [
                [0.87024, 0.68079],
                [0.96852, 0.660867],
                [0.981585, 0.633282],
                [0.990198, 0.609195],
                [0.992001, 0.602439],
            ],
        ),
    ],
)
def test_the_achievable_ratios_have_the_published_corners(second, corners):
    scenario = network([[0, 3, 3, 0.8, 1], second])
    for angle in np.linspace(0, np.pi / 2, 50):
        prices = np.array([np.cos(angle), np.sin(angle)])
        best = joint.JointProblem(scenario).best_corner(prices)
        assert [best.upper_bound, prices @ best.ratios] == pytest.approx(
            [max(corners @ prices)] * 2, abs=5e-6
        )
    for corner in np.array(corners):
        assert [check_feasible(scenario, corner + step).feasible for step in (-1e-5, 1e-5)] == [True, False]


def test_the_optimum_matches_published_and_independent_values():
    first = network([[0, 3, 3, 0.8, 0.94], [0, 2, 2, 0.79, 0.59]], utility=PowerUtility(1, 0))
    assert solve(first).delivery_ratios == pytest.approx([0.87624, 0.55682], abs=2e-5)
    second = network(
        [[0, 4, 2, 0.6, 1], [1, 4, 4, 0.8, 1], [3, 8, 8, 0.5, 1]], utility=PowerUtility([1, 2, 3])
    )
    assert solve(second).utility == pytest.approx(-0.37021, abs=1e-5)


@pytest.mark.slow
@given(traffic_scenarios())
@settings(max_examples=60)
def test_the_optimum_and_the_relaxed_bound_are_those_of_independent_programs(scenario):
    exact, relaxed = solve(scenario), Relaxation(scenario).solve().bound
    scale = exact.bids.sum()
    assert exact.utility == pytest.approx(traffic_optimum(scenario), abs=1e-5 * scale)
    assert (exact.bound, exact.gap <= 1e-6 * scale) == ("optimum", True)
    assert relaxed >= exact.utility - 1e-9
    assert -1e-5 * scale <= relaxed - traffic_optimum(scenario, relaxed=True) <= 1e-3 * scale


@given(scenarios())
@settings(max_examples=40)
def test_with_the_papers_traffic_the_dynamic_program_agrees_with_the_papers_solver(scenario):
    policy, expected = optimal_policy(scenario), solve(scenario)
    utility = scenario.utility.value(policy.shares @ policy.corners).sum()
    assert utility - 1e-9 <= expected.utility <= utility + policy.gap + 1e-9
    assert policy.gap <= 1e-6 * expected.bids.sum()
    assert solve(scenario.replace(traffic=Traffic(scenario.slots))).utility == expected.utility


@pytest.mark.slow
@given(traffic_scenarios(), st.floats(0.3, 0.999))
@settings(max_examples=30)
def test_targets_are_honoured_at_the_least_cost(scenario, share):
    target = joint.JointProblem(scenario).best_corner(np.eye(scenario.clients)[0] + 0.01).ratios * share
    solution = solve(scenario.replace(target=target), targets=True)
    assert (solution.delivery_ratios >= target - 1e-8).all()
    assert solution.utility == pytest.approx(
        traffic_optimum(scenario, least=target), abs=1e-4 * solution.bids.sum()
    )


def test_a_users_utility_is_solved_too():
    scenario = wtgym.load_scenario("factory").replace(utility=Saturating(np.arange(1, 9)))
    solution = solve(scenario)
    assert solution.gap < 1e-6
    assert solution.utility < Relaxation(scenario).solve().bound < solution.utility + 0.3


@pytest.mark.slow
def test_twelve_clients_are_exact_and_fifty_get_a_bound_that_is_named():
    twelve = Scenario(np.linspace(0.3, 0.9, 12), traffic=Traffic([8, 16, 32] * 4, offset=np.arange(12) % 7))
    assert (solve(twelve).bound, solve(twelve).gap < 1e-5) == ("optimum", True)
    large = wtgym.load_scenario("factory-large", horizon=20)
    assert solve(large).bound == "relaxed"
    results = wtgym.compare("lead-time", large, runs=2)
    assert "the relaxed bound" in str(results)
    assert "exact" not in str(results)
    with pytest.raises(UnsupportedScenario, match="slot-index"):
        wtgym.compare("optimal", large)


@pytest.mark.slow
def test_past_the_exact_limit_admission_says_no_or_does_not_know():
    large = wtgym.load_scenario("factory-large")
    q = solve(large).delivery_ratios
    assert [check_feasible(large, q * share).feasible for share in (0.95, 1.05)] == [None, False]


@pytest.mark.slow
@given(traffic_scenarios(), st.integers(0, 9))
@settings(max_examples=12)
def test_a_runs_relaxed_bound_is_what_one_client_can_do_alone(scenario, seed):
    """With one client nothing is relaxed, and always trying is best, so the bound is tight."""
    flows, rng = scenario.flows, np.random.default_rng(seed)
    one = Scenario([1], scenario.slots, traffic=Traffic(*(part[:1] for part in vars(flows).values())))
    table = rng.integers(3, 10, (6, 1)) / 10
    one = one.replace(horizon=6, conditions=[wtgym.Trace(table), wtgym.Presence(leave=5)])
    result = wtgym.compare("earliest-deadline", one, runs=2)
    ratio = mean_ratio(one)
    bound = hindsight_bound(one, table, np.arange(6)[:, None] < 5).bound
    assert result.optimum == bound
    assert one.utility.value(ratio) - 0.04 <= bound <= one.utility.value(ratio) + 0.06


def mean_ratio(scenario):
    envs = gym.make_vec("WTSlot-v0", 3000, scenario=scenario)
    envs.reset(seed=0)
    infos = [envs.step(np.zeros(3000, int))[4] for _ in range(scenario.horizon * scenario.slots)]
    return infos[-1]["delivery_ratios"].mean()


@pytest.mark.parametrize(
    "theorem", [wtgym.solve_access_point, wtgym.theory.idle_time, wtgym.theory.play_bidding_game]
)
def test_what_needs_the_papers_traffic_says_what_works(theorem):
    with pytest.raises(UnsupportedScenario, match=r"paper's traffic.*solve"):
        theorem("factory")
