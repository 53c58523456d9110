"""Checking an entry: its scores on the leaderboard's networks must hold on ones that nobody has seen."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from wtgym._errors import InputError
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.sweeps import run_plan
from wtgym.studies.entries import Submission
from wtgym.studies.relative_score import RelativeScore
from wtgym.studies.suite import TRANSFER, Suite
from wtgym.task.told import Knowledge, Told

LEADERBOARD_SEED = 0
_ALLOWED_ERRORS = 3.0
"""How many standard errors worse the new score may be. An honest one is past that once in about 700."""


@dataclass(frozen=True)
class Verdict:
    """On one track.

    Attributes:
        score, new_score: on the leaderboard's seed and on the new one, if it has them.
        passes: whether the entry may stand. One that cannot play a transfer family may, with no score there.
        remark: why it does not pass, or has no score.
    """

    score: float | None
    new_score: float | None
    passes: bool
    remark: str = ""


def verify(suite: Suite, entry: Submission, seed: int, executor: Executor | None) -> dict[str, Verdict]:
    """Play the entry and its tracks' yardsticks, on the leaderboard's seed and on `seed`."""
    if seed == LEADERBOARD_SEED:
        raise InputError(f"seed {seed} is the leaderboard's own, so it would check nothing. Leave it out.")
    if zips := [agent for agent in entry.agents if agent.endswith(".zip")]:
        raise InputError(
            f"an entry must run without torch, but {zips[0]} is a Stable-Baselines3 model. Write it as a "
            ".npz file with wttrain.export_policy."
        )
    suite = suite.with_tracks(entry.tracks)
    scorers = {name: t.score for name, t in suite.tracks.items() if isinstance(t.score, RelativeScore)}
    suite = replace(suite, shipped={str(scorer.reference): 1 for scorer in scorers.values()})
    methods = suite.enter([], {entry.name: list(entry.agents)})
    seeds = [entrant.name for entrant in methods[entry.name]]
    plan = suite.plan(methods)
    both = [
        run_plan(plan, suite.runs, each, executor, None, progress=True) for each in (LEADERBOARD_SEED, seed)
    ]
    return {
        name: _verdict(
            scorer, [suite.comparisons(name, results) for results in both], seeds, name.endswith(TRANSFER)
        )
        for name, scorer in scorers.items()
    }


def _verdict(
    scorer: RelativeScore, both: list[list[Comparison]], seeds: list[str], optional: bool
) -> Verdict:
    old, new = (scorer.entries(comparisons, {"": seeds}).get("") for comparisons in both)
    if old is None or new is None:
        return Verdict(None, None, False, "It is not made for this track.")
    for told in (old.told, new.told):
        if old.regrets and new.regrets and Told.parse(told).most > Knowledge.UTILITIES:
            remark = (
                f'It is told "{told}". An entry must list what it knows, as in told = "outcomes, '
                'utilities", and it is not allowed to know the channels.'
            )
            return Verdict(old.score, new.score, False, remark)
    if old.score is None or new.score is None:
        # A score that the leaderboard would show must always be confirmed.
        excused = optional and old.score is None and not any(c.failed for played in both for c in played)
        return Verdict(old.score, new.score, excused, f"It has no score: {old.unscored or new.unscored}.")
    # If it is honest, both scores have the same error. The new one's is not of the entry's choosing.
    error = math.sqrt(2) * _log_error(both[1], seeds, str(scorer.reference))
    if math.log(new.score / old.score) > _ALLOWED_ERRORS * error + 1e-9:
        remark = (
            "It does better on the leaderboard's networks than chance explains, as if it had stored them."
        )
        return Verdict(old.score, new.score, False, remark)
    return Verdict(old.score, new.score, True)


def _log_error(comparisons: Sequence[Comparison], seeds: list[str], reference: str) -> float:
    """The standard error of the score's log, to first order. The policies are the same on both seeds."""
    own = np.array([np.mean([c[name].regrets for name in seeds], axis=0) for c in comparisons])
    rule = np.array([c[reference].regrets for c in comparisons])
    by_run = (own / own.mean(axis=1, keepdims=True) - rule / rule.mean(axis=1, keepdims=True)).mean(axis=0)
    return float(by_run.std(ddof=1) / math.sqrt(len(by_run)))
