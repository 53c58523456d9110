"""Each objective in the envs, files, commands, results and training."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

import wtagents
import wtgym
from oracles import ROOT, assert_same
from wtgym import AgeOfInformation, InputError, RandomScenarios, Scenario, UtilityWithTargets

OBJECTIVES = pytest.mark.parametrize("name", ["targets", "age"])
ENVS = pytest.mark.parametrize("env_id", ["WTBid-v0", "WTSlot-v0"])
RULES = {"targets": "target-gradient", "age": "whittle"}


def small(name):
    return wtgym.load_scenario("tiny", horizon=12).replace(target=0.45, objective=name)


def sampler(name, **options):
    return RandomScenarios(9, horizon=(3, 8), capacity=(0.1, 0.2), fading=0.5, objective=name, **options)


@OBJECTIVES
@ENVS
@pytest.mark.parametrize("mode", ["full", "bids", "outcomes"])
def test_the_return_over_the_horizon_is_the_final_utility_and_the_luck_is_the_defaults(name, env_id, mode):
    env, plain = (
        gym.make(env_id, scenario=small(name), objective=o, observation_mode=mode) for o in (None, "utility")
    )
    check_env(env, skip_render_check=True)
    env.reset(seed=1), plain.reset(seed=1)
    total, ended = 0, False
    while not ended:
        observation, reward, _, ended, info = env.step(action := env.action_space.sample())
        ours, theirs = env.view(observation), plain.view(plain.step(action)[0])
        assert_same(*([getattr(view, part) for part in theirs.parts] for view in (ours, theirs)))
        assert observation in env.observation_space
        total += reward
    assert total / 12 == pytest.approx(info["utility"])
    assert len(ours.parts) == len(theirs.parts) + 3


@pytest.mark.slow
@OBJECTIVES
@ENVS
@pytest.mark.parametrize("autoreset", ["NextStep", "SameStep"])
def test_a_vector_env_is_its_single_envs_through_resets_and_copies(name, env_id, autoreset):
    native = gym.make_vec(env_id, 3, scenario=sampler(name), autoreset_mode=autoreset, threads=2)
    singles = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": autoreset}, scenario=sampler(name))
    assert_same(native.reset(seed=0), singles.reset(seed=0))
    for step in range(60):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), singles.step(actions)
        assert_same([ours[0], *ours[2:]], [theirs[0], *theirs[2:]])
        assert ours[1] == pytest.approx(theirs[1])
        if step % 20 == 7:
            mask = {"reset_mask": np.array([False, True, False])}
            assert_same(native.reset(options=dict(mask)), singles.reset(options=dict(mask)))
            native = pickle.loads(pickle.dumps(copy.deepcopy(native)))


@pytest.mark.slow
@OBJECTIVES
@pytest.mark.parametrize("options", [{}, {"cycles": (1, 2), "deadline": (0.1, 0.3)}])
def test_unseen_networks_score_as_each_would_alone_and_are_stored(name, options, tmp_path):
    source = RandomScenarios(3, horizon=(3, 8), objective=name, **options)
    results = wtgym.compare([RULES[name]], source, runs=4, out=tmp_path)
    loaded = wtgym.load_results(tmp_path)["random-3"]
    assert list(loaded.scenarios) == list(results.scenarios)
    assert (loaded.objective, str(loaded)) == (results.objective, str(results))

    def alone(network):
        return wtgym.compare([RULES[name]], network, runs=2).optimum

    assert results.optimum == pytest.approx(np.mean([alone(network) for network in results.scenarios]))

    class OneByOne(wtagents.Whittle if name == "age" else wtagents.TargetGradient):
        def reset(self, scenario):
            super().reset(scenario)
            self.horizon = scenario.horizon  # It differs between the runs, so each is played alone.

    assert wtgym.compare([OneByOne], source, runs=4)["OneByOne"].utilities == pytest.approx(
        results[RULES[name]].utilities
    )


@pytest.mark.slow
@OBJECTIVES
def test_the_default_agents_are_those_made_for_it_and_any_other_is_noted(name):
    results = wtgym.compare(None, small(name), runs=2)
    assert RULES[name] in results
    assert not ({"gradient", "wt-bid", "ppo-set"} & set(results) or results.skipped or results.failed)
    assert all(r.warning is None and r.difference is None for r in results.values())
    named = wtgym.compare(["gradient", "ppo-set", "forecast"], small(name), runs=2)
    plain = wtgym.compare(["gradient", "ppo-set", "forecast"], small("utility"), runs=2)
    for agent, result in named.items():
        assert 'made for the objective "utility"' in result.warning
        assert result.delivery_ratios.tolist() == plain[agent].delivery_ratios.tolist()
    default = wtgym.compare(None, small("utility"), runs=2)
    assert RULES[name] not in {*default, *default.skipped}


@pytest.mark.slow
@OBJECTIVES
def test_what_cannot_read_its_observation_is_refused(name):
    with pytest.raises(wtgym.UnsupportedScenario, match="MLP for the observation of the objective"):
        wtgym.compare(["ppo-mlp"], wtgym.load_scenario("targets", objective=name), runs=2)
    with pytest.raises(wtgym.UnsupportedScenario, match=f'only the objective "{name}" shows'):
        wtgym.compare([RULES[name]], "tiny", runs=2)
    with pytest.raises(wtgym.UnsupportedScenario, match='observation of the objective "utility"'):
        wtgym.compare(
            [wtgym.Wrapped(lambda o: o[:5], gym.make("WTBid-v0", scenario="tiny"))], small(name), runs=2
        )
    for env_id, view in (("WTBid-v0", wtgym.ObservationView), ("WTSlot-v0", wtgym.SlotView)):
        observation = gym.make(env_id, scenario=small(name)).reset()[0]
        with pytest.raises(InputError, match="another objective"):
            view(observation, 5)
        assert view(observation, 5, objective=name).clock == 0


@pytest.mark.slow
@OBJECTIVES
def test_an_env_and_a_sampler_keep_to_one_objective(name):
    with pytest.raises(InputError, match="Make another env"):
        gym.make("WTBid-v0", scenario="tiny").reset(options={"scenario": small(name)})

    class Mine:
        clients, max_slots = 5, 4

        def sample(self, rng):
            return small(name).replace(reliability=rng.uniform(0.8, 1, 5))

    for use in (
        lambda s: gym.make("WTBid-v0", scenario=s).reset(),
        lambda s: wtgym.compare(["rand"], s, runs=2, horizon=3),
    ):
        Mine.objective = None
        with pytest.raises(InputError, match=f'as in objective = "{name}"'):
            use(Mine())
        Mine.objective = name
        use(Mine())


@pytest.mark.parametrize(
    "objective", [UtilityWithTargets(), UtilityWithTargets(7), AgeOfInformation([1, 2, 3, 4, 5], 2)]
)
def test_a_spec_holds_it_and_a_fingerprint_tells_it_from_others(objective):
    scenario = small(objective)
    for arguments in ({"scenario": scenario}, {"scenario": small(None), "objective": objective}):
        spec = EnvSpec.from_json(gym.make("WTBid-v0", **arguments).spec.to_json())
        assert gym.make(spec).scenario == scenario
    others = [None, UtilityWithTargets(8), AgeOfInformation([1, 2, 3, 4, 5])]
    assert wtgym.toolkit.fingerprint(scenario) not in [wtgym.toolkit.fingerprint(small(o)) for o in others]


def test_the_frozen_files_open():
    frozen = ROOT / "tests/frozen"
    assert wtgym.load_scenario(frozen / "scenario-1-age.toml").objective == AgeOfInformation([3, 1], 2)
    source = gym.make("WTBid-v0", scenario=frozen / "sampler-1-targets.toml")
    source.reset(seed=0)
    assert source.objective == UtilityWithTargets(20)
    results = wtgym.load_results(frozen / "results-1-objectives.json")
    assert results["targets"].objective["penalty"] == pytest.approx(3.892, abs=1e-3)
    assert results["targets"]["target-gradient"].client_shortfalls.shape == (30,)
    assert "age of information" in str(results["age"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('objective = "aoi"', "line 2.*unknown objective 'aoi'"),
        ('objective = "targets"', "needs each client's required delivery ratio"),
        ("[objective]\nweight = 2", "needs a name"),
        ('[objective]\nname = "age"\npenalty = 2', "line 4.*'penalty'"),
        ('[objective]\nname = "age"\nexponent = 9', r"exponent is 9, but it must be in \(0, 4\]"),
        ('[objective]\nname = "age"\nweight = [1, 2]', "2 values, but there are 1 clients"),
    ],
)
def test_a_wrong_objective_in_a_file_is_refused_with_its_cause(text, message, tmp_path):
    (file := tmp_path / "net.toml").write_text(f"slots = 1\n{text}\n[[clients]]\nreliability = 0.5\n")
    with pytest.raises(InputError, match=message):
        wtgym.load_scenario(file)


def test_what_is_only_for_total_utility_refuses_the_others():
    for use in (wtgym.theory.causal_bound, lambda s: wtgym.solve(s.replace(conditions=()), targets=True)):
        with pytest.raises(InputError, match='"age"'):
            use(wtgym.load_scenario("age-fading"))
    envs = gym.make_vec("WTBid-v0", scenario="age")
    envs.reset()
    with pytest.raises(InputError, match="cannot be split"):
        envs.stakes()
    with pytest.raises(InputError, match="subclass"):
        Scenario([1], 1, objective=type("Mine", (AgeOfInformation,), {})())


@pytest.mark.slow
def test_the_commands_take_it(cli, tmp_path):
    status, printed, _ = cli("solve", "--scenario", "age", "--json")
    assert (status, round(json.loads(printed)["utility"], 3)) == (0, -20.648)
    assert "mean age" in cli("solve", "--scenario", "light", "--objective", "age")[1]
    assert "costs 3.892" in cli("solve", "--scenario", "targets")[1]
    status, printed, _ = cli(
        "compare", "--scenario", "tiny", "--objective", "age", "--brief", "--runs", 2, "--horizon", 5
    )
    assert (status, "whittle" in printed, "wt-bid" in printed, "--objective age" in printed) == (
        0,
        True,
        False,
        True,
    )
    both = "--scenario", "age", "--scenario", "targets"
    assert cli("compare", *both, "--runs", 2, "--horizon", 5, "--out", "out")[0] == 0
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "clients that miss" in page
    assert "age of information: utility is minus" in page


@pytest.mark.slow
@OBJECTIVES
def test_a_recipe_trains_and_its_file_its_zip_and_its_model_play_alike(name, tmp_path):
    wttrain, sb3 = pytest.importorskip("wttrain"), pytest.importorskip("stable_baselines3")
    training = wttrain.train(f"ppo-{name}", tmp_path / "run", scenario=small(name), steps=8000)
    assert training.rule == RULES[name]
    assert wtgym.compare([tmp_path / "run"], small(name), runs=2)["run"].warning is None
    model = sb3.PPO("MlpPolicy", wttrain.WTBidVecEnv(2, small(name)), n_steps=32, n_epochs=1, seed=0).learn(
        64
    )
    model.save(tmp_path / "saved.zip")
    wttrain.export_policy(model, tmp_path / "exported.npz")
    results = wtgym.compare([model, tmp_path / "saved.zip", tmp_path / "exported.npz"], small(name), runs=3)
    assert len({tuple(result.utilities) for result in results.values()}) == 1
    assert len(results) == 3
    other = small("age" if name == "targets" else "targets")  # Its observation has the same size.
    for agent in (model, tmp_path / "saved.zip", tmp_path / "exported.npz"):
        with pytest.raises(wtgym.UnsupportedScenario, match=f'objective "{name}"'):
            wtgym.compare([agent], other, runs=2)
    with pytest.raises(InputError, match="no inputs for the objective"):
        wttrain.train("ppo-set", tmp_path / "set", objective=name)
