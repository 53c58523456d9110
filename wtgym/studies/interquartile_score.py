"""The score of wtgym-suite-v1: the share of Rand's regret that an agent removes, in interquartile mean."""

from dataclasses import asdict, dataclass

import numpy as np

from wtgym._types import Floats, Ints
from wtgym.adapters.entrants import REFERENCE
from wtgym.display.table import Column, Estimate
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.groups import grouped
from wtgym.evaluation.results.leaderboard import AgentColumns, agents_table
from wtgym.evaluation.results.summaries import Summary, regret_grids, told_in
from wtgym.studies.suite import Document, PlayedTrack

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


def score(track: PlayedTrack) -> tuple[Document, Summary]:
    """Each agent's standing, above the regrets against each kind of bound."""
    found, told = standings(track.comparisons), told_in(track.comparisons)
    scores = {name: Estimate(s.score, s.score_ci) for name, s in found.items()}
    wins = {name: Estimate(s.beats_wt_bid, s.beats_wt_bid_ci) for name, s in found.items()}
    columns: AgentColumns = {
        Column("score", ".4f", brackets=True): scores,
        Column("P(beats WT-Bid)", ".3f", brackets=True): wins | {REFERENCE: None},
        Column("is told"): told,
    }
    notes = [
        "The score is the interquartile mean over all runs of all scenarios: 0 is Rand and 1 is the bound. "
        "Brackets are 95% bootstrap intervals."
    ]
    played = {name for c in track.comparisons for name in (*c.agents, *c.failed)}
    if partial := sorted(played - found.keys()):
        notes.append(f"No overall score, for lack of some scenarios: {', '.join(partial)}.")
    overall = agents_table(track.title, grouped({name: told[name] for name in found}), columns, notes)
    summary = Summary(regret_grids(track.comparisons), overall, "score: 0 is Rand, 1 is the bound")
    return {"agents": {name: asdict(standing) for name, standing in found.items()}}, summary


def standings(comparisons: list[Comparison]) -> dict[str, Standing]:
    """The standing of each agent that played every scenario, best first. Rand and WT-Bid must have."""

    def table(agent: str, field: str) -> Floats:
        return np.array([getattr(comparison[agent], field) for comparison in comparisons])

    found = {}
    for agent in comparisons[0]:
        if all(agent in comparison.agents for comparison in comparisons):
            gains = table(agent, "utilities") - table(REFERENCE, "utilities")
            found[agent] = _standing(table(agent, "regrets"), table("rand", "regrets"), gains)
    return dict(sorted(found.items(), key=lambda item: -item[1].score))


def _standing(regrets: Floats, rand_regrets: Floats, gains: Floats) -> Standing:
    """Each argument has shape (scenarios, runs)."""
    wins, runs = (np.sign(gains) + 1) / 2, regrets.shape[1]

    def summarise(chosen: Ints) -> tuple[float, float]:
        scores = 1 - regrets[:, chosen] / rand_regrets[:, chosen].mean(axis=1, keepdims=True)
        middle_half = np.sort(scores, axis=None)[scores.size // 4 : scores.size - scores.size // 4]
        return float(middle_half.mean()), float(wins[:, chosen].mean())

    # A seed is shared by all scenarios and agents, so it is whole seeds that are resampled.
    rng = np.random.default_rng(0)
    resampled = [summarise(rng.integers(0, runs, (runs,))) for _ in range(_RESAMPLES)]
    score_ci, wins_ci = np.percentile(resampled, [2.5, 97.5], axis=0).T.tolist()
    mean, beats = summarise(np.arange(runs))
    return Standing(mean, tuple(score_ci), beats, tuple(wins_ci))
