"""The learned policies' published figures, on seeds that no training or tuning used.

Usage: python benchmarks/learned.py [RUN_FOLDER ...], where each folder holds a ppo-set training.
"""

import csv
import sys
from pathlib import Path

import numpy as np

import wtagents
import wtgym

SEED = 20_261_220


def show(results: wtgym.Comparison) -> None:
    cells = [f"{n} {r.regret:.4f} ± {r.regret_ci[1] - r.regret:.4f}" for n, r in results.agents.items()]
    print(f"{results.scenario}, {results.runs} runs of {results.horizon}: {'; '.join(cells)}", flush=True)


def fresh_networks() -> list[wtgym.Scenario]:
    rng = np.random.default_rng(SEED)
    sizes = np.exp(rng.uniform(np.log(5), np.log(300), 100)).round().astype(int)
    return [wtgym.RandomScenarios(n).sample(rng).replace(name=str(k)) for k, n in enumerate(sizes)]


def unseen_networks(policies: list[str]) -> None:
    networks = fresh_networks()
    sizes = np.array([network.clients for network in networks])
    steps = {f"step {step}": wtagents.WTBid(step=step) for step in (0.1, 0.2, 0.5)}
    agents = steps | {name: name for name in ("gradient", *policies)}
    results = wtgym.sweep(agents, networks, runs=100, seed=SEED).values()
    regret = {name: np.array([comparison[name].regret for comparison in results]) for name in agents}
    rivals = {
        "WT-Bid": regret["step 0.5"],
        "WT-Bid at its best step": np.min([regret[name] for name in steps], axis=0),
        "gradient": regret["gradient"],
    }
    for policy in policies:
        wins = "; ".join(f"{name} in {(regret[policy] < theirs).sum()}" for name, theirs in rivals.items())
        print(
            f"Of 100 networks with {sizes.min()} to {sizes.max()} clients, {policy} beats {wins}", flush=True
        )


def training(folder: Path) -> None:
    with (folder / "curve.csv").open() as file:
        curve = list(csv.DictReader(file))
    final = wtgym.compare({"final": folder, "wt-bid": "wt-bid"}, runs=2000, seed=SEED)
    show(final)
    for row in curve:
        snapshot = wtgym.compare({"it": folder / "snapshots" / f"{row['steps']}.npz"}, runs=200, seed=SEED)[
            "it"
        ]
        if snapshot.regret_ci[1] < final["wt-bid"].regret:
            print(f"{folder}: {snapshot.regret:.4f} after {row['seconds']} s of {curve[-1]['seconds']} s")
            break


if __name__ == "__main__":
    show(wtgym.compare(["ppo-set", "ppo-mlp", "sac-mlp", "gradient", "wt-bid"], runs=2000, seed=SEED))
    for horizon, runs in ((100, 2000), (5000, 200)):
        show(wtgym.compare(["ppo-set", "gradient", "wt-bid"], horizon=horizon, runs=runs, seed=SEED))
    for name in ("fading", "fading-reported", "bursty", "churn"):
        agents = ["ppo-set-dynamic", "wt-bid", "gradient-recent"] + ["gradient-belief"] * name.startswith(
            "fading"
        )
        show(wtgym.compare(agents, name, runs=1000, seed=SEED))
    for folder in sys.argv[1:]:
        training(Path(folder))
    unseen_networks(["ppo-set"])
