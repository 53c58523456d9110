import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import wtagents
import wtgym
from oracles import ROOT, assert_same
from systems import WINDOWS, shell_words
from wtgym import InputError
from wtgym.evaluation import chunks
from wtgym.evaluation.workers import dask_workers, local_workers

SCENARIOS = [wtgym.load_scenario(name, horizon=25) for name in ("tiny", "fading")]
AGENTS = {"wt-bid": "wt-bid", "slow": wtagents.WTBid(step=0.1), "learned": "ppo-set"}
GATED = """
import os, pathlib, time
class Gated:
    '''Plays two chunks, then says that it is waiting and waits for as long as the gate exists.'''
    def act(self, view):
        here = pathlib.Path(__file__).parent
        while (here / "gate").exists() and len(list(here.glob("out/chunks/*.npz"))) >= 2:
            (here / f"waiting-{os.getpid()}").touch()
            time.sleep(0.02)
        return -view.delivery_ratios
"""
# A shell's background jobs inherit an ignored SIGINT. Windows can send Ctrl-C only to a whole console,
# which pytest shares, so there the command raises the signal itself once a file appears.
INTERRUPTIBLE = """
import os, runpy, signal, sys, threading, time
def watch():
    while not os.path.exists("ctrl-c"):
        time.sleep(0.02)
    signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
if sys.platform == "win32":
    threading.Thread(target=watch, daemon=True).start()
runpy.run_module("wtgym", run_name="__main__")
"""


def numbers(results):
    return {name: {agent: vars(r) for agent, r in c.agents.items()} for name, c in results.items()}


def run(agents=AGENTS, **options):
    return numbers(wtgym.sweep(agents, SCENARIOS, **{"runs": 210} | options))


def wait_for(condition):
    for _ in range(3000):
        if found := condition():
            return found
        time.sleep(0.04)
    pytest.fail("the other process never got there")


@pytest.fixture(scope="module")
def expected():
    return run()


@pytest.fixture
def gated(tmp_path):
    (tmp_path / "gated.py").write_text(GATED)
    (tmp_path / "gate").touch()
    return f"{tmp_path / 'gated.py'}:Gated"


@pytest.mark.slow
@pytest.mark.parametrize("pool", [lambda: ThreadPoolExecutor(3), lambda: local_workers(2)])
def test_results_are_identical_on_any_executor(expected, pool):
    with pool() as executor:
        assert_same(run(executor=executor), expected)


@pytest.mark.slow
def test_a_lambda_travels_to_a_worker_and_what_cannot_fails_alone():
    lock = threading.Lock()
    with local_workers(1) as executor:
        with pytest.warns(RuntimeWarning, match="cannot run on a worker"):
            wtgym.compare([lambda obs: lock and np.zeros(5)], SCENARIOS[0], runs=3, executor=executor)
        results = wtgym.compare([lambda obs: np.zeros(5), "rand"], SCENARIOS[0], runs=3, executor=executor)
    assert results["lambda"].utility == results["rand"].utility


@pytest.mark.slow
def test_a_full_disk_loses_nothing_and_only_what_is_missing_is_redone(expected, tmp_path, monkeypatch):
    writes = []

    def fill_up(descriptor):
        writes.append(descriptor)
        if len(writes) > 10:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", fill_up)
        run(out=tmp_path)
    stored = sorted((tmp_path / "chunks").iterdir())
    assert len(stored) == 9
    stored[0].write_bytes(stored[0].read_bytes()[:100])
    redone = []
    for kind in (chunks.AgentChunk, chunks.BoundChunk):
        monkeypatch.setattr(kind, "run", lambda self, tick, run=kind.run: redone.append(1) or run(self, tick))
    assert_same(run(out=tmp_path), expected)
    assert len(redone) == 21 - 8
    assert_same(numbers(wtgym.load_results(tmp_path)), expected)


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "workers"), [("interrupt", 1), ("interrupt", 2), ("kill", 2)])
def test_the_same_command_resumes_after_an_interrupt_or_a_kill(tmp_path, gated, cli, stop, workers):
    command = [
        "compare",
        "--scenario",
        "tiny",
        "--agents",
        gated,
        "--runs",
        "900",
        "--horizon",
        "20",
        "--json",
    ]
    resumable = [*command, "--out", tmp_path / "out"]
    process = subprocess.Popen(
        [sys.executable, "-c", INTERRUPTIBLE, *resumable, "--workers", str(workers)],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        wait_for(lambda: list(tmp_path.glob("waiting-*")))
        if stop == "kill":
            process.kill()
        elif WINDOWS:
            (tmp_path / "ctrl-c").touch()
        else:
            process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=60)  # The pipe closes only when every worker has gone too.
    finally:
        process.kill()
        (tmp_path / "gate").unlink()
    assert process.returncode == (130 if stop == "interrupt" else 1 if WINDOWS else -signal.SIGKILL)
    assert "Traceback" not in errors
    if stop == "interrupt":
        advised = shell_words(errors.partition("To resume, run: ")[2].strip())
        assert advised == ["wtgym", *map(str, resumable), "--workers", str(workers)]
    assert json.loads(cli(*resumable)[1])["agents"] == json.loads(cli(*command)[1])["agents"]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results_though_a_worker_is_killed(expected, tmp_path, gated):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        dask_workers(cluster.scheduler_address) as executor,
        ThreadPoolExecutor(1) as background,
    ):
        assert_same(run(executor=executor), expected)
        sweep = background.submit(run, [gated], runs=900, executor=executor, out=tmp_path / "out")
        try:
            waiting = wait_for(lambda: list(tmp_path.glob("waiting-*")))
            os.kill(
                int(waiting[0].name.removeprefix("waiting-")), signal.SIGTERM if WINDOWS else signal.SIGKILL
            )
        finally:
            (tmp_path / "gate").unlink()
        assert_same(sweep.result(timeout=120), run([gated], runs=900))


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"runs": 5},
        {"horizon": 11},
        {"agents": {"a": wtagents.WTBid(step=0.2)}},
        {"scenario": SCENARIOS[0].replace(bid=2)},
    ],
)
def test_a_folder_that_holds_another_experiment_is_refused_and_untouched(tmp_path, change):
    first = {
        "agents": {"a": wtagents.WTBid()},
        "scenario": SCENARIOS[0],
        "runs": 4,
        "horizon": 10,
        "out": tmp_path,
    }
    wtgym.compare(**first)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(InputError, match="holds another experiment"):
        wtgym.compare(**first | change)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_a_users_own_file_is_never_replaced(tmp_path):
    (tmp_path / "results.json").write_text("mine")
    with pytest.raises(InputError, match=r"already holds results\.json"):
        wtgym.compare("rand", runs=2, out=tmp_path)


