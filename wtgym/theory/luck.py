"""What channel luck is worth near the optimum, so that evaluation can subtract it from each run.

A client's luck, D − p·u, has mean zero under every policy, so any prices leave regret unbiased; good
ones remove most of its noise. One lucky delivery saves 1/p slots. A saved slot is worth a constraint's
multiplier whenever that constraint's clients would otherwise have run out of time. U′(q*) itself would
be too high for a client that is served anyway: its luck only frees slots for those behind it.
"""

import numpy as np

from wtgym._errors import UnsupportedScenario
from wtgym._types import Floats
from wtgym.model.scenario import Scenario, in_paper_model
from wtgym.theory.busy_time import all_delivered, best_order
from wtgym.theory.traffic.relaxed import relaxed_bound


def luck_prices(scenario: Scenario, prices: Floats) -> Floats:
    """The worth of one lucky delivery to each client, given the optimum's prices; (clients,)."""
    if not in_paper_model(scenario):
        try:
            return relaxed_bound(scenario).luck_prices
        except UnsupportedScenario:  # Past its limit, resource units are taken as so many more slots.
            if not scenario.paper_traffic:
                raise
    order = best_order(scenario, prices)
    p, worth = scenario.reliability[order], np.empty(scenario.clients)
    worth[order] = luck_prices_in_order(p, prices[order], all_delivered(p, scenario.max_slots))
    return worth


def luck_prices_in_order(p: Floats, prices: Floats, served: Floats) -> Floats:
    """The same for clients in the order of service along the last axis, delivered with chances `served`."""
    multipliers = -np.diff(p * prices, append=0)
    slot_worth: Floats = np.cumsum((multipliers * (1 - served))[..., ::-1], axis=-1)[..., ::-1]
    return slot_worth / np.maximum(p, 1e-200)
