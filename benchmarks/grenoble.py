"""Regret on the Grenoble senders that no agent was developed on. Give it the path of grenoble.k7.gz."""

import sys

import numpy as np

import wtgym
from wtgym.display.table import Column, Estimate, Table, to_markdown
from wtgym.evaluation.results.statistics import mean_interval

AGENTS = [
    "ppo-memory",
    "gradient-periodic",
    "gradient",
    "gradient-recent",
    "wt-bid-tuned",
    "wt-bid",
    "ppo-set",
    "ppo-set-dynamic",
]
SENDERS, RUNS = range(10, 50), 40


def network(sender: int, hold: int) -> wtgym.Scenario:
    """The sender's links with a mean above 0.05, and one slot fewer."""
    trace = wtgym.load_trace(sys.argv[1], sender, hold, loop=True)
    alive = [
        name for name, mean in zip(trace.names, trace.reliability.mean(axis=0), strict=True) if mean > 0.05
    ]
    return wtgym.Scenario(
        np.ones(len(alive)), len(alive) - 1, conditions=trace, client_names=alive, name=str(sender)
    )


def totals(hold: int) -> list[Estimate]:
    results = wtgym.sweep(AGENTS, [network(sender, hold) for sender in SENDERS], runs=RUNS).values()
    sums = [sum(comparison[agent].regrets for comparison in results) for agent in AGENTS]
    return [Estimate(total.mean(), mean_interval(total)) for total in sums]


if __name__ == "__main__":
    columns = [Column("agent"), Column("hold=1", ".1f"), Column("hold=10", ".1f")]
    rows = [list(row) for row in zip(AGENTS, totals(1), totals(10), strict=True)]
    print(to_markdown(Table(f"Total regret on {len(SENDERS)} senders, {RUNS} runs each", columns, rows)))
