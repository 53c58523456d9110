import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wtagents
import wtgym
from oracles import assert_same, traffic_scenarios
from wtgym.forecasting.assumptions import Assumptions
from wtgym.toolkit import Forecaster, LinkForecast

P = LinkForecast.levels


def follow(scenario, steps, forecaster=None, env_id="WTBid-v0", seed=0, **options):
    """Each step's view, its forecast and the true reliabilities, under a fixed ordering."""
    env = gym.make(env_id, scenario=scenario, action_mode="scores", **options)
    forecaster, observation = forecaster or Forecaster(), env.reset(seed=seed)[0]
    for _ in range(steps):
        yield (view := env.view(observation)), forecaster.update(view), env._sim.reliability[0].copy()
        observation = env.step(np.arange(env.clients, dtype=float))[0]


def test_without_pooling_or_cycles_it_is_the_forward_algorithm_averaged_over_the_models():
    class Plain(Forecaster):
        _assumed = Assumptions(
            (0.2,), (0.19,), prior_links=3e3, blur=1e-3, cycle_doubt=200.0, cycle_lag=300.0
        )

    # A state is (kind of link, good level, good or bad now). P[4] is the level nearest to 0.19.
    level = np.stack([np.tile(P, (2, 1)), np.full((2, 24), P[4])], axis=-1)
    switch = np.array([np.eye(2), [[0.94, 0.06], [0.14, 0.86]]])
    fixed = np.zeros((2, 24, 2))
    fixed[0, :, 0] = P**0.7
    fading = np.array([[1, 0], [0.7, 0.3]])[:, None] * (P**2 * (P[[0, 4], None] < P))[..., None]
    joint = np.array([[model / model.sum()] * 3 for model in (fixed, fading)])  # By model and link.
    scenario = wtgym.Scenario([0.9, 0.7, 0.5], 5, conditions=wtgym.Fading(bad=0.2, to_bad=0.1, to_good=0.2))
    for step, (view, forecast, _) in enumerate(follow(scenario, 12, Plain())):
        if step:
            s, f = (x[:, None, None, None] for x in (view.delivered, view.attempts - view.delivered))
            joint = np.einsum("mnkli,kij->mnklj", joint * level**s * (1 - level) ** f, switch)
            evidence = joint.sum(axis=(2, 3, 4))
            means, weights = (joint * level).sum(axis=(2, 3, 4)) / evidence, evidence.prod(axis=1)
            assert forecast.mean == pytest.approx(weights @ means / weights.sum(), abs=1e-3)


def errors(scenario):
    """The mean squared error of the forecaster, of all-time rates and of recent ones, after 100 periods."""
    seen = list(follow(scenario, 400))
    late = [
        [(p - truth) ** 2 for p in (forecast.mean, view.estimated_reliability, view.recent_reliability)]
        for view, forecast, truth in seen[100:]
    ]
    return *np.mean(late, axis=(0, 2)), seen[-1][1].cycle.item()


def test_on_fixed_links_it_is_as_good_as_counting_and_sees_no_cycle():
    ours, counting, _, cycle = errors(wtgym.load_scenario("paper", slots=60))
    assert (ours < 1.1 * counting, cycle) == (True, 0)


def test_on_fading_links_it_nears_the_filter_that_is_told_their_parameters():
    scenario = wtgym.load_scenario("fading", slots=100)
    (told := wtagents.GradientBelief()).reset(scenario)
    best = np.mean([(told.reliability(view) - truth) ** 2 for view, _, truth in follow(scenario, 400)][100:])
    ours, counting, recent, cycle = errors(scenario)
    assert ours < 1.15 * best < min(counting, recent)
    assert cycle == 0


@pytest.mark.parametrize(("name", "length"), [("hopping", 13), ("hopping-slow", 40)])
def test_it_finds_the_cycle_of_a_network_that_hops(name, length):
    ours, counting, recent, cycle = errors(wtgym.load_scenario(name, slots=60))
    assert cycle == length
    assert ours < 0.6 * min(counting, recent)


def test_a_link_that_changes_for_good_is_followed():
    table = np.repeat([[0.95, 0.95], [0.95, 0.3]], [1500, 60], axis=0)
    scenario = wtgym.Scenario([1, 1], 8, horizon=1560, conditions=wtgym.Trace(table))
    assert list(follow(scenario, 1560))[-1][1].mean == pytest.approx([0.95, 0.3], abs=0.15)


@settings(max_examples=25)
@given(traffic_scenarios(), st.sampled_from(["full", "bids", "outcomes"]), st.integers(0, 99))
def test_a_forecast_is_a_distribution_with_that_mean_and_spread(scenario, mode, seed):
    scenario = scenario.replace(horizon=4)
    for _, f, _ in follow(scenario, 4 * scenario.slots, None, "WTSlot-v0", seed, observation_mode=mode):
        assert (f.probabilities >= 0).all()
        assert f.probabilities.sum(axis=-1) == pytest.approx(1)
        assert f.mean == pytest.approx(f.probabilities @ P)
        assert f.std**2 == pytest.approx(
            (f.probabilities * (P - f.mean[:, None]) ** 2).sum(axis=-1), abs=1e-9
        )


