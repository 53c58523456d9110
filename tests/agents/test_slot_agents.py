import json
import shutil
import tomllib

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings

import wtagents
import wtgym
from oracles import ROOT, assert_same, traffic_scenarios
from wtgym import Scenario, Traffic

FACTORY = wtgym.load_scenario("factory", horizon=30)


@pytest.mark.slow
def test_optimals_regret_falls_toward_zero_with_the_horizon():
    scenario = Scenario(
        [0.6, 0.8, 0.5],
        utility=wtgym.PowerUtility([1, 2, 3]),
        traffic=Traffic([2, 4, 4], [1, 6, 3], [0, 1, 3]),
    )
    short, long = (wtgym.compare("optimal", scenario, horizon=h, runs=100)["optimal"] for h in (20, 1000))
    assert short.regret_ci[0] > 0.02
    assert long.regret_ci[0] < 0.004 > long.regret > -0.002


@pytest.mark.slow
def test_on_the_factory_planning_beats_the_simple_rules():
    results = wtgym.compare(None, FACTORY, runs=30, horizon=200)
    regret = {name: result.regret for name, result in results.items()}
    assert not results.failed
    assert max(regret["slot-index"], regret["ppo-slot"]) < 0.7 * regret["lead-time"]
    assert regret["lead-time"] < regret["wt-bid"] < regret["earliest-deadline"] < regret["rand"]
    assert all(result.regret_ci[1] > 0 for result in results.values())


@pytest.mark.slow
def test_slot_belief_gains_on_any_ordering():
    results = wtgym.compare(["slot-belief", "gradient-belief"], "fading", runs=10, horizon=200)
    assert results["slot-belief"].utility > results["gradient-belief"].utility + 3


class Fixed(wtgym.Agent):
    def __init__(self, decides):
        self.decides = decides

    def act(self, view):
        return np.broadcast_to(np.arange(view.clients) % 3.0, view.attempts.shape)


@pytest.mark.slow
@given(traffic_scenarios(most_clients=9))
@settings(max_examples=12)
def test_a_period_agents_ordering_is_held_and_counted_alike(scenario):
    scenario = scenario.replace(horizon=8, conditions=wtgym.BernoulliArrivals(0.9))
    for network in (scenario, scenario.replace(traffic=None)):
        held, each = wtgym.compare([Fixed("period"), Fixed("slot")], network, runs=3).values()
        for field in ("utilities", "mean_delay", "delay_p99", "longest_loss_run", "mean_age"):
            assert_same(getattr(held, field), getattr(each, field))
        assert held.regrets == pytest.approx(each.regrets)


def test_a_period_agent_sees_the_slots_of_its_period():
    class Watching(Fixed):
        def act(self, view):
            seen.append(view)
            return super().act(view)

    seen, scenario = [], Scenario([1, 1], horizon=2, traffic=Traffic([2, 4], 1, [0, 1]))
    wtgym.compare(Watching("period"), scenario, runs=2)
    last = seen[-1]
    assert (last.slot_client[0].tolist(), last.delivered[0].tolist()) == ([0, 1, 0, -1], [2, 1])
    assert last.delivery_ratios[0].tolist() == [1, 1]


def test_delay_and_age_count_from_a_packets_own_arrival():
    scenario = Scenario([1, 1], horizon=1000, traffic=Traffic(4, [1, 8], 3))
    result = wtgym.compare("earliest-deadline", scenario, runs=2)["earliest-deadline"]
    assert result.mean_delay.tolist() == [1, 2]
    assert result.mean_age == pytest.approx([3, 4], abs=0.01)


@pytest.mark.slow
def test_a_function_a_class_and_a_wrapped_policy_score_as_a_hand_written_loop():
    env = gym.make("WTSlot-v0", scenario=FACTORY)

    def most_valuable(observation):
        view = env.view(observation)
        return np.argmax(np.where(view.waiting > 0, view.log_marginal_utility, -np.inf), axis=-1)

    class Mine(wtgym.Agent):
        decides = "slot"

        def act(self, view):
            return most_valuable(view.observation)

    stacked = wtgym.Wrapped(
        lambda frames: most_valuable(frames[-1]), gym.wrappers.FrameStackObservation(env, 2)
    )
    results = wtgym.compare(
        [most_valuable, Mine, stacked, wtgym.Wrapped(most_valuable, lambda e: e)], FACTORY, runs=3
    )
    by_hand = []
    for seed in results.seeds:
        observation, info = env.reset(seed=seed)
        for _ in range(600):
            observation, *_, info = env.step(most_valuable(observation))
        by_hand.append(info["utility"])
    assert [result.utilities.tolist() for result in results.values()] == [by_hand] * 4
    assert all("each slot" in result.told for result in results.values())


