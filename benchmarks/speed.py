"""Speed and memory, as ratios measured in one run. Run it with `make bench`, on an idle machine.

Name some parts to run only those, as in `python benchmarks/speed.py frames solver`.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import collections
import csv
import functools
import itertools
import sys
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from rivals import cvxpy_solver, plain_slots, plain_wt, stock_ppo
from step_parts import LANES, step_parts
from timing import best_times, hardware, python

import wtagents
import wtgym

PAPER = wtgym.load_scenario("paper")


class Row(NamedTuple):
    what: str
    ratio: float
    target: str
    measured: str

    @property
    def met(self) -> bool:
        limit = float(self.target[1:])
        return self.ratio >= limit if self.target[0] == "≥" else self.ratio <= limit


def stepper(env: Any, steps: int) -> Callable[[], None]:
    """Takes `steps` steps with random actions drawn beforehand, resets included."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, single = itertools.cycle([env.action_space.sample() for _ in range(7)]), isinstance(env, gym.Env)

    def run() -> None:
        for action in itertools.islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()

    return run


def rates(*counted: tuple[int, Callable[[], object]], rounds: int = 9) -> list[float]:
    """Periods a second, of rivals given as (periods, call)."""
    times = best_times(*(call for _, call in counted), rounds=rounds)
    return [periods / seconds for (periods, _), seconds in zip(counted, times, strict=True)]


def single(name: str, **options: Any) -> tuple[int, Callable[[], None]]:
    return 10_000, stepper(gym.make(name, **options), 10_000)


def vector(lanes: int, **options: Any) -> tuple[int, Callable[[], None]]:
    horizon = options.get("horizon", PAPER.horizon)  # An episode has one more step, which resets the lanes.
    return lanes * horizon, stepper(gym.make_vec("WTBid-v0", lanes, **options), horizon + 1)


PLAIN = 20_000, lambda: plain_wt(PAPER, 20_000)


def environments() -> Iterator[Row]:
    ours, cartpole, large = rates(
        single("WTBid-v0"), single("CartPole-v1"), single("WTBid-v0", scenario="large")
    )
    yield Row(
        "single env ÷ CartPole-v1", ours / cartpole, "≥ 1.2", f"{ours:,.0f} and {cartpole:,.0f} steps/s"
    )
    yield Row("its step's time at 10× the clients and slots", ours / large, "≤ 15", f"{large:,.0f} steps/s")
    for lanes in (256, 1024):
        in_turn = lanes * 20, stepper(gym.make_vec("WTBid-v0", lanes, vectorization_mode="sync"), 20)
        ours, plain, sync = rates(vector(lanes), PLAIN, in_turn)
        yield Row(
            f"{lanes:,} lanes ÷ a plain WT loop",
            ours / plain,
            "≥ 15",
            f"{ours:,.0f} and {plain:,.0f} steps/s",
        )
        yield Row(
            f"{lanes:,} lanes ÷ SyncVectorEnv", ours / sync, "≥ 10", f"{ours:,.0f} and {sync:,.0f} steps/s"
        )
    ours, large, fading = rates(
        vector(256), vector(256, scenario="large"), vector(256, scenario="fading"), rounds=5
    )
    yield Row("256 lanes' time at 10× the clients and slots", ours / large, "≤ 15", f"{large:,.0f} steps/s")
    yield Row("256 lanes on fading ÷ on paper", fading / ours, "≥ 0.5", f"{fading:,.0f} steps/s")
    ours, plain = rates(vector(2048, threads=2), PLAIN)
    yield Row("2,048 lanes on two threads ÷ the plain loop", ours / plain, "≥ 24", f"{ours:,.0f} steps/s")
    sampler = wtgym.RandomScenarios(PAPER.clients, horizon=100)
    one = sampler.sample(np.random.default_rng(0))
    ours, fixed, paper = rates(*(vector(256, scenario=s, horizon=100) for s in (sampler, one, PAPER)))
    for what, other in (("one of its draws", fixed), ("paper", paper)):
        measured = f"{ours:,.0f} and {other:,.0f} steps/s"
        yield Row(
            f"256 lanes under RandomScenarios ÷ on {what}, at horizon 100", ours / other, "≥ 0.7", measured
        )


