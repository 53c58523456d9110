"""What is to be maximised. Each objective is a file here, and `objective_of` says which a scenario has."""

from wtgym.model.scenario import Scenario
from wtgym.task.objectives.objective import Objective
from wtgym.task.objectives.total_utility import TotalUtility


def objective_of(scenario: Scenario) -> Objective:
    """What agents on the scenario are scored by."""
    return TotalUtility()
