"""Our simulators, with each attempt decided by ns-3. They still keep the queues, counts and observations."""

import os
import struct
import sys
from collections.abc import Callable

import numpy as np

from wtgym._errors import Ns3Error
from wtgym._types import Floats, Ints, Ints32
from wtgym.model.scenario import Scenario
from wtgym.ns3.process import COUNTS, Cells
from wtgym.sim import rows, slot_kernel
from wtgym.sim.outcomes import SlotOutcome
from wtgym.sim.ranking import Scores
from wtgym.sim.slot_simulator import AnyTraffic, HeldSimulator, SlotSimulator
from wtgym.task.control import Task


def _cores() -> int:
    """Those that this process may use, where the system says."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _OnNs3(AnyTraffic):
    """All lanes play one scenario in step, each in a cell of its own. There is a process for each core."""

    def __init__(
        self,
        scenario: Scenario,
        lanes: int,
        task: Task,
        max_slots: int,
        open_cells: Callable[[list[int]], Cells],
        physical: bool,
    ) -> None:
        super().__init__(scenario, lanes, task, max_slots=max_slots)
        self._scenario, self._open_cells, self._physical = scenario, open_cells, physical
        size = -(-self.lanes // _cores())
        self._groups = [slice(first, first + size) for first in range(0, self.lanes, size)]
        self._cells: list[Cells] = []
        self.packets = self.packets._replace(judged=True, verdicts=np.zeros_like(self.state.slot_client))
        self._counts = np.zeros((self.lanes, len(COUNTS)))

    @property
    def luck(self) -> Floats:
        """On physical links an attempt's chance is not known, so nothing counts as luck."""
        return np.zeros_like(self.deliveries) if self._physical else super().luck

    def frame_counts(self) -> dict[str, Floats]:
        ours = {"attempts": self.slots_used.sum(), "acknowledged": self.deliveries.sum()}
        return ours | dict(zip(COUNTS, self._counts.sum(axis=0), strict=True))

    def _play_slots(
        self, move: int, action: Ints32, lanes: Ints, out: SlotOutcome, scores: Scores | None
    ) -> int:
        if move in (rows.RESET, rows.OBSERVE):
            return super()._play_slots(move, action, lanes, out, None)
        slots = self._scenario.slots if move == rows.HOLD else 1
        # With other traffic, a packet may arrive or pass its deadline in any slot.
        move, at_once = (move, slots) if self._scenario.paper_traffic else (rows.STEP, 1)
        for _ in range(slots // at_once):
            self._ask(action, at_once)
            ended = super()._play_slots(move, action, lanes, out, None)
        if ended:
            self._finish()
        return ended

    def _ask(self, action: Ints32, slots: int) -> None:
        """Have ns-3 play the coming slots, in which no packet may arrive or pass its deadline."""
        if not self._cells:
            self._cells = [self._open_cells(self.keys[group].tolist()) for group in self._groups]
        room, first = min(slots, self.clients), self.state.lanes[0, rows.SLOT]
        queues, head, parts = np.zeros((self.lanes, 1 + 3 * room)), struct.pack("2d", slots, room), []
        slot_kernel.list_waiting(action, self.state, self.packets.queues, queues)
        for cells, group in zip(self._cells, self._groups, strict=True):
            cells.send(head + queues[group].tobytes())
        for cells, group in zip(self._cells, self._groups, strict=True):
            parts.append(cells.receive(8 * (slots + len(COUNTS)) * len(queues[group])))
        replies = np.frombuffer(b"".join(parts)).reshape(self.lanes, -1)
        self.packets.verdicts[:, first : first + slots], self._counts = replies[:, :slots], replies[:, slots:]

    def _finish(self) -> None:
        while self._cells:
            self._cells.pop().close()
        frames, attempts = self._counts[:, COUNTS.index("frames")], self.slots_used.sum(axis=1)
        if (frames != attempts).any():
            raise Ns3Error(f"ns-3 sent {frames.sum():,.0f} frames for {attempts.sum():,.0f} attempts.")


class Ns3SlotSimulator(_OnNs3, SlotSimulator):
    """A step is one slot."""


class Ns3HeldSimulator(_OnNs3, HeldSimulator):
    """A step is one period."""
