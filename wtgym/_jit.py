"""Numba compilation, cached between processes wherever a cache can be written.

Numba's cache does not notice an edit in another file, so a compiled function uses only the compiled
functions and constants of its own folder, of packs and of the observation's layout, whose files are watched
here. There are no bounds checks: callers validate first.
"""

import contextlib
import functools
import hashlib
import inspect
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

from wtgym._errors import InputError

F = TypeVar("F", bound=Callable[..., Any])


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Cache files that count as missing unless they are whole and were made from this very source.

    Numba trusts any file that its index names. It writes the index first, so after a kill, a full disk or a
    race the file may be cut short, or hold the code of an earlier source or of other argument types.
    """

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # Unpickling can raise anything.
            return {}

    def load(self, key: object) -> Any:
        try:
            seal, payload = super().load(key)
            return pickle.loads(payload) if seal == self._seal(key, payload) else None
        except Exception:
            return None

    def save(self, key: object, data: object) -> None:
        payload = self._dump(data)
        with contextlib.suppress(OSError):
            super().save(key, (self._seal(key, payload), payload))

    def _seal(self, key: object, payload: bytes) -> bytes:
        return hashlib.sha256(repr((self._source_stamp, self._version, key)).encode() + payload).digest()


@functools.cache
def _stamp(folder: Path) -> str:
    """By content, since an install or a checkout may keep a file's time and size."""
    shared = (Path(__file__).parent / name for name in ("_jit.py", "_packs.py", "task/layout.py"))
    files = [*sorted(folder.glob("*.py")), *shared]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def need_compiler() -> None:
    """Raise if Numba is switched off, since packs exist only in compiled code."""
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
        cache = compiled._cache
        file = Path(inspect.getfile(function))
        # The file is read again, since it may have been edited and reloaded.
        stamp = (
            _stamp(file.parent),
            hashlib.sha256(file.read_bytes()).hexdigest(),
        )
        cache._cache_file = _CheckedFiles(cache.cache_path, cache._impl.filename_base, stamp)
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
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def bind_types(function: F, *arguments: object) -> F:
    """The `jit` function for arguments of just these types, which its caller must keep to.

    Finding the types of a few records at each call takes longer than a whole step of one env.
    """
    return cast(F, function.compile(tuple(map(numba.typeof, arguments))))  # type: ignore[attr-defined]
