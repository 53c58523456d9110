import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecNormalize

import wtgym
import wttrain
from oracles import ROOT, assert_same
from wtagents.learned import SLOT_INPUTS, CompiledSetNetwork, set_network
from wttrain import WTSlotVecEnv
from wttrain.slot_ppo import categorical_slopes

pytestmark = pytest.mark.slow

FACTORY = wtgym.load_scenario("factory", horizon=5)


def test_the_vec_env_agrees_with_dummy_vec_env():
    native = WTSlotVecEnv(3, FACTORY)
    dummy = DummyVecEnv([lambda: gym.make("WTSlot-v0", scenario=FACTORY)] * 3)
    native.seed(4), dummy.seed(4)
    assert_same(native.reset(), dummy.reset())
    for actions in np.random.default_rng(0).integers(8, size=(220, 3)):
        assert_same(native.step(actions), dummy.step(actions))
        assert_same(native.env_method("action_masks"), dummy.env_method("action_masks"))


@pytest.mark.parametrize("action_mode", ["client", "scores"])
def test_on_sure_channels_there_is_no_luck_to_subtract(action_mode):
    scenario = FACTORY.replace(reliability=np.ones(8))
    envs = [WTSlotVecEnv(2, scenario, action_mode=action_mode, subtract_luck=s) for s in (False, True)]
    for env in envs:
        env.seed(0), env.reset(), env.action_space.seed(0)
    for _ in range(150):
        actions = np.array([envs[0].action_space.sample() for _ in range(2)])
        assert envs[0].step(actions)[1] == pytest.approx(envs[1].step(actions)[1], abs=1e-5)


@pytest.mark.parametrize("normalise", [False, True])
@pytest.mark.parametrize("algorithm", [DQN, MaskablePPO, PPO])
def test_a_model_its_zip_and_its_export_score_as_a_hand_written_loop(tmp_path, algorithm, normalise):
    env = WTSlotVecEnv(2, FACTORY)
    env = VecNormalize(env) if normalise else env
    options = {"buffer_size": 1000} if algorithm is DQN else {"n_steps": 64}
    model = algorithm("MlpPolicy", env, seed=0, **options).learn(256)
    model.save(tmp_path / "model.zip")
    if normalise:
        with pytest.raises(wtgym.InputError, match="VecNormalize"):
            wtgym.compare(tmp_path / "model.zip", FACTORY, runs=2)
        env.save(tmp_path / "model.vecnormalize.pkl")
    wttrain.export_policy(model, tmp_path / "exported.npz")
    results = wtgym.compare([model, tmp_path / "model.zip", tmp_path / "exported.npz"], FACTORY, runs=3)
    single, by_hand = gym.make("WTSlot-v0", scenario=FACTORY), []
    for seed in results.seeds:
        observation, info = single.reset(seed=seed)
        for _ in range(100):
            masks = {"action_masks": single.action_masks()} if algorithm is MaskablePPO else {}
            seen = env.normalize_obs(observation) if normalise else observation
            observation, *_, info = single.step(model.predict(seen, deterministic=True, **masks)[0])
        by_hand.append(info["utility"])
    assert [result.utilities.tolist() for result in results.values()] == [by_hand] * 3


def test_a_vec_env_wrappers_mask_is_obeyed():
    class NeverTheFirst(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            return self.venv.step_wait()

        def env_method(self, name, *arguments, **keywords):
            return [(np.arange(8) > 0) for _ in self.venv.env_method(name)]

    model = MaskablePPO("MlpPolicy", NeverTheFirst(WTSlotVecEnv(2, FACTORY)), seed=0)
    with torch.no_grad():
        model.policy.action_net.bias[0] = 100
    assert wtgym.compare({"mine": model}, FACTORY, runs=2)["mine"].delivery_ratios[0] == 0


def test_a_model_of_whole_periods_plays_any_traffic_by_holding_its_ordering():
    model = PPO("MlpPolicy", gym.make("WTBid-v0", scenario=FACTORY.replace(traffic=None)), seed=0)

    def function(observation):
        return model.predict(observation, deterministic=True)[0]

    function.decides = "period"
    first, second = wtgym.compare([model, function], FACTORY, runs=2).values()
    assert first.utilities.tolist() == second.utilities.tolist()


def test_the_policys_slopes_and_the_raw_networks_gradient_are_torchs():
    rng, envs = np.random.default_rng(0), gym.make_vec("WTSlot-v0", 40, scenario="factory-overload")
    envs.reset(seed=0)
    view = envs.view([envs.step(envs.action_space.sample())[0] for _ in range(50)][-1])
    arrays = {name: rng.normal(0, 0.2, shape) for name, shape in set_network.shapes(20, SLOT_INPUTS).items()}
    network = CompiledSetNetwork(arrays, raw=True)
    weights = {n: torch.tensor(a, requires_grad=True) for n, a in arrays.items()}
    logits, gradient = network.with_gradient(inputs := network.inputs(view), 12)
    actions, old, advantages = rng.integers(12, size=40), rng.uniform(0.05, 0.12, 40), rng.normal(size=40)
    squashed = set_network.run(weights, torch.tensor(inputs[..., :12]).double().transpose(1, 2), torch)[0]
    law = torch.distributions.Categorical(logits=4 * squashed / (1 - squashed.abs()))
    ratios, gains = law.log_prob(torch.tensor(actions)).exp() / torch.tensor(old), torch.tensor(advantages)
    (-torch.min(ratios * gains, ratios.clamp(0.8, 1.2) * gains) - 0.1 * law.entropy()).mean().backward()
    minibatch = {"actions": actions, "outputs": old, "advantages": advantages}
    for name, slope in gradient(categorical_slopes(minibatch, logits, 0.2, 0.1)[0]).items():
        np.testing.assert_allclose(slope, weights[name].grad, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "steps", "changes"),
    [
        ("ppo-slot", 150_000, {"num_envs = 1024": "num_envs = 128", "batch_size = 4096": "batch_size = 512"}),
        ("dqn-slot", 2000, {"16_000": "500"}),
        ("maskable-ppo-slot", 2000, {"num_envs = 64": "num_envs = 8"}),
    ],
)
def test_each_recipe_trains_into_a_policy_and_resumes(tmp_path, name, steps, changes):
    text = (ROOT / f"train/wttrain/recipes/{name}.toml").read_text()
    for old, new in changes.items():
        text = text.replace(old, new)
    (tmp_path / "recipe.toml").write_text(text)

    def stop(training):
        if len(training.curve) == 3:
            raise KeyboardInterrupt

    arguments = {"scenario": FACTORY.replace(horizon=20), "steps": steps}
    with pytest.raises(KeyboardInterrupt):
        wttrain.train(tmp_path / "recipe.toml", tmp_path / "run", on_validation=stop, **arguments)
    training = wttrain.train(tmp_path / "recipe.toml", tmp_path / "run", **arguments)
    assert training.curve[-1][0] >= steps
    assert "each slot" in wtgym.compare(tmp_path / "run", FACTORY, runs=2)["run"].told
    assert name != "ppo-slot" or training.curve[-1][2] < training.wt_bid_regret
