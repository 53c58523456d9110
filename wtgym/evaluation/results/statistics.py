"""The runs' seeds, intervals and summaries."""

import math

import numpy as np
from numpy.typing import NDArray

from wtgym._types import Floats

FEWEST_RUNS = 28


def run_seeds(seed: int, runs: int) -> NDArray[np.uint64]:
    """The env seed of each run. More runs extend the list, and neighbouring seeds share none of it."""
    return np.random.SeedSequence(seed).generate_state(runs, np.uint64).view(np.uint64)


def mean_interval(values: Floats) -> tuple[float, float]:
    """Student's 95% interval for the mean of independent values."""
    from scipy.special import stdtrit

    half = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values))
    return float(values.mean() - half), float(values.mean() + half)


def runs_needed(values: Floats) -> int:
    """How many values make that interval hold: 28 + 25 · skewness², a refinement of Cochran's rule."""
    centred = values - values.mean()
    spread = float(centred.std())
    if not spread > 1e-12 * max(1.0, float(np.abs(values).max())):  # They differ by rounding alone.
        return FEWEST_RUNS
    return math.ceil(FEWEST_RUNS + 25 * float(((centred / spread) ** 3).mean()) ** 2)


def interquartile_mean(values: Floats) -> float:
    """The mean of the middle half of the values."""
    quarter = values.size // 4
    return float(np.sort(values, axis=None)[quarter : values.size - quarter].mean())


def jain_index(values: Floats) -> float:
    """1 when all values are equal, and 1/n when one has everything."""
    squares = float(values @ values)
    return float(values.sum() ** 2 / (len(values) * squares)) if squares else 1.0
