"""Aliases for annotations."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from wtgym import ModeView, ObservationView, SlotView

Array: TypeAlias = NDArray[np.floating]
"""In single precision, as observations are, or in double."""
View: TypeAlias = ObservationView | SlotView | ModeView
