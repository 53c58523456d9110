"""Regret during training: the same scenarios and seeds, again and again."""

from collections.abc import Sequence

import numpy as np

from wtgym._errors import InputError
from wtgym.adapters.entrants import find_agents
from wtgym.evaluation.experiment import Experiment
from wtgym.evaluation.sweeps import run_experiments
from wtgym.files.loading import ScenarioLike, load_source
from wtgym.model.checks import MAX_RUNS, whole_number
from wtgym.model.samplers import Sampler
from wtgym.model.scenario import Scenario


class Validator:
    """Gives `compare`'s regret for less work: optima and bounds are found once, and WT-Bid is not played.

    Args:
        scenarios: each a `Scenario`, a built-in name or a file; or a sampler, whose runs each have a network.
        runs, seed: as for `compare`. Use another seed than that of your final results.
    """

    def __init__(self, scenarios: Sequence[ScenarioLike | Sampler], *, runs: int, seed: int) -> None:
        runs, seed = whole_number("runs", runs, 2, MAX_RUNS), whole_number("seed", seed, 0)
        if isinstance(scenarios, str) or not len(scenarios):
            raise InputError("scenarios must be a list of at least one scenario.")
        # Only the last period is of interest.
        self._experiments = [
            Experiment(
                s, [], runs, seed, np.array([s.horizon]) if isinstance(s, Scenario) else None, reused=True
            )
            for s in map(load_source, scenarios)
        ]

    def regret(self, agent: object) -> float:
        """The mean, over the scenarios, of the regret of anything that `compare` takes."""
        entrants = find_agents({"agent": agent})
        for experiment in self._experiments:
            experiment.enter(entrants)
        run_experiments(self._experiments, executor=None, folder=None, progress=False)
        comparisons = [experiment.comparison({}, causal=False) for experiment in self._experiments]
        for comparison in comparisons:
            if comparison.failed:
                raise InputError(f"the agent raised {comparison.failed['agent']}")
        return float(np.mean([comparison["agent"].regret for comparison in comparisons]))
