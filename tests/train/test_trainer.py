import errno
import json
import shutil

import numpy as np
import pytest
import torch

import wtagents
import wtgym
import wttrain
from frozen import own_code
from oracles import ROOT
from wttrain.checkpoint import load_checkpoint, save_checkpoint
from wttrain.credit import client_advantages
from wttrain.models import build_model
from wttrain.ppo import AgentPolicy, AgentPPO, gaussian_slopes
from wttrain.recipe import load_recipe

pytestmark = pytest.mark.slow

RECIPES = ["ppo-set", "ppo-set-dynamic", "ppo-mlp", "sac-mlp", "ppo-bids", "ppo-memory"]
SMALL = """
algorithm = "{algorithm}"
policy = "mlp"
scenario = "tiny"
steps = 1024
num_envs = 4
learning_rate = [1e-3, 0.0]
normalise_observations = true
validations = 4
validation_runs = 2
[policy_kwargs]
net_arch = [8]
[hyperparameters]
{extra}
"""


@pytest.mark.parametrize("scenario", ["v3-slots-deadlines", "factory"])
def test_a_recipe_for_periods_on_deadlines_names_the_recipes_for_slots(scenario, tmp_path):
    with pytest.raises(wtgym.UnsupportedScenario, match="recipe for WTSlot-v0: ppo-adaptive-slot"):
        wttrain.train("ppo-mlp", tmp_path, scenario=scenario)


def test_a_brief_training_brings_regret_down_and_leaves_a_full_record(cli, tmp_path):
    status, out, _ = cli(
        "train", "ppo-set", "--scenario", "tiny", "--steps", 200_000, "--seed", 3, "--out", "run", "--json"
    )
    assert status == 0
    first = float((tmp_path / "run/curve.csv").read_text().splitlines()[1].split(",")[2])
    assert json.loads(out)["regret"] < first / 5
    record = json.loads((tmp_path / "run/experiment.json").read_text())
    assert (record["seed"], record["recipe"]["steps"], record["recipe"]["scenario"]) == (3, 200_000, "tiny")
    assert {"command", "torch", "wtgym"} <= record["provenance"].keys()
    assert list((tmp_path / "run/tensorboard").iterdir())
    assert (tmp_path / "run/curve.png").stat().st_size > 1000
    assert cli("compare", "--agents", "run", "--runs", 2)[0] == 0
    status, _, err = cli("train", "ppo-set", "--scenario", "tiny", "--out", "run")
    assert status == 2
    assert "holds another experiment" in err


@pytest.mark.parametrize(("algorithm", "extra"), [("ppo", "n_steps = 32"), ("sac", "buffer_size = 2000")])
def test_an_interrupted_training_goes_on_from_its_checkpoint(tmp_path, algorithm, extra):
    recipe = tmp_path / "recipe.toml"
    recipe.write_text(SMALL.format(algorithm=algorithm, extra=extra))
    seen = []

    def interrupt(training):
        seen[:] = training.curve
        if len(seen) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        wttrain.train(recipe, tmp_path / "run", on_validation=interrupt)
    curve = wttrain.train(recipe, tmp_path / "run").curve
    assert curve[:3] == seen
    assert [steps for steps, *_ in curve] == [0, 256, 512, 768, 1024]
    assert wttrain.train(recipe, tmp_path / "run").curve == curve
    (tmp_path / "run/checkpoint.pt").write_bytes(b"junk")
    with pytest.raises(wtgym.InputError, match="damaged"):
        wttrain.train(recipe, tmp_path / "run")


def test_a_curve_that_a_spreadsheet_has_locked_does_not_end_the_training(tmp_path, monkeypatch):
    def refuse(path, content):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr("wttrain.curve.write_atomically", refuse)
    (recipe := tmp_path / "recipe.toml").write_text(SMALL.format(algorithm="ppo", extra="n_steps = 32"))
    with pytest.warns(wtgym.InputWarning, match=r"curve\.(csv|png) is not up to date: Access is denied"):
        assert wttrain.train(recipe, tmp_path / "run").curve[-1][0] == 1024


def test_a_checkpoint_restores_weights_optimiser_and_statistics(tmp_path):
    (tmp_path / "recipe.toml").write_text(SMALL.format(algorithm="sac", extra="buffer_size = 2000"))
    recipe = load_recipe(tmp_path / "recipe.toml")
    trained, fresh = (build_model(recipe, recipe.sources(), seed) for seed in (0, 1))
    save_checkpoint(tmp_path / "checkpoint.pt", trained.learn(200), {})
    load_checkpoint(tmp_path / "checkpoint.pt", fresh)
    assert (fresh.policy.parameters_to_vector() == trained.policy.parameters_to_vector()).all()
    assert (fresh.env.obs_rms.var == trained.env.obs_rms.var).all()
    assert fresh.log_ent_coef.item() == trained.log_ent_coef.item() != 0
    assert fresh.actor.optimizer.state_dict()["state"][0]["step"] == 25


