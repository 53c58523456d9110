"""`compare` against a hand-written loop, for Gymnasium's wrappers and a policy that needs no torch."""

import copy
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import wtgym
from oracles import assert_same
from wrapping import SMALL, WRAPPERS, by_hand, make, warmed_up
from wtgym import InputError, Wrapped
from wtgym.evaluation.workers import local_workers


def policy_for(env):
    """A random linear policy, on which any change to the observation or the action tells."""
    prefix = "single_" * isinstance(env, gym.vector.VectorEnv)
    seen, acts = getattr(env, f"{prefix}observation_space"), getattr(env, f"{prefix}action_space")
    weights = np.random.default_rng(0).normal(size=(gym.spaces.flatdim(acts), gym.spaces.flatdim(seen)))

    def policy(observation):
        logits = weights @ gym.spaces.flatten(seen, observation)
        if isinstance(acts, gym.spaces.Discrete):
            return int(np.sin(logits).argmax())
        return (acts.low + (acts.high - acts.low) * (1 + np.sin(logits)) / 2).astype(np.float32)

    return policy


def utilities(agent, scenario=SMALL, **options):
    return wtgym.compare({"it": agent}, scenario, runs=5, **options)["it"].utilities


@pytest.mark.slow
@pytest.mark.parametrize("kind", WRAPPERS)
def test_compare_equals_a_hand_written_loop(kind):
    env = warmed_up(WRAPPERS[kind](make()))
    policy = policy_for(env)
    got = utilities(Wrapped(policy, env))
    assert_same(got, by_hand(policy, env))
    if "normalise" not in kind:
        assert_same(got, utilities(Wrapped(policy, WRAPPERS[kind])))


def test_the_training_env_is_left_as_it_was_and_later_training_changes_nothing():
    env = warmed_up(wrappers.FrameStackObservation(wrappers.NormalizeObservation(make()), 2))
    twin, agent = copy.deepcopy(env), Wrapped(policy_for(env), env)
    first = utilities(agent)
    for _ in range(9):
        assert_same(env.step(np.zeros(6)), twin.step(np.zeros(6)))
    assert_same(utilities(agent), first)
    assert agent.told == "the observation, through NormalizeObservation, FrameStackObservation"


@pytest.mark.slow
def test_luck_and_curves_are_those_of_any_other_agent_on_any_conditions():
    def rule(observation):
        return wtgym.ObservationView(observation, 30).log_marginal_utility

    wrapped = Wrapped(lambda o: rule(o[-1]), wrappers.FrameStackObservation(gym.make("WTBid-v0"), 2))
    results = wtgym.compare({"plain": rule, "wrapped": wrapped}, "fading", runs=3, horizon=40)
    assert_same(vars(results["wrapped"]) | {"told": ""}, vars(results["plain"]) | {"told": ""})


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_gymnasiums_vector_wrappers_and_those_inside_its_lanes(mode):
    inner = [] if mode == "vector_entry_point" else [WRAPPERS["rescale observations"]]

    def wrap(lanes, mode):
        envs = gym.make_vec("WTBid-v0", lanes, mode, wrappers=inner, scenario=SMALL)
        envs = wrappers.vector.NormalizeObservation(wrappers.vector.RecordEpisodeStatistics(envs))
        return wrappers.vector.RescaleAction(envs, np.float32(0), np.float32(9))

    envs, one = warmed_up(wrap(2, mode)), wrap(1, mode.replace("async", "sync"))
    one.env.obs_rms, one.env.update_running_mean = envs.env.obs_rms, False
    policy = policy_for(envs)
    assert_same(utilities(Wrapped(policy, envs)), by_hand(lambda o: policy(o[0])[None], one))
    envs.step(envs.action_space.sample()), envs.close()


@pytest.mark.slow
def test_a_policy_with_state_and_orderings_as_actions():
    class Rotating:
        def predict(self, observations, state, episode_start):
            turn = np.where(episode_start, 0, 0 if state is None else state + 1)
            return (np.arange(6) + turn[:, None]) % 6, turn

    expected = utilities("round-robin")
    assert_same(utilities(Wrapped(Rotating(), make(action_mode="order"))), expected)
    assert_same(utilities(Wrapped(Rotating(), lambda env: env, action_mode="order")), expected)


@pytest.mark.slow
@pytest.mark.parametrize("as_function", [False, True])
def test_each_run_has_its_own_draws_from_a_wrappers_generator(as_function):
    class Relabel(gym.ActionWrapper):
        def __init__(self, env):
            super().__init__(env)
            generator = np.random.default_rng(0)
            self.shuffle = lambda: generator.permutation(6)

        def reset(self, **arguments):
            self.labels = self.shuffle()
            return self.env.reset(**arguments)

        def action(self, action):
            return action[self.labels]

    results = wtgym.compare(
        [Wrapped(lambda o: np.arange(6.0), Relabel if as_function else Relabel(make())), "rand"], SMALL
    )
    assert results["Wrapped"].delivery_ratios == pytest.approx(results["rand"].delivery_ratios, abs=0.13)