def slot_environments() -> Iterator[Row]:
    ours, cartpole = rates(single("WTSlot-v0"), single("CartPole-v1"))
    yield Row(
        "single WTSlot-v0 ÷ CartPole-v1", ours / cartpole, "≥ 1", f"{ours:,.0f} and {cartpole:,.0f} steps/s"
    )
    factory = wtgym.load_scenario("factory")
    lanes = 1024 * 1000, stepper(gym.make_vec("WTSlot-v0", 1024), 1000)
    ours, plain = rates(lanes, (100_000, lambda: plain_slots(factory, 100_000)))
    yield Row("its 1,024 lanes ÷ a plain loop", ours / plain, "≥ 15", f"{ours:,.0f} and {plain:,.0f} slots/s")


def objectives() -> Iterator[Row]:
    for name, scenario in (("targets", "targets"), ("age", "targets"), ("age", "age-large")):
        ours, default = rates(*(vector(1024, scenario=scenario, objective=o) for o in (name, "utility")))
        measured = f"{ours:,.0f} and {default:,.0f} steps/s"
        yield Row(
            f"1,024 lanes of {scenario} with the objective {name} ÷ utility",
            ours / default,
            "≥ 0.8",
            measured,
        )
    rng = np.random.default_rng(0)
    for slots in (1, 32):
        age = wtgym.AgeOfInformation(rng.uniform(1, 4, 100))
        networks = (wtgym.Scenario(rng.uniform(0.3, 1, 100), slots, objective=age) for _ in itertools.count())
        (seconds,) = best_times(lambda age=age, networks=networks: age.bound(next(networks)), rounds=3)
        yield Row(f"seconds for the bound on 100 clients' ages, with {slots} slots", seconds, "≤ 1", "")


