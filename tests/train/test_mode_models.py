import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import wtagents
import wtgym
import wttrain
from wttrain.memory_ppo import MemoryPolicy, MemoryPPO, _Recall

pytestmark = pytest.mark.slow

TINY = wtgym.load_scenario("tiny", horizon=12)
KINDS = [("WTBid-v0", wttrain.WTBidVecEnv), ("WTSlot-v0", wttrain.WTSlotVecEnv)]


def plain(model, name, mode, seed, scale=lambda observation: observation):
    env, state, ended = gym.make(name, scenario=TINY, observation_mode=mode), None, False
    observation, _ = env.reset(seed=seed)
    while not ended:
        action, state = model.predict(scale(observation), state, deterministic=True)
        observation, _, _, ended, info = env.step(action)
    return info["utility"]


@pytest.mark.parametrize(("name", "native"), KINDS)
@pytest.mark.parametrize("mode", ["bids", "outcomes"])
def test_the_native_vec_env_equals_a_dummy_one(name, native, mode):
    envs = (
        native(2, TINY, observation_mode=mode),
        DummyVecEnv([lambda: gym.make(name, scenario=TINY, observation_mode=mode)] * 2),
    )
    for env in envs:
        env.seed(0)
        env.reset()
    envs[0].action_space.seed(0)
    for _ in range(60):
        actions = np.array([envs[0].action_space.sample() for _ in range(2)])
        ours, theirs = (env.step(actions) for env in envs)
        np.testing.assert_allclose(ours[0], theirs[0], atol=1e-6)
        np.testing.assert_allclose(
            *(infos[0].get("terminal_observation", 0) for *_, infos in (ours, theirs)), atol=1e-6
        )


@pytest.mark.parametrize(("name", "native"), KINDS)
@pytest.mark.parametrize("mode", ["bids", "outcomes"])
@pytest.mark.parametrize("normalised", [False, True])
def test_a_model_its_zip_and_its_export_are_scored_in_the_mode_of_their_training(
    tmp_path, name, native, mode, normalised
):
    env = native(2, TINY, observation_mode=mode)
    env = VecNormalize(env) if normalised else env
    model = PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(64)
    model.save(tmp_path / "model.zip")
    if normalised:
        env.save(tmp_path / "model.vecnormalize.pkl")
    wttrain.export_policy(model, tmp_path / "policy.npz")
    results = wtgym.compare([model, tmp_path / "model.zip", tmp_path / "policy.npz"], TINY, runs=3)
    expected = [
        plain(model, name, mode, seed, *[env.normalize_obs for _ in range(normalised)])
        for seed in results.seeds
    ]
    assert [result.utilities.tolist() for result in results.values()] == [expected] * 3
    assert all(result.told.startswith(mode) for result in results.values())


def test_a_recurrent_model_keeps_its_memory_when_it_is_scored():
    env = wttrain.WTBidVecEnv(2, TINY, observation_mode="outcomes")
    model = RecurrentPPO(
        "MlpLstmPolicy", env, n_steps=16, n_epochs=1, policy_kwargs={"lstm_hidden_size": 8}, seed=0
    ).learn(32)
    results = wtgym.compare({"it": model}, TINY, runs=3)
    assert results["it"].utilities.tolist() == [
        plain(model, "WTBid-v0", "outcomes", seed) for seed in results.seeds
    ]


def test_a_memory_model_is_saved_scored_and_trained_on(tmp_path):
    env = wttrain.WTBidVecEnv(4, TINY, observation_mode="outcomes")
    model = MemoryPPO(MemoryPolicy, env, seed=0).learn(1)
    model.save(tmp_path / "model.zip")
    live, stored = wtgym.compare([model, tmp_path / "model.zip"], TINY, runs=3).values()
    assert live.utilities.tolist() == stored.utilities.tolist()
    assert MemoryPPO.load(tmp_path / "model.zip", env).learn(1).num_timesteps == 64


def test_the_set_policy_on_bids_plays_as_torch_defines_it():
    # With 13 slots, the observation is as long as WTSlot-v0's.
    env = wttrain.WTBidVecEnv(4, TINY, slots=13, observation_mode="bids")
    model = PPO(wttrain.SetPolicy, env, n_steps=8, batch_size=32, seed=0).learn(32)
    agent = model.policy.as_agent()
    assert agent.observation_mode == "bids"
    scores = model.predict(model._last_obs, deterministic=True)[0]
    np.testing.assert_allclose(agent.act(env.lanes.view(model._last_obs)), scores, atol=1e-5)
    with pytest.raises(wtgym.InputError, match="another observation_mode"):
        agent.act(wtgym.ObservationView(np.ones(54), 5))
    with pytest.raises(wtgym.InputError, match="has no memory"):
        PPO(wttrain.SetPolicy, wttrain.WTBidVecEnv(4, TINY, observation_mode="outcomes"))


def test_the_memory_agent_plays_as_the_network_that_was_trained_across_episodes(monkeypatch):
    env = wttrain.WTBidVecEnv(4, TINY, observation_mode="outcomes")
    model = MemoryPPO(MemoryPolicy, env, learning_rate=0.0, n_steps=30, seed=0)
    seen = []
    step = env.lanes.step
    with torch.no_grad():
        for weight in model.policy.weights.values():
            weight.normal_(0, 0.2)
    monkeypatch.setattr(env.lanes, "step", lambda actions: seen.append(model._last_obs) or step(actions))
    model.learn(1)
    agent, rollout = model.policy.as_agent(), model._rollout
    np.testing.assert_allclose([agent.act(env.lanes.view(o)) for o in seen], rollout["outputs"], atol=1e-5)
    # An update sees what the rollout did.
    two_lanes = {name: array[:, 1:3] for name, array in rollout.items()}
    again = model._forward(two_lanes, slice(1, 3), model._first_state[1:3])[0]
    np.testing.assert_allclose(again.detach(), rollout["outputs"][:, 1:3], atol=1e-5)
    attention = torch.rand(1, 1, 3, 256, dtype=torch.float64, requires_grad=True)
    last_place = rollout["place"][-1, :1]
    assert torch.autograd.gradcheck(
        lambda a: _Recall.apply(a, model._log, last_place, slice(0, 1)),
        attention,
        fast_mode=True,
    )


@pytest.mark.parametrize(("recipe", "steps"), [("ppo-bids", 100_000), ("ppo-memory", 40_000)])
def test_a_brief_training_in_a_mode_brings_regret_down(tmp_path, recipe, steps):
    curve = wttrain.train(
        recipe, tmp_path, scenario=wtgym.load_scenario("tiny", horizon=100), steps=steps
    ).curve
    assert curve[-1][2] < curve[0][2] / 2
    assert wtagents.load_policy(tmp_path).told.endswith("trained on tiny")


def test_a_wrapper_that_changes_nothing_is_seen_through_in_any_mode():
    env = gym.wrappers.TransformReward(gym.make("WTBid-v0", scenario="tiny", observation_mode="bids"), float)
    assert wtgym.toolkit.observation_scaling(env) is None
