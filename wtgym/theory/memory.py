"""Keeping the last few solutions, since each chunk of a comparison starts its agent anew."""

import functools
from collections.abc import Callable
from typing import TypeVar

from wtgym.model.scenario import Scenario
from wtgym.model.utility import PowerUtility

T = TypeVar("T")


def remembered(solve: Callable[[Scenario], T]) -> Callable[[Scenario], T]:
    """Not for a user's own utility, which may have changed since."""
    cached = functools.lru_cache(8)(solve)

    @functools.wraps(solve)
    def recall(scenario: Scenario) -> T:
        return cached(scenario) if type(scenario.utility) is PowerUtility else solve(scenario)

    return recall
