import itertools

import gymnasium as gym
import numpy as np
import pytest

import wtagents
import wtgym
from oracles import Saturating, env_of, mode_of, play
from wtgym import PowerUtility, Scenario
from wtgym.adapters.entrants import shipped_agents

AGENTS = {entrant.name: lambda entrant=entrant: entrant.build().policy for entrant in shipped_agents()}
SLOT_AGENTS = [entrant.name for entrant in shipped_agents() if entrant.needs_traffic]
REFERENCE = {  # Regret and variance over 10,000 runs of an independent prototype; standard errors ≤ 0.0013.
    "rand": (7.0083, 0.104),
    "wt-nobid": (6.5047, 0.099),
    "p-rand": (0.9647, 0.103),
    "wt-bid": (0.1638, 0.067),
    "gradient": (0.0368, 0.067),
    "gradient-oracle": (0.0013, 0.066),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REFERENCE)
def test_regret_and_variance_on_paper_match_the_reference(name):
    result, (regret, variance) = wtgym.compare([name], runs=2000)[name], REFERENCE[name]
    error = np.hypot((result.regret_ci[1] - result.regret) / 1.96, 0.0013)
    assert result.regret == pytest.approx(regret, abs=3 * error)
    assert result.utility_variance == pytest.approx(variance, rel=0.12)
    assert result.warning is None


def suited(name):
    other = "factory" if name in SLOT_AGENTS else "paper"
    if "utility" not in (aims := AGENTS[name]().made_for or ["utility"]):
        other = f"{aims[0]}-fading"
    return wtgym.load_scenario("fading" if name.endswith("belief") else other, horizon=45)


@pytest.mark.slow
@pytest.mark.parametrize("name", AGENTS)
def test_an_agent_plays_a_plain_loop_exactly_as_it_plays_a_batch(name):
    results = wtgym.compare([name], suited(name), runs=3)
    agent = AGENTS[name]()
    assert [play(agent, suited(name), seed)["utility"] for seed in results.seeds] == [
        *results[name].utilities
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", AGENTS)
def test_an_agent_starts_afresh_in_a_lane_that_is_reset(name):
    agent = AGENTS[name]()
    envs = gym.make_vec(
        env_of(agent), 2, scenario=suited(name), action_mode="scores", observation_mode=mode_of(agent)
    )
    observations, _ = envs.reset(seed=0)
    agent.reset(suited(name))
    for step in range(13 + 45 * (suited(name).slots if name in SLOT_AGENTS else 1)):
        observations, *_, info = envs.step(agent.act(envs.view(observations)))
        if step == 12:
            observations, _ = envs.reset(seed=50, options={"reset_mask": np.array([False, True])})
    assert info["utility"][1] == play(AGENTS[name](), suited(name), 51)["utility"]


def test_round_robin_rotates():
    env, agent = gym.make("WTBid-v0", scenario=Scenario([1] * 3, 3)).unwrapped, wtagents.RoundRobin()
    observation, orders = env.reset(seed=0)[0], []
    agent.reset(env.scenario)
    for _ in range(4):
        observation, *_, info = env.step(agent.act(env.view(observation)))
        orders.append(info["slot_client"].tolist())
    assert orders == [[0, 1, 2], [1, 2, 0], [2, 0, 1], [0, 1, 2]]


def test_wt_is_the_transmission_time_policy_with_a_of_one_over_the_bid():
    scenario = wtgym.load_scenario("paper-convergence")
    general = play(wtagents.TransmissionTime(a=1 / scenario.bid), scenario, 0)
    assert general["utility"] == play(wtagents.WTNoBid(), scenario, 0)["utility"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["time-debt", "delivery-debt"])
def test_debt_policies_meet_feasible_targets(name):
    scenario = Scenario([0.4, 0.9, 0.6], 3, horizon=5000, target=[0.15, 0.9, 0.75])
    assert (wtgym.compare([name], scenario, runs=10)[name].delivery_ratios > scenario.target).all()


@pytest.mark.slow
def test_wt_bid_nears_the_optimum_of_a_users_utility():
    scenario = Scenario([0.5, 0.7, 0.9], 2, horizon=2000, utility=Saturating([3, 1, 2]))
    results = wtgym.compare([wtagents.WTBid(step=0.2), "wt-nobid"], scenario, runs=20)
    assert abs(results["WTBid"].regret) < 0.01 < 0.1 < results["wt-nobid"].regret


def test_a_clients_bid_depends_on_its_own_values_alone():
    clients = wtagents.BiddingClients(PowerUtility(2, 0.5), step=0.5)
    # Price 4 buys q = 0.25 for a bid of 1; price 1 would buy q = 4, and is capped; 0 counts as 0.001.
    assert clients.rebid([2, 0.5, 1], [0.5, 0.5, 0]) == pytest.approx([1.5, 0.75, 0.502])


def test_bids_that_do_not_settle_are_reported():
    results = wtgym.compare({"hasty": wtagents.WTBid(step=0.8)}, runs=50)
    assert "had not settled" in results["hasty"].warning
    assert "Warning from hasty" in str(results)


def test_the_belief_is_the_posterior_over_all_paths_of_the_channel():
    fading = wtgym.Fading(bad=0.2, to_bad=0.3, to_good=0.1)
    env = gym.make("WTBid-v0", scenario=Scenario([0.8], 3, conditions=fading))
    agent = wtagents.GradientBelief()
    observation, seen = env.reset(seed=3)[0], []
    agent.reset(env.unwrapped.scenario)
    for _ in range(7):
        observation, *_, info = env.step(agent.act(env.unwrapped.view(observation)))
        seen.append((info["delivered"][0], info["attempts"][0] - info["delivered"][0]))
    agent.act(env.unwrapped.view(observation))
    chance = np.zeros(2)
    for path in itertools.product([0, 1], repeat=8):
        weight = [0.75, 0.25][path[0]]
        for (now, then), (successes, failures) in zip(itertools.pairwise(path), seen, strict=True):
            p = [0.2, 0.8][now]
            weight *= p**successes * (1 - p) ** failures * [[0.9, 0.1], [0.3, 0.7]][now][then]
        chance[path[-1]] += weight
    assert agent.belief == pytest.approx(chance[1] / chance.sum())


@pytest.mark.slow
def test_the_strong_baselines_and_the_learned_access_point_meet_their_marks_on_paper():
    results = wtgym.compare(["wt-bid-tuned", "gradient-bayes", "ppo-bids"], runs=1000, seed=5)
    assert results["ppo-bids"].regret_ci[1] <= results["wt-bid-tuned"].regret <= 0.065
    assert results["gradient-bayes"].regret <= 0.031


def test_gradient_bayes_pools_like_clients_and_trusts_unlike_ones_own_counts():
    def estimates(reliability):
        env = gym.make("WTBid-v0", scenario=Scenario(reliability, slots=100))
        env.reset(seed=0)
        view = env.view([env.step(np.zeros(20))[0] for _ in range(30)][-1])
        rules = wtagents.GradientBayes(), wtagents.Gradient()
        return np.divide(*(np.abs(rule.reliability(view) - reliability).mean() for rule in rules))

    assert estimates(np.full(20, 0.7)) < 0.6 < 0.85 < estimates(np.linspace(0.2, 1, 20)) < 1.1
