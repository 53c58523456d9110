"""Keeping the last few solutions, since each chunk of a comparison starts its agent anew."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

from wtgym.model.scenario import Scenario
from wtgym.model.utility import PowerUtility

P = ParamSpec("P")
T = TypeVar("T")


def cached_by_scenario(solve: Callable[Concatenate[Scenario, P], T]) -> Callable[Concatenate[Scenario, P], T]:
    """Cache a solver, except for a user's own utility, which may have changed since."""
    cached: Callable[..., T] = functools.lru_cache(8)(solve)

    @functools.wraps(solve)
    def recall(scenario: Scenario, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return (cached if type(scenario.utility) is PowerUtility else solve)(scenario, *args, **kwargs)

    return recall
