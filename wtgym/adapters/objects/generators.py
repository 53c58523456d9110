"""The random generators that an agent or a wrapper holds. In its copies they would all draw alike."""

import contextlib
import pickle
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from wtgym.adapters.objects.holdings import held_by

_PYTHON, _NUMPY = random.random.__self__, np.random.rand.__self__  # type: ignore[attr-defined]


def generators(holder: object) -> list[Any]:
    """Those in its attributes, containers and closures, nearest first. Looking runs none of its code."""
    torch = getattr(sys.modules.get("torch"), "Generator", None)
    kinds = (np.random.Generator, np.random.RandomState, random.Random, torch)
    found = held_by(holder, lambda part: type(part) in kinds)
    return [v for v in found if type(v) in kinds and v is not _PYTHON and v is not _NUMPY]


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.getstate() if isinstance(generator, random.Random) else generator.get_state().numpy()


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(
            sys.modules["torch"].from_numpy(state) if isinstance(state, np.ndarray) else state
        )


def seed_generator(generator: Any, number: int) -> None:
    """Seed any kind of generator, in place."""
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(number).state
    else:
        getattr(generator, "manual_seed", generator.seed)(number)


@contextlib.contextmanager
def restoring(found: list[Any], *seeds: int) -> Iterator[None]:
    """Use these generators, seeded anew if there are `seeds`, and restore them: some are the user's."""
    states = [_state(generator) for generator in found]
    try:
        for index, generator in enumerate(found if seeds else ()):
            seed_generator(generator, int(np.random.SeedSequence([*seeds, 2, index]).generate_state(1)[0]))
        yield
    finally:
        for generator, state in zip(found, states, strict=True):
            _set_state(generator, state)


def global_generators(python: bool = True) -> list[Any]:
    """Python's if `python`, NumPy's, and torch's if a user's agent has loaded it."""
    found, torch = [_PYTHON] * python + [_NUMPY], sys.modules.get("torch")
    if torch is not None and hasattr(torch, "cuda"):
        found += [
            torch.default_generator,
            *(torch.cuda.default_generators if torch.cuda.is_initialized() else ()),
        ]
    return found


def states(own: list[Any], python: bool) -> list[bytes]:
    """Those of these generators and of the global ones. They change with any draw."""
    return [pickle.dumps(_state(generator)) for generator in (*own, *global_generators(python))]
