"""Observations and actions of any space, lane by lane or all together."""

import sys
from typing import Any

import numpy as np
from gymnasium import spaces


def batch(items: list[Any], space: Any = None) -> Any:
    """Observations or actions, one for each lane, as one array, or a dict or tuple of arrays.

    Those of a `space` that has no fixed shape stay apart in a tuple, as in Gymnasium's vector envs.
    """
    first, parts = items[0], getattr(space, "spaces", None)
    if isinstance(space, spaces.Text | spaces.Sequence | spaces.Graph | spaces.OneOf):
        return tuple(items)
    if isinstance(first, dict):
        return {key: batch([item[key] for item in items], parts and parts.get(key)) for key in first}
    if isinstance(first, tuple):
        columns = enumerate(zip(*items, strict=True))
        return tuple(batch(list(column), parts and parts[index]) for index, column in columns)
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


def same(first: Any, second: Any) -> bool:
    """Whether two observations are equal."""
    if isinstance(first, dict):
        return all(same(first[key], second[key]) for key in first)
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(same, first, second))
    first, second = np.asarray(first), np.asarray(second)
    return np.array_equal(first, second, equal_nan=first.dtype.kind == "f")
