"""Digests of what release 0.1.0 played in vector lanes. A change here needs a new `-vN`."""

import hashlib

import gymnasium as gym
import numpy as np
import pytest

import wtgym

SOURCES = {
    "sampled": wtgym.RandomScenarios(
        7, horizon=(5, 40), narrowing=0.5, fading=0.5, reporting=0.5, traffic=0.5
    ),
    "trace": wtgym.Scenario(
        [1, 1], 2, conditions=wtgym.Trace(np.linspace(0, 1, 70).reshape(-1, 2), loop=True)
    ),
}


def digest(source):
    envs, found = gym.make_vec("WTBid-v0", 5, scenario=SOURCES.get(source, source)), hashlib.sha256()
    envs.reset(seed=3)
    clients = envs.single_action_space.shape[0]
    for period in range(120):
        info = envs.step((np.arange(5 * clients).reshape(5, -1) * period % 23).astype(float))[4]
        found.update(info["slot_client"].astype("<i4").tobytes() + info["slot_success"].tobytes())
    return found.hexdigest()[:10], round(float(info["utility"].sum()), 6)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("paper", ("c257dca7cf", -110.452713)),
        ("tiny", ("82b3f3ac29", -27.110556)),
        ("large", ("2cb9e058ae", -1097.656218)),
        ("fading", ("e3618afedc", -222.12525)),
        ("bursty", ("66c14437e0", -263.393191)),
        ("churn", ("d1b1b98333", -252.556094)),
        ("sampled", ("71b9c8cf59", -380.591139)),
        ("trace", ("b029de8bde", -6.585671)),
    ],
)
def test_trajectories_are_those_of_the_first_release(source, expected):
    assert digest(source) == expected
