"""Comparisons on ns-3: what they say, and how they end when it fails."""

import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import wtgym
from oracles import ROOT
from wtgym.ns3 import build, process

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("needs_ns3")]
SMALL = ("--scenario", "tiny", "--horizon", 20, "--runs", 22)
SABOTEUR = """
import os, pathlib, signal, wtgym

class Saboteur(wtgym.Agent):
    def act(self, view):
        here = pathlib.Path(__file__).parent
        cells = pathlib.Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()
        cells = [c for c in cells if pathlib.Path(f"/proc/{c}/comm").read_text().startswith("cell-")]
        if cells and (here / "signal").exists() and len(list(here.glob("out/chunks/*.npz"))) >= 2:
            (here / "cells").write_text(" ".join(cells))
            for name in (here / "signal").read_text().split():
                os.kill(os.getpid() if name == "self" else int(cells[0]), getattr(signal, name, 9))
        return view.log_marginal_utility
"""


def left_running(folder):
    def alive(cell):
        try:
            return Path(f"/proc/{cell}/stat").read_text().split()[2] != "Z"
        except OSError:
            return False

    cells = (folder / "cells").read_text().split()
    assert cells
    return list(filter(alive, cells))


def test_results_reports_and_folders_say_which_back_end_ran(cli, tmp_path):
    arguments = "compare", *SMALL, "--agents", "rand,wt-bid", "--out", "out"
    status, out, _ = cli(*arguments, "--ns3")
    assert status == 0
    assert "on ns-3.44" in out
    assert "decided by ns-3.44" in (tmp_path / "out/report.html").read_text("utf-8")
    assert (tmp_path / "out/tables/frames.csv").exists()
    stored = wtgym.load_results("out")["tiny"]
    assert (stored.backend, stored.bound, stored.ns3["slot_us"]) == ("ns-3", "optimum", 610)
    assert "differs in its back end" in cli(*arguments)[2]
    on_workers = json.loads(cli(*arguments[:-2], "--ns3", "--workers", 2, "--json")[1])
    assert on_workers["agents"]["rand"]["regret"] == stored["rand"].regret
    assert json.loads(cli(*arguments[:-2], "--json")[1])["backend"] == "slot model"


def test_on_physical_links_regret_is_against_a_reference_and_no_luck_is_subtracted():
    radio = wtgym.Radio([90, 120], fading="jakes", doppler_hz=2)
    scenario = wtgym.Scenario(slots=3, conditions=radio, horizon=30)
    result = wtgym.compare(["gradient-oracle", "time-debt"], scenario, runs=3, ns3=True)
    means = wtgym.Scenario(result.ns3["reliability"], 3)
    assert (result.bound, result.optimum) == ("reference", wtgym.solve(means).utility)
    assert "That is not an upper bound" in " ".join(repr(result).split())
    for agent in result.values():
        assert agent.regrets == pytest.approx(result.optimum - agent.utilities)


def test_the_table_says_how_many_slots_were_crowded_out():
    traffic = wtgym.Traffic(1, deadline=1)
    scenario = wtgym.Scenario(None, 32, conditions=wtgym.Radio([120], fading="nakagami"), traffic=traffic)
    result = wtgym.compare("wt-bid", scenario, runs=2, horizon=10, ns3=True)
    share = 1 - result["wt-bid"].frame_counts["attempts"] / 640
    assert share > 0.05
    assert f"Up to {share:.1%} of an agent's slots" in " ".join(repr(result).split())


def test_with_given_losses_the_luck_that_is_subtracted_has_mean_zero():
    slots, ns3 = (
        wtgym.compare("wt-bid", "tiny", runs=runs, horizon=100, ns3=runs < 99) for runs in (2000, 30)
    )
    low, high = ns3["wt-bid"].regret_ci
    assert low < slots["wt-bid"].regret < high
    assert ns3["wt-bid"].regrets.std() < 0.6 * ns3["wt-bid"].utilities.std()