def test_a_policy_trained_on_a_sampler_gets_its_padded_observations():
    env = gym.make("WTBid-v0", scenario=wtgym.RandomScenarios(6, horizon=9))
    policy = policy_for(env)
    assert_same(utilities(Wrapped(policy, env)), by_hand(policy, env, options={"scenario": SMALL}))


def test_the_seed_and_scenario_are_the_comparisons_whatever_a_wrapper_asks():
    class Curriculum(gym.Wrapper):
        def reset(self, **arguments):
            return self.env.reset(options={"scenario": SMALL.replace(horizon=3)})

    policy = policy_for(make())
    result = wtgym.compare([Wrapped(policy, Curriculum(make(max_episode_steps=5)))], SMALL, runs=5)["Wrapped"]
    assert_same(result.utilities, by_hand(policy, make()))
    assert "asked for another scenario" in result.warning


@pytest.mark.slow
def test_it_travels_to_a_worker():
    env = warmed_up(wrappers.NormalizeObservation(make()))
    agent = Wrapped(policy_for(env), wrappers.TransformAction(env, lambda action: -action, env.action_space))
    with local_workers(1) as executor:
        assert_same(utilities(agent, executor=executor), utilities(agent))


class GivesUp(gym.Wrapper):
    def step(self, action):
        observation, reward, _, truncated, info = self.env.step(action)
        return observation, reward, True, truncated, info


class Stalls(gym.Wrapper):
    def step(self, action):
        return self.observation_space.low, 0.0, False, False, {}


class Own(type(make().unwrapped)):
    pass


def holding(part):
    env = gym.Wrapper(make())
    env.part = part
    return env


@pytest.mark.parametrize(
    ("env", "message"),
    [
        (lambda: wrappers.NormalizeObservation, "none of the statistics"),
        (lambda: wrappers.NormalizeObservation(make()), "none of the statistics"),
        (lambda: lambda env: make(), "must wrap the one env"),
        (lambda: GivesUp(make()), "ended the episode after 1 periods"),
        (lambda: Stalls(make()), "have played 0 periods"),
        (lambda: wrappers.TimeAwareObservation(make(max_episode_steps=9)), "Pass horizon=9"),
        (lambda: gym.make("WTBid-v0"), "30 clients and 32 slots, not 6 and 4"),
        (lambda: gym.make("CartPole-v1"), "not wrappers around WTBid-v0"),
        (lambda: Own(SMALL), "not wrappers around WTBid-v0"),
        (lambda: holding(x for x in ()), "cannot be copied.*Pass wtgym.Wrapped"),
        (lambda: gym.vector.SyncVectorEnv([make, lambda: GivesUp(make())]), "different wrappers"),
        (lambda: "WTBid-v0", "not a Gymnasium env"),
    ],
)
def test_what_cannot_be_played_is_refused_with_its_cause(env, message):
    with pytest.raises(InputError, match=message):
        utilities(Wrapped(lambda observation: np.zeros(6), env()))


def test_locks_and_files_in_a_wrapper_are_no_obstacle(tmp_path):
    with (tmp_path / "log").open("w") as file:
        env = holding((threading.Lock(), file))
        assert_same(utilities(Wrapped(policy_for(env), env)), by_hand(policy_for(env), env))


def test_settings_that_would_do_nothing_are_refused():
    with pytest.raises(InputError, match="no effect"):
        Wrapped(lambda observation: np.zeros(6), make(), deterministic=False)
    with pytest.raises(InputError, match="the env has 'scores'"):
        Wrapped(lambda observation: np.zeros(6), make(), action_mode="order")


def test_a_wrappers_own_log_gets_no_new_lines_and_it_still_reads_episode_statistics(tmp_path):
    class Logs(gym.Wrapper):
        def step(self, action):
            *_, truncated, info = result = self.env.step(action)
            self.file.write(f"{info['episode']['r'] if truncated else ''}\n")
            return result

    env = Logs(wrappers.RecordEpisodeStatistics(make()))
    with (tmp_path / "log").open("w") as env.file:
        got = utilities(Wrapped(policy_for(env), env))
    assert_same(got, by_hand(policy_for(env), make()))
    assert (tmp_path / "log").read_text() == ""


def test_a_function_whose_network_has_learned_since_is_refused():
    weights = np.arange(6.0)
    agent = Wrapped(lambda observation: weights, make())
    weights[0] = 9
    with pytest.raises(InputError, match="had learned since"):
        utilities(agent)
