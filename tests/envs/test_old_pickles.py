"""What release 0.2.0 pickled."""

import pickle

import gymnasium as gym
import pytest

import wtgym
from oracles import ROOT, assert_same


@pytest.fixture
def old():
    return pickle.loads((ROOT / "tests/frozen/objects-0.2.0.pickle").read_bytes())


@pytest.mark.slow
@pytest.mark.parametrize("index", range(6))
def test_an_env_goes_on_with_its_episode_and_a_view_has_its_parts(old, index):
    arguments, actions, env, view = old["envs"][index].values()
    vector = "num_envs" in arguments
    twin = (gym.make_vec if vector else gym.make)(**arguments)
    twin.reset(seed=1)
    for action in actions:
        observation = twin.step(action)[0]
    assert env.render() == twin.render()
    assert type(view) is type(twin.view(observation))
    assert_same([view.age, view.waiting], [twin.view(observation).clock, twin.view(observation).waiting])
    for action in actions * 30:
        assert_same(result := env.step(action), twin.step(action))
        if not vector and result[3]:
            assert_same(env.reset(), twin.reset())


def test_the_bidding_game_goes_on(old):
    pytest.importorskip("pettingzoo")
    game, twin = pickle.loads(old["game"]), wtgym.BiddingEnv("tiny")
    twin.reset(seed=0)
    twin.step(bids := dict.fromkeys(twin.agents, 1.0))
    assert_same(game.step(bids), twin.step(bids))


def test_scenarios_agents_and_results_are_what_they_were(old):
    assert all(scenario == wtgym.load_scenario(name) for name, scenario in old["scenarios"].items())
    again = wtgym.compare(old["agents"], "tiny", runs=2, horizon=20)
    for name, result in old["results"].items():
        assert again[name].regrets == pytest.approx(result.regrets)
    assert "told utilities" in str(old["results"])
    assert old["view_for"](gym.make("WTBid-v0", scenario="tiny").reset()[0]).waiting.tolist() == [1] * 5
