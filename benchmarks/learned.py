"""Each learned policy beside the hand-written rules, on seeds that no tuning used.

`make leaderboard` runs it. It writes the results of docs/results.md, and their verdicts.
"""

import numpy as np
from challengers import FORECAST_FADING, STEADY, STEADY_PRICE
from pages import write_block
from verdicts import Method, methods_of, publish, row

import wtgym
from wtgym.adapters.entrants import shipped_seed
from wtgym.display.table import Column, Estimate, to_markdown
from wtgym.evaluation.results.groups import grouped
from wtgym.evaluation.results.leaderboard import agents_table
from wtgym.evaluation.results.statistics import mean_interval_over_seeds
from wtgym.evaluation.workers import local_workers

PAGE, SEED = "docs/results.md", 20_261_220
RULES = ("wt-bid", "wt-bid-tuned", "gradient-price", "gradient", "gradient-bayes", "gradient-recent")
AGENTS = [*RULES, "gradient-periodic", "forecast", "ppo-bids", "ppo-set", "ppo-set-dynamic", "ppo-memory"]
AGENTS += [shipped_seed(name, seed) for name in ("ppo-bids", "ppo-memory") for seed in (1, 2)]


def fresh_networks() -> list[wtgym.Scenario]:
    rng = np.random.default_rng(SEED)
    sizes = np.exp(rng.uniform(np.log(5), np.log(300), 100)).round().astype(int)
    return [wtgym.RandomScenarios(n).sample(rng).replace(name=str(k)) for k, n in enumerate(sizes)]


def measure(pool) -> dict[str, dict[str, Method]]:
    """On the fresh networks, each network's mean stands as one run."""
    options = {"seed": SEED, "executor": pool}
    paper = wtgym.compare(
        [*AGENTS, STEADY, STEADY_PRICE, "gradient-oracle", "ppo-mlp", "sac-mlp"], runs=2000, **options
    )
    fading = wtgym.compare([*AGENTS, FORECAST_FADING, "gradient-belief"], "fading", runs=500, **options)
    fresh = methods_of(list(wtgym.sweep(AGENTS, fresh_networks(), runs=4, **options).values()))
    return {
        "paper": methods_of([paper]),
        "fading": methods_of([fading], causal=["fading"]),
        "fresh": {name: m._replace(regrets=m.regrets.mean(axis=2).T[None]) for name, m in fresh.items()},
    }


def regret_table(title: str, columns: list[Column], settings: list[dict[str, Method]]) -> str:
    """A column for each setting, and the methods in groups by what they are told."""

    def cell(method: Method) -> Estimate:
        return Estimate(method.regrets.mean(), mean_interval_over_seeds(method.regrets[0]))

    groups = grouped({name: method.told for methods in settings for name, method in methods.items()})
    cells = [{name: cell(method) for name, method in methods.items()} for methods in settings]
    return to_markdown(agents_table(title, groups, dict(zip(columns, cells, strict=True)), []))


def by_horizon(pool) -> str:
    agents, sizes = ("wt-bid", "wt-bid-tuned", "gradient-bayes", "ppo-set"), {100: 2000, 5000: 200}
    results = [
        wtgym.compare(agents, horizon=h, runs=runs, seed=SEED, executor=pool) for h, runs in sizes.items()
    ]
    columns = [Column(f"{horizon:,} periods, {runs:,} runs", ".4f") for horizon, runs in sizes.items()]
    return regret_table("Regret on paper", columns, [methods_of([each]) for each in results])


if __name__ == "__main__":
    with local_workers(2) as workers:
        measured = measure(workers)
        headers = [Column("paper", ".4f"), Column("fading", ".3f"), Column("random networks", ".3f")]
        write_block(PAGE, "results", regret_table("Regret", headers, list(measured.values())))
        publish(row("bids", measured["paper"], "told bids"), *(row(*item) for item in measured.items()))
        write_block(PAGE, "horizons", by_horizon(workers))
