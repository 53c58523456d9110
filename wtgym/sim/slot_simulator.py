"""Batches of episodes with any traffic, stepped a slot or a period at a time."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from wtgym._packs import aligned_zeros
from wtgym._types import Bools, Floats, Ints, Ints32
from wtgym.model.samplers import Draws, Sampler
from wtgym.model.scenario import Scenario
from wtgym.model.traffic import Traffic
from wtgym.sim import rows, service, slot_kernel
from wtgym.sim.outcomes import Outcome, SlotOutcome
from wtgym.sim.ranking import Scores
from wtgym.sim.simulator import PeriodSimulator, Simulator
from wtgym.sim.threads import step_on_threads
from wtgym.task.control import Task
from wtgym.task.views import SlotView

Backend: TypeAlias = Callable[[Scenario, int, Task, int], Simulator]
"""What decides the attempts when agents are scored: `slot_model`, or something like it."""


def slot_model(scenario: Scenario, lanes: int, task: Task, max_slots: int) -> Simulator:
    """Our own simulator for the scenario's traffic, whose observations have room for `max_slots`."""
    kind = (
        SlotSimulator
        if task.decides == "slot"
        else PeriodSimulator
        if scenario.paper_traffic
        else HeldSimulator
    )
    return kind(scenario, lanes, task, max_slots=max_slots)


class AnyTraffic(Simulator):
    """What the simulators of any traffic share."""

    def __init__(
        self,
        source: Scenario | Sampler,
        lanes: int,
        task: Task,
        threads: int = 1,
        max_slots: int | None = None,
    ) -> None:
        super().__init__(source, lanes, task, threads, max_slots)
        self.packets = slot_kernel.Packets(
            queues=aligned_zeros((self.lanes, slot_kernel.QUEUE_ROWS, self.state.clients.shape[2])),
            waits=np.zeros_like(self.state.slot_client),
            judged=False,
            verdicts=np.zeros((0, 0), np.int32),
            logged=False,
            log=service.new_log(0, 1, 1),
        )

    def keep_log(self, longest_deadline: int) -> None:
        self.log = service.new_log(self.lanes, self.clients, longest_deadline)
        self.packets = self.packets._replace(logged=True, log=self.log)

    def _play_slots(
        self, move: int, action: Ints32, lanes: Ints, out: SlotOutcome, scores: Scores | None
    ) -> int:
        if self._scripts and move in (rows.STEP, rows.HOLD):
            last_slot = self.state.lanes[lanes, rows.SLOT] + 1 == self.lane_slots[lanes]
            self._feed_scripts(lanes if move == rows.HOLD else lanes[last_slot])
        if scores is None:
            arguments = move, lanes, action, self.state, self.packets, out
            return (self._kernel or self._bind(slot_kernel.play, arguments))(*arguments)
        records = self.state, self.packets, out
        return step_on_threads(self.threads, self.clients, scores, action, lanes, None, records)

    @property
    def period_slots(self) -> tuple[Ints32, Bools, Ints32]:
        return self.state.slot_client, self.state.slot_success, self.packets.waits

    def _queue(self, row: int) -> Floats:
        return self.packets.queues[:, row, : self.clients]

    def _cycles(self, some: list[int]) -> tuple[Floats, Floats, Floats]:
        until, cycle, begun = (
            self._queue(r)[some] for r in (slot_kernel.UNTIL, slot_kernel.CYCLE, slot_kernel.BEGUN)
        )
        return begun - (until == cycle), begun, self.lane_slots[some, None] / cycle

    def _load(self, lanes: Ints, rngs: list[np.random.Generator]) -> None:
        super()._load(lanes, rngs)
        slot_kernel.empty_queues(self.packets.queues[..., : self.clients], lanes)

    def _load_scenario(self, index: int, scenario: Scenario) -> None:
        super()._load_scenario(index, scenario)
        self._load_traffic(index, scenario.traffic, scenario.slots)

    def _load_draws(self, lanes: Ints, draws: Draws) -> None:
        super()._load_draws(lanes, draws)
        for row, index in enumerate(lanes.tolist()):
            self._load_traffic(index, draws.traffic[row] if draws.traffic else None, draws.slots[row])

    def _load_traffic(self, index: int, traffic: Traffic | None, slots: int) -> None:
        given = (
            (slots, slots, 0, 1)
            if traffic is None
            else (traffic.cycle, traffic.deadline, traffic.offset, traffic.arrival)
        )
        for row, values in enumerate((*given, np.log(slots / given[0]))):
            self._queue(row)[index] = values


class SlotSimulator(AnyTraffic):
    """A step is one slot. Its action is each lane's client, (lanes, 1), or ranks."""

    outcome: SlotOutcome
    _outcome_type = SlotOutcome

    def _play(self, move: int, action: Ints32, lanes: Ints, scores: Scores | None = None) -> int:
        ended = self._play_slots(move, action, lanes, self.outcome, scores)
        if self.own_utilities:
            self._apply_own_utilities(lanes)
        return ended

    @property
    def time(self) -> Floats:
        return self.steps / self.lane_slots

    @property
    def steps(self) -> Ints:
        return self.slots_played

    @property
    def has_packet(self) -> Floats:
        return np.minimum(self._queue(slot_kernel.PACKETS), 1)

    def next_returns(self) -> Floats:
        time = (self.steps + 1) / self.lane_slots
        return time[:, None] * self._next_utilities(np.maximum(self._queue(slot_kernel.BEGUN), 1))


class HeldSimulator(AnyTraffic):
    """A step is one period, all through which an ordering is held. Its observation is WTBid-v0's.

    There, `delivered` may be more than 1, ratios and marginal utilities are those of WTSlot-v0, and `waiting`
    says whether the conditions let packets arrive.
    """

    outcome: Outcome
    _outcome_type = Outcome

    def _play(self, move: int, action: Ints32, lanes: Ints, scores: Scores | None = None) -> int:
        now, out = (
            SlotOutcome.empty(self.lanes, self.clients, self.slots, self.units, "utility"),
            self.outcome,
        )
        ended = self._play_slots(rows.HOLD if move == rows.STEP else move, action, lanes, now, None)
        if len(lanes) < self.lanes:  # Every lane's row is written below, whether or not it has moved.
            self._play_slots(rows.OBSERVE, action, self.all_lanes, now, None)
        out.slot_client[:], out.slot_success[:] = self.state.slot_client, self.state.slot_success
        places = (self.all_lanes[:, None] * (self.clients + 1) + out.slot_client + 1).ravel()
        attempts, delivered = (
            np.bincount(places, counted, self.lanes * (self.clients + 1)).reshape(self.lanes, -1)[:, 1:]
            for counted in (None, out.slot_success.ravel())
        )
        out.utility[:], out.delivery_ratios[:] = now.utility, now.delivery_ratios
        out.attempts[:], out.delivered[:] = attempts, delivered
        own = out._asdict() | {"delivered": delivered, "waiting": self.waiting}
        of_slot = SlotView(now.observation, self.clients)
        for name, part in self._full_view().parts.items():
            if name in own or name in of_slot.parts:
                out.observation[:, part] = own[name] if name in own else getattr(of_slot, name)
        self._apply_own_utilities(self.all_lanes)
        if self._scorer is not None and len(lanes) < self.lanes:
            self._scorer.write(np.setdiff1d(self.all_lanes, lanes), stepped=False)
        return ended
