"""What a period's attempts on a link say about its reliability."""

import numpy as np

from wtgym._types import Floats, Ints
from wtgym.forecasting.assumptions import LEVELS

_MOST_ATTEMPTS = 24
"""More in one period are scaled down to this many, so that one table serves and nothing underflows."""

_counts = np.arange(_MOST_ATTEMPTS + 1)
_chances = LEVELS ** _counts[:, None, None] * (1 - LEVELS) ** _counts[:, None]
LIKELIHOOD = np.maximum(_chances / _chances.max(axis=-1, keepdims=True), 1e-12).astype(np.float32)
"""In proportion to p^s · (1 − p)^f, by successes s, failures f and level p."""


def table_rows(successes: Ints, failures: Ints) -> tuple[Ints, Ints]:
    """The counts as `LIKELIHOOD` takes them."""
    attempts = successes + failures
    if attempts.max() <= _MOST_ATTEMPTS:
        return successes, failures
    scale = _MOST_ATTEMPTS / np.maximum(attempts, _MOST_ATTEMPTS)
    return np.rint(successes * scale).astype(np.int64), np.rint(failures * scale).astype(np.int64)


def first_attempt(successes: Ints, failures: Ints) -> Floats:
    """The chance that the first attempt succeeded, if the last of several did: exact with one packet.

    The share of all attempts would overstate the reliability, since attempts stop at a success.
    """
    attempts = successes + failures
    return np.where(attempts > 1, np.maximum(successes - 1, 0) / np.maximum(attempts - 1, 1), successes)
