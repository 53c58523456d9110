"""What ns-3 does with the attempts, against the slot model and against closed forms."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation
from hypothesis import given, settings
from hypothesis import strategies as st

import wtgym
from wtgym import Radio, Scenario, Traffic
from wtgym.ns3.backend import Ns3
from wtgym.sim.slot_simulator import slot_model
from wtgym.task.control import Task

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("needs_ns3")]


class InOrder(wtgym.Agent):
    def act(self, view):
        return -np.arange(view.clients, dtype=float) + 0 * view.waiting


class InOrderBySlot(InOrder):
    decides = "slot"


class FirstWaiting(InOrderBySlot):
    def act(self, view):
        return (view.waiting > 0).argmax(axis=-1)


def played(scenario, backend, lanes=1, seed=0):
    """Each period's outcome under the ordering 0, 1, 2, …, and the simulator."""
    plain = (
        scenario.replace(reliability=np.ones(scenario.clients), conditions=()) if scenario.radio else scenario
    )
    sim = backend(plain, lanes, Task(), plain.slots)
    sim.reset(sim.all_lanes, map(np.random.default_rng, range(seed, seed + lanes)))
    ranks, outcomes = np.tile(np.arange(scenario.clients, dtype=np.int32), (lanes, 1)), []
    for _ in range(scenario.horizon):
        sim.renew_outcome(filled=False)
        sim.step(ranks, sim.all_lanes)
        outcomes.append(sim.outcome)
    return outcomes, sim


def on_ns3(scenario, lanes=1, seed=0, **options):
    with Ns3.of(scenario).simulators(**options) as backend:
        outcomes, sim = played(scenario, backend, lanes, seed)
    return (
        np.array([out.slot_client for out in outcomes]),
        np.array([out.slot_success for out in outcomes]),
        sim,
    )


def test_a_fixed_ordering_matches_its_exact_ratios_and_32_attempts_fit():
    paper = wtgym.load_scenario("paper", horizon=200)
    result = wtgym.compare({"wt-bid": InOrder}, paper, runs=4, ns3=True)["wt-bid"]
    exact = wtgym.theory.ordering_ratios(paper, np.arange(30))
    assert (
        np.abs(result.delivery_ratios - exact) <= 3.5 * np.sqrt(exact * (1 - exact) / 800) + 1 / 800
    ).all()
    counts = result.frame_counts
    assert counts["frames"] == counts["attempts"] == 32 * 800
    assert counts["received"] == counts["acknowledged"] == pytest.approx(800 * result.delivery_ratios.sum())
    lost = counts["frames"] - counts["acknowledged"]
    assert counts["busy_us"] == pytest.approx(598 * counts["acknowledged"] + 607 * lost, rel=1e-4)


@pytest.mark.parametrize("fading", [None, {"fading": "jakes", "doppler_hz": 30}, {"fading": "nakagami"}])
def test_one_seed_gives_one_result_whatever_shares_its_process_and_the_draws_are_ns3s(monkeypatch, fading):
    slots = wtgym.load_scenario("tiny", horizon=30)
    tiny = slots.replace(conditions=Radio([120] * 5, **fading)) if fading else slots
    monkeypatch.setattr("os.sched_getaffinity", lambda process: {0})
    _, together, _ = on_ns3(tiny, lanes=3)
    monkeypatch.setenv("NS_GLOBAL_VALUE", "RngSeed=9")
    assert (on_ns3(tiny, seed=2)[1][:, 0] == together[:, 2]).all()
    assert (together[:, 0] != together[:, 1]).any()
    assert (together != [out.slot_success for out in played(slots, slot_model, 3)[0]]).any()


@pytest.mark.parametrize(
    "scenario",
    [
        wtgym.load_scenario("tiny", horizon=25),
        wtgym.load_scenario("factory-fading", horizon=6),
        Scenario(slots=4, conditions=Radio([100, 120, 130], fading="nakagami"), horizon=25),
    ],
    ids=["given", "traffic", "physical"],
)
def test_periods_slots_and_wrappers_play_one_ordering_alike(scenario):
    scores = -np.arange(scenario.clients, dtype=np.float32)
    env = gym.make("WTSlot-v0", scenario=wtgym.measure_links(scenario), action_mode="scores")
    wrapped = wtgym.Wrapped(lambda frames: scores, FrameStackObservation(env, 2))
    agents = {"wt-bid": InOrder, "scores": InOrderBySlot, "clients": FirstWaiting, "wrapped": wrapped}
    first, *others = wtgym.compare(agents, scenario, runs=2, ns3=True).values()
    assert len(others) == 3
    for result in others:
        assert result.utilities == pytest.approx(first.utilities)
        assert result.frame_counts == pytest.approx(first.frame_counts)


@pytest.mark.parametrize("traffic", [None, Traffic([2, 4, 4], deadline=[1, 3, 6])])
def test_a_policy_whose_env_has_room_for_more_slots_plays_only_the_scenarios(traffic):
    scenario = Scenario([0.3, 0.4, 0.5], 4, horizon=20, traffic=traffic)
    env = gym.make("WTBid-v0", scenario=wtgym.RandomScenarios(3))
    wrapped = wtgym.Wrapped(lambda frames: -np.arange(3.0), FrameStackObservation(env, 2))
    results = wtgym.compare({"wt-bid": InOrder, "wrapped": wrapped}, scenario, runs=2, ns3=True)
    assert results["wrapped"].utilities == pytest.approx(results["wt-bid"].utilities)


