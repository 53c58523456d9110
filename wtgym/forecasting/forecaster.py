"""The forecaster as agents and learners meet it: observations in, and each link's next reliability out."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from wtgym._errors import InputError, UnsupportedScenario
from wtgym._types import Bools, Floats, Ints
from wtgym.forecasting.assumptions import LEVELS, Assumptions
from wtgym.forecasting.links import Links
from wtgym.forecasting.outcomes import LIKELIHOOD, table_rows

MAX_LINKS = 100_000
"""Parallel environments × clients. Each takes about 13 kB."""


@dataclass(frozen=True, eq=False)
class LinkForecast:
    """The chance that each link's next attempt succeeds. Its leading axes are the observation's.

    Attributes:
        levels: the 24 reliabilities that a link is taken to have, from 1/48 to 47/48.
        probabilities: the probability of each level; (..., clients, 24).
        mean, std: of that distribution; (..., clients).
        usual: the running mean of `mean`, over about 50 periods; (..., clients).
        cycle: the periods after which the links seem to repeat, or 0 if they do not; (..., 1).
    """

    levels: ClassVar[Floats] = LEVELS
    probabilities: Floats
    mean: Floats
    std: Floats
    usual: Floats
    cycle: Ints


class Forecaster:
    """Forecasts each link's reliability from its outcomes alone, whether it is fixed, fades or repeats.

    Give it every observation of an episode, in order. It serves either env in any observation mode, single or
    vector, and starts again wherever an episode does. Parallel environments never affect each other.

    Example:
        >>> env, forecaster = gym.make("WTBid-v0", scenario="fading"), Forecaster()
        >>> observation, info = env.reset(seed=0)
        >>> forecaster.update(env.unwrapped.view(observation)).mean.shape
        (30,)
    """

    _assumed = Assumptions()

    def __init__(self) -> None:
        self._shape: tuple[int, ...] = ()

    def update(self, view: Any) -> LinkForecast:
        """Learn from an observation, and forecast the coming step.

        Args:
            view: `env.unwrapped.view(observation)`, of the env's own observation. Giving the last one again
                changes nothing.

        Raises:
            InputError: if observations were skipped, or changed by a wrapper.
        """
        if not hasattr(view, "attempts"):
            raise InputError(
                f"a Forecaster takes env.unwrapped.view(observation), but was given a {type(view).__name__}."
            )
        attempts, delivered = _counts(view)
        if view.attempts.shape != self._shape:
            self._begin(tuple(view.attempts.shape), *attempts.shape)
        starting, stepped, in_period = self._follow_clock(view)
        if starting.any():
            self._links.restart(np.flatnonzero(starting))
        self._successes += delivered * stepped[:, None]
        self._failures += (attempts - delivered) * stepped[:, None]
        if (ended := stepped & ~in_period).any():
            self._links.learn(np.flatnonzero(ended), self._successes, self._failures)
        self._successes[~in_period] = self._failures[~in_period] = 0
        return self._forecast(in_period)

    def _begin(self, shape: tuple[int, ...], envs: int, clients: int) -> None:
        if envs * clients > MAX_LINKS:
            raise UnsupportedScenario(
                f"a Forecaster follows at most {MAX_LINKS:,} links, but was given {envs:,} parallel "
                f"environments of {clients:,} clients."
            )
        self._shape, self._links = shape, Links(envs, clients, self._assumed)
        self._successes, self._failures = np.zeros((2, envs, clients), np.int64)  # In the present period.
        self._time, self._slot = np.full((2, envs), np.nan)  # Of the last observation.

    def _follow_clock(self, view: Any) -> tuple[Bools, Bools, Bools]:
        """Which environments start an episode, which have taken a step, and which are within a period."""
        time = np.expm1(np.asarray(view.age, np.float64)).ravel()
        slot = np.asarray(getattr(view, "slot", view.age * 0), np.float64).ravel()
        starting, in_period = time == 0, slot > 0
        due = np.where(in_period, time - np.clip(time - self._links.periods, 0, 1), time - 1)
        # The observation's clock has single precision, which long episodes exhaust.
        stepped = (np.abs(due - self._links.periods) < 1e-3 + 4e-6 * time) & ~np.isnan(self._time)
        stepped &= ~in_period | (slot == self._slot + 1)
        if not (starting | stepped | ((time == self._time) & (slot == self._slot))).all():
            raise InputError(
                "a Forecaster needs every observation of an episode, in order from its reset, and as the env "
                "gave it. This one does not follow the last: was one skipped, or normalised?"
            )
        self._time, self._slot = time, slot
        return starting, stepped & ~starting, in_period

    def _forecast(self, in_period: Bools) -> LinkForecast:
        probabilities = self._links.coming.copy()
        if in_period.any():  # A link's reliability holds for the period, so its attempts so far bear on it.
            probabilities *= LIKELIHOOD[table_rows(self._successes, self._failures)]
        probabilities /= (probabilities @ np.ones(len(LEVELS)))[..., None]
        mean = probabilities @ LEVELS
        return LinkForecast(
            probabilities=probabilities.reshape(*self._shape, -1),
            mean=mean.reshape(self._shape),
            std=np.sqrt(np.maximum(probabilities @ LEVELS**2 - mean**2, 0)).reshape(self._shape),
            usual=(self._links.usual @ LEVELS).reshape(self._shape),
            cycle=self._links.cycle.reshape(*self._shape[:-1], 1).copy(),
        )


def _counts(view: Any) -> tuple[Ints, Ints]:
    """The last step's attempts and deliveries, (envs, clients). The compiled code relies on this check."""
    attempts, delivered = both = np.reshape([view.attempts, view.delivered], (2, -1, view.clients))
    if not ((delivered >= 0) & (attempts >= delivered) & (attempts < 2**24) & (both == np.rint(both))).all():
        raise InputError(
            "a Forecaster needs the observation as the env gave it, but these attempts and deliveries are "
            "not counts. Update it before any wrapper that normalises."
        )
    return attempts.astype(np.int64), delivered.astype(np.int64)
