"""Batches of episodes with any traffic, stepped a slot or a period at a time."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wtgym._packs import aligned_zeros
from wtgym._types import Bools, Floats, Floats32, Ints, Ints32
from wtgym.model.samplers import Draws, Sampler
from wtgym.model.scenario import Scenario
from wtgym.model.traffic import Traffic
from wtgym.sim import measures, rows, slot_kernel
from wtgym.sim.ranking import Scores
from wtgym.sim.service import Books
from wtgym.sim.simulator import Outcome, Simulator
from wtgym.sim.threads import step_on_threads

Decides: TypeAlias = Literal["period", "slot"]
_NO_BOOKS = Books(np.zeros((0, 0, 0)), np.zeros((0, 0), np.int64), 0)


class SlotOutcome(NamedTuple):
    """What a slot produced, with a leading axis of lanes. All but the first are the env's info."""

    observation: Floats32  # (lanes, features)
    utility: Floats  # (lanes,)
    slot_client: Ints32  # (lanes,)
    slot_success: Bools  # (lanes,)
    delivery_ratios: Floats  # (lanes, clients)
    action_mask: NDArray[np.int8]  # (lanes, clients)


def slot_observation_size(clients: int) -> int:
    """The length of one observation."""
    return len(slot_kernel.CLIENT_FEATURES) * clients + 2


SimulatorFor: TypeAlias = Callable[[Scenario, Decides], Callable[[Scenario | Sampler, int], Simulator]]
"""A back end: `simulator_for`, or something like it."""


def simulator_for(scenario: Scenario, decides: Decides) -> type[Simulator]:
    """What plays the scenario for an agent that decides each period, or each slot."""
    return SlotSimulator if decides == "slot" else Simulator if scenario.paper_traffic else HeldSimulator


class AnyTraffic(Simulator):
    """What the simulators of any traffic share."""

    def __init__(self, source: Scenario | Sampler, lanes: int, threads: int = 1) -> None:
        super().__init__(source, lanes, threads)
        self._queues = aligned_zeros((self.lanes, slot_kernel.QUEUE_ROWS, self._clients.shape[2]))
        self._history = np.full((self.lanes, self.slots), -1, np.int32)
        self._verdicts = np.zeros((0, 0), np.int32)
        self._nobody = np.zeros((self.lanes, 1), np.int32)

    def _check_traffic(self, source: Scenario | Sampler) -> None:
        pass

    def _slot_outcome(self) -> SlotOutcome:
        by_client = self.lanes, self.clients
        return SlotOutcome(
            np.empty((self.lanes, slot_observation_size(self.clients)), np.float32),
            np.empty(self.lanes),
            np.empty(self.lanes, np.int32),
            np.empty(self.lanes, np.bool_),
            np.empty(by_client),
            np.empty(by_client, np.int8),
        )

    def _step_slot(self, action: Ints32, out: SlotOutcome, lanes: Ints, scores: Scores | None = None) -> int:
        if self._scripts and len(action):
            ending = self._lanes[lanes, rows.SLOT] + 1 == self.lane_slots[lanes]
            self._feed_scripts(lanes[ending | (self.period[lanes] < 0)])
        state = self._clients, self._powers, self._lanes, self._chains, self._script_rows, self._queues
        arrays = state + (self._history, self._verdicts, self.books or _NO_BOOKS) + out  # noqa: RUF005
        if scores is None:
            ended = slot_kernel.step(lanes, action, *arrays)
        else:
            ended = step_on_threads(self.threads, self.clients, scores, action, None, arrays, lanes)
        if self.own_utilities:
            self._apply_own_utilities(out, lanes)
        return ended

    def period_slots(self, out: Any) -> tuple[Ints32, Bools]:
        return self._history >> 1, (self._history >= 0) & (self._history % 2 == 1)

    def _queue(self, row: int) -> Floats:
        return self._queues[:, row, : self.clients]

    def _cycles(self, some: Any) -> tuple[Any, Any, Any]:
        until, cycle, begun = (
            self._queue(r)[some] for r in (slot_kernel.UNTIL, slot_kernel.CYCLE, slot_kernel.BEGUN)
        )
        return begun - (until == cycle), begun, self.lane_slots[some, None] / cycle

    def _load(self, lanes: Ints, rngs: list[np.random.Generator]) -> None:
        super()._load(lanes, rngs)
        self._history[lanes] = -1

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
            self._queues[index, row, : self.clients] = values


