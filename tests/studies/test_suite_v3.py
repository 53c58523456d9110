import json
from dataclasses import replace
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import wtagents
import wtgym
from oracles import ROOT
from wtgym.studies.entries import read_entries, read_entry
from wtgym.studies.relative_score import RelativeScore
from wtgym.studies.suites import SUITES, V3, YARDSTICKS
from wtgym.studies.verification import _verdict

COLD = "v3-orderings-cold"


class Memoriser(wtagents.Forecast):
    """It knows a stored network by its clients' weights, and otherwise takes the nearest that it has."""

    def __init__(self, networks, nearest=False):
        self.weights = np.log([network.utility.weight for network in networks])
        self.links, self.reach = np.array([n.reliability for n in networks]), np.inf if nearest else 1e-4

    def act(self, view):
        if not view.clock.any():
            rows = view.log_weight.reshape(-1, view.clients)
            distances = np.array([np.abs(self.weights - row).max(axis=1) for row in rows])
            self.found = (distances.min(axis=1) < self.reach).reshape(view.clock.shape)
            self.recalled = self.links[distances.argmin(axis=1)].reshape(view.attempts.shape)
        forecast = self._forecaster.update(view)
        own = self._log_rate(forecast, wtagents.forecast.deliveries_a_slot(forecast))
        return self._log_worth(view, 1) + np.where(self.found, np.log(self.recalled), own)


@pytest.mark.slow
def test_storing_ten_thousand_training_episodes_networks_gains_nothing():
    envs, stored = gym.make_vec("WTBid-v0", 1000, scenario=COLD), []
    for seed in range(0, 10_000, 1000):  # Each of the env's seeds from 0, which is the suite's own too.
        envs.reset(seed=seed)
        stored += envs.unwrapped.scenarios
    assert len({network.reliability.tobytes() for network in stored}) == 10_000
    agents = {"rule": "forecast", "exact": Memoriser(stored), "nearest": Memoriser(stored, nearest=True)}
    results = wtgym.compare(agents, COLD, runs=V3.runs)
    np.testing.assert_array_equal(results["exact"].regrets, results["rule"].regrets)
    assert results["nearest"].regret > results["rule"].regret
    # It would have gained, had it met these networks.
    cheat = wtgym.compare({"cheat": Memoriser(results.scenarios)}, COLD, runs=V3.runs)
    assert cheat["cheat"].regret < 0.7 * results["rule"].regret


@pytest.fixture
def small(monkeypatch):
    """v3, with one short family in each of two tracks."""
    ages = wtgym.RandomScenarios(3, horizon=30, capacity=(0.2, 0.2), fading=1, objective="age", name="ages")
    larger = wtgym.RandomScenarios(20, horizon=10, name="larger")
    families = {"orderings": COLD, "orderings-transfer": larger, "age": ages}
    tracks = {name: replace(V3.tracks[name], scenarios=[family]) for name, family in families.items()}
    shipped = {"wt-bid-tuned": 1, YARDSTICKS["orderings"]: 1, YARDSTICKS["age"]: 1}
    monkeypatch.setitem(SUITES, "v3", replace(V3, tracks=tracks, shipped=shipped, runs=100))


def entry(folder, agents, tracks=("orderings",), name="mine"):
    lines = ["format = 1", 'about = "A rule."', 'authors = "Us"']
    lines += [f"tracks = {json.dumps(tracks)}", f"agents = {json.dumps(agents)}"]
    folder.mkdir(exist_ok=True)
    (folder / f"{name}.toml").write_text("\n".join(lines))
    return folder / f"{name}.toml"


