"""A second bound for several resource units: one unit, with a slot for each of their attempts.

Its scheduler can make the same attempts, one after another, so it can reach whatever they can. This bound is
the tighter where clients far outnumber the units, and the relaxed bound where a client lacks slots to retry.
"""

import contextlib
from collections.abc import Callable
from typing import TypeVar

from wtgym._errors import UnsupportedScenario
from wtgym.model.scenario import Scenario

_Bound = TypeVar("_Bound")


def tighter(
    scenario: Scenario,
    relaxed: Callable[[], _Bound],
    on_one_unit: Callable[[Scenario], _Bound],
    value: Callable[[_Bound], float],
) -> _Bound:
    """The `relaxed` bound; or with the paper's traffic, that `on_one_unit` if it has the lesser `value`."""
    if not scenario.paper_traffic:
        return relaxed()
    found = [on_one_unit(scenario.replace(slots=scenario.max_slots, resource_units=1, traffic=None))]
    with contextlib.suppress(UnsupportedScenario):  # It is past its limit.
        found.append(relaxed())
    return min(found, key=value)
