import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

import wtagents
import wtgym
from oracles import Saturating
from wtgym import PowerUtility, Scenario
from wtgym.envs.spaces import observation_space, task_with
from wtgym.task.control import Task

ENVS, MODES = ["WTBid-v0", "WTSlot-v0"], ["bids", "outcomes"]
TINY = wtgym.load_scenario("tiny", horizon=40)


def trajectory(name, scenario, mode, steps, seed=0):
    env = gym.make(name, scenario=scenario, action_mode="scores", observation_mode=mode)
    actions = np.random.default_rng(seed).uniform(-1, 1, (steps, scenario.clients))
    return env.view(np.array([env.reset(seed=seed)[0], *(env.step(action)[0] for action in actions)]))


@pytest.mark.parametrize(("name", "first_rebid"), [("WTBid-v0", 1), ("WTSlot-v0", TINY.slots)])
@pytest.mark.parametrize("other", [PowerUtility([9, 1, 1, 5, 2], 0.1), Saturating(np.arange(1.0, 6))])
def test_scenarios_that_differ_only_in_utilities_give_the_same_bids_observations_until_the_first_rebid(
    name, first_rebid, other
):
    ours, theirs = (trajectory(name, s, "bids", 20) for s in (TINY, TINY.replace(utility=other)))
    assert (ours.observation[:first_rebid] == theirs.observation[:first_rebid]).all()
    assert (ours.log_bid[first_rebid] != theirs.log_bid[first_rebid]).any()
    # From then on, the utilities show in nothing but the bids.
    differing = copy.copy(ours)
    differing.observation = ours.observation != theirs.observation
    for part in ("log_bid", "log_previous_bid", "log_price"):
        getattr(differing, part)[:] = False
    assert not differing.observation.any()


def test_a_clients_bid_is_its_selfish_response_to_its_own_price():
    weight, exponent, bids = np.array([3, 1, 2, 1, 2.0]), 0.5, np.array([1, 2, 3, 0.5, 1])
    view = trajectory("WTBid-v0", TINY.replace(bid=bids), "bids", 30)
    assert np.exp(view.log_bid[0]) == pytest.approx(bids)
    for t in range(1, 31):
        price = bids / np.where(view.delivery_ratios[t] > 0, view.delivery_ratios[t], 0.3)
        best = np.where(price < weight, weight, price * (weight / price) ** (1 / (1 - exponent)))
        assert np.exp(view.log_previous_bid[t]) == pytest.approx(bids, rel=1e-4)
        bids = 0.65 * bids + 0.35 * best
        assert np.exp(view.log_bid[t]) == pytest.approx(bids, rel=1e-4)
        smoothed = (view.delivery_ratios[t] * t + 0.5) / (t + 1)
        assert np.exp(view.log_price[t]) == pytest.approx(bids / smoothed, rel=1e-4)


@pytest.mark.parametrize("scenario", [TINY, TINY.replace(utility=Saturating(np.arange(1.0, 6)))])
def test_wt_bid_tuned_is_wt_bid_with_other_settings(scenario):
    agents = wtagents.WTBid(interval=1, step=0.35, zero_ratio=0.3, capped=False), wtagents.WTBidTuned()
    envs = [gym.make("WTBid-v0", scenario=scenario, observation_mode=a.observation_mode) for a in agents]
    seen = [env.reset(seed=0)[0] for env in envs]
    for agent in agents:
        agent.reset(scenario)
    for _ in range(scenario.horizon):
        by_hand, tuned = (a.act(env.view(o)) for a, env, o in zip(agents, envs, seen, strict=True))
        assert tuned == pytest.approx(by_hand, rel=1e-4)
        seen = [env.step(tuned)[0] for env in envs]


def test_outcomes_hold_nothing_of_earlier_periods():
    scenario, seen = Scenario([1, 1, 1], slots=2, utility=PowerUtility([1, 2, 3], [0, 0.2, 0.4])), {}
    for mode in ("outcomes", "full"):
        for first in ([0, 1, 2], [2, 1, 0]):
            env = gym.make("WTBid-v0", scenario=scenario, action_mode="order", observation_mode=mode)
            env.reset(seed=0)
            env.step(first)
            seen.setdefault(mode, []).append(env.view(env.step([1, 0, 2])[0]))
    assert (seen["full"][0].observation != seen["full"][1].observation).any()
    one, other = seen["outcomes"]
    assert (one.observation == other.observation).all()
    assert (one.delivered.tolist(), one.slot_client.tolist()) == ([1, 1, 0], [1, 0])
    assert (np.exp(one.log_weight), one.exponent) == (pytest.approx([1, 2, 3]), pytest.approx([0, 0.2, 0.4]))


