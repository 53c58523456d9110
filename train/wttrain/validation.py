"""Regret during training, on seeds and scenarios that neither training nor the published results use."""

import numpy as np

from wtgym import Sampler, Scenario
from wtgym.toolkit import Validator
from wttrain.recipe import Recipe

_SEED = 2**40 + 1
_HORIZON = 500


def validator_for(recipe: Recipe, source: Scenario | Sampler) -> Validator:
    """On the training scenario, or on a fixed set of the sampler's draws at the paper's horizon."""
    if isinstance(source, Scenario):
        return Validator([source], runs=recipe.validation_runs * 5, seed=_SEED)
    rng = np.random.default_rng(_SEED)
    scenarios = [source.sample(rng).replace(horizon=_HORIZON) for _ in range(recipe.validation_scenarios)]
    return Validator(scenarios, runs=recipe.validation_runs, seed=_SEED)
