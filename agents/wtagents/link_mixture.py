"""A Bayesian average of four models of the links: fixed, fading, hopping, and the `Forecaster`'s.

In the first three, a link has a good level of reliability, and at any time has either that or a fraction of
it. They assume more than the `Forecaster` does, so they learn sooner where they are right. Each model is
weighted by the probability that it gave to the outcomes so far, so the `Forecaster` takes over elsewhere.

Beliefs are tables over (state, good level). State 0 is the good one, and each other is one of the fractions.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wtgym.toolkit import Floats, Floats32, Forecaster, Ints, LinkForecast, View, inline, jit, packs

LEVELS = LinkForecast.levels
_COUNT, _PACK = len(LEVELS), packs.PACK
_load, _store, _total, _pack_of = packs.load, packs.store, packs.total, packs.pack_of

# What is assumed of the links. These are round figures for the networks that `RandomScenarios` draws.
_FRACTIONS = (0.1, 0.3, 0.5)
"""What a fade or a poor channel leaves of the good level."""
_BAD_SHARE = 0.35
"""The share of the time that a link is in a fade, or of the channels that are poor for it."""
_SPEEDS = np.array([0.015, 0.05, 0.15], np.float32)
"""For each model of fading, the chance that a fade starts in a period plus the chance that it ends."""
_HOPS = np.array([(n, hold) for hold in (1, 2, 4) for n in range(2, 17) if n * hold <= 48])
"""For each model of hopping, the number of channels and the periods that are spent on each."""
_GOOD_LEVEL = 0.01 + 1 / (1 + np.exp((0.3 - LEVELS) / 0.03))
_GOOD_LEVEL /= _GOOD_LEVEL.sum()
"""The prior of a link's good level: even above 0.3, and small below."""
_PRIOR_LINKS = 2.0
"""How many links that prior counts as, beside the network's own, if links are fixed."""
_BLUR = np.exp(-0.5 * ((LEVELS[:, None] - LEVELS) / 0.06) ** 2)
_BLUR /= _BLUR.sum(axis=1, keepdims=True)
"""From one fixed link's level to a prior for the others'."""
_MEMORY = 0.97
"""The weight of the running mean of the forecasts after one more period."""

_FIXED, _GENERAL, _FADING, _HOPPING = 0, 1, slice(2, 2 + len(_SPEEDS)), slice(2 + len(_SPEEDS), None)
"""The models' places in the weights. The general one is the `Forecaster`."""
_FIRST_WEIGHTS = np.r_[2.0, 0.2, np.full(len(_SPEEDS), 1 / len(_SPEEDS)), np.full(len(_HOPS), 1 / len(_HOPS))]
_HOPELESS = -12.0
"""A model of fading or hopping is dropped when its log weight is this far below the best one's."""
_NEGLIGIBLE = 0.01
"""A model whose weight is less than this share of the best one's is left out of the forecast."""
_LEAST = 1e-9
"""No state of a link becomes less likely than this, so that a link that changes for good is followed."""
_MOST_ATTEMPTS = 32
"""Larger counts are scaled down to this, so that one table of likelihoods serves."""

_STATES = 1 + len(_FRACTIONS)
_RELIABILITY = np.outer((1, *_FRACTIONS), LEVELS)
_STATE_PRIOR = np.array([1 - _BAD_SHARE] + [_BAD_SHARE / len(_FRACTIONS)] * len(_FRACTIONS))[:, None]
_FIRST_ROWS = np.cumsum(_HOPS[:, 0]) - _HOPS[:, 0]
"""Where each model of hopping has its channels in the counts."""


class _Tables(NamedTuple):
    """Bayes' rule, worked out once for every count."""

    likelihood: Floats32  # (successes, failures, states, levels), up to a factor for each count
    channel_state: Floats32  # the same shape: P(a channel's state | its counts, the good level)
    to_levels: Floats32  # (states × levels, levels): shares a reliability between the two nearest levels


