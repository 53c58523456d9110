import numpy as np
import pytest

import wtagents
import wtgym
from oracles import play

conformance = pytest.importorskip("pettingzoo.test")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scenario", ["tiny", "churn"])
def test_pettingzoos_api_and_seed_tests_pass(scenario):
    conformance.parallel_api_test(wtgym.BiddingEnv(scenario, horizon=95), num_cycles=30)
    conformance.parallel_seed_test(lambda: wtgym.BiddingEnv(scenario, horizon=95))


def best_response_utility(env, seed):
    (observations, _), policy = env.reset(seed=seed), wtagents.BestResponse(env.scenario)
    while env.agents:
        observations, *_, infos = env.step(policy(observations))
    return sum(info["utility"] for info in infos.values())


@pytest.mark.slow
def test_best_response_clients_reach_wt_bids_utility():
    env, results = wtgym.BiddingEnv("paper"), wtgym.compare("wt-bid", runs=150)
    gains = [best_response_utility(env, seed) for seed in results.seeds] - results["wt-bid"].utilities
    assert abs(gains.mean()) <= 3 * gains.std() / np.sqrt(len(gains)) <= 0.05


def test_best_response_clients_replay_wt_bid_until_float32_bids_swap_a_near_tie():
    bids = np.random.default_rng(0).uniform(1, 2, 30).astype(np.float32)  # Equal bids would make near ties.
    env = wtgym.BiddingEnv(wtgym.load_scenario("paper", horizon=40).replace(bid=bids))
    for seed in range(5):
        expected = play(wtagents.WTBid(), env.scenario, seed)["utility"]
        assert best_response_utility(env, seed) == pytest.approx(expected, abs=1e-9)


def test_best_responses_go_by_name_and_serve_any_subset_of_the_clients():
    env = wtgym.BiddingEnv("paper")
    policy = wtagents.BestResponse(env.scenario)
    observations = env.step(policy(env.reset(seed=0)[0]))[0]
    some = policy({agent: observations[agent] for agent in ("client_17", "client_2")})
    assert some == {agent: policy(observations)[agent] for agent in some}


def test_a_client_sees_its_own_outcomes_and_earns_utility_minus_payment():
    env = wtgym.BiddingEnv(wtgym.Scenario([1, 1], 1, horizon=28), interval=8)
    env.reset(seed=0)
    returns = np.zeros(2)
    while env.agents:
        observations, rewards, *_ = env.step({"client_0": [3.0], "client_1": [1.0]})
        returns += list(rewards.values())
    assert observations["client_0"] == pytest.approx([0.75, 0.75, 0.75, 3, np.log(29)])
    assert returns / 28 == pytest.approx([2 * (0.75**0.5 - 1) - 3, 2 * (0.25**0.5 - 1) - 1])


@pytest.mark.parametrize(
    ("bids", "message"),
    [({}, "client_0 has no bid"), ({"client_0": -1}, "at least 0"), ({"client_0": np.nan}, "finite")],
)
def test_a_bad_bid_is_refused(bids, message):
    env = wtgym.BiddingEnv(wtgym.Scenario([1], 1))
    env.reset(seed=0)
    with pytest.raises(wtgym.InputError, match=message):
        env.step(bids)


def test_the_state_is_every_observation_and_the_bounds_can_be_rescaled_by():
    env = wtgym.BiddingEnv("tiny", horizon=40, max_bid=9)
    observations, _ = env.reset(seed=np.int64(0))
    while env.agents:
        assert env.state().tolist() == np.concatenate(list(observations.values())).tolist()
        assert env.state() in env.state_space
        observations, *_ = env.step({agent: env.action_space(agent).high for agent in env.agents})
    assert env.observation_space("client_0").high[:4].tolist() == [1, 1, 4, 9]


def test_a_new_scenario_takes_effect_and_an_ignored_setting_raises():
    env, other = wtgym.BiddingEnv("tiny"), wtgym.Scenario([0.3] * 5, 3, horizon=25)
    env.reset(options={"scenario": other})
    assert best_response_utility(env, 0) == best_response_utility(wtgym.BiddingEnv(other), 0)
    with pytest.raises(wtgym.InputError, match="larger max_bid"):
        env.reset(options={"scenario": other.replace(bid=1e6)})
    for name in ("scenario", "max_bid"):
        with pytest.raises(AttributeError, match="cannot be"):
            setattr(env, name, other)


def test_other_traffic_than_the_papers_is_refused():
    with pytest.raises(wtgym.InputError, match="paper's traffic"):
        wtgym.BiddingEnv("factory")
