"""Links that are steady, or that fade: a Bayesian average over hidden Markov models.

In each model a link has its own good level and its own kind of fade, which may be none. It switches between
good and bad at a speed that all links share. In model 0 no link fades, so that is the fixed channel.
"""

import math
from typing import NamedTuple

import numpy as np

from wtgym._jit import helper, jit
from wtgym._packs import PACK, load, pack_of, store, total
from wtgym._types import Floats, Floats32, Ints
from wtgym.forecasting.assumptions import LEVELS, Assumptions
from wtgym.forecasting.outcomes import LIKELIHOOD

_COUNT = len(LEVELS)
_HOPELESS = -25.0
"""A model whose log probability falls below this is dropped for the rest of the episode."""
_LEAST = 1e-8
"""No state of a link becomes less likely than this, so that one which changes for good is followed."""


class Models(NamedTuple):
    """What the models are. The first kind of fade is none at all."""

    speed: Floats32  # (models,)
    good_share: Floats32  # (fades,)
    bad_level: Ints  # (fades,): its index in LEVELS
    base_prior: Floats32  # (models, fades, levels), summing to the links that it counts as
    blur: Floats32  # (levels, levels)
    likelihood: Floats32  # (successes, failures, levels)


class Beliefs(NamedTuple):
    """What has been learned in each parallel environment. The last three are known up to a factor."""

    log_weight: Floats  # (envs, models): each model's log probability
    prior: Floats32  # (envs, models, fades, levels): of a link's kind of fade and its good level
    good: Floats32  # (envs, models, clients, fades, levels): P(its outcomes, and good now | those two)
    bad: Floats32  # the same for bad now


def fading_models(assumed: Assumptions) -> Models:
    """The tables that the filter reads."""
    bad_level = np.array([0, *(np.abs(LEVELS - level).argmin() for level in assumed.bad_levels)], np.int64)
    base = np.zeros((1 + len(assumed.speeds), len(bad_level), _COUNT))
    base[0, 0] = LEVELS**assumed.steady_tilt
    base[1:] = LEVELS**assumed.fading_tilt * (np.arange(_COUNT) > bad_level[:, None])
    blur = np.exp(-0.5 * ((LEVELS[:, None] - LEVELS) / assumed.blur) ** 2)
    return Models(
        speed=np.array([0, *assumed.speeds], np.float32),
        good_share=np.array([1] + [assumed.good_share] * len(assumed.bad_levels), np.float32),
        bad_level=bad_level,
        base_prior=(assumed.prior_links * base / base.sum(axis=(1, 2), keepdims=True)).astype(np.float32),
        blur=(blur / blur.sum(axis=1, keepdims=True)).astype(np.float32),
        likelihood=LIKELIHOOD,
    )


def first_beliefs(models: Models, clients: int) -> Beliefs:
    """Those of one environment before any outcome, when a fixed channel is as likely as all fading."""
    speeds = len(models.speed) - 1
    good = np.zeros((1 + speeds, clients, len(models.good_share), _COUNT), np.float32)
    good += models.good_share[:, None]
    return Beliefs(np.log([0.5] + [0.5 / speeds] * speeds), models.base_prior, good, 1 - good)


@jit
def filter_period(
    models: Models, beliefs: Beliefs, envs: Ints, successes: Ints, failures: Ints, forecast: Floats32
) -> None:
    """Learn from a period's outcomes, (envs, clients), and write the `forecast`, (envs, clients, levels)."""
    pooled = np.empty(beliefs.prior.shape[2:], np.float32)
    for env in envs:
        log_weight = beliefs.log_weight[env]
        for model in range(len(log_weight)):
            if log_weight[model] > -np.inf:
                prior = beliefs.prior[env, model, : len(pooled) if model else 1]  # Model 0 has no fades.
                good, bad = beliefs.good[env, model], beliefs.bad[env, model]
                log_weight[model] += _observe(models, prior, good, bad, successes[env], failures[env])
        _normalise(log_weight)
        forecast[env] = 0
        for model in range(len(log_weight)):
            if log_weight[model] > -np.inf:
                prior = beliefs.prior[env, model, : len(pooled) if model else 1]
                good, bad = beliefs.good[env, model], beliefs.bad[env, model]
                _predict(models, model, math.exp(log_weight[model]), prior, good, bad, forecast[env], pooled)
                _learn_prior(models, model, pooled, prior)


