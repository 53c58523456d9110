"""Required delivery ratios: the reward and the cost, the optimum and bounds, and `target-gradient`."""

import functools
import itertools

import cvxpy
import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wtgym
from oracles import all_constraints, cvxpy_optimum, cvxpy_utility, scenarios, traffic_scenarios
from wtgym import Fading, InputError, PowerUtility, Scenario, UtilityWithTargets
from wtgym.model.utility import realised_utility
from wtgym.theory.targets import reachable_ratios

SMALL = Scenario(
    [0.3, 0.6, 0.9], 3, horizon=30, utility=PowerUtility([1, 2, 3]), target=[0.4, 0.3, 0], objective="targets"
)


def with_targets(scenario, seed, penalty=None):
    rng = np.random.default_rng(seed)
    target = reachable_ratios(scenario, rng) * rng.uniform(0.6, 0.98, scenario.clients)
    return scenario.replace(target=target, objective=UtilityWithTargets(penalty))


def penalised_by_cvxpy(scenario, penalty, tables=None):
    """The best mean of ratios that are feasible in each period."""
    tables = [scenario.reliability] if tables is None else tables
    parts, constraints = cvxpy.Variable((len(tables), scenario.clients), nonneg=True), []
    for row, p in enumerate(tables):
        needs, slots = all_constraints(np.asarray(p), scenario.slots)
        constraints.append(needs @ parts[row] <= slots)
    q = cvxpy.sum(parts, axis=0) / len(tables)
    goal = cvxpy_utility(scenario.utility, q) - penalty * cvxpy.sum(cvxpy.pos(scenario.target - q))
    return cvxpy.Problem(cvxpy.Maximize(goal), constraints).solve(solver="CLARABEL")


@pytest.mark.slow
@settings(max_examples=25)
@given(scenarios(4), st.integers(0, 99))
def test_the_optimum_is_cvxpys_under_the_constraints_and_under_the_default_penalty(scenario, seed):
    best = wtgym.solve(scenario := with_targets(scenario, seed))
    assert (best.delivery_ratios >= scenario.target - 1e-9).all()
    close = pytest.approx(best.utility, rel=1e-4, abs=1e-4)
    assert cvxpy_optimum(scenario, scenario.target)[0] == close
    assert penalised_by_cvxpy(scenario, best.penalty) == close


@pytest.mark.parametrize("penalty", [0.1, 1, 2.5])
def test_too_low_a_penalty_is_scored_against_the_higher_optimum_that_it_has(penalty):
    best = wtgym.solve(scenario := SMALL.replace(objective=UtilityWithTargets(penalty)))
    assert best.utility == pytest.approx(penalised_by_cvxpy(scenario, penalty), abs=1e-5)
    assert best.utility > wtgym.solve(SMALL).utility + 1e-3
    assert "the bound itself misses a target" in wtgym.compare(["rand"], scenario, runs=2).warning


def test_the_default_penalty_is_twice_the_largest_multiplier_and_counts_for_slack_targets_too():
    higher = SMALL.replace(target=SMALL.target + np.array([1e-6, 0, 0]))
    multiplier = (wtgym.solve(SMALL).utility - wtgym.solve(higher).utility) / 1e-6
    assert wtgym.solve(SMALL).penalty == pytest.approx(2 * multiplier, rel=1e-3)
    slack = wtgym.solve(SMALL.replace(target=[0, 0, 0.1]))
    assert slack.penalty == pytest.approx(SMALL.utility.marginal(slack.delivery_ratios)[2])


@pytest.mark.parametrize("penalty", [0.5, 5, 50])
@pytest.mark.parametrize("target", [[0.4, 0.3, 0], [0.9, 0.9, 0.2]])
def test_the_hindsight_bound_is_cvxpys_even_where_targets_cannot_be_met(penalty, target):
    tables = np.random.default_rng(1).uniform(0.1, 1, (4, 3))
    scenario = SMALL.replace(
        target=target, conditions=wtgym.Trace(tables, loop=True), objective=UtilityWithTargets(penalty)
    )
    found = wtgym.theory.hindsight_bound(scenario, tables)
    assert -1e-5 <= found.bound - penalised_by_cvxpy(scenario, penalty, tables) <= 6e-4
    assert found.gap <= 5e-4


