"""Regret during training, on seeds and scenarios that neither training nor the published results use."""

import numpy as np

from wtgym import Agent, Sampler, Scenario
from wtgym.evaluation.experiment import Experiment
from wtgym.evaluation.lookup import find_agents
from wtgym.evaluation.sweeps import run_experiments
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
        # `sweep` would also play WT-Bid every time, for paired differences that are not used here.
        entrants = find_agents({"agent": agent})
        experiments = [Experiment(scenario, entrants, self._runs, _SEED) for scenario in self._scenarios]
        run_experiments(experiments, executor=None, folder=None, progress=False)
        return float(np.mean([experiment.comparison({})["agent"].regret for experiment in experiments]))
