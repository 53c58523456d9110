"""An observation mode from outside the package."""

import pickle
import sys

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest

import wtgym
from wtgym.evaluation.workers import local_workers
from wtgym.task.layout import PERIOD_BLOCKS
from wtgym.toolkit import Block, Observer


class Droughts(Observer):
    shows = ("waiting", Block("drought", "steps since its last delivery", high=6), "slot", "clock")
    told = "outcomes"

    def __init__(self, lanes, clients):
        self.steps = np.zeros((lanes, clients))

    def reset(self, lanes):
        self.steps[lanes] = 0

    def update(self, full, lanes):
        self.steps[lanes] = np.where(full.delivered[lanes] > 0, 0, self.steps[lanes] + 1)

    def values(self, full):
        return {"drought": np.minimum(self.steps, 6)}


class LongestDrought(wtgym.Agent):
    observation_mode = Droughts

    def act(self, view):
        return view.drought


# All that a new mode takes stands above. What follows checks it against a count of its own.

SCENARIO = wtgym.load_scenario("tiny", horizon=30, slots=1)


def expected_episode(env_id, seed, scenario=SCENARIO):
    """The droughts that `LongestDrought` meets, and its utility, from the full mode's infos."""
    env, droughts, ended = gym.make(env_id, scenario=scenario, action_mode="scores"), [np.zeros(5)], False
    env.reset(seed=seed)
    while not ended:
        *_, ended, info = env.step(np.minimum(droughts[-1], 6))
        droughts.append(droughts[-1] + 1)
        droughts[-1][np.asarray(info["slot_client"])[np.asarray(info["slot_success"])]] = 0
    return np.minimum(droughts, 6), info["utility"]


@pytest.mark.parametrize("env_id", ["WTBid-v0", "WTSlot-v0"])
def test_it_works_in_a_single_env_and_its_pickle(env_id):
    env = gym.make(env_id, scenario=SCENARIO, action_mode="scores", observation_mode=Droughts)
    expected, observation = expected_episode(env_id, 3)[0], env.reset(seed=3)[0]
    assert observation.shape == (11 if env_id == "WTBid-v0" else 12,)
    assert expected.max() == 6
    for droughts in expected[:-1]:
        assert observation in env.observation_space
        assert env.view(observation).drought.tolist() == droughts.tolist()
        env = pickle.loads(pickle.dumps(env))
        observation = env.step(droughts)[0]


@pytest.mark.parametrize("autoreset", ["NextStep", "SameStep"])
def test_it_works_in_a_vector_env_as_in_single_ones_across_resets(autoreset):
    arguments = {"scenario": wtgym.RandomScenarios(5, horizon=(3, 9)), "observation_mode": Droughts}
    native = gym.make_vec("WTBid-v0", 3, autoreset_mode=autoreset, **arguments)
    singles = gym.make_vec("WTBid-v0", 3, "sync", {"autoreset_mode": autoreset}, **arguments)
    observations, theirs = native.reset(seed=1)[0], singles.reset(seed=1)[0]
    for _ in range(40):
        assert observations.tolist() == theirs.tolist()
        scores = native.view(observations).drought
        observations, theirs = native.step(scores)[0], singles.step(scores)[0]


@pytest.mark.slow
def test_it_works_in_compare_here_and_on_workers():
    here = wtgym.compare([LongestDrought], SCENARIO, runs=4)
    result = here["LongestDrought"]
    assert result.utilities.tolist() == [expected_episode("WTBid-v0", seed)[1] for seed in here.seeds]
    assert (result.told, result.group) == ("outcomes", "told no utilities")

    class InAScript(Droughts):  # Workers cannot import it, nor this module.
        pass

    def function(observation):
        return observation[5:10]

    function.observation_mode = InAScript
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    try:
        with local_workers(1) as pool:
            there = wtgym.compare({"mine": function}, SCENARIO, runs=4, executor=pool)
    finally:
        cloudpickle.unregister_pickle_by_value(sys.modules[__name__])
    assert there["mine"].utilities.tolist() == result.utilities.tolist()


