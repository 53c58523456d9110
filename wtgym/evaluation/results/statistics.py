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
    """A 95% interval for the mean of independent values, which may be skewed.

    Student's interval misses too often on the side of the long tail. So its quantile t is raised by the
    first term of the Edgeworth expansion, |skewness| · (2t² + 1) ÷ 6√n, which is what that side needs.
    """
    t, root = _student(len(values)), math.sqrt(len(values))
    half = (t + abs(_skewness(values)) * (2 * t**2 + 1) / (6 * root)) * values.std(ddof=1) / root
    return float(values.mean() - half), float(values.mean() + half)


def mean_interval_over_seeds(values: Floats) -> tuple[float, float]:
    """The same for (training seeds, runs). A few seeds show no skewness, so their part is Student's own."""
    mean, seeds = float(values.mean()), values.mean(axis=1)
    over_seeds = _student(len(seeds)) * seeds.std(ddof=1) / math.sqrt(len(seeds)) if len(seeds) > 1 else 0
    half = math.hypot(mean_interval(values.mean(axis=0))[1] - mean, over_seeds)
    return mean - half, mean + half


def _student(count: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 0.975))


def runs_needed(values: Floats, *, widened: bool = True) -> int:
    """About how many such values make that interval hold, or Student's own if it was not `widened`.

    The factor 7 is from simulations, which the tests repeat. The factor 25 is Cochran's rule.
    """
    return math.ceil(FEWEST_RUNS + (7 if widened else 25) * _skewness(values) ** 2)


def _skewness(values: Floats) -> float:
    centred = values - values.mean()
    spread = float(centred.std())
    if not spread > 1e-12 * max(1.0, float(np.abs(values).max())):  # They differ by rounding alone.
        return 0.0
    return float(((centred / spread) ** 3).mean())
