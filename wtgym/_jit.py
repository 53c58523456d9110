"""Numba compilation, cached between processes wherever a cache can be written.

Numba's cache does not notice an edit in another file, so a compiled function uses only the compiled
functions and constants of its own module. There are no bounds checks: callers validate first.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def jit(function: F) -> F:
    """Compile a function that Python calls."""
    try:
        return cast(F, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        return cast(F, numba.njit(error_model="numpy")(function))


def inline(function: F) -> F:
    """Compile a helper into its callers. It cannot allocate, and so pays for no reference counts."""
    return cast(F, numba.njit(error_model="numpy", forceinline=True, _nrt=False)(function))
