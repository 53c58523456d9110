"""Speed and memory, as ratios measured in one run. Run it with `make bench`, on an idle machine.

Name some parts to run only those, as in `python benchmarks/speed.py envs solver`. The parts `workers`,
`training` and `logs` take minutes each, and run only when they are named.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import collections
import csv
import functools
import itertools
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import baseline
import gymnasium as gym
import numpy as np
from checks import Check, run_checks
from rivals import stock_ppo
from timing import best_times, hardware, python, seconds

import wtagents
import wtgym
from wtgym.sim.starting import finish_compiling

PAPER = wtgym.load_scenario("paper")
SCRATCH = tempfile.TemporaryDirectory()
STEPS, SECONDS, MILLISECONDS = "{:,.0f} and {:,.0f} steps/s", "{:.2f} and {:.2f} s", "{:.1f} and {:.1f} ms"
Counted = tuple[int, Callable[[], object]]


def times(*rivals: Callable[[], object], rounds: int = 3, scale: float = 1) -> Callable[[], list[float]]:
    return lambda: [scale * each for each in best_times(*rivals, rounds=rounds)]


def rates(*rivals: Counted, rounds: int = 3) -> Callable[[], list[float]]:
    """Steps a second, of rivals given as (steps, call)."""
    counts, calls = zip(*rivals, strict=True)
    return lambda: [count / each for count, each in zip(counts, times(*calls, rounds=rounds)(), strict=True)]


def stepper(env: Any, steps: int) -> Counted:
    """Takes `steps` steps with random actions drawn beforehand, resets included."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, single = (
        itertools.cycle([env.action_space.sample() for _ in range(16)]),
        isinstance(env, gym.Env),
    )

    def run() -> None:
        for action in itertools.islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()

    return steps * getattr(env, "num_envs", 1), run


def single(env_id: str) -> Counted:
    return stepper(gym.make(env_id), 4000)


def vector(env_id: str = "WTBid-v0", lanes: int = 1024, steps: int = 501, **options: Any) -> Counted:
    """By default a whole episode of WTBid-v0, with the step that resets it."""
    return stepper(gym.make_vec(env_id, lanes, **options), steps)


def in_c(env_id: str, steps: int = 501) -> Counted:
    space = gym.make_vec(env_id, 1024).action_space
    space.seed(0)
    rival = baseline.Baseline(env_id, [space.sample() for _ in range(16)])
    return 1024 * steps, lambda: [step() for step in itertools.islice(itertools.cycle(rival.steps), steps)]


def start() -> Iterator[Check]:
    def first_steps(env_id: str, cache: str | None = None) -> float:
        """The program stamps its 100th step, and then waits for any compiling, which would slow the next."""
        code = (
            f"import gymnasium, time\nenv = gymnasium.make('{env_id}')\nenv.reset(seed=0)\n"
            "for _ in range(100):\n    any(env.step(env.action_space.sample())[2:4]) and env.reset()\n"
            "print(time.time())\n"
        )
        wait = "import wtgym.sim.starting as s\ns.finish_compiling()" if "wtgym" in env_id else ""
        return until_stamp(code + wait, cache)

    def until_stamp(code: str, cache: str | None = None) -> float:
        began = time.time()
        return float(python("-c", code, cache=cache)) - began

    def cartpole() -> float:
        return float(np.median([first_steps("CartPole-v1") for _ in range(3)]))

    def empty() -> str:
        return tempfile.mkdtemp(dir=SCRATCH.name)

    Path(SCRATCH.name, "one_line.py").write_text(
        "import numba\nf = numba.njit(cache=True)(lambda x: x + 1)\n"
    )
    one_line = (
        f"import gymnasium, sys, time; sys.path.append({SCRATCH.name!r}); import one_line; one_line.f(1)"
    )

    def warm() -> list[float]:
        pairs = [
            (first_steps("wtgym:WTBid-v0"), until_stamp(f"{one_line}; print(time.time())")) for _ in "abc"
        ]
        return np.min(pairs, axis=0).tolist()

    def table() -> float:
        return seconds(lambda: python("-m", "wtgym", "compare", "--brief", "--workers", "2", cache=empty()))

    what = "time from starting Python to the 100th step, empty cache ÷ CartPole's"
    yield Check(what, "≤ 15", lambda: (first_steps("wtgym:WTBid-v0", empty()), cartpole()), SECONDS, 3)
    yield Check("the same, cached ÷ Gymnasium with a one-line Numba function", "≤ 1.15", warm, SECONDS, 4)
    what = "time for `make compare`'s table, empty cache ÷ that start of CartPole"
    yield Check(what, "≤ 45", lambda: (table(), cartpole()), SECONDS, 2)


