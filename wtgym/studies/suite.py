"""The frozen benchmark suite, and the overall scores on it."""

from dataclasses import dataclass

import numpy as np

from wtgym._types import Floats, Ints
from wtgym.adapters.entrants import REFERENCE
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.statistics import interquartile_mean

SUITE_NAME = "wtgym-suite-v1"
SUITE = (
    "paper",
    "tiny",
    "light",
    "overload",
    "near-far",
    "logarithmic",
    "large",
    "fading",
    "fading-reported",
    "bursty",
    "churn",
)
"""Any change to this list or to its scenarios makes a new suite, with a new name."""
RUNS, QUICK_RUNS = 500, 20
_RESAMPLES = 1000


@dataclass(frozen=True)
class Standing:
    """An agent's overall place, with 95% bootstrap intervals.

    Attributes:
        score: the interquartile mean, over all runs of all scenarios, of 1 − regret / Rand's mean regret.
            Rand is near 0 and the bound is 1; nothing is clipped.
        beats_wt_bid: the probability of a higher utility than WT-Bid on the same seed, in a scenario
            drawn at random. A tie counts half.
    """

    score: float
    score_ci: tuple[float, float]
    beats_wt_bid: float
    beats_wt_bid_ci: tuple[float, float]


def standings(results: dict[str, Comparison]) -> dict[str, Standing]:
    """The standing of each agent that played every scenario, best first. Rand and WT-Bid must have."""
    comparisons = list(results.values())

    def table(agent: str, field: str) -> Floats:
        return np.array([getattr(comparison[agent], field) for comparison in comparisons])

    found = {
        agent: _standing(
            table(agent, "regrets"),
            table("rand", "regrets"),
            table(agent, "utilities") - table(REFERENCE, "utilities"),
        )
        for agent in comparisons[0].agents
        if all(agent in comparison.agents for comparison in comparisons)
    }
    return dict(sorted(found.items(), key=lambda item: -item[1].score))


def _standing(regrets: Floats, rand_regrets: Floats, gains: Floats) -> Standing:
    """Each argument has shape (scenarios, runs)."""
    wins, runs = (np.sign(gains) + 1) / 2, regrets.shape[1]

    def summarise(chosen: Ints) -> tuple[float, float]:
        scores = 1 - regrets[:, chosen] / rand_regrets[:, chosen].mean(axis=1, keepdims=True)
        return interquartile_mean(scores), float(wins[:, chosen].mean())

    # A seed is shared by all scenarios and agents, so it is whole seeds that are resampled.
    rng = np.random.default_rng(0)
    resampled = [summarise(rng.integers(0, runs, (runs,))) for _ in range(_RESAMPLES)]
    score_ci, wins_ci = np.percentile(resampled, [2.5, 97.5], axis=0).T.tolist()
    score, beats = summarise(np.arange(runs))
    return Standing(score, tuple(score_ci), beats, tuple(wins_ci))
