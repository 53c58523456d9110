"""The bare env that a wrapped policy's wrappers are put around, for one run of a comparison."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import UnsupportedScenario
from wtgym._types import Floats32, Ints32
from wtgym.envs.modes import ObservationMode
from wtgym.envs.single import SingleEnv, WTBidEnv, WTSlotEnv
from wtgym.model.samplers import Sampler
from wtgym.model.scenario import Scenario
from wtgym.sim.actions import ActionMode
from wtgym.sim.simulator import Simulator
from wtgym.sim.slot_simulator import Decides, SimulatorFor, simulator_for

Watch: TypeAlias = Callable[[slice, int, Simulator, Any, Ints32], None]
"""Shown (which runs, the index among the watched periods, their simulator, their outcome, their ranks)."""

ENDED_EARLY = (
    "its wrappers ended the episode after {} periods, before the horizon. Use a shorter horizon, or pass "
    "wtgym.Wrapped(policy, wrap), where wrap(env) applies the other wrappers."
)


class Spaces(NamedTuple):
    """What fixes a bare env's spaces, besides its clients."""

    decides: Decides
    slots: int
    action_mode: ActionMode
    observation_mode: ObservationMode = "full"


class RunEnv(SingleEnv):
    """Plays its scenario and seed whatever the wrappers ask, and is watched below all of them.

    So a wrapper may repeat, delay or build up actions, and change rewards and infos, and the score is
    still that of what the access point did. Without `watch`, it only fills a lane.
    """

    def __init__(
        self,
        scenario: Scenario,
        spaces: Spaces,
        seed: int,
        periods: Sequence[int] = (),
        watch: Callable[[int, Simulator, Any, Ints32], None] | None = None,
        backend: SimulatorFor = simulator_for,
    ) -> None:
        self._simulator_class = backend(scenario, spaces.decides)
        modes: Any = {"action_mode": spaces.action_mode, "observation_mode": spaces.observation_mode}
        fitting = (
            scenario if spaces.slots == scenario.slots else Scenario(np.ones(scenario.clients), spaces.slots)
        )
        super().__init__(fitting, **modes)
        self._sim.set_sources({0: self._source(scenario)})
        self.action_space.seed(seed)
        arguments = {"scenario": scenario, **modes}
        self.spec = dataclasses.replace(gymnasium.spec(self._control.env_id), kwargs=arguments)
        self.run_seed, self._periods, self._watch, self._seen = seed, periods, watch, 0
        self.overruled = False
        """Whether a wrapper asked for another scenario."""

    def _simulator(self, source: Scenario | Sampler) -> Simulator:
        return self._simulator_class(source, 1)

    @property
    def period(self) -> int:
        """Whole periods played."""
        return self._steps // self._steps_a_period

    @property
    def finished(self) -> bool:
        """Whether the last watched period has been played."""
        return self._seen == len(self._periods)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        if self._steps and not self.finished:
            raise UnsupportedScenario(ENDED_EARLY.format(self.period))
        asked = (options or {}).get("scenario")
        self.overruled |= asked is not None and not self.scenario.__eq__(asked)
        first = super().reset(seed=self.run_seed)
        self._sim.keep_books()
        return first

    def step(self, action: ArrayLike) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        result = super().step(action)
        if self._watch is not None and not self.finished and self.period == self._periods[self._seen]:
            self._watch(self._seen, self._sim, self._out, self._actions.last)
            self._seen += 1
        return result


class _PeriodRun(RunEnv, WTBidEnv):
    pass


class _SlotRun(RunEnv, WTSlotEnv):
    pass


def run_env(scenario: Scenario, spaces: Spaces, *arguments: Any) -> RunEnv:
    """One that is also the env whose spaces these are."""
    return (_SlotRun if spaces.decides == "slot" else _PeriodRun)(scenario, spaces, *arguments)
