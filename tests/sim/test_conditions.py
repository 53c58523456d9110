import copy

import gymnasium as gym
import numpy as np
import pytest

import wtgym
from oracles import assert_same
from wtgym import Scenario
from wtgym.sim.simulator import PeriodSimulator
from wtgym.task.control import Task


class Sunspots:
    def draw(self, scenario, rng):
        shape = scenario.horizon, scenario.clients
        return rng.choice([0, 0.5, 1], shape), rng.random(shape) < 0.8


def conditions_of(*conditions, horizon=100_000, seed=0):
    scenario = Scenario([0.9, 0.6], 2, horizon=horizon, conditions=conditions)
    return PeriodSimulator(scenario, 1, Task()).run_conditions(np.random.default_rng(seed))


def switching(up):
    return (~up[1:][up[:-1]]).mean(), up[1:][~up[:-1]].mean()


def test_fading_switches_between_two_reliabilities_at_its_rates_and_independently():
    reliability, waiting = conditions_of(wtgym.Fading(bad=[0.1, 0.2], to_bad=0.03, to_good=0.07))
    assert [set(column) for column in reliability.T] == [{0.9, 0.1}, {0.6, 0.2}]
    assert switching(reliability > 0.5) == pytest.approx((0.03, 0.07), rel=0.05)
    assert abs(np.corrcoef(reliability.T)[0, 1]) < 0.04
    assert waiting.all()


@pytest.mark.parametrize(
    ("condition", "rates"),
    [
        (wtgym.BernoulliArrivals(0.3), (0.7, 0.3)),
        (wtgym.OnOffArrivals(to_off=0.1, to_on=0.2), (0.1, 0.2)),
        (wtgym.Churn(to_absent=0.05, to_present=0.02), (0.05, 0.02)),
    ],
)
def test_traffic_switches_at_its_rates_from_a_stationary_start(condition, rates):
    assert switching(conditions_of(condition)[1]) == pytest.approx(rates, rel=0.06)
    envs = gym.make_vec("WTBid-v0", 500, scenario=wtgym.load_scenario("paper").replace(conditions=condition))
    assert envs.view(envs.reset(seed=0)[0]).waiting.mean() == pytest.approx(rates[1] / sum(rates), abs=0.015)


def test_presence_and_a_looping_trace_follow_their_timetables():
    table = np.random.default_rng(0).random((7, 2))
    conditions = wtgym.Trace(table, loop=True), wtgym.Presence(join=[0, 3], leave=[50, 70])
    reliability, waiting = conditions_of(*conditions, horizon=100)
    np.testing.assert_array_equal(reliability, table[np.arange(100) % 7])
    assert [np.flatnonzero(column).tolist() for column in waiting.T] == [list(range(50)), list(range(3, 70))]


@pytest.mark.parametrize("channel", [Sunspots(), wtgym.Fading(good=1, bad=0, to_bad=0.2, to_good=0.2)])
def test_the_env_plays_and_reports_the_conditions_that_the_bound_sees(channel):
    conditions = channel, wtgym.Churn(to_absent=0.1, to_present=0.3)
    reliability, waiting = conditions_of(*conditions, horizon=100, seed=5)
    scenario = Scenario([0.9, 0.6], 2, horizon=100, conditions=conditions, report_channels=True)
    env = gym.make("WTBid-v0", scenario=scenario).unwrapped
    observation, _ = env.reset(seed=5)
    env.action_space.seed(0)
    for t in range(100):
        assert_same(env.view(observation).reported_reliability, reliability[t])
        assert_same(env.view(observation).waiting, waiting[t])
        env = copy.deepcopy(env)
        observation, *_, info = env.step(env.action_space.sample())
        assert not info["attempts"][~waiting[t]].any()
        assert not info["delivered"][reliability[t] == 0].any()
        assert info["delivered"][(reliability[t] == 1) & (info["attempts"] > 0)].all()


@pytest.mark.parametrize(
    "channel", [[], [wtgym.Fading(bad=0, to_bad=0.2, to_good=0.2)], [wtgym.Trace([[1, 0]], loop=True)]]
)
def test_a_process_for_traffic_only_leaves_the_channels_alone(channel):
    class EveryOther:
        traffic_only = True

        def draw(self, scenario, rng):
            return None, np.arange(scenario.horizon)[:, None] % 2

    reliability, waiting = conditions_of(EveryOther(), *channel, horizon=70)
    assert_same(reliability, conditions_of(*channel, horizon=70)[0])
    assert waiting[:, 0].tolist() == [False, True] * 35


def test_conditions_that_never_change_give_the_stationary_trajectory():
    paper = wtgym.load_scenario("paper")
    constant = paper.replace(
        conditions=[wtgym.Trace([paper.reliability], loop=True), wtgym.BernoulliArrivals(1)]
    )
    plain, scripted = (gym.make("WTBid-v0", scenario=scenario) for scenario in (paper, constant))
    assert_same(plain.reset(seed=1), scripted.reset(seed=1))
    for _ in range(70):
        assert_same(plain.step(np.zeros(30)), scripted.step(np.zeros(30)))


@pytest.mark.parametrize(
    ("drawn", "message"),
    [
        ((2.0, True), "reliability 2 in period 0"),
        ((np.ones((3, 3)), True), "each of shape"),
        ((1, 0.5), "flags"),
    ],
)
def test_a_users_process_is_checked(drawn, message):
    process = type("Mine", (), {"draw": lambda *_: drawn})()
    with pytest.raises(wtgym.InputError, match=message):
        conditions_of(process, horizon=10)
