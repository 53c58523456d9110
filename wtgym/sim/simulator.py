"""A batch of independent episodes, with `reset`, `step` and `observe`."""

import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from wtgym._errors import UnsupportedScenario
from wtgym._types import Bools, Floats, Floats32, Ints, Ints32
from wtgym.model.checks import whole_number
from wtgym.model.samplers import Sampler, draws_traffic
from wtgym.model.scenario import Scenario, need_paper_traffic, objective_class
from wtgym.model.utility import power_value, realised_utility
from wtgym.sim import kernel, rows, service
from wtgym.sim.batch import Batch
from wtgym.sim.outcomes import Outcome, SlotOutcome
from wtgym.sim.ranking import Scores
from wtgym.sim.starting import MOST_INTERPRETED, bind_kernel
from wtgym.sim.threads import MAX_THREADS, step_on_threads
from wtgym.task import modes
from wtgym.task.control import Task, check_action_mode
from wtgym.task.layout import LOG_LIMIT
from wtgym.task.objectives import objective_of
from wtgym.task.objectives.objective import ScoredObjective, Scorer
from wtgym.task.views import View

_FOR_TRAFFIC = 'Use gym.make("WTSlot-v0"). In compare, an agent that decides each period plays any traffic.'


class Simulator(Batch):
    """What all simulators share. Each brings the kernel that moves its lanes.

    Attributes:
        outcome: what each lane's last reset or step wrote. The next one overwrites it.
        own_info: what the objective adds to the env's info, by key; each (lanes,).
        log: if set, deliveries and losses are entered there.
    """

    _outcome_type: type[Outcome | SlotOutcome]
    _kernel: Callable[..., int] | None = None

    def __init__(
        self,
        source: Scenario | Sampler,
        lanes: int,
        task: Task,
        threads: int = 1,
        max_slots: int | None = None,
    ) -> None:
        super().__init__(source, lanes, max_slots)
        check_action_mode(task.action_mode, self.units)
        self.task, self.threads = (
            replace(task, objective=self.objective),
            whole_number("threads", threads, 1, MAX_THREADS),
        )
        self.outcome = self._outcome_type.empty(
            self.lanes, self.clients, self.slots, self.units, self.objective
        )
        self.log: service.ServiceLog | None = None
        self._observer = None if task.observation_mode == "full" else task.observer._of(self)
        self.own_info: dict[str, Floats] = {}
        self._scorer: Scorer | None = None
        if self.objective != "utility":  # The kernels write that themselves.
            kind = cast(type[ScoredObjective], objective_class(self.objective))
            self.own_info = {key: np.zeros(self.lanes) for key in kind.info_keys}
            self._scorer = kind().scorer(self)
            if isinstance(source, Scenario):
                objective_of(source).check_playable(source)
        self._no_action = np.zeros((self.lanes, 1), np.int32)

    def reset(self, lanes: Ints, rngs: Iterable[np.random.Generator]) -> None:
        """Start an episode in each of `lanes`, from its generator."""
        self._load(lanes, list(rngs))
        self._play(rows.RESET, self._no_action, lanes)
        if self._scorer is not None:
            self._scorer.load(lanes)
            self._scorer.write(lanes, stepped=False)
        if self._observer is not None:
            self._observer.reset(lanes)

    def step(self, action: Ints32, lanes: Ints, scores: Scores | None = None) -> int:
        """Take a step in each of `lanes`, under what an `ActionReader` read. Returns how many episodes ended.

        With `scores` from `ActionReader.unranked`, the threads rank and play the lanes, which must be rising.
        """
        ended = self._play(rows.STEP, action, lanes, scores)
        if self._scorer is not None:
            self._scorer.write(lanes, stepped=True)
        if self._observer is not None:
            self._observer.update(self._full_view(), lanes)
        return ended

    def observe(self) -> Floats32:
        """Every lane's observation, in the task's mode. The full one is `outcome`'s own array."""
        if self._observer is None:
            return self.outcome.observation
        return modes.show(
            self.task.observation_mode, self.task.decides, self._observer, self._full_view(), self.slots
        )

    def renew_outcome(self, *, filled: bool) -> None:
        """Leave `outcome`'s arrays to whoever has them. Unless `filled`, new ones are for the next step."""
        del self.outcome  # If nobody has them, the new ones get their memory, which is still in the cache.
        self.outcome = self._outcome_type.empty(
            self.lanes, self.clients, self.slots, self.units, self.objective
        )
        if self.own_info:
            self.own_info = {key: values.copy() for key, values in self.own_info.items()}
        if filled:
            self._play(rows.OBSERVE, self._no_action, self.all_lanes)
            if self._scorer is not None:
                self._scorer.write(self.all_lanes, stepped=False)

    def _play(self, move: int, action: Ints32, lanes: Ints, scores: Scores | None = None) -> int:
        """Have the kernel make that move, and write those lanes' rows of `outcome`."""
        raise NotImplementedError

    def _bind(self, play: Callable[..., int], arguments: tuple[object, ...]) -> Callable[..., int]:
        size, keep = self.lanes * (self.clients + self.slots), functools.partial(setattr, self, "_kernel")
        keep(bound := bind_kernel(play, arguments, size <= MOST_INTERPRETED, keep))
        return cast(Callable[..., int], bound)

    def _full_view(self) -> View:
        return self.task.full_view(self.outcome.observation, self.clients, self.slots)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_kernel": None}

    def keep_log(self, longest_deadline: int) -> None:
        """Open a new `log`, for the episodes that have just been reset."""
        self.log = service.new_log(self.lanes, self.clients, longest_deadline)

    def frame_counts(self) -> dict[str, Floats]:
        """What a packet simulator, if one plays the attempts, has counted in all lanes."""
        return {}

    @property
    def time(self) -> Ints | Floats:
        """Periods played in each lane, with any part of one."""
        return self.period

    @property
    def steps(self) -> Ints:
        """Steps taken in each lane."""
        return self.period

    @property
    def has_packet(self) -> Floats:
        """1 where a packet waits in the coming step, (lanes, clients)."""
        return self.waiting.copy()

    @property
    def decides(self) -> str:
        """Whether a step is a "period" or a "slot"."""
        return self.task.decides

    @property
    def parts(self) -> dict[str, slice]:
        """Where each block of the full observation stands."""
        return self._full_view().parts

    @property
    def slots_played(self) -> Ints:
        """In each lane's episode."""
        return self.period * self.lane_slots + self.state.lanes[:, rows.SLOT]

    @property
    def period_slots(self) -> tuple[Ints32, Bools, Ints32]:
        """For each cell of the period last played in: who was served, whether that got through, and how many
        slots its packet had waited. Where all lanes' waits are alike, those have one row.
        """
        return (
            self.state.slot_client,
            self.state.slot_success,
            np.arange(self.slots, dtype=np.int32)[None] // self.units,
        )

    def next_returns(self) -> Floats:
        """Each client's t·U(D/t) after the coming step, without and with a delivery; (2, lanes, clients)."""
        periods = self.period[:, None] + 1
        return periods * self._next_utilities(periods)

    def _next_utilities(self, cycles: Any) -> Floats:
        deliveries, exponent = np.stack([self.deliveries, self.deliveries + 1]), self.power_parameters[1]
        weight = self.state.powers[:, rows.SCALE, : self.clients] * exponent
        deliveries = np.minimum(deliveries, cycles)
        values = realised_utility(functools.partial(power_value, weight, exponent), deliveries, cycles)
        for lane, utility in self.own_utilities.items():
            values[:, lane] = realised_utility(utility.value, deliveries[:, lane], cycles[lane])
        return values if self._scorer is None else values - self._scorer.penalties(deliveries / cycles)

    def set_sources(self, sources: Mapping[int, Scenario | Sampler]) -> None:
        for source in {id(source): source for source in sources.values()}.values():
            if isinstance(source, Scenario) and source.objective:
                objective_of(source).check_playable(source)
        super().set_sources(sources)

    def _apply_own_utilities(self, lanes: Ints) -> None:
        """Overwrite what the kernel, which knows only the power family, wrote for users' utilities."""
        for some, utility in self._sharing_own_utilities(lanes):
            deliveries, (closed, begun, a_period) = self.deliveries[some], self._cycles(some)
            self.outcome.utility[some] = realised_utility(
                utility.value, deliveries, np.maximum(closed, 1)
            ).sum(axis=1)
            marginal = utility.marginal(np.minimum((deliveries + 0.5) / np.maximum(begun, 1), 1)) / a_period
            marginal = np.clip(marginal, np.exp(-LOG_LIMIT), np.exp(LOG_LIMIT))
            self._full_view().log_marginal_utility[some] = np.log(marginal)

    def _cycles(self, some: list[int]) -> tuple[Ints | Floats, Ints | Floats, int | Floats]:
        """Those begun before the coming slot, those with any that begins in it, and those in a period."""
        return self.period[some, None], self.period[some, None] + 1, 1


