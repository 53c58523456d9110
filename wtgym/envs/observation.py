"""The observation's space, and a view that names its parts."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from wtgym._errors import InputError
from wtgym._types import Floats32
from wtgym.model.checks import MAX_HORIZON
from wtgym.sim.kernel import CLIENT_FEATURES, LOG_MARGINAL_LIMIT
from wtgym.sim.simulator import observation_size


class _ClientFeature:
    """One block of the observation, of shape (..., clients)."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._index = CLIENT_FEATURES.index(name)

    def __get__(self, view: "ObservationView", owner: type) -> Floats32:
        if view is None:
            return self
        start = self._index * view.clients
        return view.observation[..., start : start + view.clients]


class ObservationView:
    """Names the parts of one observation, or of a batch with any leading axes, without copying.

    docs/environment.md defines each part. Without `slots`, they are inferred from the array's size, and a
    wrong array may pass for one with other slots.
    """

    attempts = _ClientFeature()
    delivered = _ClientFeature()
    delivery_ratios = _ClientFeature()
    slots_per_period = _ClientFeature()
    estimated_reliability = _ClientFeature()
    recent_reliability = _ClientFeature()
    log_marginal_utility = _ClientFeature()
    waiting = _ClientFeature()
    reported_reliability = _ClientFeature()

    def __init__(self, observation: ArrayLike, clients: int, slots: int | None = None) -> None:
        # Anything with a shape is kept as it is, so a torch tensor's parts are tensors.
        self.observation: Floats32 = observation if hasattr(observation, "shape") else np.asarray(observation)  # type: ignore[assignment]
        self.clients = clients
        size: int = self.observation.shape[-1] if self.observation.ndim else 0
        self.slots, odd = divmod(size - observation_size(clients, 0), 2)
        if self.slots < 1 or odd or slots not in (None, self.slots):
            known = (
                ""
                if slots is None
                else f" and {slots} slots, which has {observation_size(clients, slots)} values"
            )
            raise InputError(
                f"an array of shape {self.observation.shape} is not an observation of {clients} "
                f"clients{known}."
            )

    @property
    def slot_client(self) -> Floats32:
        """Who was served in each slot of the last period, or -1; (..., slots)."""
        return self.observation[..., -1 - 2 * self.slots : -1 - self.slots]

    @property
    def slot_success(self) -> Floats32:
        """1 where that transmission succeeded; (..., slots)."""
        return self.observation[..., -1 - self.slots : -1]

    @property
    def age(self) -> Floats32:
        """log(1 + periods played); (..., 1), so that it broadcasts against the clients."""
        return self.observation[..., -1:]


def observation_space(clients: int, slots: int) -> Space[Any]:
    """The flat Box that holds every observation, at any horizon."""
    size = observation_size(clients, slots)
    low = ObservationView(np.zeros(size, np.float32), clients)
    high = ObservationView(np.ones(size, np.float32), clients)
    high.attempts[:] = high.slots_per_period[:] = slots
    low.log_marginal_utility[:], high.log_marginal_utility[:] = -LOG_MARGINAL_LIMIT, LOG_MARGINAL_LIMIT
    low.slot_client[:], high.slot_client[:] = -1, clients - 1
    high.age[:] = math.ceil(math.log1p(MAX_HORIZON))
    return Box(low.observation, high.observation, dtype=np.float32)
