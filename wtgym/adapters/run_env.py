"""The bare env that a wrapped policy's wrappers are put around, for one run of a comparison."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import gymnasium
from numpy.typing import ArrayLike

from wtgym._errors import UnsupportedScenario
from wtgym._types import Floats32, Ints32
from wtgym.envs.single import WTBidEnv
from wtgym.model.scenario import Scenario
from wtgym.sim.actions import ActionMode
from wtgym.sim.simulator import Outcome, Simulator

Watch: TypeAlias = Callable[[slice, int, Simulator, Outcome, Ints32], None]
"""Shown (which runs, the index among the watched periods, their simulator, their outcome, their ranks)."""

ENDED_EARLY = (
    "its wrappers ended the episode after {} periods, before the horizon. Use a shorter horizon, or pass "
    "wtgym.Wrapped(policy, wrap), where wrap(env) applies the other wrappers."
)


class RunEnv(WTBidEnv):
    """Plays its scenario and seed whatever the wrappers ask, and is watched below all of them.

    So a wrapper may repeat, delay or build up actions, and change rewards and infos, and the score is
    still that of what the access point did. Without `watch`, it only fills a lane.
    """

    def __init__(
        self,
        scenario: Scenario,
        slots: int,
        action_mode: ActionMode,
        seed: int,
        periods: Sequence[int] = (),
        watch: Callable[[int, Simulator, Outcome, Ints32], None] | None = None,
    ) -> None:
        super().__init__(scenario, slots=slots if slots != scenario.slots else None, action_mode=action_mode)
        self._sim.set_sources({0: scenario})
        self.action_space.seed(seed)
        self.spec = dataclasses.replace(
            gymnasium.spec("WTBid-v0"), kwargs={"scenario": scenario, "action_mode": action_mode}
        )
        self.run_seed, self._periods, self._watch, self._seen = seed, periods, watch, 0
        self.overruled = False
        """Whether a wrapper asked for another scenario."""

    @property
    def period(self) -> int:
        """Periods played."""
        return self._period

    @property
    def finished(self) -> bool:
        """Whether the last watched period has been played."""
        return self._seen == len(self._periods)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        if self._period and not self.finished:
            raise UnsupportedScenario(ENDED_EARLY.format(self._period))
        asked = (options or {}).get("scenario")
        self.overruled |= asked is not None and not self.scenario.__eq__(asked)
        first = super().reset(seed=self.run_seed)
        self._sim.keep_books()
        return first

    def step(self, action: ArrayLike) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        result = super().step(action)
        if self._watch is not None and not self.finished and self._period == self._periods[self._seen]:
            self._watch(self._seen, self._sim, self._out, self._actions.last)
            self._seen += 1
        return result
