"""The adaptive policies' scores on the Grenoble senders that no agent was developed on.

Give it the path of grenoble.k7.gz. It writes their table in docs/results.md.
"""

import numpy as np
from grenoble import SENDERS, network
from pages import write_block
from verdicts import methods_of

import wtgym
from wtgym.adapters.entrants import shipped_seed
from wtgym.display.table import Column, Estimate, Table, to_markdown
from wtgym.evaluation.workers import local_workers
from wtgym.studies.relative_score import relative_score

RUNS, HOLDS = 10, (1, 10)
PAIRS = [("ppo-adaptive", "planner"), ("ppo-adaptive", "forecast"), ("ppo-adaptive-slot", "lookahead-slot")]
AGENTS = [*dict.fromkeys(np.ravel(PAIRS).tolist()), *(shipped_seed("ppo-adaptive", seed) for seed in (1, 2))]


def scores(hold: int, pool) -> list[Estimate]:
    """For each pair, the policy's total regret over the senders ÷ the rule's."""
    results = wtgym.sweep(AGENTS, [network(sender, hold) for sender in SENDERS], runs=RUNS, executor=pool)
    totals = {
        name: m.regrets.sum(axis=0, keepdims=True) for name, m in methods_of([*results.values()]).items()
    }
    return [Estimate(*relative_score(totals[policy], totals[rule][:, 0])[:2]) for policy, rule in PAIRS]


if __name__ == "__main__":
    with local_workers(2) as workers:
        measured = [scores(hold, workers) for hold in HOLDS]
    columns = [Column("policy"), Column("rule"), *(Column(f"hold={h}", ".3f", brackets=True) for h in HOLDS)]
    rows = [[*pair, *cells] for pair, *cells in zip(PAIRS, *measured, strict=True)]
    table = Table(
        f"Total regret on {len(SENDERS)} senders ÷ the rule's, with {RUNS} runs of each", columns, rows
    )
    write_block("docs/results.md", "grenoble scores", to_markdown(table))