def envs() -> Iterator[Check]:
    cartpole = single("CartPole-v1")
    for env_id, target in (("WTBid-v0", "≥ 1.2"), ("WTSlot-v0", "≥ 1")):
        yield Check(
            f"single {env_id} ÷ CartPole-v1", target, rates(single(env_id), cartpole, rounds=8), STEPS
        )
    if baseline.library() is None:
        print("The C baseline needs a C compiler and glibc, so its rows are left out.\n")
    else:
        for env_id, target in (("WTBid-v0", "≥ 1.1"), ("WTSlot-v0", "≥ 0.7")):
            rival = in_c(env_id)
            yield Check(
                f"{env_id}, `copy=False` ÷ C", target, rates(vector(env_id, copy=False), rival), STEPS
            )
            yield Check(f"{env_id}, by default ÷ C", "", rates(vector(env_id), rival, rounds=1), STEPS)
    paper, in_turn = vector(lanes=256), vector(lanes=256, steps=10, vectorization_mode="sync")
    yield Check("WTBid-v0 ÷ SyncVectorEnv, 256 lanes", "≥ 10", rates(paper, in_turn, rounds=1), STEPS)
    two, one = (vector(lanes=2048, steps=100, threads=threads) for threads in (2, 1))
    yield Check("two threads ÷ one, 2,048 lanes", "", rates(two, one), STEPS)
    large = vector(lanes=256, steps=50, scenario="large")
    yield Check("a step's time at 10× the clients and slots", "≤ 15", rates(paper, large), STEPS)
    yield Check("fading ÷ paper", "≥ 0.5", rates(vector(lanes=256, scenario="fading"), paper), STEPS)
    short = (
        vector(lanes=256, steps=101, scenario=s, horizon=100) for s in (wtgym.RandomScenarios(30), PAPER)
    )
    yield Check("a new network every 100 periods ÷ paper", "≥ 0.7", rates(*short), STEPS)


def objectives() -> Iterator[Check]:
    for name, scenario in (("targets", "targets"), ("age", "targets"), ("age", "age-large")):
        rivals = (vector(steps=100, scenario=scenario, objective=each) for each in (name, "utility"))
        yield Check(f"the objective {name} ÷ utility, on `{scenario}`", "≥ 0.8", rates(*rivals), STEPS)
    rng = np.random.default_rng(0)

    def bound(slots: int) -> tuple[float, float]:
        age = wtgym.AgeOfInformation(rng.uniform(1, 4, 100))
        return seconds(lambda: age.bound(wtgym.Scenario(rng.uniform(0.3, 1, 100), slots, objective=age))), 1

    bound(1)
    for slots in (1, 32):
        what = f"seconds for the bound on 100 clients' ages, with `slots={slots}`"
        yield Check(what, "≤ 1", functools.partial(bound, slots), "")


