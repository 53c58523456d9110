"""An agent's sources of randomness: seeding them, and seeing whether a batch of runs shared a draw."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from wtgym.adapters.objects.generators import global_generators, restoring, seed_generator

_GLOBALS = threading.RLock()
_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835
"""The golden share of the period of PCG64, by which NumPy too makes streams that do not overlap."""


@contextlib.contextmanager
def restoring_globals() -> Iterator[None]:
    """Have the global generators alone, among threads, and leave them as they were."""
    with _GLOBALS, restoring(global_generators()):
        yield


def seed_globals(seed: int) -> None:
    """Seed `random`, NumPy and torch as Stable-Baselines3's `set_random_seed(seed % 2**32)` does."""
    for generator in global_generators():
        seed_generator(generator, seed % 2**32)


class WatchedGenerator(np.random.Generator):
    """An agent's `rng`, which notes any draw that does not have a row for each run."""

    shared = used = False
    shape: tuple[int, ...] = ()
    """(runs, clients) once draws may be for each run, which in `reset` they cannot be."""
    same_rows = False
    """Whether each draw starts at a place that does not depend on the sizes of those before it."""

    def __getattribute__(self, name: str) -> Any:
        found = super().__getattribute__(name)
        if name.startswith("_") or name not in vars(np.random.Generator):
            return found
        if not callable(found):  # Its bit generator, whose draws cannot be seen.
            self.shared = True
            return found

        def draw(*arguments: Any, **keywords: Any) -> Any:
            bits: Any = super(WatchedGenerator, self).bit_generator
            start = bits.state if self.same_rows else None
            drawn, self.used = found(*arguments, **keywords), True
            if start is not None:
                bits.state = start
                bits.advance(_STRIDE)
            shape = getattr(drawn, "shape", ())
            # With as many runs as clients, a flat draw could be for either.
            self.shared |= not self.shape or shape[:1] != self.shape[:1] or shape == self.shape[1:]
            return drawn

        return draw
