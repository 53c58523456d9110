import csv
import json
import subprocess
import sys
from dataclasses import replace

import pytest

import wtgym
from oracles import ROOT
from wtgym.studies.suites import V1

OFFICE = ROOT / "examples/office.csv"


@pytest.mark.slow
def test_compare_prints_every_shipped_agent_and_writes_its_report(cli, tmp_path):
    status, out, _ = cli("compare", "--runs", 3, "--horizon", 20, "--out", "out")
    assert status == 0
    for text in ("wt-bid", "ppo-set", "sac-mlp", "is told", "vs WT-Bid", "exact optimum: -13.5931"):
        assert text in out
    for name in ("report.html", "figures/regret.png", "tables/leaderboard.tex"):
        assert (tmp_path / "out" / name).stat().st_size > 500
    assert wtgym.load_results(tmp_path / "out")["paper"].runs == 3


def test_a_default_comparison_on_another_size_leaves_the_mlps_out_and_says_so(cli):
    status, out, _ = cli("compare", "--scenario", OFFICE, "--slots", 9, "--runs", 2, "--horizon", 5)
    assert status == 0
    assert "Left out ppo-mlp: it is an MLP for 30 clients and 32 slots, not 10 and 9." in out


def test_json_has_the_fixed_keys_and_nothing_else_even_when_an_agent_prints(cli, tmp_path):
    (tmp_path / "loud.py").write_text("print('hi')\ndef loud(obs):\n    print('hi')\n    return obs[:5]\n")
    _, out, _ = cli("compare", "--scenario", "tiny", "--agents", "wt-bid,loud.py:loud", "--runs", 2, "--json")
    document = json.loads(out)
    assert (document["format"], list(document["agents"])) == (1, ["wt-bid", "loud"])
    assert document["optimum"] == wtgym.solve("tiny").utility
    assert {"utility", "utility_variance", "regret", "regret_ci", "delivery_ratios"} <= document["agents"][
        "loud"
    ].keys()


@pytest.mark.slow
def test_an_agent_that_raises_is_reported_with_status_1(cli, tmp_path):
    (tmp_path / "bad.py").write_text("def bad(obs):\n    raise KeyError('oops')\n")
    status, out, err = cli("compare", "--agents", "bad.py:bad,rand", "--runs", 2, "--out", "out")
    assert status == 1
    assert "Failed bad: KeyError: 'oops'" in out
    assert "bad.py, line 2" in err
    assert cli("compare", "--agents", "bad.py:bad", "--runs", 2, "--out", "alone")[0] == 1


def test_solve_prints_each_clients_share(cli):
    document = json.loads(cli("solve", "--json")[1])
    assert (document["format"], len(document["delivery_ratios"])) == (1, 30)
    assert document["utility"] == pytest.approx(-13.59307399342497, abs=1e-9)
    assert sum(document["slots_per_period"]) == pytest.approx(32, abs=1e-4)
    assert "below their targets" in cli("solve", "--scenario", OFFICE, "--slots", 12)[1]
    assert "below their targets" not in cli("solve", "--scenario", OFFICE, "--slots", 12, "--targets")[1]


def test_admit_tells_feasible_from_infeasible_from_an_error(cli, tmp_path):
    (tmp_path / "net.csv").write_text("name,p,q\n[red]a,0.5,0.8\nb,0.5,0.8\nc,0.9,0\n")
    status, out, _ = cli("admit", "--scenario", "net.csv", "--slots", 3)
    assert status == 1
    assert "need 0.45 slots a period more than they can be given: [red]a, b." in out
    assert "fewest slots that would do: 4." in out
    status, out, _ = cli("admit", "--scenario", "net.csv", "--slots", 4, "--json")
    assert (status, json.loads(out)["feasible"]) == (0, True)
    assert cli("admit", "--scenario", "paper")[0] == 2


@pytest.mark.slow
def test_reproduce_finds_the_papers_claims_and_draws_its_figures(cli, tmp_path):
    status, out, _ = cli("reproduce", "--runs", 1000, "--out", "paper", "--json")
    document = json.loads(out)
    assert (status, len(document["files"])) == (0, 9)
    assert {claim["verdict"] for claim in document["claims"]} == {"holds"}
    with (tmp_path / "paper/fig1.csv").open() as file:
        objective = {float(row["seconds"]): float(row["objective"]) for row in csv.DictReader(file)}
    assert [objective[s] for s in (0.2, 1, 10)] == pytest.approx([-15.18, -14.37, -14.16], abs=0.2)


@pytest.mark.slow
def test_twenty_runs_leave_the_variance_unsettled_and_replace_nothing_unasked(cli):
    claims = json.loads(cli("reproduce", "--runs", 20, "--json")[1])["claims"]
    assert [claim["verdict"] for claim in claims if "variance" in claim["claim"]] == ["unsettled"]
    status, _, err = cli("reproduce", "--runs", 20, "--seed", 1)
    assert status == 2
    assert "--overwrite" in err


