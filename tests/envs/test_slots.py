import copy
import hashlib
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from hypothesis import given
from hypothesis import strategies as st

import wtgym
from oracles import Disguised, Saturating, assert_same, scenarios, traffic_scenarios
from wtgym import InputError, Scenario, Traffic

TRACE = wtgym.Trace(np.linspace(0, 1, 70).reshape(-1, 2), loop=True, random_start=True)
SOURCES = {
    "factory": wtgym.load_scenario("factory", horizon=2),
    "sampled": wtgym.RandomScenarios(
        9,
        capacity=(0.1, 0.4),
        horizon=(1, 3),
        cycles=(1, 2),
        deadline=(0.3, 3),
        arrival=(0.5, 1),
        fading=0.5,
        traffic=0.5,
        hopping=0.5,
    ),
    "own": Scenario(
        [1, 1], horizon=35, utility=Saturating([1, 2]), conditions=TRACE, traffic=Traffic([1, 2], 2)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("action_mode", ["client", "scores"])
@pytest.mark.parametrize("source", [*SOURCES.values(), "tiny", Scenario([0.5], 1)])
def test_gymnasiums_checker_has_nothing_to_say(action_mode, source):
    env = gym.make("WTSlot-v0", scenario=source, action_mode=action_mode)
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        check_env(env.unwrapped, skip_render_check=source is not SOURCES["factory"])


CONDITIONS = [(), wtgym.Fading(bad=0.1, to_bad=0.3, to_good=0.3), wtgym.BernoulliArrivals(0.6)]


@pytest.mark.slow
@given(scenarios(most_clients=10), st.sampled_from([*CONDITIONS, "trace"]), st.integers(0, 99))
def test_an_ordering_played_slot_by_slot_is_wtbids_trajectory_bit_for_bit(scenario, conditions, seed):
    rng = np.random.default_rng(seed)
    if conditions == "trace":
        conditions = wtgym.Trace(rng.random((5, scenario.clients)), loop=True)
        scenario = scenario.replace(horizon=40)
    scenario = scenario.replace(conditions=conditions, report_channels=True)
    periods, slots = (
        gym.make(name, scenario=scenario, action_mode="scores") for name in ("WTBid-v0", "WTSlot-v0")
    )
    periods.reset(seed=seed), slots.reset(seed=seed)
    for _ in range(scenario.horizon):
        scores = rng.integers(4, size=scenario.clients).astype(float)
        observation, reward, _, truncated, info = periods.step(scores)
        seen, rewards, _, ends, infos = zip(*(slots.step(scores) for _ in range(scenario.slots)), strict=True)
        for key in ("slot_client", "slot_success"):
            assert [step[key] for step in infos] == info[key].tolist()
        assert_same(
            [infos[-1]["utility"], infos[-1]["delivery_ratios"]], [info["utility"], info["delivery_ratios"]]
        )
        assert (sum(rewards), ends[-1], any(ends[:-1])) == (pytest.approx(reward, abs=1e-9), truncated, False)
        shared = slice(2 * scenario.clients, 9 * scenario.clients)
        np.testing.assert_allclose(seen[-1][shared], observation[shared], rtol=1e-6)


@pytest.mark.slow
@given(traffic_scenarios(most_clients=10), st.booleans(), st.integers(0, 99))
def test_the_env_follows_a_plain_model_of_queues(scenario, own_utility, seed):
    flows, utility, clients = scenario.flows, scenario.utility, np.arange(scenario.clients)
    env = gym.make(
        "WTSlot-v0", scenario=scenario.replace(utility=Disguised(utility) if own_utility else utility)
    )
    (observation, info), queues, total = env.reset(seed=seed), [[] for _ in clients], 0
    deliveries, rng = np.zeros(len(clients)), np.random.default_rng(seed)
    for t in range(scenario.horizon * scenario.slots):
        view, phase = env.view(observation), (t - flows.offset) % flows.cycle
        assert observation in env.observation_space
        for n in clients:
            arrived = phase[n] == 0 and view.backlog[n] % 2
            assert arrived or phase[n] or flows.arrival[n] < 1
            queues[n] = [born for born in queues[n] if t - born < flows.deadline[n]] + [t] * bool(arrived)
            assert view.backlog[n] == sum(2 ** ((t - born) // flows.cycle[n]) for born in queues[n])
            assert view.slots_left[n] == (queues[n][0] + flows.deadline[n] - t if queues[n] else 0)
        assert view.waiting.tolist() == list(map(len, queues))
        assert info["action_mask"].tolist() == env.action_masks().tolist() == list(map(bool, queues))
        assert (view.slot[0], view.next_arrival.tolist()) == (
            t % scenario.slots,
            (flows.cycle - phase).tolist(),
        )
        begun = np.maximum((t - flows.offset) // flows.cycle + 1, 1)
        worth = utility.marginal(np.minimum((deliveries + 0.5) / begun, 1)) / scenario.cycles
        assert view.log_marginal_utility == pytest.approx(np.log(worth), abs=1e-5)
        n = rng.choice(clients)
        observation, reward, _, truncated, info = env.step(n)
        assert info["slot_client"] == (n if queues[n] else -1)
        if info["slot_success"]:
            deliveries[n], queues[n] = deliveries[n] + 1, queues[n][1:]
        assert info["delivery_ratios"] == pytest.approx(deliveries / begun)
        total += reward
    ratios = (
        np.where((deliveries == 0) & (utility.exponent <= 0), 0.5, deliveries)
        / scenario.cycles
        / scenario.horizon
    )
    assert truncated
    assert [total / scenario.horizon, info["utility"]] == pytest.approx([utility.value(ratios).sum()] * 2)


def test_packets_arrive_at_their_rate_whatever_the_action():
    scenario = Scenario([0.5, 1], horizon=4000, traffic=Traffic(2, 1, arrival=[0.3, 0.8]))
    envs = gym.make_vec("WTSlot-v0", 2, scenario=scenario)
    envs.reset(seed=[1, 1])
    masks = np.array([envs.step(np.array([0, 1]))[4]["action_mask"] for _ in range(7999)])[1::2]
    assert (masks[:, 0] == masks[:, 1]).all()
    assert masks[:, 0].mean(axis=0) == pytest.approx([0.3, 0.8], abs=0.025)
    assert abs(np.corrcoef(masks[:, 0].T)[0, 1]) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("options", [{}, {"action_mode": "scores", "max_episode_steps": 7}])
def test_every_lane_is_a_single_env_in_every_autoreset_mode(mode, source, options):
    options = {"scenario": SOURCES[source], **options}
    native = gym.make_vec("WTSlot-v0", 19, autoreset_mode=mode, **options)
    sync = SyncVectorEnv([lambda: gym.make("WTSlot-v0", **options)] * 19, autoreset_mode=mode)
    assert (native.observation_space, native.action_space) == (sync.observation_space, sync.action_space)
    assert_same(native.reset(seed=11), sync.reset(seed=11))
    native.action_space.seed(0)
    for step in range(90):
        ours = native.step(actions := native.action_space.sample().round(1))
        assert_same(ours, sync.step(actions))
        assert_same(native.action_masks(), np.array(sync.call("action_masks")))
        if (mask := ours[3] & (mode is AutoresetMode.DISABLED) | (np.arange(19) == 2) & (step == 7)).any():
            assert_same(native.reset(options={"reset_mask": mask}), sync.reset(options={"reset_mask": mask}))


@pytest.mark.slow
@pytest.mark.parametrize("action_mode", ["client", "scores"])
def test_threads_and_copies_change_no_result(action_mode):
    envs = [gym.make_vec("WTSlot-v0", 2100, action_mode=action_mode, threads=n, horizon=1) for n in (1, 2)]
    for env in envs:
        env.reset(seed=0), env.step(np.zeros(env.action_space.shape, env.action_space.dtype))
    envs += [copy.deepcopy(envs[1]), pickle.loads(pickle.dumps(envs[1]))]
    for _ in range(25):
        actions = envs[0].action_space.sample()
        first, *others = (env.step(actions) for env in envs)
        assert_same(others, [first] * 3)


def test_its_trajectories_are_frozen():
    env, seen = gym.make("WTSlot-v0", scenario="factory-overload"), hashlib.sha256()
    env.reset(seed=0)
    for t in range(2000):
        info = env.step(t * t % 12)[4]
        seen.update(bytes([info["slot_client"] + 1, info["slot_success"]]) + info["action_mask"].tobytes())
    assert seen.hexdigest()[:16] == "c805b07f1f7157a4"


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (8, "is 8.*0 to 7"),
        (-1, "is -1"),
        (2**70, "index"),
        (1.0, 'action_mode="scores"'),
        (True, "type bool"),
        ([1, 2], "shape"),
    ],
)
def test_a_refused_action_names_its_cause_and_changes_nothing(action, message):
    env, twin = gym.make("WTSlot-v0"), gym.make("WTSlot-v0")
    with pytest.raises(ResetNeeded):
        env.step(0)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.step(action)
    assert_same(env.step(np.array(0, np.uint8)), twin.step(0))


def test_settings_take_effect_or_raise():
    env = gym.make("WTSlot-v0")
    other = Scenario([1] * 8, horizon=1, traffic=Traffic(3))
    env.reset(options={"scenario": other})
    assert [env.step(0)[3] for _ in range(3)] == [False, False, True]
    with pytest.raises(AttributeError, match="reset"):
        env.traffic = None
    with pytest.raises(InputError, match="Known: client, scores"):
        gym.make("WTSlot-v0", action_mode="order")
    with pytest.raises(InputError, match="other of WTBid-v0 and WTSlot-v0"):
        env.view(np.zeros(9 * 8 + 41))


@pytest.mark.slow
def test_a_frame_shows_the_period_so_far_and_names_a_bound():
    env = gym.make("WTSlot-v0", scenario=Scenario([1, 1], traffic=Traffic([2, 4])), render_mode="ansi")
    env.reset(seed=0), env.step(1), env.step(1), env.step(0)
    assert "and 3 slots" in env.render()
    assert "1+ . 0+ ." in env.render()
    env = gym.make("WTSlot-v0", scenario="factory-large", render_mode="ansi")
    env.reset()
    assert "relaxed bound" in env.render()
    assert "optimum" not in env.render()
