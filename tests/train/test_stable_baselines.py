import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

import wtagents
import wtgym
from oracles import Saturating, assert_same
from wttrain import ClientPPO, SetPolicy, WTBidVecEnv, export_policy
from wttrain.credit import client_advantages
from wttrain.ppo import gaussian_slopes

pytestmark = pytest.mark.slow

SAMPLER = wtgym.RandomScenarios(5, horizon=(3, 8), fading=0.5, reporting=0.5, traffic=0.5)


def observations_of(env, steps=12):
    env.reset()
    return np.concatenate(
        [env.step(np.zeros((env.num_envs, *env.action_space.shape)))[0] for _ in range(steps)]
    )


def test_sb3s_checker_has_nothing_to_say_and_stock_ppo_learns_for_a_few_updates():
    with warnings.catch_warnings(action="error"):
        check_env(gym.make("WTBid-v0"))
        model = PPO("MlpPolicy", gym.make("WTBid-v0"), n_steps=256, seed=0)
        before = model.policy.parameters_to_vector()
        model.learn(768)
    assert 0 < np.abs(model.policy.parameters_to_vector() - before).max() < 1
    assert make_vec_env("WTBid-v0", 2).reset().shape == (2, 335)


@pytest.mark.parametrize("source", [wtgym.load_scenario("tiny", horizon=4), SAMPLER])
def test_the_vec_env_agrees_with_dummy_vec_env(source):
    native, dummy = WTBidVecEnv(3, source), DummyVecEnv([lambda: gym.make("WTBid-v0", scenario=source)] * 3)
    native.seed(4), dummy.seed(4)
    assert_same(native.reset(), dummy.reset())
    for actions in np.random.default_rng(0).normal(size=(30, 3, 5)).round(1):
        ours = native.step(actions)
        assert_same(ours, dummy.step(actions))
        assert_same(native.reset_infos, dummy.reset_infos)
        ours[1][:] += 100  # SB3 edits rewards in place.
    assert native.get_attr("scenario") == dummy.get_attr("scenario")


@pytest.mark.parametrize("utility", [wtgym.PowerUtility([1, 2, 3], [0, 0.5, -1]), Saturating([1, 2, 3])])
def test_subtracting_luck_keeps_the_rewards_mean_even_with_ties(utility):
    scenario = wtgym.Scenario(
        [0.5, 0.6, 0.9], 2, horizon=50, utility=utility, conditions=wtgym.BernoulliArrivals(0.8)
    )
    rewards = []
    for subtract_luck in (False, True):
        env = WTBidVecEnv(40, scenario, info=False, subtract_luck=subtract_luck)
        env.seed(0), env.reset()
        rewards.append(np.array([env.step(np.zeros((40, 3)))[1] for _ in range(200)]))
    luck = (rewards[0] - rewards[1]).mean(axis=1)
    assert abs(luck.mean()) < 3 * luck.std() / np.sqrt(200)
    assert rewards[1][30:50].var() < rewards[0][30:50].var()


@pytest.mark.parametrize("slots", [1, 5, 8, 19])
@pytest.mark.parametrize("poorest", [0.3, 1e-200])
def test_a_clients_advantage_is_the_exact_worth_of_its_noise(slots, poorest):
    rng, scenario = np.random.default_rng(0), wtgym.Scenario([poorest, 0.5, 0.6, 0.8, poorest, 1], slots)
    scores, means = rng.normal(size=(2, 20, 6)).astype(np.float32)
    gains, waiting = rng.random((20, 6)), 1.0 * (rng.random((20, 6)) < 0.8)
    advantages = client_advantages(
        scores, means, gains, scenario.reliability.round(9) * waiting, waiting, np.full(20, slots)
    )

    def worth(lane, scores):
        return gains[lane] @ wtgym.theory.ordering_ratios(
            scenario, [n for n in np.argsort(-scores) if waiting[lane, n]]
        )

    for lane, n in np.ndindex(20, 6):
        without = np.where(np.arange(6) == n, means[lane], scores[lane])
        assert advantages[lane, n] == pytest.approx(
            worth(lane, scores[lane]) - worth(lane, without), abs=1e-12
        )


def test_permuting_the_clients_permutes_the_scores_and_the_weights_fit_any_size():
    env = WTBidVecEnv(2, SAMPLER)
    model = PPO(SetPolicy, env, n_steps=32, seed=0).learn(128)
    observations, shuffle = observations_of(env), np.array([3, 0, 4, 1, 2])
    shuffled = observations.copy()
    shuffled[:, :45] = observations[:, :45].reshape(-1, 9, 5)[..., shuffle].reshape(-1, 45)
    scores = model.predict(observations, deterministic=True)[0]
    assert scores.std(axis=1).min() > 1e-4
    np.testing.assert_allclose(model.predict(shuffled, deterministic=True)[0], scores[:, shuffle], atol=1e-6)
    PPO(SetPolicy, gym.make("WTBid-v0")).policy.load_state_dict(model.policy.state_dict())