def test_an_agent_that_raised_can_be_mended_in_the_same_folder(tmp_path):
    with pytest.warns(RuntimeWarning):
        wtgym.compare({"mine": lambda obs: 1 / 0}, "tiny", runs=2, out=tmp_path)
    assert not wtgym.compare({"mine": lambda obs: np.zeros(5)}, "tiny", runs=2, out=tmp_path).failed


def test_frozen_results_open_whole():
    stored = json.loads((ROOT / "tests/frozen/sweep-1/results.json").read_text())["scenarios"]
    results = wtgym.load_results(ROOT / "tests/frozen/sweep-1")
    assert list(results) == ["tiny", "fading"]
    for name, document in stored.items():
        unknown = dict.fromkeys(["mean_delay", "delay_p99", "longest_loss_run", "mean_age", "overall"])
        unknown |= dict.fromkeys(["causal_regret", "causal_regret_ci", "causal_regrets", "frame_counts"])
        unknown |= dict.fromkeys(["target_shortfall", "target_shortfall_ci", "utility_ci"])
        unknown |= dict.fromkeys(["unpenalised_utility", "share_missing", "client_shortfalls"])
        agents = {agent: fields | unknown for agent, fields in document.pop("agents").items()}
        assert_same(numbers(results)[name], agents)
        assert_same({key: getattr(results[name], key, 1) for key in document}, document)


def test_frozen_results_with_a_causal_bound_open_and_agree_with_todays():
    (stored,) = wtgym.load_results(ROOT / "tests/frozen/results-1-causal.json").values()
    today = wtgym.compare("wt-bid-tuned", "fading-small", runs=3, horizon=5)
    assert (stored.causal_bound, stored.causal_control) == (
        pytest.approx(today.causal_bound, abs=0.02),
        "period",
    )
    assert stored["wt-bid-tuned"].utilities == pytest.approx(today["wt-bid-tuned"].utilities)
    assert stored["wt-bid-tuned"].causal_regrets.mean() == pytest.approx(stored["wt-bid-tuned"].causal_regret)
    assert (
        stored.to_frame().loc["wt-bid-tuned", "causal_regret_high"]
        == stored["wt-bid-tuned"].causal_regret_ci[1]
    )


@pytest.mark.slow
@pytest.mark.parametrize("sample", ["sweep-1", "sweep-2"])
def test_a_frozen_folder_resumes_from_its_chunks(tmp_path, monkeypatch, sample):
    shutil.copytree(ROOT / "tests/frozen" / sample, tmp_path / "out")
    for kind in (chunks.AgentChunk, chunks.BoundChunk):
        monkeypatch.delattr(kind, "run")
    scenarios = [wtgym.load_scenario(name, horizon=5) for name in ("tiny", "fading")]
    resumed = wtgym.sweep(["wt-bid", "rand"], scenarios, runs=3, out=tmp_path / "out")
    frozen = wtgym.load_results(ROOT / "tests/frozen" / sample)
    assert resumed["fading"]["rand"].regrets == pytest.approx(frozen["fading"]["rand"].regrets)


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": 2}', "Upgrade"), ('{"format": 1}', "damaged"), ("{", "damaged"), ("[]", "no format")],
)
def test_results_that_cannot_be_read_say_why(tmp_path, text, message):
    (tmp_path / "results.json").write_text(text)
    with pytest.raises(InputError, match=message):
        wtgym.load_results(tmp_path)
