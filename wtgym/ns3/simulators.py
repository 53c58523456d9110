"""Our simulators, with each attempt decided by ns-3. They still keep the queues, counts and observations."""

import os
import struct
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from wtgym._errors import Ns3Error
from wtgym._types import Floats, Ints, Ints32
from wtgym.model.samplers import Sampler
from wtgym.model.scenario import Scenario
from wtgym.ns3.process import COUNTS, Cells
from wtgym.sim import rows, slot_kernel
from wtgym.sim.ranking import Scores
from wtgym.sim.slot_simulator import AnyTraffic, HeldSimulator, SlotOutcome, SlotSimulator


class _OnNs3(AnyTraffic):
    """All lanes play one scenario in step, each in a cell of its own. There is a process for each core."""

    def __init__(
        self,
        source: Scenario | Sampler,
        lanes: int,
        *,
        open_cells: Callable[[list[int]], Cells],
        physical: bool,
    ) -> None:
        super().__init__(source, lanes)
        self._open_cells, self._physical = open_cells, physical
        size = -(-self.lanes // len(os.sched_getaffinity(0)))
        self._groups = [slice(first, first + size) for first in range(0, self.lanes, size)]
        self._cells: list[Cells] = []
        self._verdicts = np.zeros((self.lanes, self.slots), np.int32)
        self._counts = np.zeros((self.lanes, len(COUNTS)))

    @property
    def luck(self) -> Floats:
        """On physical links an attempt's chance is not known, so nothing counts as luck."""
        return np.zeros_like(self.deliveries) if self._physical else super().luck

    def frame_counts(self) -> dict[str, Floats]:
        ours = {"attempts": self.slots_used.sum(), "acknowledged": self.deliveries.sum()}
        return ours | dict(zip(COUNTS, self._counts.sum(axis=0), strict=True))

    def _ask(self, action: Ints32, slots: int) -> None:
        """Have ns-3 play the coming slots, in which no packet may arrive or pass its deadline."""
        if not self._cells:
            self._cells = [self._open_cells(self._lanes[group, rows.KEY].tolist()) for group in self._groups]
        room, first = min(slots, self.clients), self._lanes[0, rows.SLOT]
        queues, head, parts = np.zeros((self.lanes, 1 + 3 * room)), struct.pack("2d", slots, room), []
        slot_kernel.list_waiting(action, self._clients, self._lanes, self._queues, queues)
        for cells, group in zip(self._cells, self._groups, strict=True):
            cells.send(head + queues[group].tobytes())
        for cells, group in zip(self._cells, self._groups, strict=True):
            parts.append(cells.receive(8 * (slots + len(COUNTS)) * len(queues[group])))
        replies = np.frombuffer(b"".join(parts)).reshape(self.lanes, -1)
        self._verdicts[:, first : first + slots], self._counts = replies[:, :slots], replies[:, slots:]

    def _finish(self, ended: int) -> int:
        if ended:
            while self._cells:
                self._cells.pop().close()
            frames, attempts = self._counts[:, COUNTS.index("frames")], self.slots_used.sum(axis=1)
            if (frames != attempts).any():
                raise Ns3Error(f"ns-3 sent {frames.sum():,.0f} frames for {attempts.sum():,.0f} attempts.")
        return ended


class Ns3SlotSimulator(_OnNs3, SlotSimulator):
    """A step is one slot."""

    def step(self, action: Ints32, out: SlotOutcome, lanes: Ints, scores: Scores | None = None) -> int:
        self._ask(action, 1)
        return self._finish(self._step_slot(action, out, lanes))


class Ns3HeldSimulator(_OnNs3, HeldSimulator):
    """A step is one period."""

    def step(self, ranks: Ints32, out: Any, lanes: Ints, scores: Scores | None = None) -> int:
        return self._finish(super().step(ranks, out, lanes))

    def _hold(self, ranks: Ints32, lanes: Ints, slots: int) -> None:
        scenario = cast(Scenario, self.scenario(0))  # It may have fewer slots than there is room for.
        at_once = scenario.slots if scenario.paper_traffic else 1
        for _ in range(scenario.slots // at_once):
            self._ask(ranks, at_once)
            super()._hold(ranks, lanes, at_once)
