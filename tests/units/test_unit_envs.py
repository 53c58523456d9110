"""Several resource units in the envs, in files, in scoring and in training."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

import wtgym
from oracles import assert_same, scenarios, traffic_scenarios
from wtgym import Fading, InputError, RandomScenarios, Scenario, UnsupportedScenario
from wtgym.cli import main

FROZEN = Path(__file__).parents[1] / "frozen"
CONDITIONS = st.sampled_from([(), (Fading(bad=0.1, to_bad=0.3, to_good=0.3), wtgym.BernoulliArrivals(0.7))])


def with_units(base):
    return st.builds(
        lambda s, units, conditions, objective: s.replace(
            resource_units=units, conditions=conditions, objective=objective, horizon=4
        ),
        base,
        st.integers(2, 5),
        CONDITIONS,
        st.sampled_from([None, "age"]),
    )


@settings(max_examples=40)
@given(with_units(scenarios(10)), st.integers(0, 99))
def test_each_slot_of_a_period_serves_the_first_waiting_clients_of_the_ordering(scenario, seed):
    env, rng = gym.make("WTBid-v0", scenario=scenario, action_mode="order"), np.random.default_rng(seed)
    observation, units = env.reset(seed=seed)[0], scenario.resource_units
    for _ in range(scenario.horizon):
        order, waits = rng.permutation(scenario.clients), env.view(observation).waiting
        observation, *_, info = env.step(order)
        queue, attempts = [n for n in order if waits[n]], np.zeros(scenario.clients)
        slots = (info[key].reshape(scenario.slots, units) for key in ("slot_client", "slot_success"))
        for served, successes in zip(*slots, strict=True):
            assert served.tolist() == (queue + [-1] * units)[:units]
            attempts[queue[:units]] += 1
            queue = [n for n in queue if n not in served[successes]]
        assert info["attempts"].tolist() == attempts.tolist()
        assert info["delivered"].tolist() == [bool(waits[n]) and n not in queue for n in range(len(waits))]
        assert observation in env.observation_space


@settings(max_examples=40)
@given(with_units(traffic_scenarios(5) | scenarios(10)), st.integers(0, 99))
def test_a_slot_serves_the_highest_scores_among_clients_with_a_packet(scenario, seed):
    env, rng = gym.make("WTSlot-v0", scenario=scenario), np.random.default_rng(seed)
    (observation, info), units = env.reset(seed=seed), scenario.resource_units
    for _ in range(min(scenario.horizon * scenario.slots, 40)):
        scores, before = rng.random(scenario.clients), env.view(observation)
        best = [n for n in np.argsort(-scores) if info["action_mask"][n]][:units]
        observation, reward, *_, info = env.step(scores)
        assert info["slot_client"].tolist() == (best + [-1] * units)[:units]
        view = env.view(observation)
        assert np.flatnonzero(view.attempts).tolist() == sorted(best)
        assert np.flatnonzero(view.delivered).tolist() == sorted(info["slot_client"][info["slot_success"]])
        assert observation in env.observation_space
        if scenario.objective:
            assert reward == pytest.approx(-before.client_age.sum() / scenario.slots)
            ages = np.where(view.delivered, before.deadline - before.slots_left, before.client_age) + 1
            assert view.client_age.tolist() == ages.tolist()


@pytest.mark.slow
@settings(max_examples=20)
@given(with_units(traffic_scenarios() | scenarios(6)))
def test_an_ordering_has_one_outcome_whether_it_is_held_for_periods_or_given_in_each_slot(scenario):
    def ordering(decides):
        def function(observation):
            return np.arange(scenario.clients, dtype=float)

        function.decides = decides
        return function

    period, slot = wtgym.compare({d: ordering(d) for d in ("period", "slot")}, scenario, runs=2).values()
    assert period.utilities == pytest.approx(slot.utilities)
    assert period.mean_age == pytest.approx(slot.mean_age)
    assert period.mean_delay == pytest.approx(slot.mean_delay, nan_ok=True)


@pytest.mark.slow
def test_the_attempts_of_a_slot_are_independent_and_have_their_clients_reliabilities():
    envs = gym.make_vec("WTBid-v0", 40_000, scenario=Scenario([0.3, 0.6, 0.8], 1, resource_units=3))
    envs.reset(seed=0)
    delivered = envs.step(np.zeros((40_000, 3)))[-1]["delivered"]
    assert delivered.mean(axis=0) == pytest.approx([0.3, 0.6, 0.8], abs=0.008)
    assert np.corrcoef(delivered.T) == pytest.approx(np.eye(3), abs=0.02)


@pytest.mark.parametrize("env_id", ["WTBid-v0", "WTSlot-v0"])
@pytest.mark.parametrize("mode", ["full", "bids", "outcomes"])
@pytest.mark.parametrize("source", ["units", RandomScenarios(9, resource_units=3, fading=0.5, horizon=3)])
def test_the_vector_env_is_the_single_envs_side_by_side(env_id, mode, source):
    options = {"scenario": source, "observation_mode": mode, "horizon": 3}
    check_env(gym.make(env_id, **options).unwrapped, skip_render_check=True)
    ours, theirs = (gym.make_vec(env_id, 3, how, **options) for how in ("vector_entry_point", "sync"))
    assert_same(ours.reset(seed=5), theirs.reset(seed=5))
    ours.action_space.seed(0)
    for _ in range(30):
        assert_same(ours.step(actions := ours.action_space.sample()), theirs.step(actions))


def test_an_action_that_names_one_client_is_refused_with_advice():
    class One(wtgym.Agent):
        decides = "slot"

        def act(self, view):
            return view.waiting.argmax(axis=-1)

    assert gym.make("WTSlot-v0", scenario="units").unwrapped.action_mode == "scores"
    with pytest.raises(UnsupportedScenario, match=r'3 resource units.*action_mode="scores"'):
        gym.make("WTSlot-v0", scenario="units", action_mode="client")
    with pytest.raises(UnsupportedScenario, match="One cannot play units: its action is one client"):
        wtgym.compare([One], "units", runs=2)


def test_an_env_keeps_its_number_of_units_and_a_sampler_must_give_its_own():
    class Mine:
        clients, max_slots = 6, 12

        def sample(self, rng):
            return wtgym.load_scenario("units")

    with pytest.raises(InputError, match="Make another env"):
        gym.make("WTBid-v0", scenario="units", resource_units=4).reset(options={"scenario": "units"})
    with pytest.raises(InputError, match="as in resource_units = 3"):
        gym.make("WTBid-v0", scenario=Mine()).reset()
    Mine.resource_units = 3
    assert gym.make("WTBid-v0", scenario=Mine(), horizon=5).reset()[1]["slot_client"].shape == (12,)


@pytest.mark.parametrize("units", [0, -1, 1.5, "two", None, 10**6])
def test_a_wrong_number_of_units_is_refused(units):
    for make in (
        lambda: Scenario([0.5], 2, resource_units=units),
        lambda: RandomScenarios(2, resource_units=units),
    ):
        with pytest.raises(InputError, match="resource_units"):
            make()


@pytest.mark.slow
def test_a_samplers_units_share_the_attempts_that_its_capacity_gives():
    one, four = (RandomScenarios(30, resource_units=m).sample(np.random.default_rng(1)) for m in (1, 4))
    assert (one.reliability == four.reliability).all()
    assert abs(four.slots * 4 - one.slots) <= 2
    for options in ({"cycles": (1, 2)}, {"objective": "targets"}, {"objective": "age"}):
        sampler = RandomScenarios(4, resource_units=2, horizon=20, **options)
        results = wtgym.compare(["gradient", "lead-time"], sampler, runs=4)
        assert {network.resource_units for network in results.scenarios} == {results.resource_units} == {2}


def test_files_specs_and_results_keep_the_units_and_leave_out_a_single_one(tmp_path):
    assert wtgym.load_scenario(FROZEN / "scenario-1-units.toml").resource_units == 2
    assert wtgym.load_results(FROZEN / "results-1-units.json")["units"].resource_units == 3
    spec = gym.make("WTBid-v0", scenario=wtgym.load_scenario("units")).spec
    assert gym.make(type(spec).from_json(spec.to_json())).unwrapped.resource_units == 3
    assert "resource_units" not in gym.make("WTBid-v0", scenario=wtgym.load_scenario("tiny")).spec.to_json()
    wtgym.compare(["rand"], "tiny", runs=2, horizon=5, out=tmp_path)
    assert "resource_units" not in json.loads((tmp_path / "results.json").read_text())
    with pytest.raises(InputError, match="another"):
        wtgym.compare(["rand"], "tiny", runs=2, horizon=5, out=tmp_path, resource_units=2)


def test_the_commands_take_resource_units(capsys, tmp_path):
    main(["solve", "--scenario", "tiny", "--resource-units", "5", "--json"])
    missed = (1 - wtgym.load_scenario("tiny").reliability) ** 4
    assert json.loads(capsys.readouterr().out)["delivery_ratios"] == pytest.approx(1 - missed)
    (file := tmp_path / "two.csv").write_text("reliability,target\n0.5,0.7\n0.5,0.7\n")
    admit = ["admit", "--scenario", str(file), "--slots", "2", "--resource-units"]
    assert (main([*admit, "1"]), main([*admit, "2"])) == (1, 0)
    main(["compare", "--scenario", "tiny", "--resource-units", "2", "--agents", "rand", "--runs", "2"])
    assert "4 slots of 2 resource units" in capsys.readouterr().out


def test_ns3_refuses_several_units():
    with pytest.raises(UnsupportedScenario, match="ns-3 serves one client in a slot"):
        wtgym.compare(["rand"], "units", ns3=True)
    with pytest.raises(UnsupportedScenario, match="ns-3 serves one client in a slot"):
        Scenario(conditions=wtgym.Radio([10, 20]), resource_units=2)


def test_a_frame_shows_each_slots_units():
    network = Scenario([1, 1, 1], 2, resource_units=2)
    text, picture = (gym.make("WTBid-v0", scenario=network, render_mode=m) for m in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset(seed=0)
        env.step(np.array([0.0, 1, 0.5]))
    assert "1+ 2+ | 0+ ." in text.render()
    delivered = (picture.render()[70:150] == [0x00, 0x72, 0xB2]).all(axis=-1)
    assert delivered[:, 70:420].sum() == pytest.approx(2 * delivered[:, 430:780].sum(), rel=0.1)


def test_the_bidding_game_serves_every_unit():
    env = wtgym.BiddingEnv(Scenario([1] * 4, 1), resource_units=2)
    env.reset(seed=0)
    observations = env.step(dict.fromkeys(env.agents, 1.0))[0]
    assert [observation[0] for observation in observations.values()] == [0.5] * 4


@pytest.mark.parametrize("agent", ["optimal", "gradient"])
def test_a_recorded_episode_is_the_compared_one(agent, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    data = minari.load_dataset(wtgym.record(agent, "units", episodes=2, horizon=10))
    expected = wtgym.compare([agent], "units", runs=2, horizon=10)[agent].utilities
    assert [episode.rewards.sum() / 10 for episode in data] == pytest.approx(expected)
