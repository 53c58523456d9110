"""A setting either takes effect or raises."""

import copy
import json

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import wtgym
from oracles import ROOT, Saturating, assert_same
from wtgym import InputError

FIRST = wtgym.load_scenario("tiny", horizon=9)
OTHERS = [
    FIRST.replace(horizon=3, reliability=[0.2] * 5, utility=wtgym.PowerUtility(7, -1)),
    FIRST.replace(utility=Saturating(2), conditions=wtgym.Trace(np.full((1, 5), 0.3), loop=True)),
    FIRST.replace(conditions=wtgym.Fading(bad=0.1, to_bad=0.3, to_good=0.3), report_channels=True),
    wtgym.RandomScenarios(5, capacity=(0.5, 0.8), reliability=(1, 1), horizon=4),
    FIRST,
]
MAKERS = [gym.make, lambda name, **options: gym.make_vec(name, 3, **options)]


@pytest.mark.parametrize("make", MAKERS)
def test_a_new_scenario_is_played_as_a_new_env_would_from_then_on(make):
    env = make("WTBid-v0", scenario=FIRST)
    scores = np.zeros(env.action_space.shape)
    for scenario in OTHERS:
        new = make("WTBid-v0", scenario=scenario)
        assert_same(env.reset(seed=1, options={"scenario": scenario}), new.reset(seed=1))
        for _ in range(2):
            for _ in range(3):
                assert_same(env.step(scores), new.step(scores))
            assert_same(env.reset(), new.reset())


def test_fewer_slots_are_padded_and_lanes_can_differ():
    envs, fewer = gym.make_vec("WTBid-v0", 3, scenario=FIRST), FIRST.replace(slots=2)
    envs.reset(seed=0, options={"scenario": [fewer, None, "tiny"]})
    envs.reset(options={"scenario": OTHERS[0], "reset_mask": np.array([False, False, True])})
    assert envs.scenarios == (fewer, FIRST, OTHERS[0])
    info = envs.step(np.zeros((3, 5)))[4]
    assert (info["slot_client"] >= 0).sum(axis=1).tolist() == [2, 4, 4]


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": "paper"}, "30 clients.*hold 5 clients"),
        ({"scenario": FIRST.replace(slots=5)}, "up to 4 slots"),
        ({"scenario": "tinny"}, "Did you mean 'tiny'"),
        ({"horizon": 3}, "not an option"),
        ({"senario": FIRST}, "not an option"),
    ],
)
def test_an_option_that_cannot_take_effect_is_refused_and_changes_nothing(make, options, message):
    env = make("WTBid-v0", scenario=FIRST)
    env.reset(seed=0)
    twin, scores = copy.deepcopy(env), np.zeros(env.action_space.shape)
    with pytest.raises(InputError, match=message):
        env.reset(seed=5, options=options)
    assert_same((env.step(scores), env.reset()), (twin.step(scores), twin.reset()))


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("name", ["scenario", "horizon", "slots", "reliability", "action_mode"])
def test_an_assignment_that_would_be_ignored_raises(make, name):
    with pytest.raises(AttributeError, match=f"{name} cannot be"):
        setattr(make("WTBid-v0"), name, 5)
    with pytest.raises(AttributeError, match=f"{name} cannot be"):
        gym.wrappers.ClipAction(gym.make("WTBid-v0")).set_wrapper_attr(name, 5)


def test_the_render_mode_can_be_changed():
    env = gym.make("WTBid-v0", render_mode="rgb_array")
    env.reset(seed=0), env.render()
    env.render_mode = "ansi"
    assert env.render().startswith("period 0")
    with pytest.raises(InputError, match="render_mode"):
        env.render_mode = "text"


@pytest.mark.parametrize("make", MAKERS)
def test_view_refuses_an_array_of_another_size(make):
    env = make("WTBid-v0")
    observation = env.reset(seed=0)[0]
    with pytest.raises(InputError, match="which has 335 values"):
        env.view(np.concatenate([observation] * 3, axis=-1))


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("kind", [np.int64, np.uint8, np.array])
def test_a_numpy_integer_seeds_as_an_int_does(make, kind):
    env, twin = make("WTBid-v0"), make("WTBid-v0")
    env.reset(seed=kind(255)), twin.reset(seed=255)
    assert (env.np_random_seed, env.np_random.random()) == (255, twin.np_random.random())
    assert_same(*(one.step(np.zeros(env.action_space.shape)) for one in (env, twin)))


@pytest.mark.parametrize("scenario", OTHERS[:3])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_env_keeps_no_array_that_it_handed_out(scenario, mode):
    options = {"scenario": scenario, "autoreset_mode": mode, "render_mode": "ansi"}
    envs, twin = (gym.make_vec("WTBid-v0", 2, **options) for _ in range(2))
    envs.reset(seed=0), twin.reset(seed=0)
    for _ in range(7):
        *arrays, info = envs.step(np.zeros((2, 5)))
        expected = twin.step(np.zeros((2, 5)))[0]
        for array in (*arrays, *info.values()):
            if isinstance(array, np.ndarray):
                array[:] = 1
        assert envs.render() == twin.render()
    assert_same(envs.reset(options={"reset_mask": np.array([True, False])})[0][1], expected[1])


EVERYTHING = FIRST.replace(
    reliability=[1 / 3] * 5,
    target=0.1,
    client_names="abcde",
    conditions=[
        wtgym.Trace(np.eye(5), loop=True),
        wtgym.Presence(join=[0, 1, 2, 3, 4]),
        wtgym.BernoulliArrivals(0.7),
    ],
)


@pytest.mark.parametrize("scenario", [EVERYTHING, OTHERS[2], OTHERS[3], ROOT / "examples/factory.toml"])
def test_a_spec_goes_to_json_and_back(scenario):
    env = gym.wrappers.FrameStackObservation(gym.make("WTBid-v0", scenario=scenario, horizon=np.int64(7)), 2)
    envs = gym.make_vec("WTBid-v0", 2, scenario=scenario, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    vector = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert_same((again.reset(seed=0), vector.reset(seed=0)), (env.reset(seed=0), envs.reset(seed=0)))
    assert (again.unwrapped.scenario, vector.scenarios) == (env.unwrapped.scenario, envs.scenarios)
    assert env.spec.kwargs["scenario"] == scenario


def test_a_frozen_spec_keeps_its_objective_and_resource_units():
    spec = EnvSpec.from_json((ROOT / "tests/frozen/spec-1-objective.json").read_text(encoding="utf-8"))
    ages = wtgym.AgeOfInformation(weight=[3, 2, 1])
    assert gym.make(spec).scenario == wtgym.Scenario([0.9, 0.5, 0.4], 2, resource_units=2, objective=ages)


def test_a_frozen_spec_opens_and_a_users_code_is_not_dropped_in_silence():
    stored = (ROOT / "tests/frozen/spec-1.json").read_text()
    assert gym.make(EnvSpec.from_json(stored)).scenario == EVERYTHING
    with pytest.raises(InputError, match="Upgrade"):
        wtgym.load_scenario(json.loads(stored)["kwargs"]["scenario"] | {"format": 2})
    with pytest.raises(InputError, match="code of your Saturating"):
        gym.make("WTBid-v0", scenario=OTHERS[1]).spec.to_json()
