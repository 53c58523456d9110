"""The short table of `wtgym compare --brief`: a few agents that tell the story, in plain words."""

from wtgym.display.table import Cell, Column, Estimate, Table
from wtgym.evaluation.results.comparison import Comparison
from wtgym.evaluation.results.leaderboard import (
    SHORTFALL,
    bound_name,
    caveats,
    has_targets,
    shortfall_cells,
    title_of,
)

RUNS = 1000
"""WT-Bid has a very bad run in a few hundred, so its interval needs about 700."""
AGENTS = {
    "rand": "a random order",
    "wt-bid": "the paper's policy, which sees clients' bids",
    "wt-bid-tuned": "the same, with clients that rebid more often",
    "gradient-price": "hand-written, and sees those clients' bids",
    "ppo-bids": "learned, and sees those clients' bids",
    "gradient-bayes": "hand-written, and knows clients' utilities",
    "ppo-set": "learned, and knows clients' utilities",
    "gradient-oracle": "hand-written, and knows the links too",
}


def first_look(comparison: Comparison, full_command: str) -> Table:
    """Each agent's regret, with every warning that the full table has."""
    rows: list[list[Cell]] = [
        [name, Estimate(r.regret, r.regret_ci), *shortfall_cells(r), AGENTS.get(name, f"is told: {r.told}")]
        for name, r in comparison.items()
    ]
    against = bound_name(comparison)
    notes = [
        f"Regret is the utility lost against the {against}, ± a 95% interval. Lower is better.",
        *["It may be out of every agent's reach, so compare differences."] * (comparison.bound != "optimum"),
        *caveats(comparison),
        f"For every agent and more columns, run: {full_command}",
    ]
    columns = [
        Column("agent"),
        Column("regret", ".4f"),
        *[SHORTFALL] * has_targets(comparison),
        Column("what it is"),
    ]
    return Table(title_of(comparison), columns, rows, notes)
