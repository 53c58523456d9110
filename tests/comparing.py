"""A small network, a policy for it, and one agent's result from `compare`."""

import numpy as np

import wtgym

TINY = wtgym.load_scenario("tiny", horizon=30)


def greedy(observation):
    view = wtgym.ObservationView(observation, 5)
    return np.log(view.estimated_reliability) + view.log_marginal_utility


def result_of(agent, scenario=TINY, **options):
    return wtgym.compare({"it": agent}, scenario, **{"runs": 4} | options)["it"]