def test_a_function_for_the_other_env_is_told_how_to_say_so():
    def first(observation):
        return 0

    with pytest.warns(RuntimeWarning, match='decides = "slot"'):
        wtgym.compare(first, "tiny", runs=2)
    first.decides = "slot"
    assert wtgym.compare(first, "tiny", runs=2, horizon=50)["first"].delivery_ratios[1:].sum() == 0


def test_a_changed_slot_agent_is_refused_its_stored_results(tmp_path):
    wtgym.compare({"mine": wtagents.LeadTime()}, FACTORY, runs=2, out=tmp_path)
    assert wtgym.compare({"mine": wtagents.LeadTime()}, FACTORY, runs=2, out=tmp_path).bound == "optimum"
    with pytest.raises(wtgym.InputError, match="does not play as it did"):
        wtgym.compare({"mine": wtagents.EarliestDeadline()}, FACTORY, runs=2, out=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        Scenario([0.9] * 3, traffic=Traffic(2, 4)),
        Scenario([0.9] * 3, traffic=Traffic(2, 4, [0, 1, 1])),
        Scenario([0.8] * 5, traffic=Traffic(4, 4, [0, 1, 2, 3, 3])),
        Scenario([1, 1, 1], traffic=Traffic([1, 2, 3], [2, 3, 4])),
    ],
)
def test_optimal_reaches_the_optimum_when_packets_wait_across_periods(scenario):
    assert abs(wtgym.compare("optimal", scenario, horizon=1500, runs=20)["optimal"].regret) < 0.005


@pytest.mark.parametrize("kind", ["slot-set", "slot-mlp"])
def test_frozen_slot_policies_act_as_they_did(kind):
    sample = json.loads((ROOT / "tests/frozen/policy-1-slot.json").read_text())
    agent = wtagents.load_policy(ROOT / f"tests/frozen/policy-1-{kind}.npz")
    assert agent.act(wtgym.SlotView(np.array(sample["observation"], np.float32), 3)) == pytest.approx(
        sample[kind], abs=1e-5
    )


def test_a_frozen_folder_with_traffic_opens_and_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/frozen/sweep-2-traffic", tmp_path / "out")
    (stored,) = wtgym.load_results(folder).values()
    scenario = ROOT / "tests/frozen/scenario-1-traffic.toml"
    resumed = wtgym.compare(["lead-time", "wt-bid"], scenario, horizon=6, runs=3, out=folder)
    for name, result in stored.items():
        assert (resumed[name].regret, resumed[name].overall) == (
            pytest.approx(result.regret, abs=1e-5),
            result.overall,
        )


def test_ppo_slot_was_trained_on_sampled_traffic_at_a_discount_above_zero():
    recipe = wtagents.load_policy(ROOT / "agents/wtagents/learned/weights/ppo-slot.npz").card["recipe"]
    assert recipe == recipe | tomllib.loads((ROOT / "train/wttrain/recipes/ppo-slot.toml").read_text())
    assert (bool(recipe["scenario"]["cycles"]), recipe["hyperparameters"]["gamma"] > 0) == (True, True)


def test_only_choosing_a_client_with_no_packet_is_warned_of():
    def chooser(choose, mode="full"):
        members = {"decides": "slot", "observation_mode": mode, "act": lambda self, view: choose(view)}
        return type("Chooser", (wtgym.Agent,), members)

    agents = {
        "idle": chooser(lambda view: view.slots_left.argmin(-1)),
        "idle on outcomes": chooser(lambda view: view.slots_left.argmin(-1), "outcomes"),
        "waiting": chooser(lambda view: view.waiting.argmax(-1)),
        "scores": chooser(lambda view: -view.slots_left),
        **{name: name for name in ("optimal", "slot-index", "ppo-slot")},
    }
    light = wtgym.Scenario([0.9, 0.8], traffic=wtgym.Traffic(cycle=[4, 8], deadline=[2, 6]))
    results = wtgym.compare(agents, light, runs=2, horizon=10)
    assert {name for name in agents if "no packet" in (results[name].warning or "")} == {
        "idle",
        "idle on outcomes",
    }
    with pytest.warns(RuntimeWarning, match="leave out its last axis"):
        wtgym.compare(
            [chooser(lambda view: view.waiting.argmax(-1, keepdims=True))], light, runs=2, horizon=1
        )
