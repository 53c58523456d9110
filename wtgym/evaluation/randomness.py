"""An agent's sources of randomness: seeding them, and seeing whether a batch of runs shared a draw."""

import contextlib
import pickle
import random
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from wtgym.adapters.copies import generators

# ruff: noqa: NPY002

_GLOBALS = threading.RLock()


def _torch_generators() -> list[Any]:
    """Those in use. wtgym never loads torch, but a user's agent may have."""
    torch = sys.modules.get("torch")
    if not hasattr(torch, "cuda"):
        return []
    return [torch.default_generator, *(torch.cuda.default_generators if torch.cuda.is_initialized() else ())]  # type: ignore[union-attr]


@contextlib.contextmanager
def borrowed_globals() -> Iterator[None]:
    """Have the global generators alone, among threads, and leave them as they were."""
    with _GLOBALS:
        python, numpy = random.getstate(), np.random.get_state(legacy=False)
        torch = [(generator, generator.get_state()) for generator in _torch_generators()]
        try:
            yield
        finally:
            random.setstate(python)
            np.random.set_state(numpy)
            for generator, state in torch:
                generator.set_state(state)


def seed_globals(seed: int) -> None:
    """Seed `random`, NumPy and torch as Stable-Baselines3's `set_random_seed(seed % 2**32)` does."""
    random.seed(seed % 2**32)
    np.random.seed(seed % 2**32)
    for generator in _torch_generators():
        generator.manual_seed(seed % 2**32)


def states(holder: object, python: bool) -> bytes:
    """The state of the global generators and of the holder's own. It changes with any draw from them.

    Python's `random` counts only if `python`, since other threads, such as a Dask worker's, draw from it too.
    """
    torch = [generator.get_state().numpy() for generator in _torch_generators()]
    return pickle.dumps(
        [python and random.getstate(), np.random.get_state(legacy=False), torch, generators(holder)]
    )


class WatchedGenerator(np.random.Generator):
    """An agent's `rng`, which notes any draw that does not have a row for each run."""

    shared = False
    shape: tuple[int, ...] = ()
    """(runs, clients) once draws may be for each run, which in `reset` they cannot be."""

    def __getattribute__(self, name: str) -> Any:
        found = super().__getattribute__(name)
        if name.startswith("_") or name not in vars(np.random.Generator):
            return found
        if not callable(found):  # Its bit generator, whose draws cannot be seen.
            self.shared = True
            return found

        def draw(*arguments: Any, **keywords: Any) -> Any:
            drawn = found(*arguments, **keywords)
            shape = getattr(drawn, "shape", ())
            # With as many runs as clients, a flat draw could be for either.
            self.shared |= not self.shape or shape[:1] != self.shape[:1] or shape == self.shape[1:]
            return drawn

        return draw