@pytest.mark.slow
def test_benchmark_scores_a_users_agent_beside_the_shipped_ones(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(V1.tracks, "", replace(V1.tracks[""], scenarios=("tiny", "bursty")))
    (tmp_path / "mine.py").write_text(
        "class Mine:\n    def act(self, view):\n        return -view.delivery_ratios\n"
    )
    status, out, _ = cli("benchmark", "--quick", "--agents", "mine.py:Mine", "--out", "out", "--json")
    document = json.loads(out)
    assert status == 0
    assert document["agents"] == json.loads((tmp_path / "out/score.json").read_text())["agents"]
    assert document["agents"]["Mine"]["score"] < document["agents"]["wt-bid"]["score"]
    assert "ppo-mlp" not in document["agents"]
    assert "P(beats WT-Bid)" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    frozen = json.loads((ROOT / "tests/frozen/score-1.json").read_text())
    assert frozen.keys() <= document.keys()
    assert frozen["agents"]["rand"].keys() <= document["agents"]["rand"].keys()


def test_list_shows_agents_and_scenarios(cli):
    document = json.loads(cli("list", "--json")[1])
    assert document["agents"]["wt-bid"]["told"] == "bids"
    assert document["scenarios"]["paper"]["slots"] == 32
    assert "paper-convergence" in cli("list")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare --agents wtbid", "Did you mean 'wt-bid'"),
        ("compare --scenario papr", "Did you mean 'paper'"),
        ("compare --scenario missing.csv", "missing.csv cannot be read"),
        ("compare --runs many", "--runs"),
        ("solve --slots 3.5", "--slots is '3.5', but it must be a whole number"),
        ("compare --horizon 5.000", "thousands or a decimal"),
        ("compare --runs 1,000", "thousands or a decimal"),
        ("compare --seed 0.5", "whole number"),
        ("compare --workers 1.5", "whole number"),
        ("compare --runs 1e999999999", "whole number"),
        ("reproduce --runs nan", "whole number"),
        ("train ppo-set --out run --steps 1.000.000", "thousands or a decimal"),
        ("compare --horizon 99999999999", "limit"),
        ("compare --workers 0", "at least 1"),
        ("compare --workers 2 --scheduler x", "exclude each other"),
        ("compare --agents ppo-mlp --scenario tiny", "MLP for 30 clients"),
        ("compare --agents missing.npz", "does not exist"),
        ("solve --scenario fading", "needs fixed channels"),
        ("solve --bogus", "--bogus"),
        ("admit", "--scenario"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, arguments, message):
    status, out, err = cli(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize("text", ["20", "2e1", "20.0", "2_0"])
def test_a_whole_number_may_be_written_in_any_way_that_is_clear(cli, text):
    assert json.loads(cli("solve", "--slots", text, "--json")[1])["slots"] == 20


def test_ctrl_c_is_no_agents_fault_even_when_compiled_code_hides_it(cli, tmp_path):
    (tmp_path / "hit.py").write_text("def act(obs):\n    raise SystemError from KeyboardInterrupt()\n")
    status, _, err = cli("compare", "--agents", "hit.py:act")
    assert (status, "With --out FOLDER" in err) == (130, True)


def test_train_without_its_extra_says_what_to_install(tmp_path):
    code = "import sys; sys.modules['torch'] = None; from wtgym.cli import main; sys.exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", code, "train", "ppo-set", "--out", tmp_path], capture_output=True
    )
    assert done.returncode == 2
    assert b'pip install ".[train]"' in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("clients", "target", "status", "words"),
    [
        (3, 0.3, 0, "Feasible"),
        (3, 0.9, 1, "Infeasible"),
        (40, 0.01, 3, "relaxed bound"),
        (40, 0.5, 1, "relaxed bound"),
    ],
)
def test_solve_and_admit_take_any_traffic_and_name_a_bound(cli, tmp_path, clients, target, status, words):
    (tmp_path / "net.csv").write_text(f"p,cycle,deadline,target,count\n0.5,4,6,{target},{clients}")
    found, out, _ = cli("admit", "--scenario", "net.csv")
    assert (found, words in out) == (status, True)
    assert json.loads(cli("admit", "--scenario", "net.csv", "--json")[1])["feasible"] is {
        0: True,
        1: False,
    }.get(status)
    assert ("relaxed bound" in cli("solve", "--scenario", "net.csv")[1]) == (clients == 40)


@pytest.mark.slow
def test_the_first_look_has_a_few_agents_and_no_warning_as_the_readme_shows(cli):
    status, out, error = cli("compare", "--brief")
    assert (status, "arning" in out + error, "Left out" in out) == (0, False, False)
    shown = (ROOT / "README.md").read_text(encoding="utf-8").split("```text\n")[1].split("```")[0]
    assert (
        out.replace("run: wtgym", "run: .venv/bin/wtgym").replace("─", "").split()
        == shown.replace("─", "").split()
    )


def test_the_first_look_hides_no_warning(cli):
    out = cli("compare", "--brief", "--scenario", "fading-slow", "--runs", 3, "--horizon", 5)[1]
    assert "too few" in out and "Left out gradient-oracle" in out and "against the hindsight bound" in out
    assert "wtgym compare --scenario fading-slow --horizon 5" in out
