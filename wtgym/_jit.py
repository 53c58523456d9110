"""Numba compilation, cached between processes wherever a cache can be written.

Numba's cache does not notice an edit in another file, so a compiled function uses only the compiled
functions and constants of its own folder, of packs and of the observation's layout, whose files are watched
here. There are no bounds checks: callers validate first.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from wtgym._errors import InputError
from wtgym._numba import HELPER_OPTIONS, INLINE_OPTIONS, check_cache

F = TypeVar("F", bound=Callable[..., Any])


@functools.cache
def _stamp(folder: Path) -> str:
    """By content, since an install or a checkout may keep a file's time and size."""
    shared = (
        Path(__file__).parent / name for name in ("_jit.py", "_numba.py", "_packs.py", "task/layout.py")
    )
    files = [*sorted(folder.glob("*.py")), *shared]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def need_compiler() -> None:
    """Raise if Numba is switched off, since some packs' functions exist only in compiled code."""
    if numba.config.DISABLE_JIT:
        raise InputError("wtgym's simulator must be compiled, but NUMBA_DISABLE_JIT is set. Unset it.")


def jit(function: F) -> F:
    """Compile a function that Python calls, with Numba. It releases the GIL, and is cached between processes.

    Args:
        function: one that Numba's nopython mode takes. It checks no index.

    Returns:
        The compiled function.
    """
    options = {"error_model": "numpy", "nogil": True}
    try:
        compiled = numba.njit(cache=True, **options)(function)
        file = Path(inspect.getfile(function))
        # The file is read again, since it may have been edited and reloaded.
        check_cache(compiled, (_stamp(file.parent), hashlib.sha256(file.read_bytes()).hexdigest()))
    except (RuntimeError, OSError, AttributeError, TypeError):  # Nothing is writable, or Numba has changed.
        compiled = numba.njit(**options)(function)
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a helper into its compiled callers. It cannot allocate, and so pays for no reference counts.

    Args:
        function: as for `jit`.

    Returns:
        A function that only compiled code can call.
    """
    return cast(F, numba.njit(error_model="numpy", no_cpython_wrapper=True, **INLINE_OPTIONS)(function))


def helper(function: F) -> F:
    """`inline` for wtgym's own kernels. It compiles sooner and Python can still call it.

    But it cannot print, call Python or call itself.
    """
    return cast(F, register_jitable(error_model="numpy", **HELPER_OPTIONS)(function))