def _tables() -> _Tables:
    counts = np.arange(_MOST_ATTEMPTS + 1)[:, None, None]
    chance = _RELIABILITY ** counts[:, None] * (1 - _RELIABILITY) ** counts
    joint = _STATE_PRIOR * chance
    return _Tables(
        np.maximum(chance / chance.max(axis=(2, 3), keepdims=True), 1e-12).astype(np.float32),
        np.maximum(joint / joint.sum(axis=2, keepdims=True), _LEAST).astype(np.float32),
        np.array(
            [np.interp(_RELIABILITY.ravel(), LEVELS, row) for row in np.eye(_COUNT)], np.float32
        ).T.copy(),
    )


_TABLES = _tables()


class Outlook(NamedTuple):
    """What is believed of the links of some parallel environments, or lanes.

    Attributes:
        coming: each link's probability of each of `LEVELS` in the coming period; (lanes, clients, levels).
        later: the same for a period that is picked at random from the rest of the episode.
        fixed, fading, hopping: the probabilities that the links are of these kinds; (lanes, 1). The
            `Forecaster`'s own probability counts as fading.
    """

    coming: Floats32
    later: Floats32
    fixed: Floats
    fading: Floats
    hopping: Floats


class LinkMixture:
    """Forecasts each link for the coming period and for the rest of the episode, from its outcomes alone.

    Give `update` every observation of one WTBid env, once and in order. It starts again wherever an episode
    does, and lanes never affect each other.
    """

    def __init__(self) -> None:
        self._forecaster, self._shape = Forecaster(), (0, 0)

    def update(self, view: View, periods_left: Floats) -> Outlook:
        """Learn from an observation, and forecast. `periods_left` has the shape (lanes, 1)."""
        general = self._forecaster.update(view)  # It checks the counts, on which the compiled code relies.
        attempts, delivered = np.reshape([view.attempts, view.delivered], (2, -1, view.clients))
        if attempts.shape != self._shape:
            self._allocate(*attempts.shape)
        starting = np.ravel(view.clock) == 0
        if not starting.all():
            scale = _MOST_ATTEMPTS / np.maximum(attempts, _MOST_ATTEMPTS)
            successes, failures = np.rint(scale * [delivered, attempts - delivered]).astype(np.int64)
            self._learn(successes, failures)
        if starting.any():
            self._restart(starting)
        self._general = general.probabilities.reshape(*self._shape, -1).astype(np.float32)
        return self._outlook(periods_left)

    def _allocate(self, lanes: int, clients: int) -> None:
        self._shape = lanes, clients
        self._periods, self._log_weight = np.zeros(lanes, np.int64), np.zeros((lanes, len(_FIRST_WEIGHTS)))
        # For fixed links: the likelihood of each level, the posterior, and the prior that all share.
        self._evidence, self._fixed = np.ones((2, lanes, clients, _COUNT), np.float32)
        self._prior = np.ones((lanes, 1, _COUNT), np.float32)
        self._general, self._usual = np.ones((2, lanes, clients, _COUNT), np.float32)
        # P(the depth of a link's fades, whether it is in one, its good level).
        self._fading = np.zeros((lanes, len(_SPEEDS), clients, len(_FRACTIONS), 2, _COUNT), np.float32)
        # P(a link's good level), and its successes and failures on each channel.
        self._hopping = np.zeros((lanes, len(_HOPS), clients, _COUNT), np.float32)
        self._counts = np.zeros((lanes, _HOPS[:, 0].sum(), clients, 2), np.uint8)

    def _restart(self, lanes: NDArray[np.bool_]) -> None:
        self._periods[lanes] = self._counts[lanes] = 0
        self._log_weight[lanes], self._evidence[lanes] = np.log(_FIRST_WEIGHTS / _FIRST_WEIGHTS.max()), 1
        self._prior[lanes] = self._hopping[lanes] = self._usual[lanes] = _GOOD_LEVEL
        self._fading[lanes] = np.outer((1 - _BAD_SHARE, _BAD_SHARE), _GOOD_LEVEL) / len(_FRACTIONS)

    def _learn(self, successes: Ints, failures: Ints) -> None:
        """Bayes' rule within each model, and then over the models."""
        log_weight, likelihood = self._log_weight, _TABLES.likelihood[successes, failures, 0]
        for model, forecast in ((_FIXED, self._fixed), (_GENERAL, self._general)):
            log_weight[:, model] += np.log(np.einsum("lnk,lnk->ln", forecast, likelihood)).sum(axis=1)
        self._evidence = np.maximum(_normalised(self._evidence * likelihood), _LEAST)
        _learn_fading(_TABLES, self._fading, log_weight[:, _FADING], successes, failures)
        _learn_hopping(
            _TABLES, self._hopping, self._counts, log_weight[:, _HOPPING], self._periods, successes, failures
        )
        self._periods += 1
        log_weight -= log_weight.max(axis=1, keepdims=True)
        log_weight[:, : _FADING.start] = np.maximum(log_weight[:, : _FADING.start], _HOPELESS)
        log_weight[log_weight < _HOPELESS] = -np.inf

    def _outlook(self, periods_left: Floats) -> Outlook:
        weight = np.exp(self._log_weight)
        weight[weight < _NEGLIGIBLE] = 0
        weight = (weight / weight.sum(axis=1, keepdims=True)).astype(np.float32)
        fixed, general = weight[:, _FIXED, None, None], weight[:, _GENERAL, None, None]
        hopping = weight[:, _HOPPING].sum(axis=1)[:, None, None]

        self._fixed = _normalised(self._evidence * self._prior)
        pooled = np.ones((1, self._shape[1]), np.float32) @ self._fixed  # Fixed links learn from each other.
        self._prior = (pooled @ _BLUR + _PRIOR_LINKS * _GOOD_LEVEL).astype(np.float32)

        by_state = np.zeros((2, *self._shape, _STATES, _COUNT), np.float32)
        _add_fading(self._fading, weight[:, _FADING], periods_left.ravel(), by_state[0], by_state[1])
        _add_hopping(_TABLES, self._hopping, self._counts, weight[:, _HOPPING], self._periods, by_state[0])
        coming, later = by_state.reshape(2, *self._shape, -1) @ _TABLES.to_levels
        if_fixed = fixed * self._fixed
        coming += if_fixed + general * self._general

        # Under hopping and the general model, the future is taken to be like the recent forecasts.
        step = np.maximum(1 / (self._periods + 1), 1 - _MEMORY).astype(np.float32)
        self._usual += step[:, None, None] * (coming - self._usual)
        later += if_fixed + (general + hopping) * self._usual
        kinds = np.array([fixed, 1 - fixed - hopping, hopping], np.float64)[:, :, 0]
        return Outlook(coming, later, *kinds)


