"""Views, which name the parts of a flat observation without copying it."""

import functools
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import InputError
from wtgym._types import Floats32
from wtgym.model.scenario import OBJECTIVES
from wtgym.task.layout import PERIOD_BLOCKS, SLOT_BLOCKS, Block, Decides, size_of, slices
from wtgym.task.objectives import full_blocks


@functools.lru_cache(256)
def _full_parts(decides: Decides, clients: int, slots: int, objective: str) -> dict[str, slice]:
    return slices(full_blocks(decides, objective), clients, slots)


def full_size(decides: Decides, clients: int, slots: int, objective: str = "utility") -> int:
    """The length of one full observation."""
    return size_of(_full_parts(decides, clients, slots, objective))


class View:
    """Each block of an observation is an attribute, of shape (..., its size). `env.view` makes one.

    Args:
        observation: one, or a batch with any leading axes. A torch tensor's parts are tensors.
        clients: how many the network has.
        objective: the scenario's `objective_name`. Any but "utility" adds blocks of its own.
    """

    observation_mode: object = "full"
    slots: int
    parts: dict[str, slice]
    """Where each block stands in the observation, in order."""

    def __init__(self, observation: ArrayLike, clients: int, objective: str = "utility") -> None:
        self.observation: Floats32 = observation if hasattr(observation, "shape") else np.asarray(observation)  # type: ignore[assignment]
        self.clients, self.objective = clients, objective
        self._size: int = self.observation.shape[-1] if self.observation.ndim else 0

    @property
    def age(self) -> Floats32:
        """Another name for `clock`. It is the episode's age, and not a client's age of information."""
        return self.clock

    def __getattr__(self, name: str) -> Floats32:
        if name.startswith("_") or "parts" not in vars(self):  # As while it is being copied.
            raise AttributeError(name)
        if name not in self.parts:
            raise AttributeError(self._lacks(name))
        return self.observation[..., self.parts[name]]

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.parts})

    def _lacks(self, name: str) -> str:
        if isinstance(self, ObservationView) and hasattr(SlotView, name):
            return (
                f"an ObservationView has no {name!r}. For WTSlot-v0's observation, give your agent decides "
                '= "slot".'
            )
        return (
            f"the full observation has no {name!r}. If your agent needs another objective or "
            "observation_mode, make the env with that one. This observation's parts are "
            f"{', '.join(self.parts)}."
        )

    def _refuse(self, expected: str, of_other_env: bool) -> NoReturn:
        message = f"an array of shape {self.observation.shape} is not an observation of {expected}."
        if of_other_env:
            message += (
                " It fits the other of WTBid-v0 and WTSlot-v0. Say what your agent or function decides, as "
                'in mine.decides = "slot" or "period".'
            )
        elif self.objective == "utility":
            message += (
                ' If the scenario has another objective, say so, as in objective="age", or use env.view.'
            )
        raise InputError(message)


class ObservationView(View):
    """Names the parts of WTBid-v0's observation.

    Args:
        observation: one, or a batch with any leading axes. A torch tensor's parts are tensors.
        clients: how many the network has.
        slots: those of a period, times its resource units. Without it they are inferred from the array's
            size, and a wrong array may pass for one with other slots.
        objective: the scenario's `objective_name`.

    Example:
        >>> import gymnasium, wtgym
        >>> observation, info = gymnasium.make("WTBid-v0", scenario="tiny").reset(seed=0)
        >>> wtgym.ObservationView(observation, clients=5).estimated_reliability.tolist()
        [0.5, 0.5, 0.5, 0.5, 0.5]
    """

    def __init__(
        self, observation: ArrayLike, clients: int, slots: int | None = None, *, objective: str = "utility"
    ) -> None:
        super().__init__(observation, clients, objective)
        self.slots = _slots_in(self._size, clients, objective)
        if not self.slots or slots not in (None, self.slots):
            expected = f"{clients} clients"
            if slots is not None:
                expected += (
                    f" and {slots} slots, which has {full_size('period', clients, slots, objective)} values"
                )
            self._refuse(expected, self._size == full_size("slot", clients, 0, objective))
        self.parts = _full_parts("period", clients, self.slots, objective)


class SlotView(View):
    """Names the parts of WTSlot-v0's observation.

    Args:
        observation: one, or a batch with any leading axes. A torch tensor's parts are tensors.
        clients: how many the network has.
        objective: the scenario's `objective_name`.
    """

    def __init__(self, observation: ArrayLike, clients: int, *, objective: str = "utility") -> None:
        super().__init__(observation, clients, objective)
        self.parts = _full_parts("slot", clients, 0, objective)
        if self._size != (size := size_of(self.parts)):
            expected = f"{clients} clients in WTSlot-v0, which has {size} values"
            self._refuse(
                expected,
                bool(_slots_in(self._size, clients, objective)) and not _of_an_objective(self._size, clients),
            )


@functools.lru_cache(256)
def _slots_in(size: int, clients: int, objective: str) -> int:
    """The slots that give WTBid-v0's observation this size, or 0 if none do."""
    without = full_size("period", clients, 0, objective)
    slots, rest = divmod(size - without, full_size("period", clients, 1, objective) - without)
    return 0 if rest else max(slots, 0)


def _of_an_objective(size: int, clients: int) -> bool:
    """Whether it is the size of WTSlot-v0's observation under any objective."""
    return any(size == full_size("slot", clients, 0, name) for name in OBJECTIVES)


def _as_property(block: Block) -> property:
    """So `help` lists it with its meaning, and it is quicker to read."""
    name = block.name
    return property(lambda view: view.observation[..., view.parts[name]], doc=f"{block.meaning}.")


for _view, _blocks in ((ObservationView, PERIOD_BLOCKS), (SlotView, SLOT_BLOCKS)):
    for _block in _blocks:
        setattr(_view, _block.name, _as_property(_block))