class PeriodSimulator(Simulator):
    """A step is one period of the paper's traffic. Those in `slot_simulator` play any."""

    outcome: Outcome
    _outcome_type = Outcome

    def _check(self, source: Scenario | Sampler) -> None:
        super()._check(source)
        if isinstance(source, Scenario):
            need_paper_traffic(source, "an env whose step is a whole period", _FOR_TRAFFIC)
        elif draws_traffic(source):
            raise UnsupportedScenario(f"this sampler draws cycles and deadlines. {_FOR_TRAFFIC}")

    def _play(self, move: int, action: Ints32, lanes: Ints, scores: Scores | None = None) -> int:
        if self._scripts and move == rows.STEP:
            self._feed_scripts(lanes)
        if log := move == rows.STEP and self.log:
            waited = self.waiting.copy()
        if scores is None:
            arguments = move, lanes, action, self.state, self.outcome
            ended = (self._kernel or self._bind(kernel.play, arguments))(*arguments)
        else:
            records = self.state, self.outcome
            ended = step_on_threads(
                self.threads, self.clients + self.slots, scores, action, lanes, records, None
            )
        if log:
            service.note_period(log, lanes, self.state, waited, self.outcome.delivered)
        if self.own_utilities:
            self._apply_own_utilities(lanes)
        return ended
