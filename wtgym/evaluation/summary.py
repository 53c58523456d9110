"""From chunks of runs to an agent's result."""

import dataclasses
from collections import defaultdict
from typing import Any

import numpy as np

from wtgym._types import Floats
from wtgym.adapters.entrants import REFERENCE
from wtgym.evaluation.chunks import FRAMES, Arrays
from wtgym.evaluation.results import AgentResult
from wtgym.evaluation.results.service import add_sums, service_fields
from wtgym.evaluation.results.statistics import mean_interval


class Tally:
    """One agent's chunks, which must be added in order so that sums round the same way every time."""

    def __init__(self) -> None:
        self._runs = 0
        self._utilities: list[Floats] = []
        self._luck: list[Floats] = []
        self._shortfalls: list[Floats] = []
        self._missing: list[Floats] = []
        self.looks: set[str] = set()
        self._means: dict[str, Floats] = {}
        self._variance: Floats = np.zeros(1)
        self._bids: Floats | None = None
        self._warning: str | None = None
        self._service: Arrays = {}
        self._frames: dict[str, float] = defaultdict(float)

    def add(self, chunk: Arrays) -> None:
        """Take in the next chunk."""
        self._service = add_sums(self._service, chunk) if self._runs else chunk
        self._utilities.append(chunk["utility"])
        self._luck.append(chunk["luck"])
        self._shortfalls.append(chunk.get("shortfall", np.zeros(0)))
        self._missing.append(chunk.get("missing", np.zeros(0)))
        self.looks.update(np.asarray(chunk.get("looks", ())).tolist())
        self._runs += len(chunk["utility"])
        share = len(chunk["utility"]) / self._runs
        utility, variance, luck = chunk["curve"].T
        shift = utility - self._means.get("utility", utility)
        self._variance = (1 - share) * self._variance + share * variance + share * (1 - share) * shift**2
        for name, mean in (
            ("utility", utility),
            ("luck", luck),
            ("ratios", chunk["ratios"]),
            ("shortfalls", chunk.get("client_shortfalls", np.zeros(1))),
        ):
            before = self._means.get(name, mean)
            self._means[name] = before + share * (mean - before)
        for name in chunk:
            if name.startswith(FRAMES):
                self._frames[name.removeprefix(FRAMES)] += float(chunk[name])
        if chunk["bids"].size:
            self._bids = chunk["bids"]
        self._warning = self._warning or str(chunk["warning"]) or None

    def result(self, told: str, bounds: Floats, causal: Floats | None, targets: bool) -> AgentResult:
        """The result against `bounds`, one number or one for each run, and each run's `causal` one."""
        utilities = np.concatenate(self._utilities)
        adjusted = utilities - np.concatenate(self._luck)
        regrets, shortfalls = bounds - adjusted, np.concatenate(self._shortfalls)
        return AgentResult(
            told=told,
            utility=float(adjusted.mean()),
            utility_variance=float(utilities.var(ddof=1)),
            regret=float(regrets.mean()),
            regret_ci=mean_interval(regrets),
            difference=None,
            difference_ci=None,
            delivery_ratios=self._means["ratios"],
            utilities=utilities,
            regrets=regrets,
            utility_over_time=self._means["utility"],
            variance_over_time=self._variance * self._runs / (self._runs - 1),
            regret_over_time=bounds.mean() - self._means["utility"] + self._means["luck"],
            bids_over_time=self._bids,
            warning=self._warning,
            causal_regret=None if causal is None else float((causal - adjusted).mean()),
            causal_regret_ci=None if causal is None else mean_interval(causal - adjusted),
            causal_regrets=None if causal is None else causal - adjusted,
            target_shortfall=float(shortfalls.mean()) if targets else None,
            target_shortfall_ci=mean_interval(shortfalls) if targets else None,
            utility_ci=mean_interval(adjusted),
            frame_counts=dict(self._frames) or None,
            **service_fields(self._service, self._runs),
        )

    def penalty_fields(self, penalties: Floats) -> dict[str, Any]:
        """Those of an `AgentResult` under an objective with targets, whose penalty is one or each run's."""
        # Luck stays in, since its prices hold the targets' multipliers.
        unpenalised = np.concatenate(self._utilities) + penalties * np.concatenate(self._shortfalls)
        return {
            "unpenalised_utility": float(unpenalised.mean()),
            "share_missing": float(np.concatenate(self._missing).mean()),
            "client_shortfalls": self._means["shortfalls"],
        }


def with_differences(results: dict[str, AgentResult]) -> dict[str, AgentResult]:
    """The results, each with its paired difference from WT-Bid if that is among them."""
    if REFERENCE not in results:
        return results
    paired = {}
    for name, result in results.items():
        gains = results[REFERENCE].regrets - result.regrets
        paired[name] = dataclasses.replace(
            result, difference=float(gains.mean()), difference_ci=mean_interval(gains)
        )
    return paired
