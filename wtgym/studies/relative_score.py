"""The score of suites v2 and v3: regret as a share of a reference's, in geometric mean over a track."""

from collections.abc import Collection
from dataclasses import asdict, dataclass

import numpy as np

from wtgym._types import Floats
from wtgym.display.table import Column, Estimate, Table
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.groups import grouped, most_told
from wtgym.evaluation.results.leaderboard import AgentColumns, agents_table
from wtgym.evaluation.results.notes import bound_name, causal_name
from wtgym.evaluation.results.statistics import mean_interval_over_seeds
from wtgym.evaluation.results.summaries import Summary, bounds_note, in_parts, warnings_of
from wtgym.studies.suite import Document, PlayedTrack

_RESAMPLES = 4000
_UNBOUNDED = 1e6
"""An interval that ends this many times above its score has divided by a resampled regret of about 0."""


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


def causal_is_tighter(comparison: Comparison) -> bool:
    """Judged on the same runs' channels, since the hindsight bound's own mean is noisy."""
    return any(r.causal_regret is not None and r.causal_regret < r.regret for r in comparison.values())


@dataclass(frozen=True)
class RelativeScore:
    """Scores a track by each method's regret against the tightest bound, relative to one agent's.

    Attributes:
        reference: that agent. With None, regrets are reported and nothing is scored.
        causal: the scenarios whose tightest bound is the causal one. With None, the results decide.
    """

    reference: str | None = None
    causal: Collection[str] | None = None

    def __call__(self, track: PlayedTrack) -> tuple[Document, Summary]:
        name, title, comparisons, methods = track
        entries = self.entries(comparisons, methods)
        bounds = {c.scenario: (causal_name if self._is_causal(c) else bound_name)(c) for c in comparisons}
        document = {"bounds": bounds, "agents": {method: asdict(entry) for method, entry in entries.items()}}
        grids = [_grid(name, part, entries, bounds) for part in in_parts(comparisons)]
        unscored = {method: entry.unscored for method, entry in entries.items() if entry.unscored}
        if self.reference is None:
            grids[-1].notes.extend(f"Note on {method}: {why}." for method, why in unscored.items())
            return document, Summary(grids)
        scores = {m: Estimate(e.score, e.score_ci) for m, e in entries.items() if e.score and e.score_ci}
        told = {method: entries[method].told for method in scores}
        columns: AgentColumns = {
            Column("score", ".3f", brackets=True): scores,
            Column("seeds", "d"): {m: e.training_seeds for m, e in entries.items() if e.training_seeds > 1},
            Column("is told"): told,
        }
        axis = f"regret ÷ {self.reference}'s: lower is better"
        notes = [
            f"The score is the geometric mean, over the scenarios, of {axis}. Brackets are 95% bootstrap "
            "intervals, over the runs and any training seeds.",
            *(f"No score for {method}: {why}." for method, why in unscored.items()),
        ]
        overall = agents_table(title, grouped(told), columns, notes)
        return document, Summary(grids, overall, axis, logarithmic=True)

    def entries(self, comparisons: list[Comparison], methods: dict[str, list[str]]) -> dict[str, Entry]:
        """Each method that was entered here, best first. `methods` gives the names of each one's seeds."""
        found = {m: entry for m, seeds in methods.items() if (entry := self._entry(comparisons, seeds))}
        return dict(sorted(found.items(), key=lambda item: item[1].score or np.inf))

    def _entry(self, comparisons: list[Comparison], seeds: list[str]) -> Entry | None:
        played = [c for c in comparisons if all(name in c.agents for name in seeds)]
        excuses = [why for c in comparisons for name, why in (c.skipped | c.failed).items() if name in seeds]
        if not (played or excuses):  # It was not entered here.
            return None
        regrets = {comparison.scenario: self._regrets(comparison, seeds) for comparison in played}
        score, interval, each, unscored = None, None, None, None
        if excuses:
            lacking = ", ".join(c.scenario for c in comparisons if c not in played)
            unscored = f"it did not play {lacking}: {excuses[0].rstrip('.')}"
        elif self.reference is None:
            pass
        elif len(played) < len(comparisons) or not all(self.reference in c.agents for c in comparisons):
            unscored = f"it or {self.reference} did not play every scenario"
        elif len(np.unique(np.hstack(list(regrets.values())), axis=0)) < len(seeds):
            unscored = (
                "two of its training seeds play identically, which would make its confidence interval too "
                "narrow"
            )
        elif lucky := [name for name, table in regrets.items() if table.mean(axis=1).min() <= 0]:
            unscored = f"by chance its regret on {', '.join(lucky)} is not above 0, so it needs more runs"
        elif lucky := [c.scenario for c in comparisons if self._regrets(c, [self.reference]).mean() <= 0]:
            unscored = (
                f"{self.reference}'s regret on {lucky[0]} is by chance not above 0, so it needs more runs"
            )
        else:
            references = np.concatenate([self._regrets(c, [self.reference]) for c in comparisons])
            score, interval, each = relative_score(np.array(list(regrets.values())), references)
            if interval[1] > _UNBOUNDED * score:
                score, interval, each = None, None, None
                unscored = f"{self.reference}'s regret is not yet known to be above 0, so it needs more runs"
        told = most_told(comparison[name].told for comparison in played for name in seeds)
        means = {name: Regret(float(t.mean()), mean_interval_over_seeds(t)) for name, t in regrets.items()}
        return Entry(told, len(seeds), score, interval, each, unscored, means)

    def _is_causal(self, comparison: Comparison) -> bool:
        return causal_is_tighter(comparison) if self.causal is None else comparison.scenario in self.causal

    def _regrets(self, comparison: Comparison, agents: list[str]) -> Floats:
        """Against the tightest bound; (agents, runs)."""
        field = "causal_regrets" if self._is_causal(comparison) else "regrets"
        return np.array([getattr(comparison[name], field) for name in agents])


