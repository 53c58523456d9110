"""Flows with their own cycles and deadlines."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import InputError
from wtgym._types import Floats, Ints
from wtgym.model.checks import MAX_SLOTS, Rule, check_length, client_values
from wtgym.model.frozen import Frozen

MAX_BACKLOG = 16
"""The most cycles that a deadline may span, and so the most packets that a client can have waiting."""

SLOTS = Rule(lambda x: (x >= 1) & (x <= 1e15) & (x == np.floor(x)), "a whole number of slots, at least 1")
OFFSET = Rule(lambda x: (x >= 0) & (x <= 1e15) & (x == np.floor(x)), "a whole number of slots, at least 0")
ARRIVAL = Rule(lambda x: (x >= 1e-6) & (x <= 1), "from 1e-6 to 1")


@dataclass(frozen=True, init=False, eq=False)
class Traffic(Frozen):
    """When packets arrive, and how long they may wait. Each argument is one number, or one for each client.

    Args:
        cycle: the slots from one chance of an arrival to the next.
        deadline: the slots in which a packet can be sent, counting the one in which it arrives; by default
            its cycle. If it is longer, a client's oldest packet goes first.
        offset: the first slot with a chance of an arrival, below the cycle.
        arrival: that chance.

    The paper's traffic is `Traffic(slots)`. A delivery ratio is deliveries per cycle.

    Example:
        >>> import wtgym
        >>> traffic = wtgym.Traffic(cycle=[4, 6], deadline=[2, 6])
        >>> scenario = wtgym.Scenario([0.9, 0.7], traffic=traffic)
        >>> scenario.slots, scenario.cycles.tolist()  # A period holds a whole number of each cycle.
        (12, [3, 2])
    """

    cycle: Ints
    deadline: Ints
    offset: Ints
    arrival: Floats

    def __init__(
        self,
        cycle: ArrayLike,
        deadline: ArrayLike | None = None,
        offset: ArrayLike = 0,
        arrival: ArrayLike = 1.0,
    ) -> None:
        deadline = cycle if deadline is None else deadline
        self._set(
            cycle=client_values("cycle", cycle, SLOTS).astype(np.int64),
            deadline=client_values("deadline", deadline, SLOTS).astype(np.int64),
            offset=client_values("offset", offset, OFFSET).astype(np.int64),
            arrival=client_values("arrival", arrival, ARRIVAL),
        )
        clients = max((len(values) for values in vars(self).values() if values.ndim), default=1)
        cycles, deadlines, offsets, _ = self._spread(clients)
        for name, values, wrong, rule in (
            ("offset", offsets, offsets >= cycles, "be below"),
            ("deadline", deadlines, deadlines > MAX_BACKLOG * cycles, f"be at most {MAX_BACKLOG} times"),
        ):
            if wrong.any():
                n = wrong.argmax()
                where = f"{name} of client {n}" if clients > 1 else name
                raise InputError(f"{where} is {values[n]:,}, but it must {rule} its cycle of {cycles[n]:,}.")

    def _spread(self, clients: int) -> list[Ints]:
        for name, values in vars(self).items():
            check_length(name, values, clients)
        return [np.full(clients, values) for values in vars(self).values()]


def fit_traffic(traffic: Traffic, clients: int, slots: int | None) -> tuple[Traffic, int]:
    """The traffic with a value for each client, and the slots: by default the least that cycles divide."""
    if not isinstance(traffic, Traffic):
        raise InputError(f"traffic must be a wtgym.Traffic, but it is {traffic!r:.80}.")
    traffic, least = Traffic(*traffic._spread(clients)), 1
    for cycle in np.unique(traffic.cycle).tolist():
        if (least := math.lcm(least, cycle)) > MAX_SLOTS:
            raise InputError(
                f"a period must hold a whole number of every cycle, but with the cycle of {cycle:,} it "
                f"would pass the limit of {MAX_SLOTS:,} slots. Round the cycles to numbers with common "
                "factors."
            )
    if slots is not None and slots % least:
        n = (slots % traffic.cycle).argmax()
        raise InputError(
            f"the cycle of client {n} is {traffic.cycle[n]:,}, which does not divide the {slots:,} slots of "
            f"a period. Leave slots out, or make it a multiple of {least:,}."
        )
    return traffic, slots or least