@pytest.mark.parametrize("env_id", ["WTBid-v0", "WTSlot-v0"])
def test_rewards_add_up_to_the_penalised_utility_and_costs_to_the_shortfall(env_id):
    env, penalty = gym.make(env_id, scenario=SMALL, action_mode="scores"), wtgym.solve(SMALL).penalty
    assert env.reset(seed=0)[1]["cost"] == 0
    steps = [env.step(np.arange(3.0)) for _ in range(30 if env_id == "WTBid-v0" else 90)]
    q, view = steps[-1][4]["delivery_ratios"], env.view(steps[-1][0])
    shortfall = np.maximum(SMALL.target - q, 0).sum()
    assert shortfall > 0.1
    assert sum(step[4]["cost"] for step in steps) / 30 == pytest.approx(shortfall)
    assert sum(step[1] for step in steps) / 30 == pytest.approx(
        SMALL.utility.value(q).sum() - penalty * shortfall
    )
    assert [*view.target, *view.debt, *view.log_penalty] == pytest.approx(
        [*SMALL.target, *(30 * (SMALL.target - q)), np.log(penalty)]
    )


def test_the_stakes_give_the_reward():
    envs = gym.make_vec("WTBid-v0", 4, scenario=SMALL)
    envs.reset(seed=0)
    for _ in range(20):
        stakes, (_, rewards, _, _, info) = envs.stakes(), envs.step(envs.action_space.sample())
        assert stakes.base_reward + (stakes.gains * info["delivered"]).sum(axis=1) == pytest.approx(rewards)


def best_expected_utility(scenario, penalty, tables):
    """Of any policy that chooses each period's ordering from the deliveries so far, by backward induction."""

    @functools.cache
    def value(period, deliveries):
        if period == len(tables):
            worth = realised_utility(scenario.utility.value, np.array(deliveries, float), period)
            return (worth - penalty * np.maximum(scenario.target - np.array(deliveries) / period, 0)).sum()
        options = []
        for order in itertools.permutations(range(scenario.clients)):
            ratios = wtgym.theory.ordering_ratios(Scenario(tables[period], scenario.slots), order)[
                list(order)
            ]
            chances = -np.diff([1, *ratios, 0])  # That just the first k get through.
            after = (
                tuple(d + (n in order[:k]) for n, d in enumerate(deliveries)) for k in range(len(chances))
            )
            options.append(chances @ [value(period + 1, counts) for counts in after])
        return max(options)

    return value(0, (0,) * scenario.clients)


@pytest.mark.slow
@settings(max_examples=60)
@given(scenarios(3), st.integers(0, 99), st.integers(1, 4), st.sampled_from([None, None, 0.3]))
def test_no_policy_is_above_a_bound_at_any_horizon_unless_results_warn_of_it(
    scenario, seed, horizon, penalty
):
    scenario = with_targets(scenario.replace(horizon=horizon), seed, penalty)
    bound = scenario.objective.bound(scenario)
    best = best_expected_utility(scenario, bound.penalty, [scenario.reliability] * horizon)
    assert bound.passable or best <= bound.bound + bound.gap + 1e-9
    tables = np.random.default_rng(seed).uniform(0.05, 1, (horizon, scenario.clients))
    assert (
        best_expected_utility(scenario, bound.penalty, tables)
        <= wtgym.theory.hindsight_bound(scenario, tables).bound + 1e-9
    )


@pytest.mark.slow
@settings(max_examples=10)
@given(traffic_scenarios(), st.integers(0, 99), st.booleans(), st.sampled_from([None, 0.3]))
def test_no_agent_is_above_a_bound_with_any_traffic(scenario, seed, fading, penalty):
    scenario = scenario.replace(horizon=40, conditions=[Fading(bad=0.1, to_bad=0.2, to_good=0.4)] * fading)
    results = wtgym.compare(["target-gradient", "rand"], with_targets(scenario, seed, penalty), runs=30)
    for result in results.values():
        assert result.regret >= -4 * result.regrets.std() / 30**0.5 - results.gap - 1e-6


