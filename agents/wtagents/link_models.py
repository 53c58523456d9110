"""Each link's reliability in the next few periods, for rules that plan ahead.

A `Forecaster` looks one step ahead, and assumes little. Here it is one of several models of the network,
which are averaged by how likely each made the outcomes so far. The others assume more, so they learn sooner
where they are right, and they can look further ahead:

- Fading: each link switches between its good level and a poor one, by a two-state Markov chain. There is a
  model for each of a few chains, one of which never leaves the good state.
- Hopping: the network visits some channels in turn, and holds each for some periods. A link has its good
  level on some channels, and a poor one on each of the others. There is a model for each number of channels
  and each hold.

In every model a link is of one of 16 unknown kinds, each with its own good level. A model that becomes very
unlikely is dropped for the episode. The `Forecaster` never is, so it takes over where no other model fits.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wtgym import ModeView
from wtgym.toolkit import Floats, Floats32, Forecaster, Ints, LinkForecast, inline, jit, packs

_PACK = packs.PACK
_KINDS = 2 * _PACK
_GOOD = 0.3 + 0.7 * (np.arange(_KINDS) + 0.5) / _KINDS
"""Each kind's good level."""
_SEVERITY = (np.resize([1, 3, 0, 2], _KINDS) + 0.5) / 4
"""Each kind's second trait, in (0, 1): how high its poor level is, or how many of its channels are poor."""
_POOR_LEVEL, _POOR_CHANNELS = 0.6, 0.7
"""The most that a poor level is, as a share of the good one; and the greatest share of poor channels."""

_CHAINS = [(0.0, 1.0), *((speed, share) for speed in (0.03, 0.063, 0.136) for share in (0.525, 0.775))]
"""The chance that a fade starts in a period plus that of its ending; and the share of the time out of one."""
_HOPS = [(channels, hold) for hold in (1, 2, 4) for channels in range(2, 13)]
_FIRST_CHAIN, _FIRST_HOP = 1, 1 + len(_CHAINS)
"""Their places among the models. The `Forecaster` is model 0."""
_PRIOR = np.repeat(
    [0.1, 0.3, 0.3 / (len(_CHAINS) - 1), 0.3 / len(_HOPS)], [1, 1, len(_CHAINS) - 1, len(_HOPS)]
)

_SPEED, _GOOD_SHARE = np.array(_CHAINS, np.float32).T.copy()
_CHANNELS, _HOLD = np.array(_HOPS).T.copy()
_FIRST_CHANNEL = _CHANNELS.cumsum() - _CHANNELS
_STATE_LEVELS = np.concatenate([_GOOD, _GOOD * _POOR_LEVEL * _SEVERITY]).astype(np.float32)
"""A fading link's reliability: for each kind out of a fade, and then for each kind in one."""
_FORECAST_LEVELS = LinkForecast.levels.astype(np.float32)

_UNLIKELY = 2e-5
"""A model whose probability falls below this is dropped. The `Forecaster` is held at it."""
_MOST_COUNTED = 40
"""A channel's counts shrink by a quarter when they pass this, and no more of one step's are used."""
_PERSISTENCE = 0.8
"""What a period is taken to leave of the gap between the `Forecaster`'s mean and its usual value."""


def _channel_chances() -> Floats32:
    """A success's chance on a channel, after s successes and f failures there; (s, f, kinds)."""
    levels = _GOOD[:, None] * np.append(1, _POOR_LEVEL * (np.arange(6) + 0.5) / 6)
    poor = _POOR_CHANNELS * _SEVERITY[:, None]
    counts = np.arange(_MOST_COUNTED + 2)[:, None, None]
    posterior = np.hstack([1 - poor, *[poor / 6] * 6]) * levels ** counts[:, None] * (1 - levels) ** counts
    return np.asarray((posterior * levels).sum(axis=-1) / posterior.sum(axis=-1), np.float32)


_CHANNEL_CHANCES = _channel_chances()


class Outlook(NamedTuple):
    """What is expected of each link. A single env counts as one lane.

    Attributes:
        ahead: the chance of a success in the present period and in each that follows; (lanes, clients,
            periods).
        std: the standard deviation of the present reliability; (lanes, clients).
        usual: the chance of a success in the long run; (lanes, clients).
    """

    ahead: Floats
    std: Floats
    usual: Floats


class _Beliefs(NamedTuple):
    """What has been learned. The first axis is the lane's."""

    period: Ints  # (lanes,): the present one's number
    weight: Floats  # (lanes, models): each model's probability
    fading: Floats32  # (lanes, clients, chains, 2 × kinds): the probability of each of _STATE_LEVELS
    hopping: Floats32  # (lanes, clients, hops, kinds): the probability of each kind
    counts: NDArray[np.uint8]  # (lanes, clients, channels of all hops, 2): successes and failures


