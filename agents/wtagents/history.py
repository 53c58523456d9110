"""Exact running totals, for agents that need more digits than a float32 observation has."""

import numpy as np

from wtagents._types import Array
from wtgym.toolkit import Floats, View


class Total:
    """The sum, over the episode so far, of what each observation brings.

    It starts again wherever an observation's clock is 0, so agents follow a vector env's autoresets.
    """

    def __init__(self) -> None:
        self._sum: Floats = np.zeros(())

    def add(self, view: View, amount: Array | float) -> Floats:
        """Add `amount`, of shape (..., clients) or (..., 1), and return the totals."""
        clock = view.clock
        if self._sum.ndim and np.count_nonzero(clock) == clock.size:
            self._sum += amount
        else:
            earlier = self._sum if clock.any() else 0.0
            self._sum = np.where(clock > 0, earlier + np.asarray(amount, np.float64), 0.0)
        return self._sum