@pytest.mark.slow
def test_target_gradient_meets_every_target_and_its_regret_falls_with_the_horizon():
    short, usual, long = (
        wtgym.compare(["target-gradient"], "targets", runs=20, horizon=h)["target-gradient"]
        for h in (100, 500, 2500)
    )
    assert usual.client_shortfalls.max() < 0.01
    assert long.regret_ci[1] < usual.regret_ci[0] < usual.regret_ci[1] < short.regret_ci[0]


def test_results_give_the_utility_the_shortfall_and_who_misses_apart():
    def last_first(observation):
        return np.arange(3.0)

    results = wtgym.compare([last_first], SMALL, runs=5)
    ratios, env = [], gym.make("WTBid-v0", scenario=SMALL)
    for seed in results.seeds:
        env.reset(seed=seed)
        ratios.append([env.step(np.arange(3.0))[4] for _ in range(30)][-1]["delivery_ratios"])
    short, result = np.maximum(SMALL.target - ratios, 0), results["last_first"]
    assert result.client_shortfalls == pytest.approx(short.mean(axis=0))
    assert result.share_missing == pytest.approx((short[:, :2] > 0).mean())
    assert result.unpenalised_utility == pytest.approx(SMALL.utility.value(ratios).sum(axis=1).mean())
    assert results.objective["penalty"] == wtgym.solve(SMALL).penalty
    assert all(words in str(results) for words in ("target shortfall", "clients that miss", "before penalty"))
    assert "Regret ignores" not in str(results)


@pytest.mark.parametrize(
    "use",
    [
        wtgym.solve,
        lambda scenario: gym.make("WTBid-v0", scenario=scenario),
        lambda scenario: gym.make_vec("WTSlot-v0", 2, scenario=SMALL).reset(options={"scenario": scenario}),
        lambda scenario: wtgym.compare(["rand"], scenario, runs=2),
        lambda scenario: gym.make(
            "WTBid-v0", scenario=scenario.replace(conditions=Fading(bad=0.1, to_bad=0.1, to_good=0.1))
        ),
    ],
)
def test_infeasible_targets_are_refused_with_the_clients_that_conflict(use):
    with pytest.raises(InputError, match="clients far, near "):
        use(SMALL.replace(target=[0.6, 0.7, 0], client_names=["far", "near", "idle"]))


@pytest.mark.parametrize("options", [{}, {"cycles": (1, 2)}])
def test_a_samplers_targets_can_be_met_and_some_hold_a_client_up(options):
    sampler = wtgym.RandomScenarios(4, objective="targets", **options)
    draws = [sampler.sample(np.random.default_rng(seed)) for seed in range(8)]
    assert all(wtgym.theory.check_targets(draw).feasible for draw in draws)
    assert any(
        (wtgym.solve(draw.replace(objective=None)).delivery_ratios < draw.target).any() for draw in draws
    )


def test_targets_that_leave_no_room_have_no_default_penalty_but_play_with_a_given_one():
    tight = Scenario([0.5, 0.9], 1, target=[0.5, 0], objective="targets")
    with pytest.raises(InputError, match="no room to spare"):
        wtgym.solve(tight)
    result = wtgym.compare(["rand"], tight, objective=UtilityWithTargets(1e6), runs=20)["rand"]
    assert result.unpenalised_utility == pytest.approx(
        tight.utility.value(np.array([0.25, 0.45])).sum(), abs=0.05
    )


def test_a_target_is_refused_if_arrivals_and_losses_together_rule_it_out():
    sparse = Scenario([0.5], 1, target=0.28, conditions=wtgym.BernoulliArrivals(0.3), objective="targets")
    with pytest.raises(InputError, match="cannot be met"):
        gym.make("WTBid-v0", scenario=sparse)


def test_a_dead_link_without_a_target_does_not_set_the_penalty():
    trace = wtgym.Trace(np.tile([0.0, 0.8, 0.9], (20, 1)))
    network = Scenario([0, 0.8, 0.9], 2, horizon=20, target=0, conditions=trace, objective="targets")
    assert wtgym.compare(["rand"], network, runs=2).objective["penalty"] < 10