@helper
def _chance(prior: Floats32, good: Floats32, bad: Floats32) -> np.float32:
    """Σ prior · (good + bad): the probability of one link's outcomes, on the scale of those two."""
    sums = pack_of(0, np.float32)
    for fade in range(len(prior)):
        for level in range(0, _COUNT, PACK):
            sums += load(prior[fade], level) * (load(good[fade], level) + load(bad[fade], level))
    return total(sums)  # type: ignore[no-any-return]


@helper
def _observe(
    models: Models, prior: Floats32, good: Floats32, bad: Floats32, successes: Ints, failures: Ints
) -> float:
    """Bayes' rule for each link. Returns the log of the model's probability of the outcomes."""
    log_chance = 0.0
    for n in range(len(successes)):
        if successes[n] + failures[n] == 0:
            continue
        likelihood = models.likelihood[successes[n], failures[n]]
        scale = np.float32(1) / _chance(prior, good[n], bad[n])
        for fade in range(len(prior)):
            if_bad = likelihood[models.bad_level[fade]]
            for level in range(0, _COUNT, PACK):
                was_good = max(load(good[n, fade], level) * scale, _LEAST)
                was_bad = max(load(bad[n, fade], level) * scale, _LEAST * (fade > 0))
                store(good[n, fade], level, was_good * load(likelihood, level))
                store(bad[n, fade], level, was_bad * if_bad)
        log_chance += math.log(_chance(prior, good[n], bad[n]))
    return log_chance


@helper
def _predict(
    models: Models,
    model: int,
    weight: float,
    prior: Floats32,
    good: Floats32,
    bad: Floats32,
    forecast: Floats32,
    pooled: Floats32,
) -> None:
    """Move each link's chain a period on, add its share of the `forecast`, and sum posteriors in `pooled`."""
    pooled[:] = 0
    for n in range(len(good)):
        scale = np.float32(1) / _chance(prior, good[n], bad[n])
        for fade in range(len(prior)):
            to_good = models.speed[model] * models.good_share[fade]
            to_bad, faded = models.speed[model] - to_good, pack_of(0, np.float32)
            for level in range(0, _COUNT, PACK):
                is_good, is_bad = load(good[n, fade], level), load(bad[n, fade], level)
                flow = to_bad * is_good - to_good * is_bad
                is_good, is_bad, share = is_good - flow, is_bad + flow, scale * load(prior[fade], level)
                store(good[n, fade], level, is_good)
                store(bad[n, fade], level, is_bad)
                store(forecast[n], level, load(forecast[n], level) + weight * (share * is_good))
                store(pooled[fade], level, load(pooled[fade], level) + share * (is_good + is_bad))
                faded += share * is_bad
            forecast[n, models.bad_level[fade]] += weight * total(faded)


@helper
def _learn_prior(models: Models, model: int, pooled: Floats32, prior: Floats32) -> None:
    """Empirical Bayes: the prior is in proportion to the links' posteriors and the built-in one, blurred."""
    for fade in range(len(prior)):
        for level in range(0, _COUNT, PACK):
            blurred = pack_of(1e-4, np.float32)
            for source in range(_COUNT):
                links = pooled[fade, source] + models.base_prior[model, fade, source]
                blurred += links * load(models.blur[source], level)
            store(prior[fade], level, blurred)


@helper
def _normalise(log_weight: Floats) -> None:
    """Make the weights sum to 1, and drop the hopeless models."""
    top, weights = -np.inf, 0.0
    for model in range(len(log_weight)):
        top = max(top, log_weight[model])
    for model in range(len(log_weight)):
        weights += math.exp(log_weight[model] - top)
    for model in range(len(log_weight)):
        share = log_weight[model] - top - math.log(weights)
        log_weight[model] = share if share > _HOPELESS else -np.inf
