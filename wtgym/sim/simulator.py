"""Stepping a batch of independent episodes, a period at a time."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from wtgym._errors import UnsupportedScenario
from wtgym._types import Bools, Floats, Floats32, Ints, Ints32
from wtgym.model.checks import whole_number
from wtgym.model.samplers import RandomScenarios, Sampler
from wtgym.model.scenario import Scenario, need_paper_traffic
from wtgym.model.utility import power_value, realised_utility
from wtgym.sim import kernel, measures, rows, service
from wtgym.sim.batch import Batch
from wtgym.sim.ranking import Scores
from wtgym.sim.threads import MAX_THREADS, step_on_threads

_FOR_TRAFFIC = 'Use gym.make("WTSlot-v0"). In compare, an agent that decides each period plays any traffic.'
_LOG_MARGINAL = measures.CLIENT_FEATURES.index("log_marginal_utility")


class Outcome(NamedTuple):
    """What a period produced, with a leading axis of lanes. All but the first are the env's info."""

    observation: Floats32  # (lanes, features)
    utility: Floats  # (lanes,)
    slot_client: Ints32  # (lanes, slots)
    slot_success: Bools  # (lanes, slots)
    attempts: Ints32  # (lanes, clients)
    delivered: Bools  # (lanes, clients)
    delivery_ratios: Floats  # (lanes, clients)


def observation_size(clients: int, slots: int) -> int:
    """The length of one observation."""
    return len(measures.CLIENT_FEATURES) * clients + 2 * slots + 1


class Simulator(Batch):
    """`reset` a lane, and then `step` it a period on.

    It plays the paper's traffic. Those in `slot_simulator` play any.
    """

    def __init__(self, source: Scenario | Sampler, lanes: int, threads: int = 1) -> None:
        super().__init__(source, lanes)
        self.threads = whole_number("threads", threads, 1, MAX_THREADS)
        self.books: service.Books | None = None
        """If set, they are kept up."""
        self._no_ranks = np.zeros((self.lanes, self.clients), np.int32)

    def _check_traffic(self, source: Scenario | Sampler) -> None:
        if isinstance(source, Scenario):
            need_paper_traffic(source, "an env of whole periods", _FOR_TRAFFIC)
        elif isinstance(source, RandomScenarios) and source.cycles:
            raise UnsupportedScenario(f"this sampler draws cycles and deadlines. {_FOR_TRAFFIC}")

    def new_outcome(self) -> Any:
        """Fresh, unfilled arrays for `step` to write."""
        by_slot, by_client = (self.lanes, self.slots), (self.lanes, self.clients)
        return Outcome(
            np.empty((self.lanes, observation_size(self.clients, self.slots)), np.float32),
            np.empty(self.lanes),
            np.empty(by_slot, np.int32),
            np.empty(by_slot, np.bool_),
            np.empty(by_client, np.int32),
            np.empty(by_client, np.bool_),
            np.empty(by_client),
        )

    def reset(self, lanes: Ints, rngs: Iterable[np.random.Generator], out: Any) -> None:
        """Start an episode in each of `lanes`, from its generator, and write its rows of `out`."""
        self._load(lanes, list(rngs))
        self.step(self._no_ranks, out, lanes)

    def step(self, ranks: Ints32, out: Any, lanes: Ints, scores: Scores | None = None) -> int:
        """Play a period in each of `lanes` and write its rows of `out`. Returns how many episodes ended.

        With `scores` from `ActionReader.unranked`, the threads rank and play the lanes, which must be rising.
        """
        if self._scripts and len(ranks):
            self._feed_scripts(lanes)
        arrays = (self._clients, self._powers, self._lanes, self._chains, self._script_rows) + out  # noqa: RUF005
        books = self.books if len(ranks) and ranks is not self._no_ranks else None
        if books:
            starts, waited = self.period * self.lane_slots, self.waiting.copy()
        if scores is None:
            ended = kernel.step(lanes, ranks, *arrays)
        else:
            cells = self.clients + self.slots
            ended = step_on_threads(self.threads, cells, scores, ranks, arrays, None, lanes)
        if books:
            service.note_period(
                *books, lanes, starts, waited, out.slot_client, out.slot_success, out.delivered
            )
        if self.own_utilities:
            self._apply_own_utilities(out, lanes)
        return ended

    def keep_books(self, longest_deadline: int) -> None:
        """Open new `books`, for the episodes that have just been reset."""
        self.books = service.new_books(self.lanes, self.clients, longest_deadline)

    def frame_counts(self) -> dict[str, Floats]:
        """What a packet simulator, if one plays the attempts, has counted in all lanes."""
        return {}

    def last_outcome(self, slot_client: Ints32, slot_success: Bools) -> Any:
        """What the last step wrote for all lanes, made anew from its slots."""
        out = self.new_outcome()
        out.slot_client[:], out.slot_success[:] = slot_client, slot_success
        out.attempts[:], out.delivered[:] = 0, False
        np.add.at(out.attempts, (np.nonzero(slot_client >= 0)[0], slot_client[slot_client >= 0]), 1)
        out.delivered[np.nonzero(slot_success)[0], slot_client[slot_success]] = True
        self.step(self._no_ranks[:0], out, self.all_lanes)
        return out

    def period_slots(self, out: Any) -> tuple[Ints32, Bools]:
        """Who was served in each slot of the period last played in, and whether it got through."""
        return out.slot_client, out.slot_success

    @property
    def time(self) -> Any:
        """The same, with any part of one."""
        return self.period

    @property
    def steps(self) -> Ints:
        """Steps taken in each lane."""
        return self.period

    @property
    def has_packet(self) -> Floats:
        """The same for the coming step."""
        return self.waiting.copy()

    def next_potentials(self) -> Floats:
        """t·U_n(D_n/t) after the coming period, without and with a delivery; (2, lanes, clients)."""
        periods = self.period[:, None] + 1
        return periods * self._next_utilities(periods)

    def _next_utilities(self, cycles: Any) -> Floats:
        deliveries, exponent = np.stack([self.deliveries, self.deliveries + 1]), self.power_parameters[1]
        power = functools.partial(
            power_value, self._powers[:, rows.SCALE, : self.clients] * exponent, exponent
        )
        values = realised_utility(power, deliveries := np.minimum(deliveries, cycles), cycles)
        for lane, utility in self.own_utilities.items():
            values[:, lane] = realised_utility(utility.value, deliveries[:, lane], cycles[lane])
        return values

    def _apply_own_utilities(self, out: Any, lanes: Ints) -> None:
        """Overwrite what the kernel, which knows only the power family, wrote for users' utilities."""
        columns = slice(_LOG_MARGINAL * self.clients, (_LOG_MARGINAL + 1) * self.clients)
        limit = measures.LOG_MARGINAL_LIMIT
        for some, utility in self._sharing_own_utilities(lanes):
            deliveries, (closed, begun, a_period) = self.deliveries[some], self._cycles(some)
            out.utility[some] = realised_utility(utility.value, deliveries, np.maximum(closed, 1)).sum(axis=1)
            marginal = utility.marginal(np.minimum((deliveries + 0.5) / np.maximum(begun, 1), 1)) / a_period
            out.observation[some, columns] = np.log(np.clip(marginal, np.exp(-limit), np.exp(limit)))

    def _cycles(self, some: Any) -> tuple[Any, Any, Any]:
        """Those begun before the coming slot, those with any that begins in it, and those in a period."""
        return self.period[some, None], self.period[some, None] + 1, 1
