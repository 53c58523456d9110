"""The tables of docs/ns3.md. Its argument is `agents`, `retries` or `speed`."""

import itertools
import os
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from timing import best_times, hardware

import wtgym
from wtgym.display.table import Column, Estimate, Table, to_markdown
from wtgym.evaluation.results.statistics import mean_interval
from wtgym.ns3 import backend, build, process
from wtgym.task.control import Task

AGENTS = ["rand", "wt-nobid", "p-rand", "wt-bid", "wt-bid-tuned", "ppo-bids", "gradient-bayes"]
AGENTS += ["gradient-recent", "ppo-set", "ppo-set-dynamic", "ppo-memory"]
RUNS, DOPPLER_HZ = 20, (1, 30)


def on_jakes(doppler_hz: float) -> wtgym.Scenario:
    """The paper's clients at 67 to 97 m, where the less reliable stand further away."""
    paper = wtgym.load_scenario("paper")
    distance = 111 * (-np.log(paper.reliability)) ** (1 / 3)
    return paper.replace(conditions=wtgym.Radio(distance, fading="jakes", doppler_hz=doppler_hz))


def agents() -> None:
    results = {
        "slot model": wtgym.compare(AGENTS, runs=2000),
        "ns-3": wtgym.compare(AGENTS, runs=RUNS, ns3=True),
    }
    for hz in DOPPLER_HZ:
        results[f"Jakes, {hz} Hz"] = wtgym.compare(AGENTS, on_jakes(hz), runs=RUNS, ns3=True)
    rows = [
        [name, *(Estimate(c[name].regret, c[name].regret_ci) for c in results.values())] for name in AGENTS
    ]
    notes = []
    for label, c in results.items():
        order = sorted(c, key=lambda name, c=c: c[name].regret)
        signs = [
            "<" if mean_interval(c[worse].regrets - c[better].regrets)[0] > 0 else "≈"
            for better, worse in itertools.pairwise(order)
        ]
        ranking = " ".join(f"{name} {sign}" for name, sign in zip(order, [*signs, ""], strict=True))
        means = np.round(np.percentile(c.ns3["reliability"], [0, 100]), 2) if c.bound == "reference" else ""
        notes.append(f"{label}, against {c.optimum:.2f} {means}: {ranking} {c['wt-bid'].frame_counts or ''}")
    print(to_markdown(Table("Regret", [Column("agent"), *(Column(n, ".3f") for n in results)], rows, notes)))


def retries() -> None:
    """How often a first attempt gets through, and how often the one after a first loss does."""
    rows = []
    for hz in (1, 30, 100, 300, 1000):
        scenario = on_jakes(hz)
        sim_scenario, outcomes = scenario.replace(reliability=np.ones(30), conditions=()), []
        with backend.Ns3.of(scenario).simulators() as on_ns3:
            sim = on_ns3(sim_scenario, 10, Task(), sim_scenario.slots)
            sim.reset(sim.all_lanes, map(np.random.default_rng, range(10)))
            for period in range(100):
                sim.step(np.tile(np.roll(np.arange(30, dtype=np.int32), period), (10, 1)), sim.all_lanes)
                outcomes.append(sim.outcome.slot_success.copy())
        won = np.concatenate(outcomes)
        first, lost_first = won[:, :-2], won[:, :-2] & ~won[:, 1:-1]
        rows.append([f"{hz} Hz", won[:, 1:-1][first].mean(), won[:, 2:][lost_first].mean()])
    columns = [Column("Doppler rate"), Column("first attempt", ".2f"), Column("first retry", ".2f")]
    print(to_markdown(Table("Share that gets through", columns, rows)))


class _Recorded(process.Cells):
    """Keeps what it was sent, and its process's peak memory in KiB."""

    opened: list["_Recorded"] = []  # noqa: RUF012

    def send(self, request: bytes) -> None:
        if not hasattr(self, "sent"):
            self.sent = tempfile.TemporaryFile()  # noqa: SIM115
            self.opened.append(self)
        self.sent.write(self._unsent + request)
        super().send(request)

    def close(self) -> None:
        if self.process.poll() is None:
            status = Path(f"/proc/{self.process.pid}/status").read_text()
            self.peak = int(status.split("VmHWM:")[1].split()[0])
        super().close()


def recorded(agent: object, scenario: wtgym.Scenario, runs: int) -> list[_Recorded]:
    wtgym.measure_links(scenario)
    backend.Cells, _Recorded.opened = _Recorded, []
    # Under that name, nothing else is played.
    wtgym.compare({"wt-bid": agent}, scenario, runs=runs, ns3=True)
    backend.Cells = process.Cells
    return _Recorded.opened


def overhead(agent: str, scenario: wtgym.Scenario) -> list[object]:
    """All of `compare`, against ns-3 alone reading the same requests from files."""
    cells = recorded(agent, scenario, RUNS)

    def alone() -> None:
        for cell in cells:
            cell.sent.seek(0)
            subprocess.run([build.program()], stdin=cell.sent, stdout=subprocess.DEVNULL, check=True)

    def together() -> None:
        before = os.times()
        wtgym.compare({"wt-bid": agent}, scenario, runs=RUNS, ns3=True)
        spent.append(np.subtract(os.times(), before))

    spent: list[np.ndarray] = []
    whole, own = best_times(together, alone, rounds=3)
    python, ns3 = np.sum(spent, axis=0)[:4].reshape(2, 2).sum(axis=1)
    what = f"time ÷ ns-3's own, {agent}{' on Jakes fading' * bool(scenario.radio)}"
    share = f"Python's processor time is {python / ns3:.0%} of ns-3's"
    return [what, whole / own, f"{RUNS * scenario.horizon / whole:,.0f} periods/s; {share}"]


def growth(scenario: wtgym.Scenario) -> list[list[object]]:
    peaks = []
    for horizon in (500, 5000):
        tracemalloc.start()
        cell = max(cell.peak for cell in recorded("wt-bid", scenario.replace(horizon=horizon), 2))
        peaks.append((cell / 2**10, tracemalloc.get_traced_memory()[1] / 2**20))
        tracemalloc.stop()
    return [
        [f"{whose} peak memory at 10× the horizon", long / short, f"{long:.2f} and {short:.2f} MiB"]
        for whose, short, long in zip(("ns-3's", "Python's"), *peaks, strict=True)
    ]


def speed() -> None:
    # On one core, nothing hides behind anything else.
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    paper, jakes = wtgym.load_scenario("paper", horizon=50), on_jakes(10).replace(horizon=50)
    rows = [overhead(*pair) for pair in (("wt-bid", paper), ("ppo-memory", paper), ("wt-bid", jakes))]
    rows.append(overhead("lead-time", paper))
    out_of_range = jakes.replace(conditions=jakes.radio.replace(distance=[1000, *jakes.radio.distance[1:]]))
    wtgym.compare("wt-bid", out_of_range, runs=2, horizon=2, ns3=True)
    rows += growth(out_of_range)
    print(to_markdown(Table(hardware(), [Column("what"), Column("ratio", ".2f"), Column("measured")], rows)))


if __name__ == "__main__":
    {"agents": agents, "retries": retries, "speed": speed}[sys.argv[1]]()