class SlotSimulator(AnyTraffic):
    """A step is one slot. Its action is each lane's client, (lanes, 1), or ranks."""

    new_outcome = AnyTraffic._slot_outcome
    step = AnyTraffic._step_slot  # type: ignore[assignment]

    def reset(self, lanes: Ints, rngs: Iterable[np.random.Generator], out: SlotOutcome) -> None:
        self._load(lanes, list(rngs))
        self._step_slot(self._nobody, out, lanes)

    def last_outcome(self, slot_client: Ints32, slot_success: Bools) -> SlotOutcome:
        self._step_slot(self._nobody[:0], out := self._slot_outcome(), self.all_lanes)
        return out

    @property
    def time(self) -> Floats:
        return self.steps / self.lane_slots

    @property
    def steps(self) -> Ints:
        return self.period * self.lane_slots + self._lanes[:, rows.SLOT]

    @property
    def has_packet(self) -> Floats:
        return np.minimum(self._queue(slot_kernel.PACKETS), 1)

    def next_potentials(self) -> Floats:
        time = (self.steps + 1) / self.lane_slots
        return time[:, None] * self._next_utilities(np.maximum(self._queue(slot_kernel.BEGUN), 1))


class HeldSimulator(AnyTraffic):
    """A step is one period, all through which an ordering is held. Its observation is WTBid-v0's.

    There, `delivered` may be more than 1, ratios and marginal utilities are those of WTSlot-v0, and `waiting`
    says whether the conditions let packets arrive.
    """

    def step(self, ranks: Ints32, out: Outcome, lanes: Ints, scores: Scores | None = None) -> int:
        now, starting = self._slot_outcome(), ranks is self._no_ranks
        if not starting:
            if self._scripts:
                self._feed_scripts(lanes)
            self._hold(ranks, lanes, self.slots)
        # Every lane's row of `out` is written below, whether or not it has moved.
        action, shown = (self._nobody, lanes) if starting else (self._nobody[:0], self.all_lanes)
        ended = self._step_slot(action, now, shown)
        out.slot_client[:], out.slot_success[:] = self.period_slots(out)
        places = (self.all_lanes[:, None] * (self.clients + 1) + out.slot_client + 1).ravel()
        attempts, delivered = (
            np.bincount(places, counted, self.lanes * (self.clients + 1)).reshape(self.lanes, -1)[:, 1:]
            for counted in (None, out.slot_success.ravel())
        )
        out.utility[:], out.delivery_ratios[:] = now.utility, now.delivery_ratios
        out.attempts[:], out.delivered[:] = attempts, delivered
        blocks = now.observation[:, :-2].reshape(self.lanes, -1, self.clients)[
            :, : len(measures.CLIENT_FEATURES)
        ]
        for name, block in (("attempts", attempts), ("delivered", delivered), ("waiting", self.waiting)):
            blocks[:, measures.CLIENT_FEATURES.index(name)] = block
        parts = blocks.reshape(self.lanes, -1), out.slot_client, out.slot_success, now.observation[:, -1:]
        out.observation[:] = np.concatenate(parts, axis=1)
        return ended

    def _hold(self, ranks: Ints32, lanes: Ints, slots: int) -> None:
        state = self._clients, self._lanes, self._chains, self._script_rows, self._queues, self._history
        slot_kernel.hold(lanes, ranks, *state, self._verdicts, self.books or _NO_BOOKS, slots)