@settings(max_examples=15)
@given(st.data())
def test_on_links_that_are_sure_or_dead_the_observations_are_the_slot_models(data):
    clients = data.draw(st.integers(1, 4))

    def each(strategy):
        return data.draw(st.lists(strategy, min_size=clients, max_size=clients))

    trace = wtgym.Trace([each(st.sampled_from([0, 1])) for _ in range(3)], loop=True)
    traffic = Traffic(each(st.sampled_from([2, 4])), each(st.integers(1, 7)), each(st.integers(0, 1)), 0.8)
    scenario = Scenario(
        np.ones(clients),
        4,
        horizon=40,
        conditions=(trace, wtgym.BernoulliArrivals(0.9)),
        traffic=data.draw(st.sampled_from([None, traffic])),
    )
    with Ns3.of(scenario).simulators() as backend:
        ours = played(scenario, backend, 2)[0]
    for out, expected in zip(ours, played(scenario, slot_model, 2)[0], strict=True):
        assert out.observation == pytest.approx(expected.observation, abs=1e-5)


def test_every_shipped_agent_plays():
    for name, horizon in (("tiny", 3), ("factory", 2)):
        slots, ns3 = (wtgym.compare(None, name, runs=2, horizon=horizon, ns3=flag) for flag in (False, True))
        assert (list(ns3), ns3.failed, ns3.optimum) == (list(slots), {}, slots.optimum)
        assert all(result.frame_counts["frames"] for result in ns3.values())


@pytest.mark.parametrize("rate", [1, 2, 5.5, 11])
def test_a_slot_just_holds_an_attempt_at_each_rate(rate):
    longest = 0
    for power in (50, -50):  # Every frame gets through, or none.
        radio = Radio([1000] * 40, data_rate=rate, payload=333, tx_power_dbm=power, path_loss_exponent=2)
        served, success, sim = on_ns3(Scenario(conditions=radio, horizon=3))
        assert (served >= 0).all()
        assert (success == (power > 0)).all()
        longest = max(longest, sim.frame_counts()["busy_us"] / served.size)
    assert radio.slot_us - 11 < longest <= radio.slot_us


def test_a_packet_whose_ack_is_lost_is_not_delivered_and_late_attempts_cost_slots():
    scenario = Scenario(conditions=Radio([120] * 30, fading="nakagami"), horizon=60)
    served, success, sim = on_ns3(scenario)
    counts = sim.frame_counts()
    assert counts["received"] > 1.2 * counts["acknowledged"] == 1.2 * success.sum()
    assert counts["crowded_out"] == (served < 0).sum() > 0
    assert counts["frames"] == (served >= 0).sum()
    assert not sim.luck.any()


def test_under_rayleigh_fading_the_log_of_reliability_grows_with_path_loss():
    # A frame gets through if the fade leaves it above a threshold, so p = exp(−c · distance³).
    radio = Radio([80, 80 * 3 ** (1 / 3), 1000], fading="jakes", doppler_hz=1)
    near, far, dead = wtgym.measure_links(Scenario(conditions=radio)).reliability
    assert 0.5 < near < 0.9
    assert far == pytest.approx(near**3, abs=0.04)
    assert dead < 1e-3


def test_fading_that_is_slower_than_the_run_has_the_measured_mean_from_its_start():
    slow = {"fading": "jakes", "doppler_hz": 0.05, "period_ms": 400}
    [mean] = wtgym.measure_links(Scenario(conditions=Radio([70], **slow))).reliability
    # Each client gets one slot, since its packet is due then.
    traffic = Traffic(600, deadline=1, offset=np.arange(0, 600, 2))
    _, _, sim = on_ns3(Scenario(conditions=Radio([70] * 300, **slow), traffic=traffic, horizon=1), lanes=3)
    assert sim.deliveries.mean() == pytest.approx(mean, abs=0.04)  # From time 0, it would be 0.13 lower.


def test_losses_cluster_less_as_the_doppler_rate_grows():
    def after_a_loss(doppler):
        radio = Radio([110] * 8, fading="jakes", doppler_hz=doppler)
        served, success, _ = on_ns3(Scenario(slots=8, conditions=radio, horizon=150), lanes=2)
        return success[..., 1:][(served[..., 1:] >= 0) & (served[..., :-1] >= 0) & ~success[..., :-1]].mean()

    assert after_a_loss(5) < 0.05 < 0.15 < after_a_loss(300)


@pytest.mark.parametrize("fading", [{"fading": "jakes", "doppler_hz": 40}, {"fading": "nakagami"}])
def test_that_bystanders_hear_nothing_changes_no_ratio(fading):
    scenario = Scenario(slots=5, conditions=Radio([70, 90, 100, 120], **fading), horizon=300)
    aimed, stock = (
        on_ns3(scenario, 4, overhear=flag)[2].deliveries.mean(axis=0) / 300 for flag in (False, True)
    )
    assert 0.1 < aimed.min() < 0.9
    assert aimed == pytest.approx(stock, abs=0.02 if "doppler_hz" in fading else 0.06)
