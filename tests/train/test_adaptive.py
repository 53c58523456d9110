import json
import shutil

import numpy as np
import pytest

import wtagents
import wtgym
import wttrain
from oracles import ROOT
from wttrain.adaptive_ppo import final_gains
from wttrain.models import build_model
from wttrain.recipe import load_recipe

pytestmark = pytest.mark.slow

SMALL = """
algorithm = "{algorithm}"
policy = "adaptive"
observation_mode = "outcomes"
steps = 1500
num_envs = 8
learning_rate = [1e-3, 0.0]
validations = 2
validation_runs = 2
scenario = [{scenarios}]
[policy_kwargs]
forecaster = {forecaster}
"""


def test_a_delivery_is_worth_its_clients_last_gain_in_the_same_episode():
    gains = np.array([[5, 4, 3, 9, 8], [2, 1, 0, 7, 0]], np.float64).T[:, None]
    ended = np.array([[False, False, True, False, False]]).T
    assert final_gains(gains, ended)[:, 0].T.tolist() == [[3, 3, 3, 8, 8], [1, 1, 0, 7, 0]]


@pytest.mark.parametrize(
    ("recipe", "family", "rule"),
    [
        ("ppo-adaptive", "v3-orderings-fading", "forecast"),
        ("ppo-adaptive-slot", "v3-slots-units", "forecast-slot"),
        ("ppo-adaptive-age", "v3-age-fading", "max-weight"),
        ("ppo-adaptive-targets", "v3-targets-fading", "target-gradient"),
    ],
)
def test_an_untrained_policy_is_about_level_with_its_rule(recipe, family, rule):
    plan = load_recipe(recipe, num_envs=2, scenario=[family])
    untrained = build_model(plan, plan.sources(), 0).policy.as_agent()
    results = wtgym.compare({"it": untrained, "rule": rule}, family, runs=20, seed=1, horizon=50)
    assert results["it"].regret == pytest.approx(results["rule"].regret, rel=0.2)


@pytest.mark.parametrize(
    ("algorithm", "objective", "forecaster"),
    [
        ("adaptive-ppo", "utility", "true"),
        ("adaptive-ppo", "targets", "false"),
        ("adaptive-slot-ppo", "utility", "false"),
        ("adaptive-slot-ppo", "targets", "true"),
        ("adaptive-slot-ppo", "age", "true"),
    ],
)
def test_it_trains_on_envs_of_different_sizes_in_turn_and_resumes(tmp_path, algorithm, objective, forecaster):
    scenarios = (
        "{ clients = 3, horizon = [5, 20], fading = 0.5 }, { clients = 9, horizon = 8, resource_units = 2 }"
    )
    (recipe := tmp_path / "r.toml").write_text(
        SMALL.format(algorithm=algorithm, scenarios=scenarios, forecaster=forecaster)
    )

    def stop(training):
        if len(training.curve) == 2:
            raise KeyboardInterrupt

    options = {"objective": objective, "steps": 5000}
    with pytest.raises(KeyboardInterrupt):
        wttrain.train(recipe, tmp_path / "run", on_validation=stop, **options)
    steps = [step for step, _, _ in wttrain.train(recipe, tmp_path / "run", **options).curve]
    assert steps[0] == 0 < steps[1] < 5000 <= steps[2]
    first, last = (wtagents.load_policy(tmp_path / f"run/snapshots/{step}.npz") for step in (0, steps[2]))
    assert (last.made_for, last.decides) == ((objective,), "slot" if "slot" in algorithm else "period")
    assert (first._arrays["head"] != last._arrays["head"]).any()


def test_a_frozen_run_on_several_samplers_resumes(tmp_path):
    shutil.copytree(ROOT / "tests/frozen/run-1-adaptive", tmp_path / "run")
    stored = np.loadtxt(tmp_path / "run/curve.csv", delimiter=",", skiprows=1)
    curve = np.array(wttrain.train(ROOT / "tests/frozen/recipe-1-adaptive.toml", tmp_path / "run").curve)
    assert curve[:2, 2].tolist() == stored[:, 2].tolist()
    assert curve[1, 0] < 2400 <= curve[2, 0]


def test_a_brief_training_learns_to_plan_for_resource_units():
    quick = {
        "num_envs": 64,
        "learning_rate": (1e-2, 3e-3),
        "hyperparameters": {"batch_size": 512, "n_steps": 400},
    }
    plan = load_recipe("ppo-adaptive-slot", **quick, scenario=["v3-slots-units"])
    model = build_model(plan, plan.sources(), 0).learn(400_000)
    results = wtgym.compare({"it": model.policy, "rule": "forecast-slot"}, "v3-slots-units", runs=20, seed=1)
    assert results["it"].regret < 0.85 * results["rule"].regret


def test_a_recipe_for_an_objective_says_when_the_scenario_has_another(tmp_path):
    with pytest.warns(wtgym.InputWarning, match='for the scenario.s, "utility"'):
        wttrain.train("ppo-age", tmp_path, scenario=wtgym.load_scenario("tiny", horizon=10), steps=1)


def test_a_stock_mlp_trains_on_a_family_and_is_not_taken_to_know_its_channels(cli):
    assert cli("train", "ppo-mlp", "--scenario", "v3-orderings-cold", "--steps", 100, "--out", "run")[0] == 0
    out = cli("compare", "--agents", "run", "--scenario", "v3-orderings-hopping", "--runs", 2, "--json")[1]
    assert json.loads(out)["agents"]["run"]["told"] == "the observation"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("ppo-adaptive --scenario v3-orderings-large", "transfer family"),
        ("ppo-adaptive --scenario v3-age-fading", "ppo-adaptive-age"),
        ("ppo-adaptive --objective targets", "families are frozen"),
        ("ppo-set --scenario v3-targets-fixed", "ppo-adaptive-targets"),
    ],
)
def test_a_training_that_cannot_be_is_refused(cli, arguments, message):
    status, _, error = cli("train", *arguments.split(), "--out", "run")
    assert (status, message in error) == (2, True), error
