import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wtgym
from oracles import Disguised, scenarios
from wtgym import Scenario


@pytest.mark.slow
@given(scenarios(), st.integers(0, 1000), st.booleans())
def test_every_period_follows_the_model_and_the_observation_its_definitions(scenario, seed, bursty):
    scenario = scenario.replace(conditions=[wtgym.BernoulliArrivals(0.6)] * bursty)
    env = gym.make("WTBid-v0", scenario=scenario, action_mode="order").unwrapped
    observation, _ = env.reset(seed=seed)
    env.action_space.seed(seed)
    deliveries, used, recent_deliveries, recent_used = np.zeros((4, scenario.clients))
    total = 0
    for t in range(1, scenario.horizon + 1):
        order = env.action_space.sample()
        queue = [n for n in order if env.view(observation).waiting[n]]
        observation, reward, terminated, truncated, info = env.step(order)
        attempts, delivered = np.zeros((2, scenario.clients))
        for client, success in zip(info["slot_client"], info["slot_success"], strict=True):
            assert client == (queue[0] if queue else -1)
            attempts[client] += client >= 0
            if success:
                delivered[queue.pop(0)] = 1
        deliveries, used, total = deliveries + delivered, used + attempts, total + reward
        recent_deliveries, recent_used = 0.7 * recent_deliveries + delivered, 0.7 * recent_used + attempts
        estimate = (deliveries + 1) / (used + 2)
        expected = {
            "attempts": attempts,
            "delivered": delivered,
            "delivery_ratios": deliveries / t,
            "slots_per_period": used / t,
            "estimated_reliability": estimate,
            "recent_reliability": (recent_deliveries + estimate) / (recent_used + 1),
            "log_marginal_utility": np.log(scenario.utility.marginal((deliveries + 0.5) / (t + 1))),
            "reported_reliability": 0 * used,
            "slot_client": info["slot_client"],
            "slot_success": info["slot_success"],
            "age": [np.log1p(t)],
        }
        for name, value in expected.items():
            np.testing.assert_allclose(getattr(env.view(observation), name), value, rtol=1e-6, atol=1e-6)
            np.testing.assert_array_equal(info.get(name, value), value)
        counted = np.where((deliveries == 0) & (scenario.utility.exponent <= 0), 0.5, deliveries)
        assert info["utility"] == pytest.approx(
            scenario.utility.value(counted / t).sum(), rel=1e-12, abs=1e-12
        )
        assert total / t == pytest.approx(info["utility"])
        assert observation in env.observation_space
        assert (terminated, truncated) == (False, t == scenario.horizon)


@pytest.mark.slow
@pytest.mark.parametrize("exponent", [-3, -1e-4, -1e-200, 0, 1e-200, 1e-9, 0.002, 0.999])
def test_utility_is_accurate_for_any_exponent_far_into_an_episode(exponent):
    scenario = Scenario([0.9, 0.5, 0.01], 3, horizon=12_000, utility=wtgym.PowerUtility(2, exponent))
    env, scores = gym.make("WTBid-v0", scenario=scenario), np.array([3.0, 2, 1])
    env.reset(seed=0)
    for _ in range(scenario.horizon):
        *_, info = env.step(scores)
    assert info["utility"] == pytest.approx(scenario.utility.value(info["delivery_ratios"]).sum(), rel=1e-11)


def test_a_fixed_ordering_delivers_the_exact_ratios():
    order = np.random.default_rng(0).permutation(30)
    envs = gym.make_vec("WTBid-v0", 400, action_mode="order")
    envs.reset(seed=0)
    for _ in range(500):
        *_, info = envs.step(np.tile(order, (400, 1)))
    exact = wtgym.theory.ordering_ratios("paper", order)
    error = np.sqrt(exact * (1 - exact) / 200_000)
    assert (np.abs(info["delivery_ratios"].mean(axis=0) - exact) <= 4 * error + 1e-5).all()


def test_the_channel_does_not_depend_on_the_action():
    outcomes = []
    for action_seed in (0, 1):
        env = gym.make("WTBid-v0", scenario=Scenario([0.5] * 12, 10))
        env.reset(seed=7)
        env.action_space.seed(action_seed)
        outcomes.append([env.step(env.action_space.sample())[4]["slot_success"] for _ in range(200)])
    np.testing.assert_array_equal(*outcomes)
    assert np.mean(outcomes) == pytest.approx(0.5, abs=0.04)


def test_ties_give_every_ordering_the_same_chance():
    envs = gym.make_vec("WTBid-v0", 600, scenario=Scenario([1] * 5, 5))
    envs.reset(seed=0)
    scores = np.tile([0.0, 1, -0.0, -1, 0], (600, 1))
    orders = np.concatenate([envs.step(scores)[4]["slot_client"] for _ in range(100)])
    seen, counts = np.unique(orders, axis=0, return_counts=True)
    assert (seen[:, [0, 4]] == [1, 3]).all()
    assert counts == pytest.approx([10_000] * 6, abs=400)


@pytest.mark.parametrize("clients", [1, 31, 33, 128, 129, 700])
@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_scores_are_ranked_as_they_are_at_any_size(clients, dtype):
    scores = (np.random.default_rng(0).normal(0, 50, 2 * clients).round(1)).astype(dtype)[::2]
    env = gym.make("WTBid-v0", scenario=Scenario([1] * clients, clients))
    env.reset(seed=0)
    served = env.step(scores)[4]["slot_client"]
    assert sorted(served) == list(range(clients))
    np.testing.assert_array_equal(scores[served], np.sort(scores)[::-1])
    scores[-1] = np.nan
    with pytest.raises(wtgym.InputError, match=f"client {clients - 1} is nan"):
        env.step(scores)


def test_float64_scores_keep_all_their_digits():
    env = gym.make("WTBid-v0", scenario=Scenario([1] * 9, 9))
    env.reset(seed=0)
    assert env.step(1 + np.arange(9) * 1e-15)[4]["slot_client"].tolist() == list(range(8, -1, -1))


@pytest.mark.slow
@given(scenarios())
def test_a_users_utility_gives_the_rewards_and_observations_of_its_power_twin(scenario):
    twins = [scenario, scenario.replace(utility=Disguised(scenario.utility))]
    ours, theirs = (gym.make("WTBid-v0", scenario=twin) for twin in twins)
    np.testing.assert_allclose(ours.reset(seed=0)[0], theirs.reset(seed=0)[0], atol=1e-6)
    for _ in range(scenario.horizon):
        first, second = (env.step(np.zeros(scenario.clients)) for env in (ours, theirs))
        np.testing.assert_allclose(first[0], second[0], atol=1e-6)
        assert first[1] == pytest.approx(second[1], abs=1e-9)
