import gc

import gymnasium as gym
import numpy as np
import pytest

import wtgym
from wtgym.evaluation.results.groups import group_of

TINY = wtgym.load_scenario("tiny", horizon=20)
HIDDEN = {"bids": "utility", "outcomes": "bid"}


def reachable(root):
    found, waiting = {}, [root]
    while waiting:
        if id(item := waiting.pop()) not in found and not isinstance(item, type):
            found[id(item)] = item
            waiting += [*gc.get_referents(item), *[item.base for _ in range(isinstance(item, np.ndarray))]]
    return found.values()


@pytest.mark.slow
@pytest.mark.parametrize("decides", ["period", "slot"])
@pytest.mark.parametrize("mode", HIDDEN)
def test_an_agent_that_declares_a_mode_is_handed_only_that(mode, decides):
    class Curious:
        observation_mode = mode

        def reset(self, scenario):
            assert (scenario.clients, scenario.slots, scenario.horizon) == (5, 4, 20)
            assert not any(
                hasattr(scenario, n) for n in ("reliability", "conditions", "name", "target", HIDDEN[mode])
            )
            assert not any(isinstance(item, wtgym.Scenario) for item in reachable(scenario))

        def act(self, view):
            assert view.observation_mode == mode
            assert view.observation.base is None
            return np.zeros(view.attempts.shape)

    Curious.decides = decides
    results = wtgym.compare([Curious], TINY, runs=3)
    assert not results.failed
    assert results["Curious"].group == {"bids": "told bids", "outcomes": "told utilities"}[mode]


def test_asking_for_more_or_declaring_late_fails_with_the_reason():
    class Nosy(wtgym.Agent):
        observation_mode = "bids"

        def reset(self, scenario):
            self.utility = scenario.utility

        def act(self, view):
            return view.log_bid

    class Late(Nosy):
        observation_mode = "full"

        def reset(self, scenario):
            self.utility, self.observation_mode = scenario.utility, "bids"

    with pytest.warns(RuntimeWarning):
        failed = wtgym.compare([Nosy, Late], TINY, runs=2).failed
    assert "is not told the scenario's utility" in failed["Nosy"]
    assert "Set it on the class" in failed["Late"]


def test_a_function_a_predictor_and_a_wrapped_policy_play_a_mode_as_in_a_plain_loop():
    env = gym.make("WTBid-v0", scenario=TINY, observation_mode="bids")

    def function(observation):
        return env.view(observation).log_price

    class Predictor:
        observation_space = env.observation_space

        def predict(self, observations):
            return function(observations)

    def plain(seed):
        observation, _ = env.reset(seed=seed)
        for _ in range(TINY.horizon):
            observation, *_, info = env.step(function(observation))
        return info["utility"]

    agents = {
        "predictor": Predictor(),
        "around an env": wtgym.Wrapped(lambda o: function(o), gym.wrappers.RecordEpisodeStatistics(env)),
        "by a function": wtgym.Wrapped(lambda o: function(o), lambda bare: bare, observation_mode="bids"),
        "function": function,
    }
    function.observation_mode = "bids"
    results = wtgym.compare(agents, TINY, runs=3)
    for result in results.values():
        assert (result.utilities.tolist(), result.told) == ([plain(seed) for seed in results.seeds], "bids")
    assert len(results) == 4


def test_a_users_own_wrapper_takes_a_policy_out_of_the_bids_group():
    class MayPeek(gym.Wrapper):
        pass

    def told(wrap):
        agent = wtgym.Wrapped(lambda observation: np.zeros(5), wrap, observation_mode="bids")
        return wtgym.compare({"it": agent}, TINY, runs=2)["it"].group

    assert (told(gym.wrappers.FlattenObservation), told(MayPeek)) == ("told bids", "told otherwise")
    assert told(lambda env: gym.wrappers.TransformObservation(env, np.copy, None)) == "told otherwise"


def test_a_declared_mode_is_neither_ignored_nor_understated():
    def function(observation):
        return np.zeros(5)

    class Modest(wtgym.Agent):
        told = observation_mode = "outcomes"

        def act(self, view):
            return view.log_weight if self.observation_mode == "outcomes" else view.log_marginal_utility

    class Older(Modest):  # In release 0.1.0 that name was free.
        told, observation_mode = "marginal utilities", "flat"

    assert [r.group for r in wtgym.compare([Modest, Older], TINY, runs=2).values()] == ["told utilities"] * 2
    function.observation_mode = "bids"
    with pytest.raises(wtgym.InputError, match="the env has 'full'"):
        wtgym.Wrapped(function, gym.make("WTBid-v0", scenario=TINY))


@pytest.mark.parametrize(
    ("told", "group"),
    [
        ("deadlines; decides each slot", "told no utilities"),
        ("bids, through VecNormalize, VecFrameStack", "told bids"),
        ("the observation, normalised by a, b.pkl, and the env's own action mask", "told utilities"),
        ("marginal utilities, fading parameters", "told channels too"),
        ("bids; trained on paper", "told channels too"),
        ("bids, through VecNormalize, reliabilities", "told channels too"),
        ("bids, the future", "told otherwise"),
        ("not declared", "told otherwise"),
    ],
)
def test_an_agent_is_grouped_by_the_most_that_it_is_told(told, group):
    assert group_of(told) == group