def resource_units() -> Iterator[Row]:
    for env_id, steps in (("WTBid-v0", 501), ("WTSlot-v0", 200)):
        envs = (
            gym.make_vec(env_id, 1024, scenario=PAPER, slots=32 // m, resource_units=m, action_mode="scores")
            for m in (4, 1)
        )
        several, one = best_times(*(stepper(env, steps) for env in envs))
        ratio = several / one / (4 if env_id == "WTSlot-v0" else 1)
        yield Row(f"an attempt's time in {env_id}, with 4 resource units ÷ with one", ratio, "≤ 1.3", "")
    sampler, rng = wtgym.RandomScenarios(100, resource_units=9), np.random.default_rng(0)
    (seconds,) = best_times(lambda: wtgym.solve(sampler.sample(rng)), rounds=3)
    yield Row("seconds for the bound on 100 clients and 9 units", seconds, "≤ 10", "")


def frames() -> Iterator[Row]:
    env = gym.make("WTBid-v0", render_mode="rgb_array")
    step = stepper(env, 1)
    ours, steps = rates((20, lambda: [(step(), env.render()) for _ in range(20)]), single("WTBid-v0"))
    yield Row("an rgb_array frame, in single-env steps", steps / ours, "≤ 1500", f"{1e3 / ours:.1f} ms")


def peak(agent: str = "wt-bid", **options: Any) -> float:
    """Python's and NumPy's peak in MiB, less the results that are kept. The process's would hide growth."""
    tracemalloc.start()
    results = wtgym.compare(agent, **options)
    kept, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del results
    return (most - kept) / 2**20


def evaluation() -> Iterator[Row]:
    ours, plain = rates((1000 * PAPER.horizon, lambda: wtgym.compare("wt-bid", runs=1000)), PLAIN)
    yield Row("compare, wt-bid, 1,000 runs ÷ the plain loop", ours / plain, "≥ 6", f"{ours:,.0f} periods/s")
    ours, rule = best_times(
        *(functools.partial(wtgym.compare, name) for name in ("ppo-set", "wt-bid")), rounds=25
    )
    yield Row(
        "compare's time, ppo-set ÷ wt-bid", ours / rule, "≤ 5", f"{ours * 1e3:.0f} and {rule * 1e3:.0f} ms"
    )

    base = peak(runs=200)
    for what, more in (("horizon", peak(runs=200, horizon=5000)), ("runs", peak(runs=2000))):
        yield Row(
            f"compare's peak memory at 10× the {what}", more / base, "≤ 1.2", f"{more:.2f} and {base:.2f} MiB"
        )
    sweep = "-m wtgym compare --agents wt-bid,gradient --runs 40000 --workers".split()  # noqa: SIM905
    one, two = best_times(lambda: python(*sweep, "1"), lambda: python(*sweep, "2"), rounds=3)
    yield Row("two workers ÷ one, 80,000 episodes", one / two, "≥ 1.7", f"{two:.1f} and {one:.1f} s")


def scoring() -> Iterator[Row]:
    def timed(agent: Any, scenario: Any, runs: int) -> Callable[[], object]:
        return functools.partial(wtgym.compare, agent, scenario, runs=runs)

    sampler = wtgym.RandomScenarios(30)
    unseen, fixed = best_times(*(timed("gradient", each, 1000) for each in (sampler, PAPER)), rounds=3)
    yield Row(
        "compare's time, 1,000 unseen networks ÷ paper",
        unseen / fixed,
        "≤ 4",
        f"{unseen:.1f} and {fixed:.1f} s",
    )
    base, more = (peak("gradient", scenario=sampler, runs=runs, horizon=50) for runs in (200, 2000))
    yield Row("its peak memory at 10× the runs", more / base, "≤ 1.2", f"{more:.2f} and {base:.2f} MiB")

    class Mine(wtagents.Gradient):
        """The same rule, which as a user's code is checked."""

    for runs, most, rounds in ((100, 0.5, 15), (1000, 0.1, 7)):
        checked, trusted = best_times(
            *(timed(agent, PAPER, runs) for agent in (Mine, "gradient")), rounds=rounds
        )
        what = f"the time that checking a user's agent adds to {runs:,} runs"
        yield Row(what, checked / trusted - 1, f"≤ {most}", f"{checked * 1e3:.0f} and {trusted * 1e3:.0f} ms")


def forecasting() -> Iterator[Row]:
    rivals = (
        functools.partial(wtgym.compare, name, "hopping", runs=20) for name in ("forecast", "ppo-memory")
    )
    ours, learned = best_times(*rivals, rounds=3)
    yield Row(
        "compare's time, forecast ÷ ppo-memory", ours / learned, "≤ 1", f"{ours:.2f} and {learned:.2f} s"
    )
    # No bound is needed on fixed channels, and a hindsight bound's memory does grow with the horizon.
    base, more = (peak("forecast", runs=20, horizon=horizon) for horizon in (200, 2000))
    yield Row("its peak memory at 10× the horizon", more / base, "≤ 1.2", f"{more:.2f} and {base:.2f} MiB")


def training() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        # The first run, which is short, fills Numba's cache.
        runs = iter([("10000", "0"), ("1000000", "1"), ("1000000", "2")])

        def train() -> None:
            steps, name = next(runs)
            python("-m", "wtgym", "train", "ppo-set", "--steps", steps, "--out", f"{folder}/{name}")

        ours, theirs = best_times(train, stock_ppo(20_480), rounds=2)
        regret = wtgym.compare({"trained": f"{folder}/1"}, runs=2000)["trained"].regret
    rate = 20_480 / theirs
    what = "all of wtgym train ppo-set --steps 1000000, in stock PPO's steps"
    yield Row(what, ours * rate, "≤ 75000", f"{ours:.1f} s, and {rate:,.0f} steps/s")
    yield Row("its regret on paper", regret, "≤ 0.030", "")


def solver() -> Iterator[Row]:
    def first(clients: int, slots: int) -> wtgym.Scenario:
        utility = wtgym.PowerUtility(PAPER.utility.weight[:clients], PAPER.utility.exponent[:clients])
        return wtgym.Scenario(PAPER.reliability[:clients], slots, utility=utility)

    small = first(14, 15)
    rival = cvxpy_solver(small)
    assert abs(rival() - wtgym.solve(small).utility) < 1e-5
    ours, theirs = best_times(lambda: wtgym.solve(small), rival, rounds=15)
    yield Row(
        "solve, 14 clients ÷ cvxpy", theirs / ours, "≥ 1000", f"{ours * 1e3:.2f} and {theirs * 1e3:.0f} ms"
    )
    sampled = [
        wtgym.RandomScenarios(n, reliability=(0.5, 0.8)).sample(np.random.default_rng(0))
        for n in (1000, 10_000)
    ]
    big, huge = (scenario.replace(slots=scenario.clients) for scenario in sampled)
    less, more = best_times(lambda: wtgym.solve(big), lambda: wtgym.solve(huge), rounds=5)
    yield Row(
        "solve's time, 10,000 clients and slots ÷ 1,000",
        more / less,
        "≤ 50",
        f"{more * 1e3:.0f} and {less * 1e3:.1f} ms",
    )
    yield Row("its gap", wtgym.solve(huge).gap, "≤ 1e-6", "")


def logs() -> Iterator[Row]:
    times, links = np.datetime64("2026-03-02T09:00:00") + np.arange(200_000), [f"node{n}" for n in range(50)]
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder) / "log.csv").open("w") as file:
            file.write("time,link,pdr\n")
            for time, row in zip(
                map(str, times), np.random.default_rng(0).integers(101, size=(200_000, 50)), strict=True
            ):
                file.writelines(
                    f"{time},{link},{p / 100}\n" for link, p in zip(links, row.tolist(), strict=True)
                )

        def split() -> None:
            with path.open(newline="") as file:
                collections.deque(csv.reader(file), 0)

        ours, theirs = best_times(lambda: wtgym.load_trace(path), split, rounds=1)
        tracemalloc.start()
        size = wtgym.load_trace(path).reliability.nbytes
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    yield Row(
        "loading a log of ten million rows ÷ csv.reader alone",
        ours / theirs,
        "≤ 3",
        f"{ours:.1f} and {theirs:.1f} s",
    )
    yield Row(
        "its peak memory ÷ its table", most / size, "≤ 1.5", f"{most / 2**20:.0f} and {size / 2**20:.0f} MiB"
    )


