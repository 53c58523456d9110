"""A vector env's rewards and ends of episodes, in one pass over its lanes."""

import numpy as np

from wtgym._jit import jit
from wtgym._types import Bools, Floats, Ints
from wtgym.sim.rows import HORIZON, PERIOD, SLOT, SLOTS


@jit
def settle(
    lanes: Ints,
    by_slot: bool,
    most_steps: int,
    utility: Floats,
    returns: Floats,
    ended: Bools,
    rewards: Floats,
) -> int:
    """Move `returns` on to each lane's `return_so_far`, whose change is its reward. Counts the `ended`."""
    count = 0
    for i in range(np.uint64(len(lanes))):
        a_period = lanes[i, SLOTS] if by_slot else 1
        steps = lanes[i, PERIOD] * a_period + lanes[i, SLOT]
        so_far = steps / a_period * utility[i]
        rewards[i], returns[i] = so_far - returns[i], so_far
        ended[i] = (lanes[i, PERIOD] >= lanes[i, HORIZON]) | (steps >= most_steps)
        count += ended[i]
    return count