@pytest.mark.parametrize(
    ("name", "cause", "more"),
    [
        ("SIGKILL", "ns-3 died with signal 9", ()),
        ("SIGSTOP", "ns-3 gave no answer for 1.5 s", ()),
        ("SIGSEGV", "ns-3 died with signal 11", ("--workers", 2)),
    ],
)
def test_if_ns3_dies_or_hangs_the_run_ends_cleanly_and_resumes(cli, tmp_path, monkeypatch, name, cause, more):
    (tmp_path / "mine.py").write_text(SABOTEUR)
    (tmp_path / "signal").write_text(name)
    agents = "wt-bid,rand,mine.py:Saboteur"
    arguments = "compare", *SMALL, "--agents", agents, "--ns3", "--json"
    with monkeypatch.context() as patch:
        patch.setattr(process, "PATIENCE_SECONDS", 1.5 if name == "SIGSTOP" else 30)
        status, out, err = cli(*arguments, "--out", "out", *more)
    assert (status, out) == (2, "")
    assert cause in err
    assert "To resume" in err
    assert not left_running(tmp_path)
    if name == "SIGKILL":
        kept = {file: file.stat().st_mtime_ns for file in tmp_path.glob("out/chunks/*")}
        (tmp_path / "signal").unlink()
        resumed, fresh = (json.loads(cli(*arguments, *out)[1])["agents"] for out in (("--out", "out"), ()))
        assert resumed == fresh
        assert len(kept) == 2  # Agents take turns, so the two before it have each finished one chunk.
        assert kept == {file: file.stat().st_mtime_ns for file in kept}


def test_a_cell_that_hangs_does_not_outlive_a_killed_python(tmp_path):
    (tmp_path / "mine.py").write_text(SABOTEUR)
    (tmp_path / "signal").write_text("SIGSTOP self")
    command = "-m wtgym compare --ns3 --scenario tiny --horizon 20 --out out --agents rand,mine.py:Saboteur"
    assert subprocess.run([sys.executable, *command.split()], cwd=tmp_path).returncode == -signal.SIGKILL
    for _ in range(100):
        time.sleep(0.05 * bool(left_running(tmp_path)))
    assert not left_running(tmp_path)


def test_the_program_is_compiled_once_and_a_failure_leaves_nothing(tmp_path, monkeypatch):
    compiler = tmp_path / "c++"
    compiler.write_text(
        f'#!/bin/sh\necho >> {tmp_path}/calls\nwhile [ "$1" != -o ]; do shift; done\ntouch "$2"'
    )
    compiler.chmod(0o755)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for name, cause in (("false", "false could not compile"), ("no-such-compiler", "Install g")):
        monkeypatch.setenv("CXX", name)
        with pytest.raises(wtgym.InputError, match=cause):
            build.program()
    assert not list((tmp_path / "wtgym").iterdir())
    monkeypatch.setenv("CXX", str(compiler))
    assert build.program() == build.program()
    assert (tmp_path / "calls").read_text() == "\n"


def test_reproduce_runs_both_experiments_on_ns3(cli, tmp_path, monkeypatch):
    from wtgym.studies import reproduction

    monkeypatch.setattr(reproduction, "load_scenario", lambda name: wtgym.load_scenario(name, horizon=12))
    slots, ns3 = (json.loads(cli("reproduce", "--runs", 2, "--json", *flag)[1]) for flag in ((), ["--ns3"]))
    assert ns3["backend"] == "ns-3"
    assert all(a["value"] != b["value"] for a, b in zip(slots["claims"], ns3["claims"], strict=True))
    assert (tmp_path / "results/reproduce-ns3-2/fig2a.png").exists()


def test_the_frozen_folder_resumes_without_playing(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/frozen/sweep-2-ns3", tmp_path / "out")
    stored = wtgym.load_results(tmp_path / "out")["tiny"]
    monkeypatch.delattr(process.Cells, "send")
    again = wtgym.compare("wt-bid", "tiny", runs=2, horizon=5, ns3=True, out=tmp_path / "out")
    assert np.array_equal(again["wt-bid"].regrets, stored["wt-bid"].regrets)
    assert again["wt-bid"].frame_counts == stored["wt-bid"].frame_counts
    assert stored["wt-bid"].frame_counts["frames"] == 40
