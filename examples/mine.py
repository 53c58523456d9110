"""An agent to copy. Try: wtgym compare --agents examples/mine.py:Optimist,wt-bid"""

import numpy as np

import wtgym


class Optimist(wtgym.Agent):
    """The gradient rule, with a bonus for channels that have been tried little."""

    told = "marginal utilities"

    def act(self, view: wtgym.ObservationView) -> np.ndarray:
        slots_used = view.slots_per_period * np.expm1(view.clock)
        hope = view.estimated_reliability + 0.2 / np.sqrt(slots_used + 1)
        return np.log(hope) + view.log_marginal_utility
