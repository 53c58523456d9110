"""A kernel runs as Python until it has been compiled, and the numbers are the same."""

import contextlib
import os
import subprocess
import sys

import gymnasium as gym
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wtgym
from oracles import scenarios, traffic_scenarios
from wtgym.sim import actions, measures, rows, simulator, starting


@contextlib.contextmanager
def kernels(compiled):
    def bind(kernel, arguments, small, ready):
        return kernel if compiled else np.errstate(all="ignore")(kernel.py_func)

    with pytest.MonkeyPatch.context() as patch:
        for module in (simulator, actions):
            patch.setattr(module, "bind_kernel", bind)
        yield


def bytes_of(step):
    *arrays, info = step
    return [np.asarray(part).tobytes() for part in (*arrays, *info.values())]


CONDITIONS = [
    (),
    (wtgym.Fading(bad=0.1, to_bad=0.3, to_good=0.3), wtgym.BernoulliArrivals(0.7)),
    (wtgym.Churn(to_absent=0.3, to_present=0.3),),
]


@pytest.mark.slow
@settings(max_examples=60)
@given(
    scenarios(19) | traffic_scenarios(10),
    st.sampled_from(CONDITIONS),
    st.sampled_from([1, 1, 2, 11]),
    st.sampled_from([1, 2, 17]),
    st.integers(0, 999),
)
def test_python_and_compiled_code_agree_bit_for_bit(scenario, conditions, units, lanes, seed):
    """As Python, every index is checked too."""
    scenario = scenario.replace(conditions=conditions, resource_units=units, horizon=2 + seed % 9000)
    env_id = "WTBid-v0" if scenario.paper_traffic and seed % 3 else "WTSlot-v0"
    mode, played = "scores" if units > 1 or seed % 2 else None, []
    for compiled in (False, True):
        with kernels(compiled):
            envs = gym.make_vec(env_id, lanes, scenario=scenario, action_mode=mode, max_episode_steps=2)
            envs.action_space.seed(seed)
            steps = [envs.reset(seed=seed)]
            for _ in range(4):
                steps.append(envs.step(envs.action_space.sample().round(1)))  # With ties.
            played.append(list(map(bytes_of, steps)))
    assert played[0] == played[1]


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["WTBid-v0", "WTSlot-v0"])
@pytest.mark.parametrize("period", [0, 10_000])
def test_they_agree_through_long_episodes_and_past_the_table_of_logarithms(env_id, period):
    played = []
    for compiled in (False, True):
        with kernels(compiled):
            env = gym.make(env_id, horizon=10**6)
            env.action_space.seed(0)
            env.reset(seed=0)
            env._sim.state.lanes[:, rows.PERIOD] = period
            env._sim.deliveries[:] = period * 0.9
            played.append([bytes_of(env.step(env.action_space.sample())) for _ in range(100)])
    assert played[0] == played[1]


def test_they_agree_on_an_ordering_that_is_held_for_any_traffic():
    results = []
    for compiled in (False, True):
        with kernels(compiled):
            results.append(wtgym.compare(["gradient"], "factory-fading", runs=2, horizon=3)["gradient"])
    assert results[0].utilities.tolist() == results[1].utilities.tolist()
    assert results[0].mean_age.tolist() == results[1].mean_age.tolist()


FIRST_RUN = """
import gymnasium, pickle, wtgym
from wtgym.sim import kernel, starting
{prepare}
env = gymnasium.make("WTBid-v0", scenario="tiny")
env.reset(seed=0)
print(len(kernel.play.signatures), end=" ")
pickle.dumps(env)
starting.finish_compiling()
env.reset(seed=0)
print(len(kernel.play.signatures), len(kernel.play.stats.cache_hits))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prepare", "expected"), [("", "0 1 1"), ("import sys; sys.executable += '-is-gone'", "1 1 0")]
)
def test_a_first_reset_does_not_wait_unless_no_other_process_can_compile(tmp_path, prepare, expected):
    command, environment = (
        [sys.executable, "-c", FIRST_RUN.format(prepare=prepare)],
        {"NUMBA_CACHE_DIR": str(tmp_path)},
    )
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)
    assert (done.stdout.strip(), done.stderr) == (expected, "")


def test_an_interrupted_python_step_changes_nothing(monkeypatch):
    class Running:
        def poll(self):
            return None

    def interrupt(*arguments):
        raise KeyboardInterrupt

    env, clean = gym.make("WTBid-v0"), gym.make("WTBid-v0")
    clean.reset(seed=0)
    expected = clean.step(action := np.zeros(30, np.float32))
    monkeypatch.setattr(starting, "_compiling", {})
    monkeypatch.setattr(starting, "waits_to_be_cached", lambda kernel, types: True)
    monkeypatch.setattr(starting, "_compile_elsewhere", lambda kernel, types: Running())
    env.reset(seed=0)
    with monkeypatch.context() as patch:
        patch.setattr(measures, "write_estimates", interrupt)  # By then the period has been counted.
        with pytest.raises(KeyboardInterrupt):
            env.step(action)
    assert bytes_of(env.step(action)) == bytes_of(expected)


def test_a_users_inline_function_may_still_print_and_call_itself(capfd):
    assert numba.njit(lambda n: factorial(n))(3) == 6
    assert capfd.readouterr().out.split() == ["3", "2", "1"]


@wtgym.toolkit.inline
def factorial(n):
    print(n)
    return 1 if n == 1 else n * factorial(n - 1)
