import gymnasium as gym
import numpy as np
import pytest

import wtagents
import wtgym


def hopping(channels, hold=1):
    table = np.where(np.random.default_rng(channels).random((channels, 10)) < 0.3, 0.05, 0.95)
    return wtgym.Scenario(table.mean(axis=0), 9, horizon=400, conditions=wtgym.Hopping(table, hold=hold))


@pytest.mark.slow
@pytest.mark.parametrize(("channels", "hold"), [(5, 1), (16, 1), (4, 3)])
def test_it_finds_the_cycle_in_each_episode_and_gains_by_it(channels, hold):
    scenario, agent = hopping(channels, hold), wtagents.GradientPeriodic()
    envs = gym.make_vec("WTBid-v0", 4, scenario=scenario)
    observations, cycles = envs.reset(seed=0)[0], []
    agent.reset(scenario)
    for _ in range(800):
        observations = envs.step(agent.act(envs.view(observations)))[0]
        cycles.append(set(agent.cycle.tolist()))
    assert [cycles[399], cycles[401], cycles[799]] == [{channels * hold}, {1}, {channels * hold}]
    results = wtgym.compare(["gradient", "gradient-periodic"], scenario, runs=10)
    assert results["gradient-periodic"].regret < 0.6 * results["gradient"].regret


def test_with_no_pattern_it_is_as_good_as_gradient():
    results = wtgym.compare(["gradient", "gradient-periodic"], "paper", runs=50)
    assert results["gradient-periodic"].regret == pytest.approx(results["gradient"].regret, rel=0.1)
