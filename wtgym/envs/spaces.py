"""The spaces of a task's actions and observations, and the task that has a given space."""

import copy
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space
from gymnasium.vector.utils import batch_space, iterate
from numpy.typing import ArrayLike

from wtgym._errors import InputError
from wtgym._types import Ints
from wtgym.model.checks import MAX_SLOTS
from wtgym.model.scenario import OBJECTIVES
from wtgym.task.control import CONTROLS, ActionMode, Task
from wtgym.task.layout import bounds, slices
from wtgym.task.modes import MODES, is_observer, mode_name
from wtgym.task.views import View


class Permutation(MultiDiscrete):
    """Orderings of 0 to n − 1. It is the action space of `action_mode="order"`.

    Args:
        n: how many things are ordered.
        batch: the shape of an array of such orderings, each along its last axis.
        seed: for `sample`.
    """

    def __init__(
        self, n: int, *, batch: tuple[int, ...] = (), seed: int | np.random.Generator | None = None
    ) -> None:
        super().__init__(np.full((*batch, n), n), seed=seed)
        self.n = n

    def sample(self, mask: object = None, probability: object = None) -> Ints:
        """A uniformly random ordering."""
        if mask is not None or probability is not None:
            raise ValueError("Permutation.sample takes no mask and no probabilities.")
        return self.np_random.permuted(np.broadcast_to(np.arange(self.n), self.shape), axis=-1)

    def contains(self, x: ArrayLike) -> bool:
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


def _iterate(space: Permutation, items: Ints) -> Iterator[Ints]:
    return iter(items)


batch_space.register(Permutation, _batch)
iterate.register(Permutation, _iterate)


def action_space(mode: ActionMode, clients: int) -> Space[Any]:
    """The space of one lane's actions."""
    if mode == "client":
        return Discrete(clients)
    return Box(-1.0, 1.0, (clients,), np.float32) if mode == "scores" else Permutation(clients)


def observation_space(task: Task, clients: int, slots: int) -> Space[Any]:
    """The flat Box that holds each of one lane's observations."""
    space = Box(*bounds(task.blocks, clients, slots), dtype=np.float32)
    if is_observer(task.observation_mode) and (twin := task_with(space, clients)):
        raise InputError(
            f"{mode_name(task.observation_mode)} has exactly the same observation space as the mode "
            f'"{twin[0].observation_mode}", so a saved model could not show which it was trained on. Change '
            "the low or high of one of your Blocks, or add a Block."
        )
    return space


def task_with(space: object, clients: int) -> tuple[Task, int] | None:
    """The task of ours that has just this observation space, and its slots. Sizes alone can coincide."""
    for objective, mode, decides in itertools.product(OBJECTIVES, MODES, CONTROLS):
        task = Task(decides, mode, objective=objective)
        # This block's upper bound is the number of slots, and its place does not depend on that.
        place = slices(task.blocks, clients, 1)["slot" if decides == "slot" else "attempts"].start
        if isinstance(space, Box) and len(space.shape) == 1 and place < space.shape[0]:
            slots = float(space.high[place])
            if 1 <= slots <= MAX_SLOTS and observation_space(task, clients, int(slots)) == space:
                return task, int(slots)
    return None


def view_for(space: object, clients: int) -> Callable[[ArrayLike], View]:
    """`env.view`, for code that has only the env's observation space, as a policy does.

    Args:
        space: that of WTBid-v0 or WTSlot-v0, in the mode "full", "bids" or "outcomes".
        clients: how many the env has.

    Returns:
        A function that names the parts of an observation, or of a batch.
    """
    if (found := task_with(space, clients)) is None:
        raise InputError(f"{space!r:.80} is not an observation space of WTBid-v0 or WTSlot-v0.")
    return functools.partial(found[0].view, clients=clients, slots=found[1])
