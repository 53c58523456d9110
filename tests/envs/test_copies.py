"""Looking ahead with a copy of an env, and restoring one."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import wtgym
from oracles import assert_same


class Flickering:
    def draw(self, scenario, rng):
        return rng.integers(2, size=(scenario.horizon, scenario.clients)), True


SCENARIOS = {
    "channel": wtgym.Scenario([0.5] * 3, 3),
    "arrivals": wtgym.Scenario([1] * 3, 3, conditions=wtgym.BernoulliArrivals(0.5)),
    "fading": wtgym.Scenario([1] * 3, 3, conditions=wtgym.Fading(bad=0, to_bad=0.5, to_good=0.5)),
    "a process": wtgym.Scenario([1] * 3, 3, conditions=Flickering()),
    "ties": wtgym.Scenario([1] * 3, 1),
}


def future(env, ties=False):
    action = np.zeros(env.action_space.shape) + (not ties) * np.arange(3)
    return np.array([env.step(action)[0] for _ in range(24)]).tobytes()


@pytest.mark.parametrize("env_id", ["WTBid-v0", "WTSlot-v0"])
@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize("stream", SCENARIOS)
def test_a_copy_is_a_clone_until_it_is_reseeded_and_then_has_that_seeds_future(env_id, vector, stream):
    env = (gym.make_vec if vector else gym.make)(env_id, scenario=SCENARIOS[stream], action_mode="scores")
    env.reset(seed=0)

    def of_a_copy(rng):
        twin = copy.deepcopy(env)
        if rng is not None:
            twin.np_random = rng
        return future(twin, stream == "ties")

    shared = np.random.default_rng(9)
    clone, *reseeded = map(
        of_a_copy, (None, np.random.default_rng(0), np.random.default_rng(1), shared, shared)
    )
    assert of_a_copy(np.random.default_rng(1)) == reseeded[1]
    assert clone == future(env, stream == "ties")
    assert len({clone, *reseeded}) == 5


def test_a_generator_that_is_set_before_a_reset_seeds_that_episode_as_its_seed_would():
    env, other = (gym.make("WTBid-v0", scenario=SCENARIOS["channel"]) for _ in range(2))
    env.reset(seed=1), other.reset(seed=5)
    env.np_random = np.random.default_rng(5)
    env.reset()
    assert future(env) == future(other)
    with pytest.raises(wtgym.InputError, match="default_rng"):
        env.np_random = 5


@pytest.mark.parametrize("env_id", ["WTBid-v0", "WTSlot-v0"])
@pytest.mark.parametrize("mode", ["full", "bids"])
@pytest.mark.parametrize(
    "save",
    [
        lambda env: copy.deepcopy(vars(env)),
        lambda env: vars(copy.deepcopy(env)),
        lambda env: pickle.loads(pickle.dumps(vars(env))),
    ],
)
def test_state_that_is_restored_through_the_attributes_plays_on(env_id, mode, save):
    env = gym.make(env_id, scenario="tiny", action_mode="scores", observation_mode=mode)
    env.reset(seed=0)
    env.step(np.zeros(5))
    saved, first = save(env), [env.step(np.zeros(5)) for _ in range(6)]
    vars(env).update(saved)
    assert_same([env.step(np.zeros(5)) for _ in range(6)], first)
