import json
from dataclasses import replace

import numpy as np
import pytest

import wtgym
from oracles import ROOT
from wtgym.studies.relative_score import RelativeScore, causal_is_tighter, relative_score
from wtgym.studies.suite import Suite, Track
from wtgym.studies.suites import SUITES, V2, V2_SCORE


def test_the_suites_scenarios_are_frozen():
    scenarios = [wtgym.load_scenario(name) for track in V2.tracks.values() for name in track.scenarios]
    assert wtgym.toolkit.fingerprint(scenarios) == "bb21a7ba2cb8136527ef3f51cd1044d2"


def test_the_score_is_the_geometric_mean_of_the_ratios_of_mean_regrets():
    regrets, references = np.array([[[1, 3.0]], [[9, 9]]]), np.array([[8, 8.0], [0.5, 1.5]])
    assert relative_score(regrets, references)[0] == pytest.approx((2 / 8 * 9 / 1) ** 0.5)
    assert relative_score(references[:, None], references)[:2] == (1, (1, 1))


@pytest.mark.slow
@pytest.mark.parametrize(("seeds", "between_seeds"), [(1, 0), (3, 0.1)])
def test_the_interval_covers_the_true_score_95_times_in_100(seeds, between_seeds):
    rng, covered = np.random.default_rng(1), 0
    for _ in range(200):
        luck = rng.normal(0, 0.1, (4, 60))
        quality = 1 + rng.normal(0, between_seeds, (seeds, 1))
        regrets = 0.5 * (quality + luck[:, None] + rng.normal(0, 0.1, (4, seeds, 60)))
        low, high = relative_score(regrets, 1 + luck + rng.normal(0, 0.1, (4, 60)))[1]
        covered += low <= 0.5 <= high
    assert 182 <= covered <= 198


def test_a_regret_that_is_not_above_zero_gives_no_score():
    results = wtgym.compare(["gradient-oracle", "wt-bid-tuned"], "light", runs=20, seed=0)
    assert results["gradient-oracle"].regret < 0
    entry = V2_SCORE.entries([results], {"it": ["gradient-oracle"]})["it"]
    assert (entry.score, "needs more runs" in entry.unscored) == (None, True)


def test_a_method_that_played_nothing_or_repeats_a_seed_is_told_why_it_has_no_score():
    agents = {
        "a": "gradient",
        "b": "gradient",
        "wt-bid-tuned": "wt-bid-tuned",
        "broken": lambda observation: 1 / 0,
    }
    with pytest.warns(RuntimeWarning):
        results = wtgym.compare(agents, "cold-start", runs=5)
    entries = V2_SCORE.entries([results], {"twice": ["a", "b"], "broken": ["broken"]})
    assert "play identically" in entries["twice"].unscored
    assert "did not play cold-start: ZeroDivisionError" in entries["broken"].unscored


@pytest.mark.slow
def test_the_suite_names_the_tighter_bound_of_each_scenario():
    for track, agent in (("orderings", "rand"), ("slots", "earliest-deadline")):
        for name in (name for name in V2.tracks[track].scenarios if name.startswith("fading")):
            assert causal_is_tighter(wtgym.compare(agent, name, runs=30)) == (name in V2_SCORE.causal)


@pytest.mark.slow
def test_the_benchmark_scores_methods_on_both_tracks_and_reports_a_trace_unranked(cli, tmp_path, monkeypatch):
    for track, scenarios in {
        "orderings": ("cold-start", "fading-small"),
        "slots": ("factory-start",),
    }.items():
        monkeypatch.setitem(V2.tracks, track, replace(V2.tracks[track], scenarios=scenarios))
    (tmp_path / "mine.py").write_text(
        "import wtagents\na, b = wtagents.WTBid(step=0.2), wtagents.WTBid(step=0.4)\nEach = "
        "wtagents.LeadTime\n"
    )
    status, out, _ = cli(
        *[
            "benchmark",
            "--suite",
            "v2",
            "--quick",
            "--agents",
            "mine.py:Each",
            "--method",
            "mine=mine.py:a,mine.py:b",
            "--out",
            "out",
        ],
        *("--trace", ROOT / "examples/corridor.csv", "--slots", 2, "--json"),
    )
    assert status == 0
    document, results = json.loads(out), wtgym.load_results(tmp_path / "out")
    assert document["tracks"] == json.loads((tmp_path / "out/score.json").read_text())["tracks"]
    orderings, slots, unranked = (document["tracks"][name] for name in ("orderings", "slots", "unranked"))
    assert orderings["bounds"] == {
        "cold-start": "exact optimum",
        "fading-small": "causal bound for orderings",
    }
    assert ("for orderings" in orderings["agents"]["Each"]["unscored"], slots["agents"]["Each"]["score"]) == (
        True,
        slots["agents"]["lead-time"]["score"],
    )

    def regrets(name):
        return np.array([results["cold-start"][name].regret, results["fading-small"][name].causal_regret])

    shares = (regrets("mine#0") + regrets("mine#1")) / 2 / regrets("wt-bid-tuned")
    assert orderings["agents"]["mine"]["score"] == pytest.approx(np.sqrt(shares.prod()))
    assert [len(set(orderings["agents"][n]["seed_scores"])) for n in ("mine", "ppo-bids", "ppo-memory")] == [
        2,
        3,
        3,
    ]
    assert "did not play cold-start" in orderings["agents"]["gradient-belief"]["unscored"]
    assert (unranked["agents"]["mine"]["score"], [*unranked["agents"]["mine"]["regrets"]]) == (
        None,
        ["corridor.csv"],
    )
    assert "told bids" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    frozen = json.loads((ROOT / "tests/frozen/score-1-suite-v2.json").read_text())
    assert frozen.keys() <= document.keys()
    assert frozen["tracks"]["slots"]["agents"]["rand"].keys() <= slots["agents"]["rand"].keys()


def test_a_new_suite_is_only_a_record_and_may_hold_a_family_of_networks(cli, monkeypatch):
    family = Track([wtgym.RandomScenarios(4, horizon=20)], RelativeScore("rand"), "period")
    monkeypatch.setitem(SUITES, "new", Suite("new", {"family": family}, {"rand": 1}, runs=5))
    status, out, _ = cli("benchmark", "--suite", "new", "--agents", "gradient", "--json")
    document = json.loads(out)
    scores = {name: entry["score"] for name, entry in document["tracks"]["family"]["agents"].items()}
    share = document["agents"]["gradient"]["regret"] / document["agents"]["rand"]["regret"]
    assert (status, document["runs"], scores) == (0, 5, {"gradient": pytest.approx(share), "rand": 1})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--suite v4", "v3"),
        ("--method a=rand,wt-bid", "need --suite v2"),
        ("--suite v2 --track age", "unknown track"),
        ("--suite v2 --entry entries", "needs --suite v3"),
        ("--suite v2 --method rand,wt-bid", "must be like mine="),
        ("--suite v2 --method a=rand,rand", "lists an agent twice"),
        ("--suite v2 --method gradient=rand,wt-bid", "two methods are called 'gradient'"),
        ("--suite v2 --trace log.csv", "--trace needs --slots"),
        ("--suite v2 --slots 3", "the suites are frozen"),
        ("--suite v2 --scenario fading", "two scenarios are called 'fading'"),
    ],
)
def test_a_wrong_entry_is_refused_before_any_work(cli, arguments, message):
    status, _, error = cli("benchmark", *arguments.split())
    assert (status, message in error) == (2, True)
