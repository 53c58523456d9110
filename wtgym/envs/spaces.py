"""The action spaces."""

import copy
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space
from gymnasium.vector.utils import batch_space, iterate

from wtgym._types import Ints
from wtgym.sim.actions import ActionMode


class Permutation(MultiDiscrete):
    """Orderings of 0 to n − 1. With `batch`, that many orderings, one a row."""

    def __init__(
        self, n: int, *, batch: tuple[int, ...] = (), seed: int | np.random.Generator | None = None
    ) -> None:
        super().__init__(np.full((*batch, n), n), seed=seed)
        self.n = n

    def sample(self, mask: Any = None, probability: Any = None) -> Ints:
        """A uniformly random ordering."""
        if mask is not None or probability is not None:
            raise ValueError("Permutation.sample takes no mask and no probabilities.")
        return self.np_random.permuted(np.broadcast_to(np.arange(self.n), self.shape), axis=-1)

    def contains(self, x: Any) -> bool:
        """Whether `x` names each client exactly once."""
        return super().contains(x) and bool((np.sort(x) == np.arange(self.n)).all())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Permutation) and self.shape == other.shape

    def __repr__(self) -> str:
        return (
            f"Permutation({self.n}, batch={self.shape[:-1]})" if self.shape[:-1] else f"Permutation({self.n})"
        )


def _batch(space: Permutation, n: int = 1) -> Permutation:
    """Gymnasium would batch a MultiDiscrete into a Box, whose samples are not orderings."""
    return Permutation(space.n, batch=(n, *space.shape[:-1]), seed=copy.deepcopy(space.np_random))


def _iterate(space: Permutation, items: Any) -> Any:
    return iter(items)


batch_space.register(Permutation, _batch)
iterate.register(Permutation, _iterate)


def action_space(mode: ActionMode, clients: int) -> Space[Any]:
    """The space of one lane's actions."""
    if mode == "client":
        return Discrete(clients)
    return Box(-1.0, 1.0, (clients,), np.float32) if mode == "scores" else Permutation(clients)
