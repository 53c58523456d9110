import json
import shutil

import gymnasium as gym
import numpy as np
import pytest

import wtgym
from oracles import ROOT
from wtgym.sim import service


class InTurn(wtgym.Agent):
    def act(self, view):
        return np.broadcast_to(-np.arange(view.clients, dtype=float), view.attempts.shape)


def test_delay_and_age_match_closed_forms_for_a_fixed_ordering():
    p, slots = [0.6, 0.5, 0.9], 8
    result = wtgym.compare(InTurn, wtgym.Scenario(p, slots, horizon=2000), runs=100)["InTurn"]
    law, delays = np.eye(1, slots + 1)[0], np.arange(slots + 1)
    for n, chance in enumerate(p):  # The slot of delivery is a sum of geometric times.
        law = np.convolve(law, [0, *(chance * (1 - chance) ** delays[:-1])])[: slots + 1]
        ratio, mean = law.sum(), law @ delays / law.sum()
        assert result.mean_delay[n] == pytest.approx(mean, abs=0.01)
        assert result.delay_p99[n] == np.searchsorted(law.cumsum() / ratio, 0.99)
        assert result.mean_age[n] == pytest.approx(mean + slots * (1 / ratio - 1 / 2), rel=0.003)


@pytest.mark.slow
@pytest.mark.parametrize("wrapped", [False, True])
def test_all_four_are_those_of_a_hand_written_loop(wrapped):
    conditions = wtgym.BernoulliArrivals(0.7)
    scenario = wtgym.Scenario([0.3, 0.5, 0.4], 3, horizon=30, conditions=conditions)
    scores, env = np.array([0, 1, 0.0]), gym.make("WTBid-v0", scenario=scenario)
    agent = wtgym.Wrapped(lambda _: scores, env) if wrapped else lambda _: scores
    results = wtgym.compare({"mine": agent}, scenario, runs=120)
    delays, runs, ages = [[], [], []], np.zeros((120, 3)), np.zeros((120, 3))
    for run, seed in enumerate(results.seeds):
        observation, born, lost = env.reset(seed=seed)[0], np.zeros(3), np.zeros(3)
        for period in range(30):
            waited = env.view(observation).waiting
            observation, *_, info = env.step(scores)
            for slot, (n, success) in enumerate(zip(info["slot_client"], info["slot_success"], strict=True)):
                ages[run] += (3 * period + slot + 0.5 - born) / 90
                if success:
                    delays[n].append(slot + 1)
                    born[n] = 3 * period
            lost = np.where(info["delivered"], 0, lost + waited)
            runs[run] = np.maximum(runs[run], lost)
    result = results["mine"]
    assert result.mean_delay == pytest.approx(list(map(np.mean, delays)))
    assert result.delay_p99.tolist() == [np.percentile(d, 99, method="inverted_cdf") for d in delays]
    assert result.longest_loss_run == pytest.approx(runs.mean(axis=0))
    assert result.mean_age == pytest.approx(ages.mean(axis=0))
    overall = np.concatenate(delays).mean(), 3, runs.max(axis=1).mean(), ages.mean()
    assert list(result.overall.values()) == pytest.approx(overall)


def test_a_dead_link_has_no_delay_in_json_and_back(tmp_path):
    scenario = wtgym.load_scenario(wtgym.Trace([[1, 0]], loop=True), slots=2, horizon=10)
    wtgym.compare(InTurn, scenario, runs=2, out=tmp_path)
    stored = json.loads((tmp_path / "results.json").read_text())["agents"]["InTurn"]
    assert (stored["mean_delay"], stored["longest_loss_run"], stored["mean_age"][1]) == (
        [1, None],
        [0, 10],
        10,
    )
    np.testing.assert_array_equal(wtgym.load_results(tmp_path)["trace"]["InTurn"].delay_p99, [1, np.nan])


def test_in_a_huge_network_the_percentile_is_rounded_up(monkeypatch):
    monkeypatch.setattr(service, "_MOST_BINS", 12)
    result = wtgym.compare(InTurn, wtgym.Scenario([1] * 4, 9, horizon=2), runs=2)["InTurn"]
    assert (result.mean_delay.tolist(), result.delay_p99.tolist()) == ([1, 2, 3, 4], [3, 3, 3, 6])


@pytest.mark.slow
def test_a_default_folder_of_the_first_release_resumes_with_the_agents_added_since(tmp_path):
    folder = shutil.copytree(ROOT / "tests/frozen/sweep-1-defaults", tmp_path / "out")
    before = wtgym.load_results(folder)["tiny"]
    after = wtgym.compare(None, "tiny", runs=2, horizon=5, out=folder)
    assert {name: after[name].regret for name in before} == {name: r.regret for name, r in before.items()}
    assert before["rand"].overall is after["rand"].overall is None
    assert after["gradient-periodic"].overall["mean_delay"] >= 1
