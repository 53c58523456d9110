"""What all our envs share: a simulator, rendering, and settings that either take effect or raise."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from wtgym.envs.arguments import SCENARIO_FIELDS, check_render_mode
from wtgym.envs.old_pickles import upgrade
from wtgym.envs.spec import storable
from wtgym.files.loading import ObjectiveLike, ScenarioLike, load_for_training
from wtgym.model.samplers import Sampler, units_of
from wtgym.model.scenario import Scenario
from wtgym.sim.simulator import PeriodSimulator, Simulator
from wtgym.sim.slot_simulator import SlotSimulator
from wtgym.task.control import CONTROLS, ActionMode, Task
from wtgym.task.layout import Decides
from wtgym.task.modes import ObservationMode
from wtgym.task.views import View

if TYPE_CHECKING:
    from wtgym.envs.viewer import Rendering, Viewer

SIMULATORS = {"period": PeriodSimulator, "slot": SlotSimulator}
_T = TypeVar("_T")
_NEW_SCENARIO = 'Pass reset(options={"scenario": ...}), or with Stable-Baselines3 call set_options with it.'

before_step: ContextVar[Callable[["BaseEnv"], None] | None] = ContextVar("before_step", default=None)
"""Called with each env that is about to be stepped. So scoring sees those that an agent plans on."""


class Fixed(Generic[_T]):
    """An attribute that only the constructor sets."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    if TYPE_CHECKING:  # It is read from the env's own attributes.

        def __get__(self, env: object, owner: type) -> _T: ...

    def __set__(self, env: object, value: _T) -> None:
        if self._name in vars(env):
            raise AttributeError(f"an env's {self._name} cannot be changed. Make a new env.")
        vars(env)[self._name] = value


class _OfScenario:
    """The scenario being played, or a field of it. It can be read, so that `set_wrapper_attr` finds it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, env: "BaseEnv | None", owner: type) -> object:
        return self if env is None else env._of_scenario(self._name)

    def __set__(self, env: object, value: object) -> None:
        advice = "Make a new env." if self._name in ("clients", "resource_units") else _NEW_SCENARIO
        raise AttributeError(f"an env's {self._name} cannot be assigned. {advice}")


class BaseEnv:
    """A base for the envs, with their scenario, rendering and spec."""

    scenario: Any = _OfScenario("scenario")
    scenarios: Any = _OfScenario("scenarios")
    action_mode, observation_mode = Fixed[ActionMode](), Fixed[ObservationMode]()
    _decides: Decides = "period"
    _sim: Simulator
    _spec: EnvSpec | None = None
    _viewer: "Viewer | None" = None
    _render_mode: str | None = None

    def _configure(
        self,
        scenario: ScenarioLike | Sampler | None,
        slots: int | None,
        horizon: int | None,
        objective: ObjectiveLike,
        resource_units: int | None,
        action_mode: ActionMode | None,
        observation_mode: ObservationMode,
    ) -> tuple[Scenario | Sampler, Task]:
        """Fix the modes, and return what is to be played."""
        task = Task(self._decides, observation_mode, action_mode)
        scenario = CONTROLS[task.decides].default_scenario if scenario is None else scenario
        source = load_for_training(scenario, slots, horizon, objective, resource_units)
        if action_mode is None and units_of(source) > 1:
            task = Task(self._decides, observation_mode, "scores")
        self.action_mode, self.observation_mode = task.action_mode, observation_mode
        task.observer._check(source)
        return source, task

    def _source(self, scenario: ScenarioLike | Sampler) -> Scenario | Sampler:
        self._sim.task.observer._check(source := load_for_training(scenario))
        return source

    @property
    def decides(self) -> Decides:
        """Whether a step is a "period" or a "slot"."""
        return self._decides

    @property
    def pads_slots(self) -> bool:
        """Whether its networks can differ, as on a sampler, so observations may have idle slots added."""
        return self._sim.varies

    def view(self, observation: ArrayLike) -> View:
        """An observation's or a batch's parts by name: an `ObservationView`, `SlotView` or `ModeView`."""
        return self._sim.task.view(observation, self._sim.clients, self._sim.slots)

    def _of_scenario(self, name: str) -> object:
        """Lane 0's scenario, or its field of that name."""
        if name == "scenarios":
            raise AttributeError("only a vector env has scenarios. Use the attribute scenario.")
        scenario = self._playing(0)
        return scenario if name == "scenario" else getattr(scenario, name)

    def _playing(self, lane: int) -> Scenario:
        if (scenario := self._sim.scenario(lane)) is None:
            raise ResetNeeded("the sampler has drawn no scenario yet: call reset() first.")
        return scenario

    @property
    def render_mode(self) -> str | None:
        """How `render` draws."""
        return self._render_mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        self._render_mode = check_render_mode(mode)
        self._close_viewer()

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's record of how the env was made."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and storable(spec)

    def _frames(self, lanes: int) -> "tuple[Rendering, ...]":
        if self._viewer is None:
            from wtgym.envs.viewer import Viewer

            self._viewer = Viewer(str(self._render_mode))
        return self._viewer.render(self._sim, lanes)

    def _close_viewer(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_viewer": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if not hasattr(state["_sim"], "task"):
            upgrade(self)


for _field in SCENARIO_FIELDS:
    setattr(BaseEnv, _field, _OfScenario(_field))
