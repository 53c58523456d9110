"""Each learned policy beside the best rules that are told the same, on seeds that no tuning used."""

from pathlib import Path

import numpy as np
from learned import SEED, fresh_networks

import wtagents
import wtgym
from wtgym.display.table import Column, Estimate, Table, to_markdown
from wtgym.evaluation.results.statistics import mean_interval
from wtgym.evaluation.workers import local_workers

WEIGHTS = Path(wtagents.__file__).parent / "learned/weights"
RULES = [
    "wt-bid",
    "wt-bid-tuned",
    "gradient",
    "gradient-bayes",
    "gradient-recent",
    "ppo-set",
    "ppo-set-dynamic",
]
RIVALS = {"ppo-bids": "wt-bid-tuned", "ppo-set": "gradient-bayes", "ppo-memory": "gradient-bayes"}


def main() -> None:
    agents = {name: name for name in (*RULES, "ppo-bids", "ppo-memory")}
    seeds = {file.stem: file for file in sorted(WEIGHTS.glob("*-seed?.npz"))}
    with local_workers(2) as executor:
        paper = wtgym.compare(agents | seeds, runs=2000, seed=SEED, executor=executor)
        belief = {"gradient-belief": "gradient-belief"}
        fading = wtgym.compare(agents | seeds | belief, "fading", runs=500, seed=SEED, executor=executor)
    networks = wtgym.sweep(agents, fresh_networks(), runs=20, seed=SEED).values()
    fresh = {name: np.array([comparison[name].regret for comparison in networks]) for name in agents}
    rows = [
        [
            name,
            *(Estimate(c[name].regret, c[name].regret_ci) if name in c else None for c in (paper, fading)),
            Estimate(fresh[name].mean(), mean_interval(fresh[name])) if name in fresh else None,
        ]
        for name in fading
    ]
    notes = []
    for policy, rule in RIVALS.items():
        low, high = mean_interval(gains := fresh[rule] - fresh[policy])
        notes.append(
            f"{policy} beats {rule} on {(gains > 0).sum()} networks; its mean gain is {low:.3f} to "
            f"{high:.3f}."
        )
    low, high = mean_interval(fading["gradient-belief"].regrets - fading["ppo-memory"].regrets)
    notes.append(f"On fading, ppo-memory's gain over gradient-belief is {low:.3f} to {high:.3f}.")
    columns = [
        Column("agent"),
        Column("paper", ".4f"),
        Column("fading", ".2f"),
        Column("fresh networks", ".3f"),
    ]
    print(to_markdown(Table("Regret", columns, rows, notes)))


if __name__ == "__main__":
    main()
