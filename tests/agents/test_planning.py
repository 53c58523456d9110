import gymnasium as gym
import numpy as np
import pytest

import wtgym
from wtagents.link_mixture import LEVELS, LinkMixture
from wtagents.planning import Planner, TargetPlanner

RULES = pytest.mark.parametrize("rule", [Planner, TargetPlanner])
FADES = wtgym.Fading(bad=0.1, to_bad=0.02, to_good=0.04)


def for_rule(rule, scenario):
    targets = {"target": np.full(scenario.clients, 0.05), "objective": wtgym.UtilityWithTargets(10)}
    return scenario.replace(**targets) if rule is TargetPlanner else scenario


@pytest.mark.slow
def test_a_binding_target_is_met_and_not_much_more():
    scenario = wtgym.Scenario([0.3, 0.9], 2, horizon=400, target=[0.4, 0], objective="targets")
    env = gym.make("WTBid-v0", scenario=scenario, observation_mode="outcomes").unwrapped
    (agent := TargetPlanner()).reset(scenario)
    observation, deliveries = env.reset(seed=1)[0], np.zeros(2)
    for _ in range(400):
        observation = env.step(agent.act(env.view(observation)))[0]
        deliveries += env.view(observation).delivered
    assert deliveries[0] / 400 == pytest.approx(0.4, abs=0.01)


def test_the_mixture_learns_which_channels_are_poor():
    table = np.array([[0.9, 0.1, 0.8], [0.1, 0.9, 0.8], [0.9, 0.9, 0.1]])
    scenario = wtgym.Scenario([0.9, 0.9, 0.8], 12, conditions=wtgym.Hopping(table, hold=2))
    env, mixture = gym.make("WTBid-v0", scenario=scenario).unwrapped, LinkMixture()
    observation = env.reset(seed=1)[0]
    for period in range(150):
        links = mixture.update(env.view(observation), np.array([[100.0]]))
        assert np.sum([links.coming, links.later], axis=-1) == pytest.approx(1, abs=1e-3)
        if period > 140:
            assert links.hopping > 0.99
            assert links.coming[0] @ LEVELS == pytest.approx(table[period // 2 % 3], abs=0.15)
        observation = env.step(np.roll([0.0, 1.0, 2.0], period // 6))[0]


@RULES
def test_each_lane_plays_as_a_new_agent_would_alone(rule):
    scenario = for_rule(rule, wtgym.Scenario([0.5, 0.7, 0.9], 3, horizon=20, conditions=FADES))
    envs = [gym.make("WTBid-v0", scenario=scenario, observation_mode="outcomes").unwrapped for _ in range(2)]
    (agent := rule()).reset(scenario)
    observations, alone = {}, {}
    for step in range(35):
        for lane, episode in enumerate((9, 14)):  # So the lanes start again at different times.
            if step % episode == 0:
                observations[lane], alone[lane] = envs[lane].reset(seed=1 + step + lane)[0], rule()
                alone[lane].reset(scenario)
        scores = agent.act(envs[0].view(np.stack([observations[0], observations[1]])))
        for lane, env in enumerate(envs):
            assert alone[lane].act(env.view(observations[lane])) == pytest.approx(scores[lane], abs=1e-4)
            observations[lane] = env.step(scores[lane])[0]


@RULES
@pytest.mark.parametrize(
    "scenario",
    [
        wtgym.Scenario([0.5], 1),
        wtgym.Scenario([0.5, 0.9], 2, horizon=1),
        wtgym.Scenario([0.01, 1.0], 500),
        wtgym.Scenario([0.5, 0.9], 2, conditions=wtgym.Presence(join=20)),
        wtgym.Scenario([0.5, 0.7, 0.9], 2, resource_units=2),
        wtgym.Scenario([0.5, 0.9], 1, utility=wtgym.PowerUtility([1e-9, 1e9], [-8, 0.99])),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_scores_are_finite(rule, scenario):
    scenario = for_rule(rule, scenario.replace(horizon=min(scenario.horizon, 40)))
    env = gym.make("WTBid-v0", scenario=scenario, observation_mode="outcomes").unwrapped
    (agent := rule()).reset(scenario)
    observation = env.reset(seed=1)[0]
    for _ in range(scenario.horizon):
        observation = env.step(scores := agent.act(env.view(observation)))[0]
        assert np.isfinite(scores).all()
    assert np.isfinite(agent.act(env.view(observation))).all()


@RULES
def test_they_play_clients_that_have_many_packets_in_a_period(rule):
    scenario = wtgym.Scenario([0.5, 0.9], 120, horizon=20, traffic=wtgym.Traffic([2, 6], [2, 4]))
    assert np.isfinite(wtgym.compare({"new": rule()}, for_rule(rule, scenario), runs=2, seed=5)["new"].regret)


def test_scenarios_that_they_cannot_serve_are_refused():
    with pytest.raises(wtgym.UnsupportedScenario, match="at most 1,000 clients"):
        Planner().reset(wtgym.Scenario(np.full(1001, 0.5), 10))
    with pytest.raises(wtgym.UnsupportedScenario, match='objective "targets"'):
        TargetPlanner().reset(wtgym.Scenario([0.5], 1))