def start_up() -> Iterator[Row]:
    ours, theirs = best_times(
        lambda: python("-c", "import wtgym"), lambda: python("-c", "import gymnasium"), rounds=30
    )
    yield Row(
        "import wtgym ÷ import gymnasium",
        ours / theirs,
        "≤ 1.5",
        f"{ours * 1e3:.0f} and {theirs * 1e3:.0f} ms",
    )
    code = "import gymnasium; gymnasium.make('wtgym:WTBid-v0').reset(); import wtgym.sim.kernel as k"
    compilations = int(python("-c", f"{code}; print(len(k.play.stats.cache_misses))"))
    yield Row("compilations of the kernel in a second process", compilations, "≤ 0", "")


def main() -> int:
    every = (
        environments,
        slot_environments,
        objectives,
        resource_units,
        frames,
        evaluation,
        scoring,
        forecasting,
        training,
        solver,
        logs,
        start_up,
    )
    parts = {part.__name__: part for part in every}
    chosen = [parts[name] for name in sys.argv[1:] or parts]
    print(f"{hardware()}\n\n| what | ratio | target | met | measured |\n| --- | ---: | ---: | --- | --- |")
    missed = 0
    for row in itertools.chain.from_iterable(part() for part in chosen):
        missed += not row.met
        ratio = f"{row.ratio:.3g}" if row.ratio < 1000 else f"{row.ratio:,.0f}"
        print(
            f"| {row.what} | {ratio} | {row.target} | {'yes' if row.met else 'NO'} | {row.measured} |",
            flush=True,
        )
    print(f"\n| part of a step, with {LANES} lanes | ns for each lane |\n| --- | ---: |")
    for part, nanoseconds in (times := step_parts()).items():
        print(f"| {part} | {nanoseconds:.0f} |")
    *_, whole, limit = times.values()
    print(f"\nA step takes {whole / limit:.1f} times the limit.")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
