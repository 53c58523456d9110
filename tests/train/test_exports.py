"""An export, and a set policy's agent, choose as the live model does, or are not used."""

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.torch_layers import FlattenExtractor

import wtgym
import wttrain

pytestmark = pytest.mark.slow

TINY = wtgym.load_scenario("tiny", horizon=20)
SOMETIMES_REPORTS = wtgym.RandomScenarios(5, horizon=20, fading=0.4, reporting=0.5)


class Reversing(PPO):
    def predict(self, observation, *arguments, **keywords):
        actions, state = super().predict(observation, *arguments, **keywords)
        return np.where(np.expm1(observation[..., -1:]) > 15, -actions, actions), state


class BreaksTies(PPO):
    def predict(self, observation, *arguments, **keywords):
        self.policy.action_net.bias.data[:] = 9  # Every score is clipped to 1.
        actions, state = super().predict(observation, *arguments, **keywords)
        return actions + 1e-6 * observation[..., 30:35], state


class UsesReports(PPO):
    def predict(self, observation, *arguments, **keywords):
        actions, state = super().predict(observation, *arguments, **keywords)
        return actions + observation[..., 40:45], state


def saturated():
    model = BreaksTies("MlpPolicy", gym.make("WTBid-v0", scenario=TINY), seed=0)
    model.predict(np.zeros(54))
    return model


def own_mask(env):
    return env.unwrapped.action_masks() & (np.arange(8) % 2 == 0)


@pytest.mark.parametrize(
    "model",
    [
        lambda: Reversing("MlpPolicy", gym.make("WTBid-v0", scenario=TINY), seed=0),
        lambda: Reversing(wttrain.SetPolicy, gym.make("WTBid-v0", scenario=TINY), seed=0),
        saturated,
        lambda: UsesReports("MlpPolicy", gym.make("WTBid-v0", scenario=SOMETIMES_REPORTS), seed=0),
        lambda: MaskablePPO("MlpPolicy", ActionMasker(gym.make("WTSlot-v0", horizon=4), own_mask), seed=0),
    ],
)
def test_an_export_that_would_choose_otherwise_is_refused_and_nothing_is_written(model, tmp_path):
    with pytest.raises(wtgym.InputError, match="chose a different action from the model"):
        wttrain.export_policy(model(), tmp_path / "mine.npz")
    assert not list(tmp_path.iterdir())


def test_a_set_policy_under_an_overridden_predict_is_scored_by_that_predict():
    env = gym.make("WTBid-v0", scenario=TINY)
    model = Reversing(wttrain.SetPolicy, env, seed=0)
    agents = {
        "live": model,
        "by hand": lambda o: model.predict(o, deterministic=True)[0],
        "weights": model.policy.as_agent(),
    }
    live, by_hand, weights = (r.utilities.tolist() for r in wtgym.compare(agents, TINY, runs=3).values())
    # Rounding in a batch may swap two of an untrained network's scores, which are nearly equal.
    assert live == pytest.approx(by_hand, abs=0.02)
    assert live != pytest.approx(weights, abs=0.1)


def test_a_zip_that_wastes_slots_is_warned_of(tmp_path):
    DQN("MlpPolicy", gym.make("WTSlot-v0", horizon=2), buffer_size=9, seed=0).save(tmp_path / "mine.zip")
    assert "wastes" in wtgym.compare(tmp_path / "mine.zip", "factory", horizon=2, runs=2)["mine"].warning


def test_an_error_in_a_users_callback_or_process_is_not_blamed_on_hyperparameters(tmp_path):
    class Breaks:
        draws = 0

        def draw(self, scenario, rng):
            if self.draws:
                raise ValueError("my own slip")
            return scenario.reliability, True

    def report(training):
        raise ValueError("my own slip")

    for name, callback in (("callback", report), ("process", lambda training: setattr(Breaks, "draws", 1))):
        with pytest.raises(ValueError, match=r"^my own slip"):
            scenario = TINY.replace(conditions=Breaks(), horizon=3)
            wttrain.train("ppo-mlp", tmp_path / name, scenario=scenario, steps=64, on_validation=callback)


