"""The bare env that a wrapped policy's wrappers are put around, for one run of a comparison."""

import copy
import dataclasses
import sys
from collections.abc import Callable, Sequence
from typing import Self

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import UnsupportedScenario
from wtgym._types import Floats32
from wtgym.adapters.runs import PeriodEnd, longest_deadline
from wtgym.envs.single import Info, SingleEnv, WTBidEnv, WTSlotEnv
from wtgym.model.disclosure import ChannelAccess, ShownScenario, networks_behind
from wtgym.model.samplers import Sampler
from wtgym.model.scenario import Scenario
from wtgym.sim.actions import action_reader
from wtgym.sim.simulator import Simulator
from wtgym.sim.slot_simulator import Backend, slot_model
from wtgym.task.control import Task

ENDED_EARLY = (
    "its wrappers ended the episode after {} periods, before the horizon. Use a shorter horizon, or pass "
    "wtgym.Wrapped(policy, wrap), where wrap(env) applies the other wrappers."
)
_REWOUND = (
    "its wrappers set the env to another state than it had reached, so they could have seen its future. To "
    "look ahead, step a copy.deepcopy(env) instead."
)


@dataclasses.dataclass(eq=False)
class RunRecord:
    """What scoring knows of a run. It is no part of the env's state: copies of the env share it.

    Attributes:
        periods, watch: when the run is looked at, and by what. Without them, the env only fills a lane.
        first: the run's place among those that are watched.
        env: the one that was handed out.
        key, steps: the random key of its episode, and the steps that it has taken.
        seen: how many of `periods` it has reached.
        futures: how many copies have been given a future of their own.
        overruled: whether a wrapper asked for another scenario.
        wasted: whether a client with no packet was chosen while another had one.
    """

    network: Scenario
    seed: int
    access: ChannelAccess = dataclasses.field(default_factory=ChannelAccess)
    periods: Sequence[int] = ()
    watch: Callable[[PeriodEnd], None] | None = None
    first: int = 0
    longest_deadline: int = 0
    env: object = None
    key: int = -1
    steps: int = 0
    seen: int = 0
    futures: int = 0
    overruled: bool = False
    wasted: bool = False

    def new_future(self) -> np.random.Generator:
        """For a copy of the env."""
        self.futures += 1
        return np.random.default_rng([self.seed, 5, self.futures])

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        """A pickled env cannot report what is done with it."""
        self.access.note("pickled the env")
        return RunRecord, (self.network, int(self.new_future().integers(2**63))), {"key": self.key}


class RunEnv(SingleEnv):
    """Plays its scenario and seed whatever the wrappers ask, and is watched below all of them.

    So a wrapper may repeat, delay or build up actions, and change rewards and infos, and the score is
    still that of what the access point did. A copy is not watched, and never meets the run's own luck.
    """

    def __init__(self, record: RunRecord, task: Task, slots: int, backend: Backend) -> None:
        scenario, self._record, record.env = record.network, record, self
        self._sim = backend(scenario, 1, task, slots)
        super().__init__(scenario, action_mode=task.action_mode, observation_mode=task.observation_mode)
        self.action_space.seed(record.seed)
        self._shown = ShownScenario([scenario], slots, record.access)
        arguments = {
            "scenario": self._shown,
            "action_mode": task.action_mode,
            "observation_mode": task.observation_mode,
        }
        self.spec = dataclasses.replace(gymnasium.spec(task.env_id), kwargs=arguments)

    def _simulator(self, source: Scenario | Sampler, task: Task) -> Simulator:
        return self._sim

    def _playing(self, lane: int) -> Scenario:
        return self._shown

    @property
    def _sim(self) -> Simulator:
        """It is private, but it is where a wrapper's author finds the present state of the channels."""
        if not sys._getframe(1).f_globals.get("__name__", "").startswith("wtgym."):
            self._record.access.note("read the env's simulator")
        return vars(self)["_sim"]  # type: ignore[no-any-return]

    @_sim.setter
    def _sim(self, sim: Simulator) -> None:
        vars(self)["_sim"] = sim

    @property
    def period(self) -> int:
        """Whole periods played."""
        return self._steps // self._steps_a_period

    @property
    def finished(self) -> bool:
        """Whether the last watched period has been played."""
        return self._record.seen == len(self._record.periods)

    def received(self, action: ArrayLike, steps: int) -> bool:
        """Whether it has taken that many steps, the last with this action or one that ranks alike."""
        ranks = action_reader(self.action_mode, (self._sim.clients,)).ranks(action)
        return self._steps == steps and bool((self._actions.last == ranks).all())

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Floats32, Info]:
        record = self._record
        if record.env is not self:
            self.np_random = record.new_future()
            return super().reset()
        if record.steps and not self.finished:
            raise UnsupportedScenario(ENDED_EARLY.format(self.period))
        if (asked := (options or {}).get("scenario")) is not None:
            record.overruled |= not isinstance(asked, Scenario) or [record.network] != networks_behind(asked)
        first = super().reset(seed=record.seed)
        record.key, record.steps = int(self._sim.keys[0]), 0
        self._sim.keep_log(record.longest_deadline or longest_deadline(record.network))
        return first

    def step(self, action: ArrayLike) -> tuple[Floats32, float, bool, bool, Info]:
        record, sim = self._record, self._sim
        if record.env is not self:
            record.access.note("stepped a copy of the env")
            if sim.keys[0] == record.key and not self._reseeded:
                self.np_random = record.new_future()
            return super().step(action)
        if self._running and (sim.keys[0] != record.key or sim.steps[0] != record.steps):
            raise UnsupportedScenario(_REWOUND)
        self._reseeded = False  # The run's luck is the comparison's.
        could_serve = self.action_mode == "client" and not record.wasted and sim.has_packet.any()
        result = super().step(action)
        record.steps += 1
        record.wasted |= bool(could_serve and sim.outcome.slot_client[0, 0] < 0)
        if record.watch is not None and not self.finished and self.period == record.periods[record.seen]:
            record.seen += 1
            last, index = self.finished, record.seen - 1
            record.watch(PeriodEnd(record.first, sim.all_lanes, index, last, last, sim, self._actions.last))
        return result


class _PeriodRun(RunEnv, WTBidEnv):
    pass


class _SlotRun(RunEnv, WTSlotEnv):
    pass


def run_env(record: RunRecord, task: Task, slots: int, backend: Backend = slot_model) -> RunEnv:
    """One that is also the task's own kind of env, with room for that many slots."""
    return (_SlotRun if task.decides == "slot" else _PeriodRun)(record, task, slots, backend)
