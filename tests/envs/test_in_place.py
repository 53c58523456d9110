"""The vector envs with `copy=False`."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from oracles import assert_same


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["WTBid-v0", "WTSlot-v0"])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("options", [{}, {"scenario": "targets", "threads": 2}, {"observation_mode": "bids"}])
def test_the_steps_are_the_defaults_whatever_the_caller_does_to_the_outputs(env_id, mode, options):
    ours, default = (
        gym.make_vec(env_id, 3, autoreset_mode=mode, max_episode_steps=4, copy=each, **options)
        for each in (False, True)
    )
    assert_same(ours.reset(seed=0), default.reset(seed=0))
    default.action_space.seed(0)
    for step in range(14):
        action = default.action_space.sample()
        assert_same(result := ours.step(action), default.step(action))
        for array in (*result[:4], *result[4].values()):
            if isinstance(array, np.ndarray) and array.dtype != object:
                array[...] = 0
        result[4]["mine"] = 1
        if step == 5:
            some = {"reset_mask": np.array([True, False, False])}
            assert_same(ours.reset(options=dict(some)), default.reset(options=dict(some)))
        if step in (7, 9):
            ours = copy.deepcopy(ours) if step == 7 else pickle.loads(pickle.dumps(ours))


@pytest.mark.parametrize("in_place", [False, True])
def test_only_then_does_a_step_write_over_the_last(in_place):
    envs = gym.make_vec("WTBid-v0", 2, copy=not in_place)
    envs.reset(seed=0)
    first, second = (envs.step(envs.action_space.sample()) for _ in range(2))
    assert np.shares_memory(first[0], second[0]) == in_place
    assert np.shares_memory(first[4]["attempts"], second[4]["attempts"]) == in_place
    assert not np.shares_memory(first[1], second[1])
