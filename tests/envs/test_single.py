import copy
import hashlib
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

import wtgym
from oracles import assert_same
from wtgym import InputError

SAMPLER = wtgym.RandomScenarios(4, horizon=(5, 9), fading=0.5, traffic=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("action_mode", ["scores", "order"])
@pytest.mark.parametrize("scenario", ["paper", "fading", SAMPLER, wtgym.Scenario([0.5], 1)])
def test_gymnasiums_checker_has_nothing_to_say(action_mode, scenario):
    env = gym.make("WTBid-v0", scenario=scenario, action_mode=action_mode)
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")  # These tests have no screen.
        check_env(env.unwrapped, skip_render_check=scenario != "paper")
    assert env.spec.max_episode_steps is None


@pytest.mark.parametrize(
    ("scenario", "digest"),
    [("paper", "1cb8b0e4db0d0b1f"), ("fading", "f47201f3d4f5db77"), ("churn", "801b86ed074ebc18")],
)
def test_v0s_trajectories_are_frozen(scenario, digest):
    env, seen = gym.make("WTBid-v0", scenario=scenario), hashlib.sha256()
    env.reset(seed=0)
    for t in range(500):
        info = env.step(np.arange(t, t + 30) % 7.0)[4]
        seen.update(info["slot_client"].astype("<i4").tobytes() + info["slot_success"].tobytes())
    assert seen.hexdigest()[:16] == digest


def test_a_long_horizon_is_not_cut_and_return_over_horizon_is_the_utility():
    env = gym.make("WTBid-v0", horizon=3000)
    env.reset(seed=0, options={"unknown": 1})
    steps = [env.step(np.zeros(30)) for _ in range(3000)]
    _, rewards, terminated, truncated, infos = zip(*steps, strict=True)
    assert (any(terminated), truncated.index(True)) == (False, 2999)
    assert sum(rewards) / 3000 == pytest.approx(infos[-1]["utility"], abs=1e-10)
    assert [type(value) for value in steps[0][1:4]] == [float, bool, bool]
    assert env.observation_space == gym.make("WTBid-v0").observation_space


def test_what_a_step_returns_is_the_callers_to_keep_or_spoil():
    env, twin = gym.make("WTBid-v0"), gym.make("WTBid-v0")
    env.reset(seed=0), twin.reset(seed=0)
    first, expected = env.step(np.zeros(30)), twin.step(np.zeros(30))
    second = env.step(np.zeros(30))
    assert_same(first, expected)
    for array in (second[0], *(value for value in second[4].values() if isinstance(value, np.ndarray))):
        array[:] = 1
    twin.step(np.zeros(30))
    assert_same(env.step(np.zeros(30)), twin.step(np.zeros(30)))


@pytest.mark.slow
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("make", [gym.make, lambda name, **options: gym.make_vec(name, 2, **options)])
def test_a_copy_goes_on_from_mid_episode_and_into_the_next(clone, make):
    env = make("WTBid-v0", scenario=SAMPLER, render_mode="rgb_array")
    scores = np.zeros(env.action_space.shape)
    env.reset(seed=0), env.step(scores), env.render()
    twin = clone(env)
    assert_same(env.step(scores), twin.step(scores))
    assert_same(env.reset(), twin.reset())
    assert_same(env.step(scores), twin.step(scores))


@pytest.mark.parametrize(
    ("mode", "action", "message"),
    [
        ("scores", [0, np.nan, 0, 0, 0], "client 1 is nan"),
        ("scores", [0, 0, -np.inf, 0, 0], "client 2 is -inf"),
        ("scores", np.zeros(4), r"shape \(4,\).*\(5,\)"),
        ("scores", np.zeros((1, 5)), "shape"),
        ("scores", None, "shape"),
        ("scores", [[0.0], 1, 2, 3, 4], "not an array"),
        ("scores", np.arange(5), 'action_mode="order"'),
        ("scores", list("abcde"), "must be floats"),
        ("order", [0, 1, 2, 3, 3], "not a permutation.*3 appears twice"),
        ("order", [1, 2, 3, 4, 5], "5 does not exist"),
        ("order", [-1, 0, 1, 2, 3], "-1 does not exist"),
        ("order", np.arange(5.0), 'action_mode="scores"'),
    ],
)
def test_a_refused_action_names_its_cause_and_changes_nothing(mode, action, message):
    env, twin = (gym.make("WTBid-v0", scenario="tiny", action_mode=mode) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.step(action)
    good = np.arange(5).astype(env.action_space.dtype)
    assert_same(env.step(good), twin.step(good))


def test_a_step_needs_an_episode_under_way():
    env = gym.make("WTBid-v0", horizon=1).unwrapped
    with pytest.raises(ResetNeeded, match="not begun"):
        env.step(np.zeros(30))
    env.reset(), env.step(np.zeros(30))
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step(np.zeros(30))


def test_a_misspelt_mode_suggests_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'order'"):
        gym.make("WTBid-v0", action_mode="ordering")


def test_the_stated_limits_leave_room_for_real_use():
    env = gym.make("WTBid-v0", scenario=wtgym.Scenario([0.7] * 10_000, 10_000), horizon=10_000_000)
    env.reset(seed=0)
    assert env.step(np.zeros(10_000))[4]["attempts"].sum() == 10_000


def test_the_permutation_space_holds_only_orderings():
    space = wtgym.Permutation(4, seed=0)
    assert len({tuple(space.sample()) for _ in range(300)}) == 24
    assert [np.array(x) in space for x in ([3, 1, 0, 2], [0, 0, 1, 2], [0, 1, 2])] == [True, False, False]


def test_the_text_frame_shows_the_slots_and_the_optimum():
    env = gym.make(
        "WTBid-v0", scenario=wtgym.Scenario([1, 1], 3, client_names=["a\x1b", "b"]), render_mode="ansi"
    )
    env.reset(seed=0), env.step(np.array([0.0, 1.0]))
    text = env.render()
    assert "1+ 0+ ." in text
    assert text.count("1.000 of 1.000") == 2
    assert "\x1b" not in text


@pytest.mark.parametrize("scenario", ["paper", "large", "fading"])
def test_frames_are_images_that_follow_the_episode(scenario):
    env = gym.make("WTBid-v0", scenario=scenario, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(np.zeros(env.action_space.shape))
    assert (before.shape, before.dtype) == ((480, 800, 3), np.uint8)
    assert (env.render() != before).mean() > 0.05
