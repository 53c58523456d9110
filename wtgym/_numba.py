"""All that wtgym uses of Numba beyond its documented interfaces.

pyproject.toml allows only the versions on which this has been tried. Before raising that bound, run
tests/sim/test_numba.py, which names whatever has moved.
"""

import contextlib
import hashlib
import pickle
from typing import Any

from numba.core import caching, cgutils, codegen, compiler, imputils

__all__ = ["cgutils"]  # Its helpers for emitting code.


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


def check_cache(function: Any, stamp: object) -> None:
    """Have a cached function take only whole files that were stored with this stamp of its source."""
    cache = function._cache
    cache._cache_file = _CheckedFiles(cache.cache_path, cache._impl.filename_base, stamp)


def waits_to_be_cached(function: Any, types: tuple[Any, ...]) -> bool:
    """Whether the function has a cache, and no code for these types there or in this process."""
    files = getattr(function._cache, "_cache_file", None)
    if files is None or types in function.overloads:
        return False
    return function._cache._index_key(types, function.targetctx.codegen()) not in files._load_index()


class _HelperLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A helper's code, to be linked into its callers'. Numba would first make machine code of it."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)


class _WithoutEnvironments:
    """Numba's code generator, but that it leaves alone a variable that only machine code has."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def set_env(self, name: str, environment: object) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)


class _HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    def __init__(self, typing_context: Any, context: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing_context, context, _HelperLibrary(context.codegen(), "helper"), *rest)


INLINE_OPTIONS = {"forceinline": True, "_nrt": False, "no_cfunc_wrapper": True}
"""For a function that is compiled into its callers, and that allocates nothing."""
HELPER_OPTIONS = INLINE_OPTIONS | {"pipeline_class": _HelperCompiler}


def array_parts(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """In code that is being emitted, an array's `data`, `shape` and `strides`, which can be assigned."""
    return context.make_array(kind)(context, builder, value)


def array_of(context: Any, builder: Any, kind: Any, parts: Any) -> Any:
    """From those back to an array, as a function's result."""
    return imputils.impl_ret_borrowed(context, builder, kind, parts._getvalue())