@pytest.mark.parametrize("name", ENVS)
@pytest.mark.parametrize("mode", MODES)
def test_a_mode_changes_no_dynamics_and_shows_no_reports(name, mode):
    scenario = wtgym.load_scenario("fading")
    full, hidden = (trajectory(name, scenario, m, 70) for m in ("full", mode))
    assert (full.delivered == hidden.delivered).all()
    assert (
        trajectory(name, scenario.replace(report_channels=True), mode, 70).observation == hidden.observation
    ).all()
    with pytest.raises(AttributeError, match=r"has no 'log_marginal_utility'\. Its parts are attempts"):
        _ = hidden.log_marginal_utility


@pytest.mark.parametrize("name", ENVS)
@pytest.mark.parametrize("mode", MODES)
def test_gymnasium_accepts_the_env_and_it_survives_pickling_and_json(name, mode):
    env = gym.make(name, scenario=TINY, observation_mode=mode)
    check_env(env, skip_render_check=True)
    for _ in range(9):
        env.step(action := env.action_space.sample())
    assert (pickle.loads(pickle.dumps(env)).step(action)[0] == env.step(action)[0]).all()
    assert gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())).observation_mode == mode
    with pytest.raises(AttributeError, match="cannot be changed"):
        env.observation_mode = "full"


@pytest.mark.slow
@pytest.mark.parametrize("name", ENVS)
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("autoreset", ["NextStep", "SameStep"])
def test_the_vector_env_equals_single_envs_across_autoresets(name, mode, autoreset):
    sampler = wtgym.RandomScenarios(
        3, horizon=(2, 6), fading=0.5, traffic=0.5, cycles=(1, 2) * (name == "WTSlot-v0")
    )
    arguments = {"scenario": sampler, "observation_mode": mode}
    native = gym.make_vec(name, 3, autoreset_mode=autoreset, **arguments)
    plain = gym.vector.SyncVectorEnv(
        [lambda: gym.make(name, **arguments)] * 3, autoreset_mode=native.autoreset_mode
    )
    native.action_space.seed(0)
    assert (native.reset(seed=4)[0] == plain.reset(seed=4)[0]).all()
    endings = 0
    for _ in range(150):
        ours, theirs = native.step(actions := native.action_space.sample()), plain.step(actions)
        np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-6, atol=1e-6)
        assert ours[0] in native.observation_space
        endings += ours[3].sum()
        for lane in np.flatnonzero(ours[4].get("_final_obs", [])):
            np.testing.assert_allclose(
                ours[4]["final_obs"][lane], theirs[4]["final_obs"][lane], rtol=1e-6, atol=1e-6
            )
    assert endings > 3


@settings(max_examples=40)
@given(st.integers(1, 12), st.integers(1, 60))
def test_a_space_names_its_env_and_mode_even_where_sizes_coincide(clients, slots):
    for decides in ("period", "slot"):
        for mode in ("full", *MODES):
            task = Task(decides, mode)
            assert task_with(observation_space(task, clients, slots), clients) == (task, slots)


def test_outcomes_refuse_a_utility_that_has_no_such_parameters():
    own = TINY.replace(utility=Saturating(np.ones(5)))

    class Sampler:
        clients, max_slots = 5, 4

        def sample(self, rng):
            return own

    for attempt in (
        lambda: gym.make("WTBid-v0", scenario=own, observation_mode="outcomes"),
        lambda: gym.make("WTBid-v0", scenario=Sampler(), observation_mode="outcomes").reset(),
        lambda: gym.make_vec("WTBid-v0", 2, scenario=TINY, observation_mode="outcomes").reset(
            options={"scenario": own}
        ),
        lambda: wtgym.compare("ppo-memory", own),
    ):
        with pytest.raises(wtgym.UnsupportedScenario, match="a Saturating is not"):
            attempt()
    with pytest.raises(wtgym.InputError, match="Did you mean 'bids'"):
        gym.make("WTBid-v0", observation_mode="bid")
