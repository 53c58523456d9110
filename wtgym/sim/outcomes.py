"""What the kernels write, with a leading axis of lanes. All but `observation` is the env's info."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wtgym._types import Bools, Floats, Floats32, Ints32
from wtgym.task.views import full_size


class Outcome(NamedTuple):
    """Of a period."""

    observation: Floats32  # (lanes, features)
    utility: Floats  # (lanes,)
    slot_client: Ints32  # (lanes, cells)
    slot_success: Bools  # (lanes, cells)
    attempts: Ints32  # (lanes, clients)
    delivered: Bools  # (lanes, clients)
    delivery_ratios: Floats  # (lanes, clients)

    @classmethod
    def empty(cls, lanes: int, clients: int, slots: int, units: int, objective: str) -> "Outcome":
        return cls(
            np.empty((lanes, full_size("period", clients, slots, objective)), np.float32),
            np.empty(lanes),
            np.empty((lanes, slots), np.int32),
            np.empty((lanes, slots), np.bool_),
            np.empty((lanes, clients), np.int32),
            np.empty((lanes, clients), np.bool_),
            np.empty((lanes, clients)),
        )

    def info(self) -> tuple[NDArray[np.generic], ...]:
        """All but the observation, as the envs give them."""
        return self[1:]


class SlotOutcome(NamedTuple):
    """Of a slot."""

    observation: Floats32  # (lanes, features)
    utility: Floats  # (lanes,)
    slot_client: Ints32  # (lanes, units)
    slot_success: Bools  # (lanes, units)
    delivery_ratios: Floats  # (lanes, clients)
    action_mask: NDArray[np.int8]  # (lanes, clients)

    @classmethod
    def empty(cls, lanes: int, clients: int, slots: int, units: int, objective: str) -> "SlotOutcome":
        return cls(
            np.empty((lanes, full_size("slot", clients, slots, objective)), np.float32),
            np.empty(lanes),
            np.empty((lanes, units), np.int32),
            np.empty((lanes, units), np.bool_),
            np.empty((lanes, clients)),
            np.empty((lanes, clients), np.int8),
        )

    def info(self) -> tuple[NDArray[np.generic], ...]:
        """All but the observation, as the envs give them: a single resource unit has no axis."""
        if self.slot_client.shape[1] > 1:
            return self[1:]
        return self.utility, self.slot_client[:, 0], self.slot_success[:, 0], *self[4:]