@pytest.mark.slow
def test_a_score_is_regret_over_the_yardsticks_and_an_entry_plays_only_its_tracks(cli, small, tmp_path):
    entry(tmp_path / "entries", ["rule.py:Mine"])
    (tmp_path / "entries/rule.py").write_text("from wtagents import GradientBayes as Mine")
    trace = "--trace", ROOT / "examples/corridor.csv", "--slots", 2
    status, out, error = cli("benchmark", "--suite", "v3", "--quick", "--entry", "entries", *trace, "--json")
    tracks = json.loads(out)["tracks"]
    alone = wtgym.compare(["gradient-bayes", YARDSTICKS["orderings"]], COLD, runs=V3.quick_runs)
    share = alone["gradient-bayes"].regret / alone[YARDSTICKS["orderings"]].regret
    assert (status, "To publish" in error) == (0, False)
    assert tracks["orderings"]["agents"]["mine"]["score"] == pytest.approx(share)
    frozen = json.loads((ROOT / "tests/frozen/score-1-suite-v3.json").read_bytes())
    assert frozen.keys() <= json.loads(out).keys() and frozen["tracks"]["age"].keys() <= tracks["age"].keys()
    assert (
        frozen["tracks"]["age"]["agents"]["max-weight"].keys() <= tracks["orderings"]["agents"]["mine"].keys()
    )
    assert {name: "mine" in track["agents"] for name, track in tracks.items()} == {
        "orderings": True,
        "orderings-transfer": True,
        "age": False,
        "unranked": True,
    }
    assert {name: entry["score"] for name, entry in tracks["age"]["agents"].items()} == {YARDSTICKS["age"]: 1}


def test_a_chosen_track_brings_its_transfer_families(cli, small):
    out = cli("benchmark", "--suite", "v3", "--quick", "--track", "orderings", "--json")[1]
    assert list(json.loads(out)["tracks"]) == ["orderings", "orderings-transfer"]


