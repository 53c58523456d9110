"""Each learned policy beside the best rules that are told the same, on seeds that no tuning used.

Any arguments are more policies to score on `paper`, such as the folders of trainings.
"""

import sys
from pathlib import Path

import numpy as np

import wtagents
import wtgym
from wtgym.display.table import Column, Estimate, Table, to_markdown
from wtgym.evaluation.results.statistics import mean_interval
from wtgym.evaluation.workers import local_workers

SEED = 20_261_220
WEIGHTS = Path(wtagents.__file__).parent / "learned/weights"
RULES = ("wt-bid", "wt-bid-tuned", "gradient", "gradient-bayes", "gradient-recent")
POLICIES = ("ppo-set", "ppo-set-dynamic", "ppo-bids", "ppo-memory")
ON_PAPER = ("gradient-oracle", "ppo-mlp", "sac-mlp")
RIVALS = {"ppo-bids": "wt-bid-tuned", "ppo-set": "gradient-bayes", "ppo-memory": "gradient-bayes"}


def fresh_networks() -> list[wtgym.Scenario]:
    rng = np.random.default_rng(SEED)
    sizes = np.exp(rng.uniform(np.log(5), np.log(300), 100)).round().astype(int)
    return [wtgym.RandomScenarios(n).sample(rng).replace(name=str(k)) for k, n in enumerate(sizes)]


def regret(comparison: wtgym.Comparison, name: str) -> Estimate | None:
    return Estimate(comparison[name].regret, comparison[name].regret_ci) if name in comparison else None


def beside_rules(more: list[str]) -> Table:
    agents = [*RULES, *POLICIES]
    seeds = sorted(WEIGHTS.glob("*-seed?.npz"))
    with local_workers(2) as pool:
        paper = wtgym.compare([*agents, *seeds, *ON_PAPER, *more], runs=2000, seed=SEED, executor=pool)
        fading = wtgym.compare(
            [*agents, *seeds, "gradient-belief"], "fading", runs=500, seed=SEED, executor=pool
        )
        networks = wtgym.sweep(agents, fresh_networks(), runs=20, seed=SEED, executor=pool).values()
    fresh = {name: np.array([comparison[name].regret for comparison in networks]) for name in agents}
    means = {name: Estimate(each.mean(), mean_interval(each)) for name, each in fresh.items()}
    rows = [
        [name, regret(paper, name), regret(fading, name), means.get(name)] for name in {**paper, **fading}
    ]
    notes = []
    for policy, rule in RIVALS.items():
        low, high = mean_interval(gains := fresh[rule] - fresh[policy])
        notes.append(f"{policy} beats {rule} on {(gains > 0).sum()} networks, by {low:.3f} to {high:.3f}.")
    low, high = mean_interval(fading["gradient-belief"].regrets - fading["ppo-memory"].regrets)
    notes.append(f"On fading, ppo-memory's gain over gradient-belief is {low:.3f} to {high:.3f}.")
    columns = [Column("agent"), Column("paper", ".4f"), Column("fading", ".2f"), Column("fresh", ".3f")]
    return Table("Regret", columns, rows, notes)


def by_horizon() -> Table:
    agents, rows = ("ppo-set", "gradient-bayes", "wt-bid-tuned", "wt-bid"), []
    for horizon, runs in ((100, 2000), (5000, 200)):
        comparison = wtgym.compare(agents, horizon=horizon, runs=runs, seed=SEED)
        rows.append([horizon, runs, *(regret(comparison, name) for name in agents)])
    columns = [Column("horizon", ",d"), Column("runs", ",d"), *(Column(name, ".4f") for name in agents)]
    return Table("Regret on paper", columns, rows)


if __name__ == "__main__":
    print(to_markdown(beside_rules(sys.argv[1:])))
    print(to_markdown(by_horizon()))
