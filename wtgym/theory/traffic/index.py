"""An index for each client, from the relaxed bound's prices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import UnsupportedScenario
from wtgym._types import Floats
from wtgym.files.loading import ScenarioLike, load_scenario
from wtgym.theory.traffic.relaxed import MAX_STATES, Relaxation

_SOFTNESS = 0.1
"""A slot that is often full, but not on average, has an exact price of 0. Soft choices give it one."""
_LOG_STEPS = np.linspace(-2, 2, 41)


@dataclass(frozen=True, eq=False)
class SlotIndex:
    """What an attempt gains now: p · (a delivery's worth − the value of leaving its packet waiting).

    Attributes:
        slot_prices: λ, the utility that each slot of the period costs in the relaxed bound; (slots,).
        worths: the utility of one more delivery a period to each client, at those prices; (clients,).
    """

    slot_prices: Floats
    worths: Floats
    _table: Floats  # (worths around the bound's, clients, slots, backlogs), as shares of those worths

    def __call__(self, slot: ArrayLike, backlog: ArrayLike, log_worth: ArrayLike) -> Floats:
        """Each client's index. Serve the highest.

        Args:
            slot: a `SlotView`'s index of the slot in its period; (..., 1).
            backlog: its bit for each waiting packet; (..., clients).
            log_worth: the log of what a delivery is worth now, as in `log_marginal_utility`; (..., clients).

        Returns:
            The indices; (..., clients).
        """
        log_worth = np.asarray(log_worth, np.float64)
        place = np.interp(log_worth - np.log(self.worths), _LOG_STEPS, np.arange(len(_LOG_STEPS)))
        below = np.minimum(place.astype(np.int64), len(_LOG_STEPS) - 2)
        state = np.arange(len(self.worths)), np.asarray(slot, np.int64), np.asarray(backlog, np.int64)
        low, high = self._table[below, *state], self._table[below + 1, *state]
        return np.asarray((low + (place - below) * (high - low)) * np.exp(log_worth))


def slot_index(scenario: ScenarioLike) -> SlotIndex:
    """A priority index for each client in each slot, for traffic too large for `optimal_policy`.

    It comes from the relaxed bound, in which slots are sold at prices and each client solves its own small
    problem. Serving the highest index is a heuristic, and need not be optimal.

    Args:
        scenario: a `Scenario`, a built-in name or a file, with fixed channels and any traffic.

    Returns:
        The index, to call with parts of a `SlotView`.

    Raises:
        UnsupportedScenario: if conditions change, or the table of indices would be too large.
    """
    scenario = load_scenario(scenario)
    if scenario.conditions:
        raise UnsupportedScenario("the index is known only for fixed channels, without conditions.")
    spans = -(-scenario.flows.deadline // scenario.flows.cycle)
    if scenario.clients * scenario.slots * 2 ** int(spans.max()) > MAX_STATES:
        raise UnsupportedScenario(
            f"the index is limited to {MAX_STATES:,} clients × slots × 2^(cycles in a deadline)."
        )
    bound = (relaxation := Relaxation(scenario)).solve(softness=(_SOFTNESS,))
    # A client that would take more than it can get has a worth below its marginal utility, even near 0.
    worths = np.maximum(bound.worths, scenario.utility.marginal(np.ones(scenario.clients)) / scenario.cycles)
    table = [
        relaxation.gains(worth, bound.slot_prices) * (scenario.reliability / worth)[:, None, None]
        for worth in np.exp(_LOG_STEPS)[:, None] * worths
    ]
    return SlotIndex(bound.slot_prices, worths, np.array(table))
