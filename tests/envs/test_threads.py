import copy
import multiprocessing
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest

import wtgym
from oracles import Saturating, assert_same

pytestmark = pytest.mark.slow

TRACE = wtgym.Trace(np.random.default_rng(0).random((7, 30)), loop=True)
SOURCES = {
    "fixed": wtgym.load_scenario("paper", horizon=5),
    "sampled": wtgym.RandomScenarios(30, horizon=(2, 9), fading=0.3, traffic=0.3),
    "own": wtgym.Scenario([0.5] * 30, 32, horizon=5, utility=Saturating([1] * 30), conditions=TRACE),
}


def play(threads, source="fixed", **options):
    envs = gym.make_vec("WTBid-v0", 401, scenario=SOURCES[source], threads=threads, **options)
    envs.action_space.seed(0)
    return [envs.reset(seed=0), *(envs.step(envs.action_space.sample().round(1)) for _ in range(14))]


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("options", [{}, {"action_mode": "order", "autoreset_mode": "SameStep"}])
def test_threads_change_no_result(source, options):
    assert_same(play(3, source, **options), play(1, source, **options))
    assert any(thread.name.startswith("wtgym") for thread in threading.enumerate())


def test_envs_on_threads_of_the_users_own_do_not_disturb_each_other():
    with ThreadPoolExecutor(3) as pool:
        assert_same(list(pool.map(play, [2, 3, 2])), [play(1)] * 3)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_an_env_with_threads_plays_on_in_a_child_process(method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"no {method} here")
    envs = gym.make_vec("WTBid-v0", 400, threads=2)
    scores = envs.action_space.sample()
    envs.reset(seed=0), envs.step(scores)
    with multiprocessing.get_context(method).Pool(1) as pool:
        there = pool.apply_async(envs.step, [scores]).get(timeout=200)
    for twin in (copy.deepcopy(envs), pickle.loads(pickle.dumps(envs)), envs):
        assert_same(twin.step(scores), there)


def test_a_refused_action_moves_no_lane_and_a_wrong_count_is_refused():
    envs, twin = (gym.make_vec("WTBid-v0", 400, threads=threads) for threads in (2, 1))
    envs.reset(seed=0), twin.reset(seed=0)
    scores = np.zeros((400, 30))
    with pytest.raises(wtgym.InputError, match="parallel environment 399"):
        envs.step(np.where(np.arange(400)[:, None] == 399, np.nan, scores))
    assert_same(envs.step(scores), twin.step(scores))
    with pytest.raises(wtgym.InputError, match="threads is 0"):
        gym.make_vec("WTBid-v0", 2, threads=0)