def _normalised(weights: Floats32) -> Floats32:
    return np.asarray(weights / (weights @ np.ones((_COUNT, 1), np.float32)))


@jit
def _learn_fading(
    tables: _Tables, beliefs: Floats32, log_weight: Floats, successes: Ints, failures: Ints
) -> None:
    """The forward algorithm: weigh each link's belief by its outcomes, and move its chain a period on."""
    for lane, model in np.argwhere(log_weight > -np.inf):
        to_bad, to_good = _SPEEDS[model] * _BAD_SHARE, _SPEEDS[model] * (1 - _BAD_SHARE)
        for n in range(successes.shape[1]):
            belief, likelihood = (
                beliefs[lane, model, n],
                tables.likelihood[successes[lane, n], failures[lane, n]],
            )
            chance = _weigh_fading(belief, likelihood) if successes[lane, n] + failures[lane, n] else 1.0
            log_weight[lane, model] += np.log(chance)
            for depth in range(len(_FRACTIONS)):
                for k in range(0, _COUNT, _PACK):
                    good = max(_load(belief[depth, 0], k) * (1 / chance), _LEAST)
                    bad = max(_load(belief[depth, 1], k) * (1 / chance), _LEAST)
                    flow = to_bad * good - to_good * bad
                    _store(belief[depth, 0], k, good - flow)
                    _store(belief[depth, 1], k, bad + flow)


