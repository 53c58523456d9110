"""Training with several resource units."""

import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

import gymnasium as gym
from stable_baselines3 import PPO

import wtgym
import wttrain
from wttrain import credit

pytestmark = pytest.mark.slow


def stakes_and_scores(scenario, lanes):
    envs, rng = gym.make_vec("WTBid-v0", lanes, scenario=scenario), np.random.default_rng(0)
    envs.reset(seed=0)
    scores, means = np.tile(rng.random((2, 1, envs.clients[0]), np.float32), (1, lanes, 1))
    return envs.stakes(), scores, means, rng


def test_on_one_unit_the_imagined_credit_averages_to_the_exact_one():
    stakes, scores, means, rng = stakes_and_scores("tiny", 4000)
    gains, advantages = credit.credit_on_units(scores, means, stakes, 1, rng)
    assert gains.mean() == pytest.approx(credit.expected_gains(scores, *stakes[:4])[0], rel=0.01)
    exact = credit.client_advantages(scores, means, *stakes[:4])[0]
    assert advantages.mean(axis=0) == pytest.approx(exact, abs=0.02 * np.abs(exact).max())


@pytest.mark.parametrize("kind", [wttrain.WTBidVecEnv, wttrain.WTSlotVecEnv])
def test_subtracting_luck_keeps_the_mean_reward_and_lessens_its_spread(kind):
    rewards = []
    for subtract_luck in (False, True):
        envs = kind(20_000, "units", subtract_luck=subtract_luck, info=False)
        envs.seed(0)
        envs.reset()
        rewards.append(envs.step(np.tile(np.linspace(1, 0, 6, dtype=np.float32), (20_000, 1)))[1])
    assert rewards[1].mean() == pytest.approx(rewards[0].mean(), abs=0.03 * float(rewards[0].std()))
    assert rewards[1].std() < rewards[0].std() / 3


@pytest.mark.parametrize("recipe", ["ppo-set", "ppo-memory", "ppo-mlp", "ppo-slot"])
def test_a_recipe_trains_with_units_and_its_policy_is_scored(recipe, tmp_path):
    network = wtgym.load_scenario("units", horizon=20)
    training = wttrain.train(recipe, tmp_path, scenario=network, resource_units=2, steps=1000)
    result = wtgym.compare({"mine": tmp_path}, network, resource_units=2, runs=100)["mine"]
    assert result.regret == pytest.approx(training.curve[-1][2], abs=0.5)


def test_a_recipe_that_picks_one_client_is_refused(tmp_path):
    with pytest.raises(wtgym.InputError, match="chooses one client, but a slot has 3 resource units"):
        wttrain.train("dqn-slot", tmp_path, scenario="units")


@pytest.mark.parametrize("env_id", ["WTBid-v0", "WTSlot-v0"])
def test_a_stock_model_and_its_zip_score_what_a_plain_loop_gives(env_id, tmp_path):
    env = gym.make(env_id, scenario="units", horizon=5)
    model = PPO("MlpPolicy", env, n_steps=32, batch_size=32, seed=0).learn(32)
    model.save(tmp_path / "model.zip")
    results = wtgym.compare({"live": model, "zip": tmp_path / "model.zip"}, "units", horizon=5, runs=2)
    observation, ended = env.reset(seed=results.seeds[0])[0], False
    while not ended:
        observation, _, _, ended, info = env.step(model.predict(observation, deterministic=True)[0])
    assert results["live"].utilities[0] == results["zip"].utilities[0] == pytest.approx(info["utility"])