def resource_units() -> Iterator[Check]:
    for env_id, attempts in (("WTBid-v0", 1), ("WTSlot-v0", 4)):
        options = {"steps": 100, "scenario": PAPER, "action_mode": "scores"}
        one, (count, four) = (vector(env_id, slots=32 // m, resource_units=m, **options) for m in (1, 4))
        what = f"an attempt's time in {env_id}, with 4 resource units ÷ with one"
        yield Check(what, "≤ 1.3", rates(one, (count * attempts, four)), "")
    sampler, rng = wtgym.RandomScenarios(100, resource_units=9), np.random.default_rng(0)
    what = "seconds for the bound on 100 clients with 9 units"
    yield Check(what, "≤ 10", lambda: (seconds(lambda: wtgym.solve(sampler.sample(rng))), 1), "")


def peak(agent: str, **options: Any) -> float:
    """Python's and NumPy's peak in MiB, less the results that are kept. The process's would hide growth."""
    wtgym.compare(agent, **options | {"runs": 2})
    tracemalloc.start()
    results = wtgym.compare(agent, **options)
    kept, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del results
    return (most - kept) / 2**20


def scoring() -> Iterator[Check]:
    def compared(agent: Any, scenario: Any = PAPER, runs: int = 100) -> Callable[[], object]:
        return functools.partial(wtgym.compare, agent, scenario, runs=runs)

    class Mine(wtagents.Gradient):
        """The same rule, which as a user's code is checked."""

    sampler = wtgym.RandomScenarios(30)
    for what, target, *rivals in (
        ("ppo-set ÷ wt-bid", "≤ 5", compared("ppo-set"), compared("wt-bid")),
        ("unseen networks ÷ paper", "≤ 4", compared("gradient", sampler), compared("gradient")),
        ("a user's agent, which is checked ÷ ours", "≤ 1.5", compared(Mine), compared("gradient")),
    ):
        yield Check(f"compare's time, {what}", target, times(*rivals, rounds=2, scale=1e3), MILLISECONDS)
    for what, base, more in (
        ("horizon", {"agent": "wt-bid", "runs": 200}, {"horizon": 5000}),
        ("runs", {"agent": "wt-bid", "runs": 200}, {"runs": 2000}),
        ("networks", {"agent": "gradient", "scenario": sampler, "runs": 200, "horizon": 50}, {"runs": 2000}),
    ):
        measure = functools.partial(lambda *both: [peak(**each) for each in both], base | more, base)
        yield Check(f"compare's peak memory at 10× the {what}", "≤ 1.2", measure, "{:.2f} and {:.2f} MiB", 1)


def solver() -> Iterator[Check]:
    rng = np.random.default_rng(0)
    networks = (
        wtgym.RandomScenarios(n, reliability=(0.5, 0.8)).sample(rng).replace(slots=n) for n in (10_000, 1000)
    )
    measure = times(*(functools.partial(wtgym.solve, each) for each in networks), rounds=1, scale=1e3)
    yield Check("solve's time, 10,000 clients and slots ÷ 1,000", "≤ 50", measure, MILLISECONDS)


def workers() -> Iterator[Check]:
    sweep = "-m wtgym compare --agents wt-bid,gradient --runs 40000 --workers".split()  # noqa: SIM905

    def measure() -> list[float]:
        return [seconds(functools.partial(python, *sweep, count)) for count in "12"]

    yield Check("time on one worker ÷ on two, 80,000 episodes", "≥ 1.7", measure, SECONDS, 3)


def training() -> Iterator[Check]:
    def train(steps: int) -> float:
        out = tempfile.mkdtemp(dir=SCRATCH.name)
        return seconds(lambda: python("-m", "wtgym", "train", "ppo-set", "--steps", str(steps), "--out", out))

    train(10_000)  # It fills Numba's cache.
    stock = stock_ppo(20_480)
    what = "all of `wtgym train ppo-set --steps 1000000`, in stock PPO's steps"
    yield Check(what, "≤ 75000", lambda: (train(1_000_000), seconds(stock) / 20_480), "{:.1f} s", 3)


def logs() -> Iterator[Check]:
    stamps, links = np.datetime64("2026-03-02T09:00:00") + np.arange(200_000), [f"node{n}" for n in range(50)]
    with (path := Path(SCRATCH.name) / "log.csv").open("w") as file:
        file.write("time,link,pdr\n")
        for stamp, row in zip(
            stamps, np.random.default_rng(0).integers(101, size=(200_000, 50)), strict=True
        ):
            when = str(stamp)
            file.writelines(f"{when},{link},{p / 100}\n" for link, p in zip(links, row.tolist(), strict=True))

    def split() -> None:
        with path.open(newline="") as file:
            collections.deque(csv.reader(file), 0)

    def memory() -> tuple[float, float]:
        tracemalloc.start()
        size = wtgym.load_trace(path).reliability.nbytes
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most / 2**20, size / 2**20

    what = "time to load a log of ten million rows ÷ csv.reader alone"
    yield Check(what, "≤ 3", lambda: (seconds(lambda: wtgym.load_trace(path)), seconds(split)), SECONDS, 3)
    yield Check("its peak memory ÷ its table", "≤ 1.5", memory, "{:.0f} and {:.0f} MiB", 1)


def main() -> int:
    usual = start, envs, objectives, resource_units, scoring, solver
    parts = {part.__name__: part for part in (*usual, workers, training, logs)}
    checks = [check for part in [parts[name] for name in sys.argv[1:]] or usual for check in part()]
    finish_compiling()
    table, failed = run_checks(checks)
    print(f"{hardware()}\n\n{table}", *(f"\nMissed in every pass: {what}." for what in failed), sep="\n")
    return int(bool(failed))


if __name__ == "__main__":
    with SCRATCH:
        sys.exit(main())
