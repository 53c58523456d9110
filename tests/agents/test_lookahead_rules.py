import gymnasium as gym
import numpy as np
import pytest

import wtagents  # noqa: F401  It registers the older rules.
import wtgym
from wtagents.age_planning import LookaheadAge
from wtagents.link_models import LinkModels
from wtagents.slot_planning import LookaheadSlot

RULES = [(LookaheadSlot, "WTSlot-v0", "utility"), (LookaheadAge, "WTBid-v0", "age")]
OPTIONS = {"observation_mode": "outcomes", "action_mode": "scores"}


def play(agent, env, steps, seed=1):
    """Each step's observation and scores."""
    observation, _ = env.reset(seed=seed)
    for _ in range(steps):
        scores = agent.act(env.unwrapped.view(observation))
        yield observation.copy(), scores
        observation, *_ = env.step(np.tanh(scores / 50))


def ready(rule, scenario):
    (agent := rule()).reset(scenario)
    return agent


def first_scores(network):
    env = gym.make("WTSlot-v0", scenario=network, **OPTIONS)
    return next(play(ready(LookaheadSlot, network), env, 1))[1]


@pytest.mark.slow
@pytest.mark.parametrize(("deadlines", "first"), [([8, 1], 1), ([1, 1], 0), ([8, 8], 0)])
def test_a_valuable_packet_gives_way_only_to_one_that_cannot_wait(deadlines, first):
    traffic, utility = wtgym.Traffic(cycle=[8, 8], deadline=deadlines), wtgym.PowerUtility([3, 1])
    assert first_scores(wtgym.Scenario([0.7, 0.7], traffic=traffic, utility=utility)).argmax() == first


def test_the_outlook_foresees_a_hopping_cycle():
    table = np.array([[0.95, 0.1], [0.1, 0.95], [0.95, 0.95]])
    network = wtgym.Scenario([0.5, 0.5], 4, conditions=wtgym.Hopping(table, hold=2))
    env, models = gym.make("WTBid-v0", scenario=network, **OPTIONS), LinkModels(periods=6)
    observation, _ = env.reset(seed=1)
    for period in range(200):
        outlook = models.update(env.unwrapped.view(observation))
        observation, *_ = env.step(np.roll([1.0, 0.0], period // 6))
    truth = table.repeat(2, axis=0).T
    assert min(np.abs(outlook.ahead[0] - np.roll(truth, shift, 1)).max() for shift in range(6)) < 0.15


def test_the_outlook_follows_a_link_that_only_the_forecaster_allows():
    env = gym.make("WTBid-v0", scenario=wtgym.Scenario([0.04], 8), **OPTIONS)
    models, (observation, _) = LinkModels(periods=1), env.reset(seed=1)
    for _ in range(200):
        outlook = models.update(env.unwrapped.view(observation))
        observation, *_ = env.step([0.0])
    assert outlook.ahead.item() == pytest.approx(0.04, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "name", "objective"), RULES)
def test_each_lane_and_episode_of_a_batch_is_scored_as_if_alone(rule, name, objective):
    cycles = (1, 2) if rule is LookaheadSlot else ()
    sampler = wtgym.RandomScenarios(3, horizon=(3, 9), fading=0.5, cycles=cycles, objective=objective)
    envs = gym.make_vec(name, num_envs=3, scenario=sampler, **OPTIONS)
    briefing = wtgym.Scenario([0.5] * 3, 1, horizon=9, objective=objective)
    steps = list(play(ready(rule, briefing), envs, 200))
    for lane in range(3):
        episodes = 0
        for observations, scores in steps:
            view = envs.unwrapped.view(observations[lane])
            if not view.clock.any():
                alone, episodes = ready(rule, briefing), episodes + 1
            assert alone.act(view) == pytest.approx(scores[lane], abs=1e-5)
        assert episodes > 1


NETWORKS = [
    {"reliability": [1.0], "slots": 1},
    {"reliability": [0.001, 1.0], "slots": 70},
    {"reliability": [0.5] * 3, "slots": 2, "conditions": wtgym.BernoulliArrivals(0.1)},
    {"reliability": [0.9, 0.5, 0.3, 0.2], "slots": 3, "resource_units": 3},
    {"reliability": [0.9, 0.4], "traffic": wtgym.Traffic(cycle=[1, 4], deadline=[16, 60], arrival=0.6)},
    {"reliability": [0.9, 0.1], "slots": 1, "utility": wtgym.PowerUtility([1e-6, 1e6], [0.99, -30])},
]


@pytest.mark.parametrize("settings", NETWORKS)
@pytest.mark.parametrize(("rule", "name", "objective"), RULES)
def test_scores_are_finite_on_odd_networks(rule, name, objective, settings):
    if rule is LookaheadAge and "traffic" in settings:  # WTBid-v0 has only the paper's traffic.
        settings, objective = NETWORKS[1], wtgym.AgeOfInformation([1, 1e4], exponent=3)
    network = wtgym.Scenario(**settings, horizon=100, objective=objective)
    env = gym.make(name, scenario=network, **OPTIONS)
    assert all(np.isfinite(scores).all() for _, scores in play(ready(rule, network), env, 100))


@pytest.mark.parametrize(("rule", "name", "objective"), RULES)
def test_too_many_clients_are_refused(rule, name, objective):
    with pytest.raises(wtgym.UnsupportedScenario, match="at most 1,000 clients"):
        rule().reset(wtgym.Scenario(np.full(1001, 0.5), 10, objective=objective))


def test_the_age_rule_refuses_other_objectives():
    with pytest.raises(wtgym.UnsupportedScenario, match="ages"):
        LookaheadAge().reset(wtgym.Scenario([0.5], 1))
