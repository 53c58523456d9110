"""Starting at once: until a kernel is in Numba's cache, it runs as Python while another process compiles it.

Both ways give the same numbers, bit for bit. That process ends when it has stored the kernel, even if this
one has ended first.
"""

import gc
import importlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numba
import numpy as np
from numpy.typing import NDArray

from wtgym._numba import waits_to_be_cached

if TYPE_CHECKING:
    from subprocess import Popen

MOST_INTERPRETED = 2000
"""Lanes × (clients + slots). As Python, a step of more would take a good part of the time to compile."""
_PROGRAM = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {0}; {0}.compile_requested()"
)
_compiling: "dict[tuple[object, ...], Popen[bytes] | None]" = {}


def bind_kernel(kernel: Any, arguments: tuple[object, ...], small: bool, ready: Callable[[Any], None]) -> Any:
    """The `jit` function for arguments of just these types, which its caller must keep to.

    Finding the types of a few records at each call takes longer than a whole step of one env. If what is
    returned is the Python one, as it may be for `small` work, it calls `ready` with the compiled one once
    that is there.
    """
    types = tuple(map(numba.typeof, arguments))
    if small and (kernel, types) not in _compiling and waits_to_be_cached(kernel, types):
        _compiling[kernel, types] = _compile_elsewhere(kernel, types)
    if (compiler := _compiling.get((kernel, types))) and not small:
        compiler.wait()
    if compiler is None or compiler.poll() is not None:  # If it failed, the kernel is compiled here.
        return kernel.compile(types)

    def interpreted(*given: object) -> int:
        if compiler.poll() is not None:
            ready(kernel.compile(types))
        before = [(array, array.copy()) for array in _arrays(given) if array.flags.writeable]
        try:
            with np.errstate(all="ignore"):  # Hashes overflow, and a pack's spare places hold anything.
                return int(kernel.py_func(*given))
        except BaseException:  # Ctrl-C cannot stop compiled code halfway, and so must not this.
            for array, values in before:
                array[...] = values
            raise

    return interpreted


def _arrays(records: object) -> Iterator[NDArray[Any]]:
    if isinstance(records, np.ndarray):
        yield records
    for part in records if isinstance(records, tuple) else ():
        yield from _arrays(part)


def finish_compiling() -> None:
    """Wait until every kernel that this process has asked for is in the cache."""
    for compiler in filter(None, _compiling.values()):
        compiler.wait()


def _compile_elsewhere(kernel: Any, types: tuple[object, ...]) -> "Popen[bytes] | None":
    import subprocess
    import tempfile

    if getattr(sys, "frozen", False) or not sys.executable:  # There is no Python to start.
        return None
    environment = os.environ | {"NUMBA_CACHE_DIR": str(numba.config.CACHE_DIR)}
    try:
        with tempfile.TemporaryFile() as request:
            request.write(pickle.dumps(sys.path) + pickle.dumps((kernel.__module__, kernel.__name__, types)))
            request.seek(0)
            command, silent = [sys.executable, "-P", "-c", _PROGRAM.format(__name__)], subprocess.DEVNULL
            return subprocess.Popen(command, stdin=request, stdout=silent, stderr=silent, env=environment)
    except OSError:
        return None


def compile_requested() -> None:
    """What the other process does."""
    gc.disable()  # Looking for garbage takes a sixth of the time.
    module, name, types = pickle.load(sys.stdin.buffer)
    getattr(importlib.import_module(module), name).compile(types)