@inline
def _weigh_fading(belief: Floats32, likelihood: Floats32) -> float:
    """Multiply a belief by the likelihood of a period's outcomes, and return their probability."""
    chance = _pack_of(0, np.float32)
    for depth in range(len(_FRACTIONS)):
        for k in range(0, _COUNT, _PACK):
            good = _load(belief[depth, 0], k) * _load(likelihood[0], k)
            bad = _load(belief[depth, 1], k) * _load(likelihood[1 + depth], k)
            _store(belief[depth, 0], k, good)
            _store(belief[depth, 1], k, bad)
            chance += good + bad
    return float(_total(chance))


@jit
def _add_fading(beliefs: Floats32, weight: Floats32, left: Floats, coming: Floats32, later: Floats32) -> None:
    """Add each model's weighted forecasts. Later on, a chain has partly forgotten its present state."""
    for lane, model in np.argwhere(weight > 0):
        share = weight[lane, model]
        forgotten = 1 - 1 / (1 + _SPEEDS[model] * left[lane])
        for n in range(beliefs.shape[2]):
            now, then = coming[lane, n], later[lane, n]
            for depth in range(len(_FRACTIONS)):
                for k in range(0, _COUNT, _PACK):
                    good = share * _load(beliefs[lane, model, n, depth, 0], k)
                    bad = share * _load(beliefs[lane, model, n, depth, 1], k)
                    flow = forgotten * (_BAD_SHARE * (good + bad) - bad)
                    _store(now[0], k, _load(now[0], k) + good)
                    _store(now[1 + depth], k, _load(now[1 + depth], k) + bad)
                    _store(then[0], k, _load(then[0], k) + good - flow)
                    _store(then[1 + depth], k, _load(then[1 + depth], k) + bad + flow)


@inline
def _channel_row(model: int, period: int) -> int:
    """Where the counts are of the channel that a model of hopping has in that period."""
    return _FIRST_ROWS[model] + period // _HOPS[model, 1] % _HOPS[model, 0]  # type: ignore[no-any-return]


@jit
def _learn_hopping(
    tables: _Tables,
    beliefs: Floats32,
    counts: NDArray[np.uint8],
    log_weight: Floats,
    periods: Ints,
    successes: Ints,
    failures: Ints,
) -> None:
    """Weigh each link's good levels by its outcomes, given the channel's counts, and add to those."""
    for lane, model in np.argwhere(log_weight > -np.inf):
        channel = counts[lane, _channel_row(model, periods[lane])]
        for n in range(successes.shape[1]):
            s, f = successes[lane, n], failures[lane, n]
            if s + f == 0:
                continue
            belief, likelihood = beliefs[lane, model, n], tables.likelihood[s, f]
            states, chances = tables.channel_state[channel[n, 0], channel[n, 1]], _pack_of(0, np.float32)
            for k in range(0, _COUNT, _PACK):
                given_level = _pack_of(0, np.float32)
                for state in range(_STATES):
                    given_level += _load(states[state], k) * _load(likelihood[state], k)
                _store(belief, k, _load(belief, k) * given_level)
                chances += _load(belief, k)
            chance = _total(chances)
            log_weight[lane, model] += np.log(chance)
            for k in range(0, _COUNT, _PACK):
                _store(belief, k, max(_load(belief, k) * (1 / chance), _LEAST))
            s, f = s + channel[n, 0], f + channel[n, 1]
            scale = _MOST_ATTEMPTS / max(s, f, _MOST_ATTEMPTS)
            channel[n, 0], channel[n, 1] = int(s * scale + 0.5), int(f * scale + 0.5)


@jit
def _add_hopping(
    tables: _Tables,
    beliefs: Floats32,
    counts: NDArray[np.uint8],
    weight: Floats32,
    periods: Ints,
    coming: Floats32,
) -> None:
    """Add each model's weighted forecast for the channel that it expects next."""
    for lane, model in np.argwhere(weight > 0):
        share = weight[lane, model]
        channel = counts[lane, _channel_row(model, periods[lane])]
        for n in range(beliefs.shape[2]):
            now, states = coming[lane, n], tables.channel_state[channel[n, 0], channel[n, 1]]
            for state in range(_STATES):
                for k in range(0, _COUNT, _PACK):
                    joint = _load(beliefs[lane, model, n], k) * _load(states[state], k)
                    _store(now[state], k, _load(now[state], k) + share * joint)