@pytest.mark.parametrize(
    ("algorithm", "policy", "normalise"),
    [
        (PPO, SetPolicy, False),
        (ClientPPO, SetPolicy, False),
        (PPO, "MlpPolicy", True),
        (A2C, "MlpPolicy", False),
        (SAC, "MlpPolicy", True),
    ],
)
def test_an_export_and_a_zip_both_act_as_the_model_does(tmp_path, algorithm, policy, normalise):
    raw = WTBidVecEnv(4, "tiny", horizon=20)
    env = VecNormalize(VecMonitor(raw)) if normalise else raw
    options = {"buffer_size": 1000} if algorithm is SAC else {"n_steps": 128}
    model = algorithm(policy, env, seed=0, **options).learn(200)
    export_policy(model, tmp_path / "exported.npz")
    observations = observations_of(raw)
    expected = model.predict(
        env.normalize_obs(observations) if normalise else observations, deterministic=True
    )[0]
    scores = wtagents.load_policy(tmp_path / "exported.npz").act(wtgym.ObservationView(observations, 5))
    np.testing.assert_allclose(scores, expected, atol=1e-5)
    with pytest.raises(wtgym.InputError, match="overwrite"):
        export_policy(model, tmp_path / "exported.npz")

    model.save(tmp_path / "zipped.zip")
    if normalise:
        env.save(tmp_path / "zipped.vecnormalize.pkl")
    results = wtgym.compare({"live": model, "zipped": tmp_path / "zipped.zip"}, "tiny", runs=3, horizon=20)
    assert results["live"].utility == results["zipped"].utility
    assert_same(
        algorithm.load(tmp_path / "zipped.zip").policy.parameters_to_vector(),
        model.policy.parameters_to_vector(),
    )


@pytest.mark.parametrize(
    ("change", "could_pad"), [({"slots": 3}, True), ({"slots": 5}, False), (None, False)]
)
def test_a_model_of_another_size_is_told_of_wrapped_only_where_that_could_help(change, could_pad):
    model = PPO("MlpPolicy", gym.make("WTBid-v0", scenario="tiny"))
    scenario = wtgym.load_scenario("tiny", **change) if change else "v3-orderings-large"
    with pytest.raises(
        wtgym.InputError, match="another number of clients or slots: 5 clients and 4"
    ) as error:
        wtgym.compare([model], scenario, runs=2)
    assert ("Wrapped(" in str(error.value)) == could_pad


def test_what_cannot_be_exported_or_loaded_says_so(tmp_path):
    model = PPO("MlpPolicy", gym.make("WTBid-v0"), policy_kwargs={"activation_fn": torch.nn.GELU})
    with pytest.raises(wtgym.InputError, match="Tanh or ReLU"):
        export_policy(model, tmp_path / "policy.npz")
    with pytest.raises(wtgym.InputError, match=r"shape \(335,\)"):
        wtgym.compare([model], "tiny")
    (tmp_path / "model.zip").write_text("not a zip")
    with pytest.raises(wtgym.InputError, match="damaged"):
        wtgym.compare([tmp_path / "model.zip"])


def test_options_reach_the_lanes_as_in_dummy_vec_env_and_ignored_settings_raise():
    native, dummy = WTBidVecEnv(2, "tiny"), DummyVecEnv([lambda: gym.make("WTBid-v0", scenario="tiny")] * 2)
    for env in (native, dummy):
        env.seed(3), env.set_options([{}, {"scenario": wtgym.Scenario([0.2] * 5, 3, horizon=2)}])
    assert_same(observations_of(native), observations_of(dummy))
    assert native.get_attr("horizon") == dummy.get_attr("horizon") == [500, 2]
    for name in ("scenario", "horizon", "action_mode", "subtract_luck"):
        with pytest.raises(AttributeError, match="no effect"):
            native.set_attr(name, 5)
        with pytest.raises(AttributeError, match="no effect"):
            setattr(native, name, 5)
    native.set_attr("label", "mine", 1)
    assert native.get_attr("label", 1) == ["mine"]


def test_a_seed_fixes_the_expected_rewards_too():
    env, rewards = WTBidVecEnv(2, "tiny", subtract_luck=True), []
    for seed in (255, np.uint8(255)):
        env.seed(seed), env.reset()
        rewards.append([env.step(np.zeros((2, 5)))[1] for _ in range(5)])
    assert_same(*rewards)


def test_the_slope_of_the_clipped_loss_is_torchs():
    rng = np.random.default_rng(0)
    scores, old, means, advantages = torch.tensor(rng.normal(0, 0.1, (4, 50, 7)))
    means.requires_grad_()
    new_law, old_law = (torch.distributions.Normal(mean, 0.07) for mean in (means, old))
    ratios = (new_law.log_prob(scores) - old_law.log_prob(scores)).clamp(max=5).exp()
    (-torch.min(ratios * advantages, ratios.clamp(0.8, 1.2) * advantages).mean()).backward()
    minibatch = {"actions": scores.numpy(), "outputs": old.numpy(), "advantages": advantages.numpy()}
    slopes, _ = gaussian_slopes(minibatch, means.detach().numpy(), 0.07, 0.2)
    assert 0.2 < (slopes == 0).mean() < 0.8
    np.testing.assert_allclose(slopes, means.grad, rtol=1e-5, atol=1e-12)


def test_client_ppo_obeys_frozen_weights_and_a_callbacks_noise():
    class Louder(BaseCallback):
        def _on_rollout_start(self):
            self.model.policy.log_std.data.fill_(np.log(0.3))

        def _on_step(self):
            with torch.no_grad():
                means = self.model.policy.mlp_extractor(self.locals["obs_tensor"])[0].numpy()
            noises.append(self.locals["actions"] - means)
            return True

    model, noises = ClientPPO(SetPolicy, WTBidVecEnv(32, "tiny"), seed=0), []
    for name, weights in model.policy.mlp_extractor.weights.items():
        weights.requires_grad_(name == "head")
    before = model.policy.mlp_extractor.arrays()
    after = model.learn(512, Louder()).policy.mlp_extractor.arrays()
    assert [name for name in before if (before[name] != after[name]).any()] == ["head"]
    assert np.std(noises) == pytest.approx(0.3, rel=0.05)
