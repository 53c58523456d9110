"""The observations' spaces, and views that name their parts."""

import math
from typing import Any, NoReturn

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

from wtgym._errors import InputError
from wtgym._types import Floats32
from wtgym.envs.modes import OWN_BOUNDS
from wtgym.model.checks import MAX_HORIZON
from wtgym.model.traffic import MAX_BACKLOG
from wtgym.sim.measures import LOG_MARGINAL_LIMIT
from wtgym.sim.simulator import observation_size
from wtgym.sim.slot_kernel import CLIENT_FEATURES
from wtgym.sim.slot_simulator import slot_observation_size


class _ClientFeature:
    """One block of the observation, of shape (..., clients)."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._index = CLIENT_FEATURES.index(name)

    def __get__(self, view: "_View", owner: type) -> Floats32:
        if view is None:
            return self
        start = self._index * view.clients
        return view.observation[..., start : start + view.clients]


class _View:
    """The parts that the observations of both envs have."""

    observation_mode = "full"

    attempts = _ClientFeature()
    delivered = _ClientFeature()
    delivery_ratios = _ClientFeature()
    slots_per_period = _ClientFeature()
    estimated_reliability = _ClientFeature()
    recent_reliability = _ClientFeature()
    log_marginal_utility = _ClientFeature()
    waiting = _ClientFeature()
    reported_reliability = _ClientFeature()

    def __init__(self, observation: ArrayLike, clients: int) -> None:
        # Anything with a shape is kept as it is, so a torch tensor's parts are tensors.
        self.observation: Floats32 = observation if hasattr(observation, "shape") else np.asarray(observation)  # type: ignore[assignment]
        self.clients = clients
        self._size: int = self.observation.shape[-1] if self.observation.ndim else 0

    @property
    def age(self) -> Floats32:
        """log(1 + periods played); (..., 1), so that it broadcasts against the clients."""
        return self.observation[..., -1:]

    def _refuse(self, expected: str, other: bool) -> NoReturn:
        advice = (
            ' It is the other env\'s. Say what your agent or function decides, as in mine.decides = "slot" '
            'or "period".'
        )
        raise InputError(
            f"an array of shape {self.observation.shape} is not an observation of {expected}.{advice * other}"
        )


class ObservationView(_View):
    """Names the parts of one observation of WTBid-v0, or of a batch with any leading axes, without copying.

    docs/environment.md defines each part. Without `slots`, they are inferred from the array's size, and a
    wrong array may pass for one with other slots.
    """

    def __init__(self, observation: ArrayLike, clients: int, slots: int | None = None) -> None:
        super().__init__(observation, clients)
        self.slots, odd = divmod(self._size - observation_size(clients, 0), 2)
        if self.slots < 1 or odd or slots not in (None, self.slots):
            known = (
                ""
                if slots is None
                else f" and {slots} slots, which has {observation_size(clients, slots)} values"
            )
            self._refuse(f"{clients} clients{known}", self._size == slot_observation_size(clients))

    def __getattr__(self, name: str) -> NoReturn:
        advice = ' For WTSlot-v0\'s observation, give your agent decides = "slot".' * hasattr(SlotView, name)
        advice += " That is in another observation_mode: make the env with your agent's." * (
            name in OWN_BOUNDS
        )
        raise AttributeError(f"an ObservationView has no {name!r}.{advice}")

    @property
    def slot_client(self) -> Floats32:
        """Who was served in each slot of the last period, or -1; (..., slots)."""
        return self.observation[..., -1 - 2 * self.slots : -1 - self.slots]

    @property
    def slot_success(self) -> Floats32:
        """1 where that transmission succeeded; (..., slots)."""
        return self.observation[..., -1 - self.slots : -1]


class SlotView(_View):
    """The same for WTSlot-v0. docs/slot-environment.md defines each part."""

    slots_left = _ClientFeature()
    next_arrival = _ClientFeature()
    backlog = _ClientFeature()
    cycle = _ClientFeature()
    deadline = _ClientFeature()
    arrival = _ClientFeature()

    def __init__(self, observation: ArrayLike, clients: int) -> None:
        super().__init__(observation, clients)
        if self._size != (size := slot_observation_size(clients)):
            other = self._size > observation_size(clients, 0) and (self._size - size) % 2 == 1
            self._refuse(f"{clients} clients in WTSlot-v0, which has {size} values", other)

    @property
    def slot(self) -> Floats32:
        """The coming slot's place in its period, from 0; (..., 1)."""
        return self.observation[..., -2:-1]


def _bounds(view: Any, size: int, clients: int, slots: int) -> tuple[Any, Any]:
    low, high = view(np.zeros(size, np.float32), clients), view(np.ones(size, np.float32), clients)
    high.slots_per_period[:], high.age[:] = slots, math.ceil(math.log1p(MAX_HORIZON))
    low.log_marginal_utility[:], high.log_marginal_utility[:] = -LOG_MARGINAL_LIMIT, LOG_MARGINAL_LIMIT
    return low, high


def observation_space(clients: int, slots: int) -> Space[Any]:
    """The flat Box that holds every observation of WTBid-v0, at any horizon."""
    low, high = _bounds(ObservationView, observation_size(clients, slots), clients, slots)
    high.attempts[:], low.slot_client[:], high.slot_client[:] = slots, -1, clients - 1
    return Box(low.observation, high.observation, dtype=np.float32)


def slot_observation_space(clients: int, slots: int) -> Space[Any]:
    """The same for WTSlot-v0, with any traffic in up to that many slots."""
    low, high = _bounds(SlotView, slot_observation_size(clients), clients, slots)
    high.waiting[:], high.backlog[:] = MAX_BACKLOG, 2**MAX_BACKLOG - 1
    high.next_arrival[:] = high.cycle[:] = high.slot[:] = slots
    high.slots_left[:] = high.deadline[:] = MAX_BACKLOG * slots
    return Box(low.observation, high.observation, dtype=np.float32)
