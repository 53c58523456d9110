"""Regret during training, on seeds and scenarios that neither training nor the published results use."""

import numpy as np

from wtgym import Agent, Sampler, Scenario, sweep
from wtgym.model.scenario import DEFAULT_HORIZON
from wttrain.recipe import Recipe

_SEED = 2**40 + 1


class Validation:
    """The training scenario, or a fixed set of the sampler's draws at the default horizon."""

    def __init__(self, recipe: Recipe, source: Scenario | Sampler) -> None:
        if isinstance(source, Scenario):
            self._scenarios, self._runs = [source], recipe.validation_runs * 5
        else:
            rng = np.random.default_rng(_SEED)
            self._scenarios = [
                source.sample(rng).replace(name=str(index), horizon=DEFAULT_HORIZON)
                for index in range(recipe.validation_scenarios)
            ]
            self._runs = recipe.validation_runs

    def regret(self, agent: Agent | str) -> float:
        """The agent's mean regret."""
        results = sweep({"agent": agent}, self._scenarios, runs=self._runs, seed=_SEED)
        return float(np.mean([comparison["agent"].regret for comparison in results.values()]))