def test_slot_by_slot_it_applies_bayes_rule_to_each_attempt_and_agrees_at_each_periods_start():
    scenario = wtgym.load_scenario("fading-small")
    by_slot = list(follow(scenario, 12 * 20, env_id="WTSlot-v0"))
    assert_same([f.mean for _, f, _ in by_slot[::12]], [f.mean for _, f, _ in follow(scenario, 20)])
    (_, before, _), (view, after, _) = by_slot[24:26]
    expected = before.probabilities * np.where(view.delivered[:, None], P, 1 - P) ** view.attempts[:, None]
    assert after.probabilities == pytest.approx(expected / expected.sum(axis=1, keepdims=True), abs=1e-6)


def test_thousands_of_attempts_in_a_period_do_not_underflow():
    scenario = wtgym.Scenario([1, 1], 5000, horizon=30, conditions=wtgym.Trace([[0.0, 1.0]] * 30))
    assert list(follow(scenario, 30))[-1][1].mean == pytest.approx([1 / 48, 47 / 48], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["WTBid-v0", "WTSlot-v0"])
@pytest.mark.parametrize("autoreset", ["NextStep", "SameStep"])
def test_each_parallel_environment_gets_the_forecasts_that_it_would_alone(env_id, autoreset):
    sampler = wtgym.RandomScenarios(3, reliability=(0.6, 1), horizon=(4, 30), hopping=1, channels=(2, 3))
    envs = gym.make_vec(env_id, 3, scenario=sampler, action_mode="scores", autoreset_mode=autoreset)
    together, alone, observations = Forecaster(), [None] * 3, envs.reset(seed=1)[0]
    for _ in range(150):
        forecast = together.update(envs.view(observations))
        for index, view in enumerate(map(envs.view, observations)):
            alone[index] = alone[index] if view.age else Forecaster()
            assert_same(forecast.probabilities[index], alone[index].update(view).probabilities)
        observations = envs.step(np.zeros((3, 3)))[0]


@pytest.mark.parametrize("env_id", ["WTBid-v0", "WTSlot-v0"])
def test_a_repeated_observation_changes_nothing_and_a_skipped_or_scaled_one_is_refused(env_id):
    views, forecasts, _ = zip(*follow("tiny", 11, env_id=env_id), strict=True)
    forecaster = Forecaster()
    with pytest.raises(wtgym.InputError, match="in order from its reset"):
        forecaster.update(views[1])
    for step, (view, expected) in enumerate(zip(views[:-2], forecasts, strict=False)):
        for _ in range(2):
            assert_same(forecaster.update(view).mean, expected.mean)
        with pytest.raises(wtgym.InputError, match="was one skipped"):
            forecaster.update(views[step + 2])
    with pytest.raises(wtgym.InputError, match="before any wrapper that normalises"):
        forecaster.update(type(view)(view.observation - 0.5, 5))
    with pytest.raises(wtgym.InputError, match=r"takes env\.unwrapped\.view"):
        forecaster.update(view.observation)


def test_updating_once_a_period_on_slots_or_for_another_env_is_refused_and_harms_nothing():
    by_slot, by_period = (
        [view for view, *_ in follow("tiny", 9, env_id=e)] for e in ("WTSlot-v0", "WTBid-v0")
    )
    (forecaster := Forecaster()).update(by_slot[0])
    with pytest.raises(wtgym.InputError, match="was one skipped"):
        forecaster.update(by_slot[4])
    expected = [forecaster.update(view).mean for view in by_period[:2]][-1]
    with pytest.raises(wtgym.InputError, match="a Forecaster of its own"):
        forecaster.update(list(follow(wtgym.Scenario([1] * 5, 4), 2))[1][0])
    with pytest.raises(wtgym.InputError, match=r"shape \(1, 5\), and the last had \(5,\)"):
        forecaster.update(wtgym.ObservationView(by_period[2].observation[None], 5))
    assert_same(forecaster.update(by_period[1]).mean, expected)


def test_its_memory_does_not_grow_with_the_periods():
    forecaster = Forecaster()
    assert len({len(pickle.dumps(forecaster)) for _ in follow("tiny", 200, forecaster)}) == 1


def test_too_many_links_are_refused():
    envs = gym.make_vec("WTBid-v0", 3400)
    with pytest.raises(wtgym.UnsupportedScenario, match="at most 100,000 links"):
        Forecaster().update(envs.view(envs.reset(seed=0)[0]))
