"""What is to be maximised. Each objective is a file here, and a line in the model's `OBJECTIVES`."""

import functools
from typing import cast

from wtgym.model.scenario import Scenario, objective_class
from wtgym.task.layout import FULL_BLOCKS, Block, Decides
from wtgym.task.objectives.objective import ScoredObjective


def objective_of(scenario: Scenario) -> ScoredObjective:
    """What agents on the scenario are scored by."""
    return cast(ScoredObjective, scenario.objective or objective_class("utility")())


@functools.cache
def full_blocks(decides: Decides, objective: str) -> tuple[Block, ...]:
    """The full observation. An objective's own blocks stand just before the clock."""
    *blocks, clock = FULL_BLOCKS[decides]
    own = () if objective == "utility" else cast(type[ScoredObjective], objective_class(objective)).blocks
    return (*blocks, *own, clock)