class LinkModels:
    """Follows the episodes of one env, single or vector, and gives an `Outlook` after each observation.

    Args:
        periods: how many to forecast, counting the present one.
    """

    def __init__(self, periods: int) -> None:
        self._periods, self._forecaster = periods, Forecaster()
        self._shape: tuple[int, ...] = ()

    def update(self, view: ModeView) -> Outlook:
        """Learn from an observation. Give it every one, once and in order. The result's arrays are reused."""
        forecast, clients = self._forecaster.update(view), view.clients
        levels = forecast.probabilities.reshape(-1, clients, len(forecast.levels))
        if levels.shape != self._shape:
            self._begin(len(levels), clients)
            self._shape, self._levels = levels.shape, levels
        starting = view.clock.ravel() == 0
        new_period = view.slot.ravel() == 0 if "slot" in view.parts else np.ones_like(starting)
        attempts, delivered = np.array([view.attempts, view.delivered], np.int64).reshape(2, -1, clients)
        if starting.any():
            self._restart(starting)
        _learn(self._beliefs, self._levels, attempts, delivered, starting, new_period)
        fallback = np.reshape([forecast.mean, forecast.std, forecast.usual], (3, -1, clients))
        _predict(self._beliefs, fallback, (attempts > 0) | new_period[:, None], self._outlook)
        self._levels = levels
        return self._outlook

    def _begin(self, lanes: int, clients: int) -> None:
        self._beliefs = _Beliefs(
            np.empty(lanes, np.int64),
            np.empty((lanes, len(_PRIOR))),
            np.empty((lanes, clients, len(_CHAINS), 2 * _KINDS), np.float32),
            np.empty((lanes, clients, len(_HOPS), _KINDS), np.float32),
            np.empty((lanes, clients, _CHANNELS.sum(), 2), np.uint8),
        )
        self._outlook = Outlook(np.empty((lanes, clients, self._periods)), *np.empty((2, lanes, clients)))

    def _restart(self, lanes: NDArray[np.bool_]) -> None:
        states = np.repeat(np.stack([_GOOD_SHARE, 1 - _GOOD_SHARE], axis=1), _KINDS, axis=1) / _KINDS
        for array, first in zip(self._beliefs, (0, _PRIOR, states, 1 / _KINDS, 0), strict=True):
            np.asarray(array)[lanes] = first


@jit
def _learn(
    beliefs: _Beliefs,
    levels: Floats,
    attempts: Ints,
    delivered: Ints,
    starting: NDArray[np.bool_],
    new_period: NDArray[np.bool_],
) -> None:
    """Take in the last step's outcomes. `levels` is the `Forecaster`'s distribution before that step."""
    last_forecast = np.empty(levels.shape[2], np.float32)
    for lane in range(len(attempts)):
        if starting[lane]:
            continue
        for n in range(attempts.shape[1]):
            if attempts[lane, n]:
                for level in range(len(last_forecast)):
                    last_forecast[level] = levels[lane, n, level]
                failures = attempts[lane, n] - delivered[lane, n]
                for attempt in range(min(attempts[lane, n], _MOST_COUNTED)):
                    _observe(beliefs, lane, n, last_forecast, attempt >= failures)
        if new_period[lane]:
            beliefs.period[lane] += 1
            _move_chains(beliefs, lane)


@inline
def _observe(beliefs: _Beliefs, lane: int, n: int, last_forecast: Floats32, success: bool) -> None:
    """Bayes' rule for one attempt: on the link within each model, and then on the models."""
    weight = beliefs.weight[lane]
    weight[0] *= _bayes(last_forecast, _FORECAST_LEVELS, success)
    for chain in range(len(_SPEED)):
        if weight[_FIRST_CHAIN + chain]:
            weight[_FIRST_CHAIN + chain] *= _bayes(beliefs.fading[lane, n, chain], _STATE_LEVELS, success)
    for hop in range(len(_HOLD)):
        if weight[_FIRST_HOP + hop]:
            channel = beliefs.period[lane] // _HOLD[hop] % _CHANNELS[hop]
            counts = beliefs.counts[lane, n, _FIRST_CHANNEL[hop] + channel]
            chances = _CHANNEL_CHANCES[counts[0], counts[1]]
            weight[_FIRST_HOP + hop] *= _bayes(beliefs.hopping[lane, n, hop], chances, success)
            counts[0 if success else 1] += 1
            if counts[0] + counts[1] > _MOST_COUNTED:
                counts[0], counts[1] = counts[0] * 3 // 4, counts[1] * 3 // 4
    scale = 0.0
    for model in range(len(weight)):
        scale += weight[model]
    for model in range(len(weight)):
        share = weight[model] / scale
        weight[model] = share if share > _UNLIKELY else _UNLIKELY * (model == 0)


@inline
def _bayes(belief: Floats32, chances: Floats32, success: bool) -> float:
    """Update a belief over cases that have these chances of a success. Returns the outcome's probability."""
    sums = packs.pack_of(0, np.float32)
    for k in range(0, len(belief), _PACK):
        chance = packs.load(chances, k)
        # The floor lets a link that changes for good be followed.
        joint = max(packs.load(belief, k), 1e-9) * (chance if success else 1 - chance)
        packs.store(belief, k, joint)
        sums += joint
    probability = packs.total(sums)
    for k in range(0, len(belief), _PACK):
        packs.store(belief, k, packs.load(belief, k) / probability)
    return float(probability)


