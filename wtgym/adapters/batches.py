"""Observations and actions of any space, lane by lane or all together."""

import sys
from typing import Any

import numpy as np


def batch(items: list[Any]) -> Any:
    """Observations or actions, one for each lane, as one array, or a dict or tuple of arrays."""
    first = items[0]
    if isinstance(first, dict):
        return {key: batch([item[key] for item in items]) for key in first}
    if isinstance(first, tuple):
        return tuple(batch(list(parts)) for parts in zip(*items, strict=True))
    if hasattr(first, "new_empty"):  # A torch tensor, from NumpyToTorch.
        return sys.modules["torch"].stack(items)
    return np.array(items)


def unbatch(items: Any) -> list[Any]:
    """The reverse of `batch`."""
    if isinstance(items, dict):
        return [
            dict(zip(items, parts, strict=True)) for parts in zip(*map(unbatch, items.values()), strict=True)
        ]
    return list(zip(*map(unbatch, items), strict=True)) if isinstance(items, tuple) else list(items)