CHEAT = """
import numpy as np, wtagents, wtgym

stored = {weights.astype(np.float32).round(3).tobytes(): links for weights, links in np.load("stored.npy")}

class Cheat(wtagents.Forecast):
    def act(self, view):
        rows, own = view.log_weight.reshape(-1, view.clients), super().act(view)
        worth = self._worth.reshape(rows.shape)
        known = [stored.get(row.round(3).tobytes()) for row in rows]
        scores = [o if p is None else w + p for o, w, p in zip(own.reshape(rows.shape), worth, known)]
        return np.reshape(scores, own.shape)

    def _log_worth(self, view, packets):
        self._worth = super()._log_worth(view, packets)
        return self._worth

class Broken(wtagents.Gradient):
    def act(self, view):
        return super().act(view) if view.clients == 16 else 1 / 0

class Small(wtagents.Gradient):
    def reset(self, scenario):
        if scenario.clients != 16:
            raise wtgym.UnsupportedScenario("it serves 16 clients.")
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("agent", "passes", "remark"),
    [
        ("gradient-bayes", True, ""),
        ("agents.py:Small", True, "it serves 16 clients"),
        ("agents.py:Cheat", False, "as if it had stored them"),
        ("agents.py:Broken", False, "ZeroDivisionError"),
        ("gradient-oracle", False, "not allowed to know the channels"),
        ("lead-time", False, "this track is for orderings"),
    ],
)
def test_verify_passes_only_an_entry_whose_score_holds_on_a_new_seed(
    cli, small, tmp_path, agent, passes, remark
):
    (tmp_path / "agents.py").write_text(CHEAT)
    networks = wtgym.compare("rand", COLD, runs=100).scenarios
    # Shifted, since an agent that holds the very reliabilities is caught before it plays.
    np.save(
        tmp_path / "stored.npy", [[np.log(n.utility.weight), 3 + np.log(n.reliability)] for n in networks]
    )
    status, out, _ = cli("verify", entry(tmp_path, [agent]), "--seed", 5, "--json")
    document = json.loads(out)
    assert (status, document["passes"], document["seed"]) == (int(not passes), passes, 5)
    assert remark in " ".join(track["remark"] for track in document["tracks"].values())
    frozen = json.loads((ROOT / "tests/frozen/verify-1.json").read_bytes())
    assert frozen.keys() <= document.keys()
    assert frozen["tracks"]["age"].keys() <= document["tracks"]["orderings"].keys()


def test_verify_draws_another_seed_each_time_and_refuses_the_leaderboards(cli, small, tmp_path, monkeypatch):
    monkeypatch.setitem(SUITES, "v3", replace(SUITES["v3"], runs=2))
    file = entry(tmp_path, ["whittle"], ["age"])
    first, second = (cli("verify", file)[1].rpartition("seed was")[2] for _ in range(2))
    assert first != second
    assert "would check nothing" in cli("verify", file, "--seed", 0)[2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "", "must begin with format = 1"),
        ("format = 1", "format = 2", "Upgrade"),
        ("format = 1", "format = ", "is not TOML"),
        ("about", "score", "unknown key"),
        ('"Us"', "3", "a line of text for authors"),
        ('["rand"]', '"rand"', "a list of names for agents"),
        ('["rand"]', '["rand", "rand"]', "one of its agents twice"),
        ('["rand"]', '["lost.npz"]', "does not exist"),
        ('["rand"]', '["model.zip"]', "export_policy"),
        ("orderings", "orderings-transfer", "unknown track"),
    ],
)
def test_a_wrong_entry_file_is_refused(cli, tmp_path, old, new, message):
    file = entry(tmp_path, ["rand"])
    file.write_text(file.read_text().replace(old, new))
    status, _, error = cli("verify", file)
    assert (status, message in error) == (2, True), error


def test_the_frozen_entry_and_the_projects_own_open():
    frozen = read_entry(ROOT / "tests/frozen/entry-1.toml", V3)
    files = [str(ROOT / "tests/frozen/policy-1-set.npz"), "gradient", "wtagents:GradientBayes"]
    assert (frozen.name, frozen.tracks, list(frozen.agents)) == ("entry-1", ("orderings", "slots"), files)
    entries = read_entries([ROOT / "entries"], V3)
    assert entries
    assert V3.enter([], {each.name: list(each.agents) for each in entries}).keys() >= {
        e.name for e in entries
    }


class Played(dict):
    """A comparison with made-up regrets."""

    scenario, causal_bound = "family", None

    def __init__(self, **regrets):
        super().__init__({name: SimpleNamespace(regrets=r, told="outcomes") for name, r in regrets.items()})
        self.agents, self.failed = self, {}
        self.skipped = {} if "it" in self else {"it": "it refused."}


NOISE = np.random.default_rng(0).normal(size=(3, 200))
NOISE -= NOISE.mean(axis=1, keepdims=True)


@pytest.mark.parametrize(("old", "passes"), [(1.45, True), (0.6, False), (0.01, False)])
def test_a_regret_near_zero_on_the_leaderboards_seed_does_not_loosen_the_check(old, passes):
    both = [[Played(rule=1 + NOISE[0] / 2, it=mean + NOISE[1 + k])] for k, mean in enumerate((old, 1.5))]
    assert _verdict(RelativeScore("rule", ()), both, ["it"], optional=False).passes == passes


def test_a_transfer_score_that_the_new_seed_cannot_confirm_does_not_pass():
    both = [[Played(rule=9 + NOISE[0], it=5 + NOISE[1])], [Played(rule=9 + NOISE[0])]]
    assert not _verdict(RelativeScore("rule", ()), both, ["it"], optional=True).passes


def test_there_is_no_score_while_the_yardsticks_regret_may_be_zero():
    found = RelativeScore("rule", ()).entries([Played(rule=0.05 + NOISE[0], it=1 + NOISE[1])], {"it": ["it"]})
    assert (found["it"].score, "needs more runs" in found["it"].unscored) == (None, True)


def test_an_entry_cannot_take_a_shipped_agents_name_or_be_left_out_in_silence(cli, small, tmp_path):
    options = "benchmark", "--suite", "v3", "--quick", "--track", "age", "--entry"
    assert "name of a shipped agent" in cli(*options, entry(tmp_path, ["planner"], name="planner"))[2]
    assert "mine is left out" in cli(*options, entry(tmp_path, ["rand"]))[2]
    (tmp_path / "empty").mkdir()
    assert "has no entry" in cli(*options, "empty")[2]
