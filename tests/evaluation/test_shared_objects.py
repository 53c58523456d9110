"""Agents whose parts refer to each other, or to an env, play as they do in a plain loop."""

import copy
import functools
import types

import gymnasium as gym
import numpy as np
import pytest

import wtagents
import wtgym
from comparing import TINY, greedy, result_of
from oracles import assert_same
from wtgym import Wrapped


def bare(scenario=TINY):
    return gym.make("WTBid-v0", scenario=scenario)


def passed_on(function):
    return lambda: function()


@pytest.mark.slow
@pytest.mark.parametrize(
    "reader",
    [
        lambda self: lambda: (lambda: self.counts)(),
        lambda self: passed_on(lambda: self.counts),
        lambda self: passed_on(self.read),
        lambda self: passed_on(functools.partial(getattr, self, "counts")),
        lambda self: lambda s=self: s.counts,
        lambda self: lambda *, counts=self.counts: counts,
        lambda self: functools.lru_cache(0)(self.read),
        lambda self: self.counts.copy,
        lambda self: self.counts[::-1][::-1].copy,
        lambda self: functools.partial(np.transpose, self.counts.T),
    ],
)
def test_an_instance_that_refers_to_its_own_state_in_any_way_plays_as_its_class_does(reader):
    class Counts(wtagents.Gradient):
        def __init__(self):
            self.counts = np.ones((2, 5))
            self.reader = reader(self)

        def read(self):
            return self.counts

        def reliability(self, view):
            self.counts += view.attempts[0], view.delivered[0]
            return np.broadcast_to(self.reader()[1] / self.reader()[0], view.attempts.shape)

    assert_same(result_of(instance := Counts()).regrets, result_of(Counts).regrets)
    assert (instance.reader() == 1).all()


class Remembers(gym.ObservationWrapper):
    def __init__(self, env, memory=None):
        super().__init__(env)
        self.memory = memory or types.SimpleNamespace()

    def observation(self, observation):
        self.memory.last = observation
        return np.zeros_like(observation)


class RemembersAll(gym.vector.VectorObservationWrapper):
    def observations(self, observations):
        self.last = observations
        return np.zeros_like(observations)


class Reads:
    def __init__(self, held, read):
        self.held, self.read, self.last = held, read, None

    def predict(self, observations):
        return greedy(self.read(self))[None]

    def wrap(self, env):
        return Remembers(env, self)


ENV, MEMORY = Remembers(bare()), types.SimpleNamespace(last=np.zeros(54))


def reads_global_env(observation):
    return greedy(ENV.memory.last)


class ReadsGlobalMemory:
    def __call__(self, observation):
        return greedy(MEMORY.last)


def own_attribute(policy):
    return policy.last


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda env: Wrapped(Reads(env, lambda p: p.held.memory.last), env),
        lambda env: Wrapped(Reads(env.memory, lambda p: p.held.last), env),
        lambda env: Wrapped(lambda observation: greedy(env.memory.last), env),
        lambda env: Wrapped(reads_global_env, ENV),
        lambda env: Wrapped(p := Reads(None, own_attribute), p.wrap),
        lambda env: Wrapped(p := Reads(None, own_attribute), lambda e: Remembers(e, p)),
        lambda env: Wrapped(p := Reads(None, own_attribute), p.wrap(bare())),
        lambda env: Wrapped(Reads(MEMORY, lambda p: p.held.last), lambda e: Remembers(e, MEMORY)),
        lambda env: Wrapped(ReadsGlobalMemory(), Remembers(bare(), MEMORY)),
        lambda env: Wrapped(ReadsGlobalMemory(), functools.partial(Remembers, memory=MEMORY)),
        lambda env: Wrapped(
            Reads(envs := RemembersAll(gym.make_vec("WTBid-v0", 3, scenario=TINY)), lambda p: p.held.last[0]),
            envs,
        ),
        lambda env: Wrapped(
            Reads(envs := gym.vector.SyncVectorEnv([lambda: env]), lambda p: p.held.envs[0].memory.last), envs
        ),
    ],
)
def test_a_policy_that_reads_what_its_wrappers_write_reads_the_runs_and_leaves_the_users_alone(make):
    result = result_of(make(env := Remembers(bare())))
    assert_same(result.utilities, result_of(greedy).utilities)
    assert (result.warning, vars(env.memory), vars(ENV.memory), MEMORY.last.any()) == (None, {}, {}, False)


