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