@inline
def _move_chains(beliefs: _Beliefs, lane: int) -> None:
    """A period passes, in which fades may start and end."""
    for chain in range(len(_SPEED)):
        if beliefs.weight[lane, _FIRST_CHAIN + chain]:
            for n in range(beliefs.fading.shape[1]):
                belief = beliefs.fading[lane, n, chain]
                for k in range(0, _KINDS, _PACK):
                    good, poor = packs.load(belief, k), packs.load(belief, _KINDS + k)
                    recovering = _SPEED[chain] * (_GOOD_SHARE[chain] * (good + poor) - good)
                    packs.store(belief, k, good + recovering)
                    packs.store(belief, _KINDS + k, poor - recovering)


@jit
def _predict(beliefs: _Beliefs, fallback: Floats, stale: NDArray[np.bool_], outlook: Outlook) -> None:
    """Average the models for the `stale` links. `fallback` is the `Forecaster`'s mean, std and usual."""
    by_channel = np.empty(_CHANNELS.max())
    for lane in range(len(stale)):
        weight = beliefs.weight[lane]
        for n in range(stale.shape[1]):
            if not stale[lane, n]:
                continue
            ahead = outlook.ahead[lane, n]
            ahead[:] = 0
            mean, std, usual = fallback[0, lane, n], fallback[1, lane, n], fallback[2, lane, n]
            _add_reverting(ahead, weight[0], mean, usual, _PERSISTENCE)
            square, long_run = weight[0] * (mean**2 + std**2), weight[0] * usual
            for chain in range(len(_SPEED)):
                share = weight[_FIRST_CHAIN + chain]
                if share:
                    mean, own_square, usual = _fading_moments(beliefs.fading[lane, n, chain], chain)
                    _add_reverting(ahead, share, mean, usual, 1 - _SPEED[chain])
                    square, long_run = square + share * own_square, long_run + share * usual
            for hop in range(len(_HOLD)):
                share = weight[_FIRST_HOP + hop]
                if share:
                    own_square, usual = _add_hopping(ahead, share, beliefs, lane, n, hop, by_channel)
                    square, long_run = square + share * own_square, long_run + share * usual
            outlook.std[lane, n], outlook.usual[lane, n] = np.sqrt(max(square - ahead[0] ** 2, 0)), long_run


@inline
def _add_reverting(ahead: Floats, share: float, mean: float, usual: float, persistence: float) -> None:
    """Add a share of a forecast that returns from `mean` to `usual`."""
    gap = mean - usual
    for period in range(len(ahead)):
        ahead[period] += share * (usual + gap)
        gap *= persistence


@inline
def _fading_moments(belief: Floats32, chain: int) -> tuple[float, float, float]:
    """A fading link's expected reliability now, its expected square, and its long-run mean."""
    mean = square = usual = packs.pack_of(0, np.float32)
    for k in range(0, _KINDS, _PACK):
        good, poor = packs.load(belief, k), packs.load(belief, _KINDS + k)
        high, low = packs.load(_STATE_LEVELS, k), packs.load(_STATE_LEVELS, _KINDS + k)
        mean += good * high + poor * low
        square += good * high * high + poor * low * low
        usual += (good + poor) * (low + _GOOD_SHARE[chain] * (high - low))
    return float(packs.total(mean)), float(packs.total(square)), float(packs.total(usual))


@inline
def _add_hopping(
    ahead: Floats, share: float, beliefs: _Beliefs, lane: int, n: int, hop: int, by_channel: Floats
) -> tuple[float, float]:
    """Add a share of a hopping model's forecast. Returns the expected square now, and the long-run mean."""
    kinds, counts = beliefs.hopping[lane, n, hop], beliefs.counts[lane, n, _FIRST_CHANNEL[hop] :]
    channels, hold, usual = _CHANNELS[hop], _HOLD[hop], 0.0
    for channel in range(channels):
        chances, sums = _CHANNEL_CHANCES[counts[channel, 0], counts[channel, 1]], packs.pack_of(0, np.float32)
        for k in range(0, _KINDS, _PACK):
            sums += packs.load(kinds, k) * packs.load(chances, k)
        by_channel[channel] = packs.total(sums)
        usual += by_channel[channel]
    now, held = beliefs.period[lane] // hold % channels, beliefs.period[lane] % hold
    # The expected square is the chance of two successes in a row.
    s, f, square = counts[now, 0], counts[now, 1], packs.pack_of(0, np.float32)
    for k in range(0, _KINDS, _PACK):
        twice = packs.load(_CHANNEL_CHANCES[s, f], k) * packs.load(_CHANNEL_CHANCES[s + 1, f], k)
        square += packs.load(kinds, k) * twice
    for period in range(len(ahead)):
        ahead[period] += share * by_channel[now]
        held += 1
        if held == hold:
            now, held = (now + 1 if now + 1 < channels else 0), 0
    return float(packs.total(square)), usual / channels
