"""The forecaster as agents and learners meet it: observations in, and each link's next reliability out."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wtgym._errors import InputError, UnsupportedScenario
from wtgym._packs import padded
from wtgym._types import Bools, Floats, Ints
from wtgym.forecasting.assumptions import LEVELS, Assumptions
from wtgym.forecasting.links import LinkBeliefs
from wtgym.forecasting.outcomes import LIKELIHOOD, table_rows
from wtgym.task.views import View

MAX_LINKS = 100_000
"""Parallel environments × clients, rounded up to a multiple of 8. Each takes about 13 kB."""
_EXACT_PERIODS = 400_000
"""Up to here, the observation's clock tells one period from the next, though it has single precision."""
_IN_ORDER = "a Forecaster needs every observation of an episode, in order from its reset."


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

    It averages hidden Markov models of fading by their posterior probabilities, and mixes in counts of
    successes by phase once some cycle predicts better. See docs/agents.md.

    It takes no arguments. Give `update` every observation of one env, in order. It serves either env in any
    observation mode, single or vector, and starts again wherever an episode does. Parallel environments
    never affect each other.

    Example:
        >>> import gymnasium, wtgym
        >>> env = gymnasium.make("WTBid-v0", scenario=wtgym.Scenario([0.3, 0.9], slots=8)).unwrapped
        >>> forecaster, (observation, _) = wtgym.toolkit.Forecaster(), env.reset(seed=0)
        >>> for _ in range(200):
        ...     forecast = forecaster.update(env.view(observation))
        ...     observation, *_ = env.step([1.0, 0.0])
        >>> forecast.mean.round(1).tolist()
        [0.3, 0.9]
    """

    _assumed = Assumptions()

    def __init__(self) -> None:
        self._shape: tuple[int, ...] = ()

    def update(self, view: View) -> LinkForecast:
        """Learn from an observation, and forecast the coming step.

        Args:
            view: `env.unwrapped.view(observation)`, of the env's own observation. Giving the last one again
                changes nothing.

        Returns:
            A distribution over each link's reliability.

        Raises:
            InputError: if observations were skipped, or changed by a wrapper.
        """
        if not hasattr(view, "attempts"):
            raise InputError(
                f"a Forecaster takes env.unwrapped.view(observation), but was given a {type(view).__name__}."
            )
        attempts, delivered = _counts(view)
        if view.attempts.shape != self._shape:
            self._begin(view, *attempts.shape)
        starting, stepped, in_period = self._follow_clock(view, np.hstack([attempts, delivered]))
        if starting.any():
            self._links.restart(np.flatnonzero(starting))
        self._successes += delivered * stepped[:, None]
        self._failures += (attempts - delivered) * stepped[:, None]
        if (ended := stepped & ~in_period).any():
            self._links.learn(np.flatnonzero(ended), self._successes, self._failures)
        self._successes[~in_period] = self._failures[~in_period] = 0
        return self._forecast(in_period)

    def _begin(self, view: View, envs: int, clients: int) -> None:
        if view.clock.any():
            last = f"has attempts of shape {tuple(view.attempts.shape)}, and the last had {self._shape}"
            raise InputError(f"{_IN_ORDER} This one {last if self._shape else 'is not from a reset'}.")
        if envs * padded(clients) > MAX_LINKS:
            raise UnsupportedScenario(
                f"a Forecaster follows at most {MAX_LINKS:,} links, counting clients in eights, but was "
                f"given {envs:,} parallel environments of {clients:,} clients."
            )
        self._shape, self._links = tuple(view.attempts.shape), LinkBeliefs(envs, clients, self._assumed)
        self._successes, self._failures = np.zeros((2, envs, clients), np.int64)  # In the present period.
        self._time, self._slot = np.zeros((2, envs))  # These three are of the last observation.
        self._outcomes: Ints = np.zeros((envs, 2 * clients), np.int64)

    def _follow_clock(self, view: View, outcomes: Ints) -> tuple[Bools, Bools, Bools]:
        """Which environments start an episode, which have taken a step, and which are within a period."""
        time, periods = np.expm1(np.asarray(view.clock, np.float64)).ravel(), self._links.periods
        slot = np.asarray(getattr(view, "slot", view.clock * 0), np.float64).ravel()
        starting, in_period = time == 0, slot > 0
        repeated = (time == self._time) & (slot == self._slot) & (outcomes == self._outcomes).all(axis=1)
        due = np.where(in_period, np.clip(time, periods, periods + 1), periods + 1)
        on_time = np.abs(time - due) < 1e-3 + 2e-6 * time
        stepped = on_time & ~starting & ~(repeated & (time < _EXACT_PERIODS))
        if hasattr(view, "slot"):  # A period's slots are a multiple of every cycle.
            at_end = ((self._slot[:, None] + 1) % np.reshape(view.cycle, (len(time), -1)) == 0).all(axis=1)
            stepped &= np.where(in_period, slot == self._slot + 1, at_end)
        if not (starting | stepped | repeated).all():
            raise InputError(
                f"{_IN_ORDER} This one does not follow the last: was one skipped, or is it another env's? "
                "Each env needs a Forecaster of its own."
            )
        self._time, self._slot, self._outcomes = time, slot, outcomes
        return starting, stepped, in_period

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


def _counts(view: View) -> tuple[Ints, Ints]:
    """The last step's attempts and deliveries, (envs, clients). The compiled code relies on this check."""
    attempts, delivered = both = np.reshape([view.attempts, view.delivered], (2, -1, view.clients))
    if not ((delivered >= 0) & (attempts >= delivered) & (attempts < 2**24) & (both == np.rint(both))).all():
        raise InputError(
            "a Forecaster needs the observation as the env gave it, but these attempts and deliveries are "
            "not counts. Update it before any wrapper that normalises."
        )
    return attempts.astype(np.int64), delivered.astype(np.int64)
