"""Mean regret on 100 fresh networks with traffic, of 4 to 10 clients. Any arguments are more agents."""

import sys

import numpy as np

import wtagents
import wtgym
from wtgym.display.table import Column, Estimate, Table, to_markdown
from wtgym.evaluation.results.statistics import mean_interval
from wtgym.evaluation.workers import local_workers


class Greedy(wtagents.Gradient):
    """The highest p̂ · worth in each slot: the best that the env's own reward can teach at discount 0."""

    decides = "slot"


AGENTS = [
    "optimal",
    "ppo-slot",
    "slot-index",
    "lead-time",
    "earliest-deadline",
    Greedy,
    "wt-bid",
    *sys.argv[1:],
]
NETWORKS, RUNS = 100, 10


def regrets(number: int) -> list[float]:
    """With loads of 0.7 to 1.3, on seeds that neither training nor tuning used."""
    sampler = wtgym.RandomScenarios(4 + number % 7, capacity=(1 / 1.3, 1 / 0.7), cycles=(1, 2, 4))
    results = wtgym.compare(
        AGENTS, sampler.sample(np.random.default_rng([2026, number])), runs=RUNS, seed=number
    )
    assert (results.bound, results.failed) == ("optimum", {})
    return [result.regret for result in results.values()]


if __name__ == "__main__":
    with local_workers(2) as workers:
        table = np.array(list(workers.map(regrets, range(NETWORKS))))
    names = [getattr(agent, "__name__", agent) for agent in AGENTS]
    columns = [
        Column("agent"),
        Column("mean regret", ".3f"),
        Column("networks where ppo-slot is better", "d"),
    ]
    rows = [
        [
            name,
            Estimate(each.mean(), mean_interval(each)),
            None if name == "ppo-slot" else int((table[:, 1] < each).sum()),
        ]
        for name, each in zip(names, table.T, strict=True)
    ]
    print(to_markdown(Table(f"{NETWORKS} networks, {RUNS} runs each", columns, rows)))
