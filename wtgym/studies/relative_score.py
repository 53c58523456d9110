"""The score of wtgym-suite-v2: regret as a share of a reference's, in geometric mean over a track."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from wtgym._types import Floats
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.groups import most_told
from wtgym.evaluation.results.leaderboard import bound_name, causal_name
from wtgym.evaluation.results.statistics import mean_interval_over_seeds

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
        told: the most that any seed was told in any scenario.
        score: lower is better, the reference has 1, and the bound 0. If None, `unscored` says why.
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


def causal_is_tighter(comparison: Comparison) -> bool:
    """Judged on the same runs' channels, since the hindsight bound's own mean is noisy."""
    return any(r.causal_regret is not None and r.causal_regret < r.regret for r in comparison.values())


def score_track(
    comparisons: list[Comparison],
    causal: Collection[str],
    methods: dict[str, list[str]],
    reference: str | None,
) -> Track:
    """`causal` names the scenarios whose bound is the causal one, and `methods` each one's agents.

    Without a reference, the scenarios are only reported.
    """

    def regrets_of(comparison: Comparison, names: list[str]) -> Floats:
        field = "causal_regrets" if comparison.scenario in causal else "regrets"
        return np.array([getattr(comparison[name], field) for name in names])

    entries = {}
    for method, seeds in methods.items():
        played = [c for c in comparisons if all(name in c.agents for name in seeds)]
        excuses = [why for c in comparisons for name, why in (c.skipped | c.failed).items() if name in seeds]
        if not (played or excuses):  # It was not entered here.
            continue
        regrets = {comparison.scenario: regrets_of(comparison, seeds) for comparison in played}
        score, interval, each, unscored = None, None, None, None
        if excuses:
            lacking = ", ".join(c.scenario for c in comparisons if c not in played)
            unscored = f"it did not play {lacking}: {excuses[0].rstrip('.')}"
        elif reference is None:
            pass
        elif len(played) < len(comparisons) or not all(reference in c.agents for c in comparisons):
            unscored = f"it or {reference} did not play every scenario"
        elif len(np.unique(np.hstack(list(regrets.values())), axis=0)) < len(seeds):
            unscored = "two of its seeds play just alike, which would narrow its interval"
        elif lucky := [name for name, table in regrets.items() if table.mean(axis=1).min() <= 0]:
            unscored = f"by chance its regret on {', '.join(lucky)} is not above 0, so it needs more runs"
        else:
            references = np.concatenate([regrets_of(comparison, [reference]) for comparison in comparisons])
            score, interval, each = relative_score(np.array(list(regrets.values())), references)
        told = most_told(comparison[name].told for comparison in played for name in seeds)
        summaries = {
            name: Regret(float(t.mean()), mean_interval_over_seeds(t)) for name, t in regrets.items()
        }
        entries[method] = Entry(told, len(seeds), score, interval, each, unscored, summaries)
    bounds = {c.scenario: causal_name(c) if c.scenario in causal else bound_name(c) for c in comparisons}
    return Track(bounds, dict(sorted(entries.items(), key=lambda item: item[1].score or np.inf)))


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