def test_a_frozen_run_resumes(tmp_path):
    shutil.copytree(ROOT / "tests/frozen/run-1", tmp_path / "run")
    curve = wttrain.train(ROOT / "tests/frozen/recipe-1.toml", tmp_path / "run").curve
    assert [steps for steps, *_ in curve] == [0, 512, 1024]
    assert curve[1][1] > 0


@pytest.mark.parametrize("name", RECIPES)
def test_each_shipped_policy_was_trained_by_todays_recipe(name):
    card = wtagents.load_policy(ROOT / f"agents/wtagents/learned/weights/{name}.npz").card
    assert card["recipe"] == load_recipe(name).model_dump(mode="json")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("steps =", "stepz =", "steps: Field required"),
        ("n_steps", "n_stepz", "n_stepz"),
        ("n_steps = 32", 'gamma = "high"', "gamma is 'high'"),
        ('"ppo"', '"client-ppo"', "cannot train"),
        ('"tiny"', "{ clients = 4 }", "not a sampler"),
        ("[8]", "[8", "not TOML"),
    ],
)
def test_a_bad_recipe_is_refused_before_anything_is_written(tmp_path, old, new, message):
    (tmp_path / "recipe.toml").write_text(
        SMALL.format(algorithm="ppo", extra="n_steps = 32").replace(old, new)
    )
    with pytest.raises(wtgym.InputError, match=message):
        wttrain.train(tmp_path / "recipe.toml", tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_frozen_run_on_a_users_utility_resumes_only_on_that_utility(tmp_path):
    shutil.copytree(ROOT / "tests/frozen/run-1-own-code", tmp_path / "run")
    recipe = ROOT / "tests/frozen/recipe-1.toml"
    with pytest.raises(wtgym.InputError, match="differs in its scenario"):
        wttrain.train(recipe, tmp_path / "run", scenario=own_code.scenario(bend=2))
    curve = wttrain.train(recipe, tmp_path / "run", scenario=own_code.scenario()).curve
    assert [steps for steps, *_ in curve] == [0, 512, 1024]


@pytest.mark.parametrize("name", ["ppo-mlp", "sac-mlp"])
def test_a_good_policys_normalised_rewards_still_differ_as_the_raw_ones_do(name):
    recipe = load_recipe(name)
    env = build_model(recipe, recipe.sources(), 0).env
    env.reset()
    env.ret_rms.count, env.ret_rms.var = 1e9, 1.0  # As late in training, when the mean is 13 such deviations.
    for _ in range(100):
        view = env.venv.lanes.view(env.get_original_obs())
        env.step_async(wtagents.Gradient().act(view))
        _, rewards, _, _ = env.step_wait()
    assert env.get_original_reward().mean() < -10
    assert rewards == pytest.approx(env.get_original_reward(), rel=0.01)


class Linear(AgentPolicy):
    """Scores that are linear in log p̂ and log U′."""

    def make_weights(self):
        self.weights = torch.nn.Parameter(torch.zeros(2))

    def as_agent(self, card=None):
        raise NotImplementedError


class LinearPPO(AgentPPO):
    env_kind = wttrain.WTBidVecEnv, "scores", "full"

    def explore(self, observations, stakes):
        view = self.lanes.view(observations)
        inputs = np.stack([np.log(view.estimated_reliability), view.log_marginal_utility], axis=-1)
        means = inputs @ self.policy.weights.detach().numpy()
        scores = means + 0.1 * torch.randn(means.shape).numpy()
        advantages = client_advantages(scores, means, *stakes[:4])
        return {"inputs": inputs, "outputs": means, "actions": scores, "advantages": advantages}

    def backward(self, minibatch, lanes):
        means = torch.from_numpy(minibatch["inputs"]) @ self.policy.weights
        slopes, clip_fraction = gaussian_slopes(minibatch, means.detach().numpy(), 0.1, self.clip_range)
        means.backward(torch.from_numpy(slopes))
        return {"clip_fraction": clip_fraction}


def test_a_new_policy_needs_only_its_step_and_its_gradient_to_learn_the_gradient_rules_signs():
    model = LinearPPO(Linear, wttrain.WTBidVecEnv(64, "tiny"), n_steps=8, batch_size=128, seed=0).learn(
        20_000
    )
    assert (model.policy.weights > 0.05).all()
