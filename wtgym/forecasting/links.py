"""The models of fading and the cycles, combined into one forecast for each period."""

from typing import TypeVar

import numpy as np

from wtgym._types import Floats, Floats32, Ints
from wtgym.forecasting.assumptions import LEVELS, Assumptions
from wtgym.forecasting.cycles import Counts, count_period, cycle_candidates, first_counts, period_outcomes
from wtgym.forecasting.fading import Beliefs, fading_models, filter_period, first_beliefs
from wtgym.forecasting.outcomes import table_rows

_Record = TypeVar("_Record", Beliefs, Counts)
_NEGLIGIBLE = 0.01
"""A cycle that is less likely than this is left out of the forecast."""


def _for_each(envs: int, record: _Record) -> _Record:
    return type(record)(*(np.repeat(np.asarray(array)[None], envs, axis=0) for array in record))


class LinkBeliefs:
    """What is believed of every link in some parallel environments.

    Attributes:
        periods: how many each has learned from; (envs,).
        coming: each link's probability of each level in the coming period; (envs, clients, levels).
        usual: the running mean of `coming`.
        cycle: the length of the cycle that is more likely than not, or 0; (envs,).
    """

    def __init__(self, envs: int, clients: int, assumed: Assumptions) -> None:
        self._assumed, self._clients = assumed, clients
        self._models, self._candidates = fading_models(assumed), cycle_candidates(assumed)
        self._first_beliefs = first_beliefs(self._models, clients)
        self._first_counts = first_counts(self._candidates, assumed.cycle_doubt, clients)
        self._beliefs = _for_each(envs, self._first_beliefs)
        self._counts = _for_each(envs, self._first_counts)
        self._by_fading: Floats32 = np.empty((envs, clients, len(LEVELS)), np.float32)
        self.coming, self.usual = np.empty((2, envs, clients, len(LEVELS)))
        self.periods, self.cycle = np.empty((2, envs), np.int64)
        self.restart(np.arange(envs))

    def restart(self, envs: Ints) -> None:
        """Forget all about these environments."""
        states, firsts = (*self._beliefs, *self._counts), (*self._first_beliefs, *self._first_counts)
        for state, first in zip(states, firsts, strict=True):
            np.asarray(state)[envs] = first
        steady = self._models.base_prior[0, 0]
        self._by_fading[envs] = self.coming[envs] = self.usual[envs] = steady / steady.sum()
        self.periods[envs] = self.cycle[envs] = 0

    def learn(self, envs: Ints, successes: Ints, failures: Ints) -> None:
        """These environments have ended a period. The counts are (all environments, clients)."""
        successes, failures = table_rows(successes, failures)
        period = period_outcomes(successes, failures, np.asarray(self._by_fading @ LEVELS, np.float64))
        count_period(self._candidates, self._counts, envs, self.periods, period)
        filter_period(self._models, self._beliefs, envs, successes, failures, self._by_fading)
        self.periods[envs] += 1
        coming, usual = self._with_cycles(envs), self.usual[envs]
        step = np.maximum(1 / (self.periods[envs, None, None] + 3), 1 - self._assumed.usual_memory)
        self.coming[envs], self.usual[envs] = coming, usual + step * (coming - usual)

    def _with_cycles(self, envs: Ints) -> Floats:
        """The forecasts of the fading models and of the best cycle, weighted by that cycle's odds."""
        log_odds, coming = self._counts.log_odds[envs], self._by_fading[envs].astype(np.float64)
        chance = 1 / (1 + np.exp(-log_odds.max(axis=1)))
        self.cycle[envs] = self._candidates.length[log_odds.argmax(axis=1)] * (chance > 0.5)
        if (some := chance > _NEGLIGIBLE).any():
            coming[some] += chance[some, None, None] * (self._by_cycle(envs[some]) - coming[some])
        return coming

    def _by_cycle(self, envs: Ints) -> Floats:
        """Bayes' rule on the coming phase's counts, with the link's usual distribution as the prior."""
        successes, failures = self._counts.coming[envs, :, : self._clients, None].swapaxes(0, 1)
        log_likelihood = successes * np.log(LEVELS) + failures * np.log1p(-LEVELS)
        likelihood = np.exp(np.maximum(log_likelihood - log_likelihood.max(axis=-1, keepdims=True), -50))
        posterior = likelihood * (self.usual[envs] + self._assumed.usual_floor)
        return np.asarray(posterior / posterior.sum(axis=-1, keepdims=True))
