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
    slot_client: Ints32  # (lanes, slots)
    slot_success: Bools  # (lanes, slots)
    attempts: Ints32  # (lanes, clients)
    delivered: Bools  # (lanes, clients)
    delivery_ratios: Floats  # (lanes, clients)

    @classmethod
    def empty(cls, lanes: int, clients: int, slots: int, objective: str) -> "Outcome":
        return cls(
            np.empty((lanes, full_size("period", clients, slots, objective)), np.float32),
            np.empty(lanes),
            np.empty((lanes, slots), np.int32),
            np.empty((lanes, slots), np.bool_),
            np.empty((lanes, clients), np.int32),
            np.empty((lanes, clients), np.bool_),
            np.empty((lanes, clients)),
        )


class SlotOutcome(NamedTuple):
    """Of a slot."""

    observation: Floats32  # (lanes, features)
    utility: Floats  # (lanes,)
    slot_client: Ints32  # (lanes,)
    slot_success: Bools  # (lanes,)
    delivery_ratios: Floats  # (lanes, clients)
    action_mask: NDArray[np.int8]  # (lanes, clients)

    @classmethod
    def empty(cls, lanes: int, clients: int, slots: int, objective: str) -> "SlotOutcome":
        return cls(
            np.empty((lanes, full_size("slot", clients, slots, objective)), np.float32),
            np.empty(lanes),
            np.empty(lanes, np.int32),
            np.empty(lanes, np.bool_),
            np.empty((lanes, clients)),
            np.empty((lanes, clients), np.int8),
        )