def _grid(track: str, part: list[Comparison], entries: dict[str, Entry], bounds: dict[str, str]) -> Table:
    """Regret by method, on some of a track's scenarios."""
    names = [comparison.scenario for comparison in part]
    columns: AgentColumns = {}
    for name in names:
        regrets = {method: e.regrets[name] for method, e in entries.items() if name in e.regrets}
        columns[Column(name, ".3f")] = {m: Estimate(r.regret, r.regret_ci) for m, r in regrets.items()}
    told = {method: entry.told for method, entry in entries.items() if entry.regrets.keys() & names}
    notes = [bounds_note({name: bounds[name] for name in names}), *warnings_of(part)]
    notes += [f"Failed {agent} on {c.scenario}: {error}" for c in part for agent, error in c.failed.items()]
    title = f"{track.capitalize()}: regret against the tightest bound, ± a 95% interval"
    return agents_table(title, grouped(told), columns, notes)


def relative_score(regrets: Floats, references: Floats) -> tuple[float, tuple[float, float], list[float]]:
    """The score, its interval and each seed's score, from (scenarios, seeds, runs) and (scenarios, runs).

    A run's seed is shared by all scenarios and agents, so whole runs are resampled. Resampling three training
    seeds would give far too narrow an interval, so each resample is moved by Student's t for their mean.
    """

    def log_score(means: Floats, reference_means: Floats) -> Floats:
        # A resample's mean may fall to 0 or below, and its score is then as good as 0.
        shares = np.maximum(means, 1e-300) / np.maximum(reference_means, 1e-300)
        return np.asarray(np.log(shares).mean(axis=0))

    (_, seeds, runs), rng = regrets.shape, np.random.default_rng(0)
    mean, reference_mean = regrets.mean(axis=1), references.mean(axis=1)
    shares = rng.multinomial(runs, np.full(runs, 1 / runs), _RESAMPLES).T / runs
    resampled = log_score(mean @ shares, references @ shares)
    each = log_score(regrets.mean(axis=2), reference_mean[:, None])
    if seeds > 1:
        resampled += rng.standard_t(seeds - 1, _RESAMPLES) * each.std(ddof=1) / np.sqrt(seeds)
    low, high = np.exp(np.percentile(resampled, [2.5, 97.5])).tolist()
    return float(np.exp(log_score(mean.mean(axis=1), reference_mean))), (low, high), np.exp(each).tolist()