def test_a_method_that_names_the_env_as_a_global_is_warned_of():
    class NamesEnv:
        def __call__(self, observation):
            return greedy(getattr(ENV.memory, "last", observation + 0.5))

    assert "not the one being played" in result_of(Wrapped(NamesEnv(), ENV)).warning


def test_a_policy_that_holds_its_env_plans_on_the_runs_and_is_told_channels():
    periods = []

    class Plans:
        def __init__(self, env):
            self.env = env

        def __call__(self, observation):
            ahead = copy.deepcopy(self.env).step(greedy(observation))[0]
            periods.append(np.expm1(ahead[-1]) - np.expm1(observation[-1]))
            return greedy(observation)

    assert result_of(Wrapped(Plans(env := bare()), env)).group == "told channels too"
    assert periods == pytest.approx([1] * len(periods), abs=1e-3)


def with_a_model(alike):
    class HasModel(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.model = copy.deepcopy(env)

        def reset(self, **arguments):
            self.model.reset(**arguments)
            return self.env.reset(**arguments)

        def step(self, action):
            ahead, result = self.model.step(action), self.env.step(action)
            alike.append((ahead[4]["slot_success"] == result[4]["slot_success"]).all())
            return result

    return HasModel


def test_a_second_env_with_the_scenarios_channels_counts_as_reading_them_and_has_other_luck():
    result = result_of(Wrapped(greedy, with_a_model(alike := [])(bare())))
    assert (result.group, np.mean(alike) < 0.4) == ("told channels too", True)


def test_a_second_env_that_is_left_over_from_training_on_other_networks_is_refused():
    sampler = wtgym.RandomScenarios(5, horizon=30)
    for trained_on, played in [(sampler, sampler), (TINY.replace(reliability=[0.5] * 5), TINY)]:
        with pytest.raises(wtgym.InputError, match="a second env from its training"):
            result_of(Wrapped(greedy, with_a_model([])(bare(trained_on))), played)


@pytest.mark.parametrize(("reliability", "moved"), [(TINY.reliability, True), ([0.5] * 5, False)])
def test_an_agent_that_steps_an_env_of_its_own_is_moved_only_if_that_has_the_channels(reliability, moved):
    class Simulates(wtagents.Gradient):
        envs = gym.make_vec("WTBid-v0", 2, scenario=TINY.replace(reliability=reliability))

        def act(self, view):
            self.envs.reset(seed=0)
            self.envs.step(np.zeros((2, 5)))
            return super().act(view)

    assert (result_of(Simulates).group == "told channels too") == moved


def test_a_vector_wrapper_can_look_ahead_as_the_manual_says():
    class LooksAhead(gym.vector.VectorWrapper):
        def step(self, actions):
            twin = copy.deepcopy(self.env)
            twin.np_random = np.random.default_rng(0)
            twin.step(actions)
            return self.env.step(actions)

    result = result_of(Wrapped(greedy, LooksAhead(gym.make_vec("WTBid-v0", 2, scenario=TINY))))
    assert_same(result.utilities, result_of(greedy).utilities)
    assert result.group == "told channels too"


def test_what_a_wrapping_function_hands_its_wrappers_is_left_as_it_was_but_for_a_log():
    class Curriculum:
        def __init__(self):
            self.stage, self.returns, self.counts = 0, [], np.zeros(2)

    class Advances(gym.Wrapper):
        def __init__(self, env, *held):
            super().__init__(env)
            self.curriculum, self.settings, self.log = held

        def step(self, action):
            self.curriculum.stage += 1
            self.curriculum.counts += 1
            self.curriculum.returns.append(1)
            self.settings["level"] += 1
            self.log.append(1)
            return self.env.step(action)

    curriculum, settings, log = Curriculum(), {"level": 0}, []
    result_of(Wrapped(greedy, lambda env: Advances(env, curriculum, settings, log)))
    assert (curriculum.stage, curriculum.returns, curriculum.counts.any()) == (0, [], False)
    assert settings == {"level": 0} and len(log) >= 4 * 30


SETTINGS, LAST = types.SimpleNamespace(sign=1), np.zeros(54)


class Signs(gym.ActionWrapper):
    def action(self, action):
        return SETTINGS.sign * action


def test_each_point_of_a_sweep_over_global_settings_keeps_its_own(monkeypatch):
    def policy(observation):
        return greedy(observation) + 0 * SETTINGS.sign

    agents = {}
    for sign in (-1, 1):
        monkeypatch.setattr(SETTINGS, "sign", sign)
        agents[str(sign)] = Wrapped(policy, Signs(bare()))
    results = wtgym.compare(agents, TINY, runs=4)
    assert_same(results["1"].utilities, result_of(greedy).utilities)
    assert_same(results["-1"].utilities, result_of(lambda observation: -greedy(observation)).utilities)
    assert SETTINGS.sign == 1


class WritesGlobal(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        LAST[:] = 0.5

    def observation(self, observation):
        LAST[:] = observation
        return np.zeros_like(observation)


@pytest.mark.parametrize("as_function", [False, True])
def test_an_array_that_only_the_wrappers_write_is_not_taken_for_learning(as_function):
    env = (lambda env: WritesGlobal(env)) if as_function else WritesGlobal(bare())
    LAST[:] = 0.25
    result = result_of(Wrapped(lambda observation: greedy(LAST.astype("float32")), env))
    assert_same(result.utilities, result_of(greedy).utilities)
    assert result.warning is None and (LAST == 0.25).all()


def test_weights_that_a_method_names_and_that_changed_since_are_warned_of():
    weights = np.ones(5)

    class Linear:
        def __call__(self, observation):
            return weights * greedy(observation)

    agent = Wrapped(Linear(), bare())
    assert result_of(agent).warning is None
    weights[0] = 2
    assert "have changed since" in result_of(agent).warning


@pytest.mark.parametrize(
    ("read", "stale"),
    [
        (lambda env: env.memory.last, True),
        (lambda env: env.action_space.shape, False),
        (lambda env: env.unwrapped.scenario.slots, False),
    ],
)
def test_an_agent_that_reads_the_state_of_an_env_that_is_not_played_is_warned_of(read, stale):
    (env := Remembers(bare())).reset(seed=0)

    def policy(observation):
        read(env)
        return greedy(observation)

    assert ("not the one being played" in (result_of(policy).warning or "")) == stale
    assert type(env) is Remembers


@pytest.mark.parametrize("steps", [0, 7])
def test_a_policy_that_still_holds_the_memory_of_its_training_is_warned_of(steps):
    class Recurrent:
        def __init__(self):
            self.steps = steps

        def reset(self):
            self.steps = 0

        def predict(self, observations):
            self.steps += 1
            return np.stack([greedy(observation) for observation in observations])

    assert ("has a reset()" in (result_of(Wrapped(Recurrent(), bare())).warning or "")) == bool(steps)


def test_a_shield_that_holds_a_policy_of_ours_is_scored_as_the_shield():
    class Shield:
        policy = types.SimpleNamespace(as_agent=wtagents.Gradient)

        def predict(self, observations):
            return np.stack([-greedy(observation) for observation in observations])

    assert_same(result_of(Shield()).utilities, result_of(lambda observation: -greedy(observation)).utilities)


def test_a_predict_gets_its_state_back_under_another_usual_name():
    seen = set()

    class Recurrent:
        def predict(self, observations, hidden=None):
            seen.add(hidden)
            return np.stack([greedy(observation) for observation in observations]), (hidden or 0) + 1

    result_of(Recurrent())
    assert seen == {None, *range(1, 30)}


def test_a_wrapper_can_read_the_time_limit_which_ends_no_run():
    limits = set()

    class ReadsLimit(gym.ObservationWrapper):
        def observation(self, observation):
            limits.add(self.env._max_episode_steps)
            return observation

    result = result_of(Wrapped(greedy, lambda env: ReadsLimit(gym.wrappers.TimeLimit(env, 9))))
    assert_same(result.utilities, result_of(greedy).utilities)
    assert limits == {9}


def test_a_policy_that_reads_the_utilities_that_its_env_hides_is_not_listed_as_told_none():
    env = gym.make("WTBid-v0", scenario=TINY, observation_mode="bids")
    result = result_of(Wrapped(lambda observation: np.ones(env.action_space.shape), env))
    assert result.group == "told bids"
    result = result_of(Wrapped(lambda observation: env.unwrapped.scenario.utility.value(np.ones(5) / 2), env))
    assert result.group == "told otherwise"
