"""The observation modes that show less than the full observation: "bids" and "outcomes"."""

import functools
from typing import Any, Literal, NoReturn, TypeAlias

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from wtgym._errors import InputError
from wtgym._types import Floats32
from wtgym.sim.measures import LOG_MARGINAL_LIMIT
from wtgym.sim.slot_kernel import QUEUE_FEATURES
from wtgym.sim.slot_simulator import Decides

ObservationMode: TypeAlias = Literal["full", "bids", "outcomes"]

_STATISTICS = ("delivery_ratios", "slots_per_period", "estimated_reliability", "recent_reliability")
_BLOCKS = {
    "bids": ("attempts", "delivered", *_STATISTICS, "waiting", "log_bid", "log_previous_bid", "log_price"),
    "outcomes": ("attempts", "delivered", "waiting", "log_weight", "exponent"),
}
_LOGARITHM = -LOG_MARGINAL_LIMIT, LOG_MARGINAL_LIMIT
OWN_BOUNDS = {
    **dict.fromkeys(("log_bid", "log_previous_bid", "log_price", "log_weight"), _LOGARITHM),
    "exponent": (-1024.0, 1.0),  # Below that, no scenario's utilities can be computed with.
}
"""Of the parts that the full observation lacks."""


@functools.lru_cache(256)
def layout(mode: str, decides: Decides, clients: int, slots: int) -> dict[str, slice]:
    """Where each part of an observation stands."""
    sizes = dict.fromkeys(_BLOCKS[mode] + QUEUE_FEATURES * (decides == "slot"), clients)
    sizes |= {"slot": 1} if decides == "slot" else {"slot_client": slots, "slot_success": slots}
    sizes["age"] = 1
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


class ModeView:
    """Names the parts of a "bids" or "outcomes" observation, or of a batch. `env.view` makes one.

    docs/observation-modes.md defines each part.
    """

    def __init__(self, mode: str, decides: Decides, observation: ArrayLike, clients: int, slots: int) -> None:
        self.observation: Floats32 = observation if hasattr(observation, "shape") else np.asarray(observation)  # type: ignore[assignment]
        self.observation_mode, self.clients, self.slots = mode, clients, slots
        self._parts = layout(mode, decides, clients, slots)
        if self.observation.shape[-1:] != (size := self._parts["age"].stop,):
            raise InputError(
                f'an array of shape {self.observation.shape} is not a "{mode}" observation of {clients} '
                f"clients and {slots} slots, which has {size} values."
            )

    def __getattr__(self, name: str) -> Floats32:
        if name.startswith("_") or name not in self._parts:
            self._refuse(name)
        return self.observation[..., self._parts[name]]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._parts]

    def _refuse(self, name: str) -> NoReturn:
        if name.startswith("_"):  # Copying asks for such names before there are any attributes.
            raise AttributeError(name)
        raise AttributeError(
            f'a "{self.observation_mode}" observation has no {name!r}. Its parts are '
            f"{', '.join(self._parts)}."
        )


def mode_space(mode: str, full: Any, clients: int, slots: int) -> Space[Any]:
    """The mode's Box, for the `Control` of the full observation."""
    box, parts = full.observation_space(clients, slots), layout(mode, full.decides, clients, slots)
    low, high = ends = np.empty((2, parts["age"].stop), np.float32)
    view = full.view(np.stack([box.low, box.high]), clients, slots)
    for name, part in parts.items():
        ends[:, part] = np.reshape(OWN_BOUNDS[name], (2, 1)) if name in OWN_BOUNDS else getattr(view, name)
    return Box(low, high, dtype=np.float32)