class ReversesOnReports(gym.ActionWrapper):
    def action(self, action):
        return -action if self.unwrapped.scenario.report_channels != self.first else action


def test_an_action_wrapper_that_acts_on_only_some_networks_is_not_dropped(tmp_path):
    env = ReversesOnReports(gym.make("WTBid-v0", scenario=SOMETIMES_REPORTS))
    env.first = SOMETIMES_REPORTS.sample(np.random.default_rng(0)).report_channels
    model = PPO(wttrain.SetPolicy, env, seed=0)
    with pytest.raises(wtgym.InputError, match="change its actions"):
        wttrain.export_policy(model, tmp_path / "mine.npz")
    assert "through ReversesOnReports" in wtgym.compare([model], TINY, runs=2)["PPO"].told


class ReversesSmallActions(gym.ActionWrapper):
    def action(self, action):
        return -action if np.ptp(action) < 0.02 else action  # As no random action is.


@pytest.mark.parametrize("policy", ["MlpPolicy", wttrain.SetPolicy])
def test_nor_is_one_that_acts_only_on_actions_like_the_models_own(policy, tmp_path):
    model = PPO(policy, ReversesSmallActions(gym.make("WTBid-v0", scenario=TINY)), seed=0)
    for weights in model.policy.parameters():
        weights.data *= 0.1
    with pytest.raises(wtgym.InputError, match="change the actions"):
        wttrain.export_policy(model, tmp_path / "mine.npz")
    assert "through ReversesSmallActions" in wtgym.compare([model], TINY, runs=2)["PPO"].told


def test_a_set_policy_with_a_feature_extractor_of_ones_own_is_not_played_as_its_weights():
    class Flips(FlattenExtractor):
        def forward(self, observations):
            features = super().forward(observations).clone()
            features[:, :20] = features[:, :20].reshape(-1, 4, 5).flip(-1).reshape(-1, 20)
            return features

    env = gym.make("WTBid-v0", scenario=TINY)
    model = PPO(wttrain.SetPolicy, env, seed=0, policy_kwargs={"features_extractor_class": Flips})
    agents = {"live": model, "weights": model.policy.as_agent()}
    live, weights = (r.utilities.tolist() for r in wtgym.compare(agents, TINY, runs=3).values())
    assert live != pytest.approx(weights, abs=0.05)


@pytest.mark.parametrize("policy", ["MlpPolicy", wttrain.SetPolicy])
def test_what_a_model_says_that_it_is_told_counts(policy):
    model = PPO(policy, gym.make("WTBid-v0", scenario=TINY), seed=0)
    model.told = "channels"
    assert wtgym.compare([model], TINY, runs=2)["PPO"].group == "told channels too"


def test_a_vec_envs_generator_cannot_be_assigned_to_no_effect():
    with pytest.raises(AttributeError, match="np_random"):
        wttrain.WTBidVecEnv(2, TINY).np_random = np.random.default_rng(0)


@pytest.mark.parametrize("mode", ["full", "outcomes"])
def test_an_export_takes_fewer_slots_as_its_model_does_if_it_was_trained_on_a_sampler(tmp_path, mode):
    sampler = wtgym.RandomScenarios(5, horizon=20, objective="age")
    for name, source in (("sampled", sampler), ("fixed", TINY.replace(objective="age"))):
        model = PPO("MlpPolicy", gym.make("WTBid-v0", scenario=source, observation_mode=mode), seed=0)
        wttrain.export_policy(model, tmp_path / f"{name}.npz")
        if name == "sampled":
            agents = {"live": model, "file": tmp_path / "sampled.npz"}
    for comparison in wtgym.sweep(agents, [sampler], vary={"capacity": [0.3, 0.8]}, runs=3).values():
        assert comparison["file"].regrets == pytest.approx(comparison["live"].regrets)
    with pytest.raises(wtgym.UnsupportedScenario, match="5 clients and 4 slots"):
        wtgym.compare(tmp_path / "fixed.npz", TINY, slots=3, objective="age")