def test_stable_baselines_trains_on_it_and_the_model_is_scored_in_it():
    sb3, wttrain = pytest.importorskip("stable_baselines3"), pytest.importorskip("wttrain")
    envs = wttrain.WTBidVecEnv(2, SCENARIO, observation_mode=Droughts)
    model = sb3.PPO("MlpPolicy", envs, n_steps=32, n_epochs=1, seed=0).learn(64)
    results = wtgym.compare({"ppo": model}, SCENARIO, runs=2)
    env = gym.make("WTBid-v0", scenario=SCENARIO, observation_mode=Droughts)
    observation = env.reset(seed=results.seeds[0])[0]
    for _ in range(SCENARIO.horizon):
        observation, *_, info = env.step(model.predict(observation, deterministic=True)[0])
    assert (results["ppo"].utilities[0], results["ppo"].told) == (info["utility"], "outcomes")


def test_an_agent_in_it_is_briefed_and_not_given_the_scenario():
    class Nosy(LongestDrought):
        def reset(self, scenario):
            self.p = scenario.reliability

    with pytest.warns(RuntimeWarning, match='"Droughts" is not told the scenario\'s reliability'):
        wtgym.compare([Nosy], SCENARIO, runs=2)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"shows": ("waitng",)}, "Did you mean 'waiting'"),
        ({"shows": ("waiting", Block("waiting"))}, "each block once"),
        ({"shows": ("backlog",)}, "at least one"),
        ({"shows": (Block("slots"),)}, "another name"),
        ({"values": lambda self, full: {}}, "just its new blocks"),
        ({"values": lambda self, full: {"drought": np.zeros(5)}}, r"has shape \(5,\)"),
        (
            {"values": lambda self, full: {"drought": self.steps + 7}},
            "is 7, but its Block has low=0 and high=6",
        ),
        ({"values": lambda self, full: {"drought": self.steps * np.nan}}, "is nan"),
        ({"values": lambda self, full: None}, "returned NoneType"),
        ({"shows": "waiting"}, "tuple of parts"),
        ({"shows": (Block("debt", -5, 5),)}, "must be like Block"),
        ({"shows": (Block("debt", per="clients"),)}, "Did you mean 'client'"),
        ({"told": None}, "must be text"),
        (
            {"shows": [Block("mine") if b.name == "waiting" else b.name for b in PERIOD_BLOCKS]},
            'as the mode "full"',
        ),
    ],
)
def test_a_faulty_mode_is_refused_with_its_fault(members, message):
    with pytest.raises(wtgym.InputError, match=message):
        gym.make("WTBid-v0", scenario="tiny", observation_mode=type("Mine", (Droughts,), members)).reset()


@pytest.mark.parametrize("slip", [Droughts(1, 5), "Droughts"])
def test_a_function_that_names_it_wrongly_is_not_played_on_the_full_observation(slip):
    def function(observation):
        return observation[5:10]

    function.observation_mode = slip
    with pytest.warns(RuntimeWarning, match="give the class itself"):
        assert not wtgym.compare([function], SCENARIO, runs=2)


def test_one_that_keeps_the_marginal_utilities_is_told_them_and_needs_no_clock():
    class Greedy(Observer):
        shows, told = ("log_marginal_utility",), "outcomes"

    class Policy:
        observation_mode = Greedy

        def predict(self, observations, episode_start):
            return observations, None

    result = wtgym.compare({"mine": Policy()}, SCENARIO, runs=2)["mine"]
    assert (result.told, result.group) == ("outcomes, marginal utilities", "told utilities")


def test_what_cannot_hold_its_code_says_so():
    with pytest.raises(wtgym.InputError, match="code of your observation mode Droughts"):
        gym.make("WTBid-v0", observation_mode=Droughts).spec.to_json()


@pytest.mark.slow
def test_a_set_policy_on_a_mode_of_the_full_size_is_played_in_that_mode_and_not_exported(tmp_path):
    sb3, wttrain = pytest.importorskip("stable_baselines3"), pytest.importorskip("wttrain")

    class Blind(Observer):
        shows = tuple(Block("mine", high=2) if b.name == "delivery_ratios" else b.name for b in PERIOD_BLOCKS)

        def values(self, full):
            return {"mine": 1 - full.delivery_ratios}

    model = sb3.PPO(wttrain.SetPolicy, wttrain.WTBidVecEnv(2, SCENARIO, observation_mode=Blind), seed=0)
    results = wtgym.compare({"live": model, "told": wtgym.Wrapped(model, model.env)}, SCENARIO, runs=4)
    assert results["live"].utilities.tolist() == results["told"].utilities.tolist()
    with pytest.raises(wtgym.InputError, match="observation mode of your own, Blind"):
        wttrain.export_policy(model, tmp_path / "policy.npz")
