"""The score of wtgym-suite-v2: regret as a share of a reference's, in geometric mean over a track."""

from dataclasses import dataclass

import numpy as np

from wtgym._types import Floats
from wtgym.evaluation.leaderboard import bound_name, causal_name
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.statistics import mean_interval

_RESAMPLES = 4000


@dataclass(frozen=True)
class Regret:
    """A method's mean regret in one scenario, against the tightest bound, with its 95% interval."""

    regret: float
    regret_ci: tuple[float, float]


@dataclass(frozen=True)
class Entry:
    """A method on a track. Intervals cover the runs and, with several, the training seeds.

    Attributes:
        score: lower is better, the reference has 1, and the bound 0. None if `unscored` says why.
        seed_scores: each training seed's own.
        regrets: for each scenario that all its seeds played.
    """

    told: str
    training_seeds: int
    score: float | None
    score_ci: tuple[float, float] | None
    seed_scores: list[float] | None
    unscored: str | None
    regrets: dict[str, Regret]


@dataclass(frozen=True)
class Track:
    """Each scenario's tightest bound by name, and the methods, best first."""

    bounds: dict[str, str]
    agents: dict[str, Entry]


def _is_causal(comparison: Comparison) -> bool:
    return comparison.causal_bound is not None and comparison.causal_bound < comparison.optimum


def _regrets(comparison: Comparison, seeds: list[str]) -> Floats:
    """(training seeds, runs)"""
    field = "causal_regrets" if _is_causal(comparison) else "regrets"
    return np.array([getattr(comparison[name], field) for name in seeds])


def score_track(comparisons: list[Comparison], methods: dict[str, list[str]], reference: str | None) -> Track:
    """`methods` names each one's agents. Without a reference, the scenarios are only reported."""
    entries = {}
    for method, seeds in methods.items():
        played = {c.scenario: c for c in comparisons if all(name in c.agents for name in seeds)}
        if not played:
            continue
        regrets = {name: _regrets(comparison, seeds) for name, comparison in played.items()}
        score, interval, each, unscored = None, None, None, None
        if reference is None:
            unscored = "these scenarios are not ranked"
        elif lacking := [
            c.scenario for c in comparisons if c.scenario not in played or reference not in c.agents
        ]:
            unscored = f"it did not play {', '.join(lacking)}"
        elif lucky := [name for name, table in regrets.items() if table.mean(axis=1).min() <= 0]:
            unscored = f"by chance its regret on {', '.join(lucky)} is not above 0, so it needs more runs"
        else:
            references = np.concatenate([_regrets(comparison, [reference]) for comparison in comparisons])
            score, interval, each = relative_score(np.array(list(regrets.values())), references)
        told = "; or ".join(dict.fromkeys(next(iter(played.values()))[name].told for name in seeds))
        summaries = {name: _summary(table) for name, table in regrets.items()}
        entries[method] = Entry(told, len(seeds), score, interval, each, unscored, summaries)
    bounds = {c.scenario: causal_name(c) if _is_causal(c) else bound_name(c) for c in comparisons}
    return Track(bounds, dict(sorted(entries.items(), key=lambda item: item[1].score or np.inf)))


def _summary(regrets: Floats) -> Regret:
    mean, over_runs = float(regrets.mean()), mean_interval(regrets.mean(axis=0))[1]
    over_seeds = mean_interval(regrets.mean(axis=1))[1] if len(regrets) > 1 else mean
    half = float(np.hypot(over_runs - mean, over_seeds - mean))
    return Regret(mean, (mean - half, mean + half))


def relative_score(regrets: Floats, references: Floats) -> tuple[float, tuple[float, float], list[float]]:
    """The score, its interval and each seed's score, from (scenarios, seeds, runs) and (scenarios, runs).

    A run's seed is shared by all scenarios and agents, so whole runs are resampled. Resampling three training
    seeds would give far too narrow an interval, so each resample is moved by Student's t for their mean.
    """

    def log_score(means: Floats, reference_means: Floats) -> Floats:
        # A resample's mean may fall to 0 or below, and its score is then as good as 0.
        return np.asarray(
            np.log(np.maximum(means, 1e-300) / np.maximum(reference_means, 1e-300)).mean(axis=0)
        )

    (_, seeds, runs), rng = regrets.shape, np.random.default_rng(0)
    mean, reference_mean = regrets.mean(axis=1), references.mean(axis=1)
    shares = rng.multinomial(runs, np.full(runs, 1 / runs), _RESAMPLES).T / runs
    resampled = log_score(mean @ shares, references @ shares)
    each = log_score(regrets.mean(axis=2), reference_mean[:, None])
    if seeds > 1:
        resampled += rng.standard_t(seeds - 1, _RESAMPLES) * each.std(ddof=1) / np.sqrt(seeds)
    low, high = np.exp(np.percentile(resampled, [2.5, 97.5])).tolist()
    return float(np.exp(log_score(mean.mean(axis=1), reference_mean))), (low, high), np.exp(each).tolist()
