import json

import gymnasium as gym
import numpy as np
import pytest

import wtagents
import wtgym
from oracles import ROOT
from wtagents.learned import memory_log
from wtagents.learned.memory_log import HEADS, LAGS


def logged(scenario, periods, room=0):
    """The log after some periods of random orderings, with each period's view, inputs and place."""
    envs = gym.make_vec("WTBid-v0", 2, scenario=scenario, observation_mode="outcomes")
    envs.action_space.seed(0)
    log = memory_log.Log(2, scenario.clients, np.float64, room)
    view = envs.view(envs.reset(seed=0)[0])
    seen = []
    for _ in range(periods + 1):
        seen.append((view, *log.add(view), log.place))
        view = envs.view(envs.step(envs.action_space.sample())[0])
    return log, seen


@pytest.mark.slow
@pytest.mark.parametrize("back", [0, 5])
def test_recall_weighs_each_earlier_periods_first_attempts(back):
    log, seen = logged(wtgym.load_scenario("near-far"), LAGS + 40, room=5)
    attention, past = np.random.default_rng(0).random((1, 2, HEADS, LAGS)), seen[::-1][back : back + LAGS]
    attempts, delivered = (
        np.array([getattr(s[0], part) for s in past]) for part in ("attempts", "delivered")
    )
    counted = np.stack([delivered * (attempts <= 4), np.minimum(attempts, 4)], axis=-1)
    places = np.array([past[0][3]])
    assert log.recall(attention, places)[0] == pytest.approx(
        np.einsum("bhl,lbnk->bnkh", attention[0], counted)
    )
    slopes = np.random.default_rng(1).normal(size=(1, 2, 20, 2, HEADS))
    assert log.slopes(slopes, places, slice(None))[0] == pytest.approx(
        np.einsum("bnkh,lbnk->bhl", slopes[0], counted)
    )


def test_the_likeness_of_outcomes_peaks_at_multiples_of_a_hopping_cycle():
    _, _, lag_inputs, _ = logged(wtgym.load_scenario("hopping"), 200)[1][-1]
    assert (np.flatnonzero(lag_inputs[0, 2, :100] > 1) + 1).tolist() == list(range(13, 100, 13))
    assert lag_inputs[0, -1].tolist() == [1] * 200 + [0] * (LAGS - 200)


@pytest.mark.slow
def test_one_set_of_weights_serves_fixed_fading_and_hopping_channels():
    assert wtgym.compare("ppo-memory", runs=100, seed=5)["ppo-memory"].regret <= 0.035
    fading = wtgym.compare(["ppo-memory", "gradient-belief"], "fading", runs=50, seed=5)
    assert fading["ppo-memory"].regret <= fading["gradient-belief"].regret
    hopping = wtgym.compare(["ppo-memory", "gradient"], "hopping", runs=20, seed=5)
    assert hopping["ppo-memory"].regret <= 0.65 * hopping["gradient"].regret


def test_with_traffic_of_its_own_it_counts_ratios_by_the_cycle():
    scenario = wtgym.load_scenario("factory-overload", horizon=100)
    results = wtgym.compare(["ppo-memory", "gradient", "rand"], scenario, runs=10)
    assert results["ppo-memory"].regret < results["gradient"].regret + 0.1 * results["rand"].regret


@pytest.mark.parametrize("kind", ["memory", "bids-set", "outcomes-mlp"])
def test_frozen_policies_for_the_modes_score_an_episode_as_they_did(kind):
    agent = wtagents.load_policy(ROOT / f"tests/frozen/policy-1-{kind}.npz")
    env = gym.make("WTBid-v0", scenario="hopping-small", horizon=300, observation_mode=agent.observation_mode)
    observation, _ = env.reset(seed=0)
    for period in range(300):
        scores = agent.act(env.view(observation))
        observation = env.step(np.sin(period * np.arange(1.0, 11)))[0]
    stored = json.loads((ROOT / "tests/frozen/policy-1-modes.json").read_text())
    assert scores == pytest.approx(stored[kind], abs=1e-5)
