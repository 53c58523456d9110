"""Regret on the Grenoble senders that no agent was developed on. Give it the path of grenoble.k7.gz.

It writes the table in docs/results.md, and its lines of wins and losses.
"""

import sys

import numpy as np
from challengers import CAUTIOUS
from learned import regret_table
from pages import write_block
from verdicts import Method, methods_of, publish, row

import wtgym
from wtgym.adapters.entrants import shipped_seed
from wtgym.display.table import Column
from wtgym.evaluation.workers import local_workers

AGENTS = ["wt-bid-tuned", "gradient", "gradient-recent", "gradient-periodic", "forecast", "ppo-set-dynamic"]
AGENTS += ["ppo-memory", shipped_seed("ppo-memory", 1), shipped_seed("ppo-memory", 2), CAUTIOUS]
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


def totals(hold: int, pool) -> dict[str, Method]:
    """Each run's regret, summed over the senders."""
    results = wtgym.sweep(AGENTS, [network(sender, hold) for sender in SENDERS], runs=RUNS, executor=pool)
    methods = methods_of(list(results.values()))
    return {name: m._replace(regrets=m.regrets.sum(axis=0, keepdims=True)) for name, m in methods.items()}


if __name__ == "__main__":
    with local_workers(2) as workers:
        measured = {f"hold={hold}": totals(hold, workers) for hold in (1, 10)}
    title, columns = f"Total regret on {len(SENDERS)} senders", [Column(name, ".1f") for name in measured]
    write_block("docs/results.md", "grenoble", regret_table(title, columns, list(measured.values())))
    publish(*(row(*item) for item in measured.items()))
