"""A user's wrappers as they stand after training, ready to be put around other envs."""

import contextlib
import functools
import gc
import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np

from wtgym._errors import InputError, UnsupportedScenario
from wtgym.adapters.agent import check_objective
from wtgym.adapters.objects.copies import Blueprint, own_copy
from wtgym.adapters.objects.generators import generators, global_generators, restoring
from wtgym.adapters.objects.sharing import NOTHING_SHARED, Sharing
from wtgym.adapters.wrappers.copying import WAY_OUT, copy_wrappers
from wtgym.adapters.wrappers.libraries import SINGLE, library_of, take_apart
from wtgym.adapters.wrappers.run_env import RunEnv, RunRecord, run_env
from wtgym.adapters.wrappers.wrapped_env import WrappedEnv
from wtgym.envs.single import SingleEnv, WTBidEnv, WTSlotEnv
from wtgym.envs.spaces import observation_space
from wtgym.envs.vector import WTBidVectorEnv, WTSlotVectorEnv
from wtgym.model.disclosure import ShownScenario
from wtgym.model.samplers import Sampler
from wtgym.model.scenario import Scenario
from wtgym.task.control import Task, check_action_mode

_FETCH = "_wtgym_fetch"
_DRAWS = 24

_OTHER_SIZE = "Train one for this size, or use wttrain.SetPolicy, which plays any size."
_FEWER_SLOTS = (
    " A model that was trained on a sampler can take fewer slots, if you pass it with that env, as "
    "wtgym.Wrapped(model, env)."
)


@dataclass(frozen=True)
class _Lane:
    """The Gymnasium wrappers around one env, and what that env was like."""

    wrappers: Blueprint
    kinds: list[str]
    scenarios: list[Scenario]
    """Its scenario, or some of its sampler's draws."""
    task: Task
    slots: int
    padded: bool
    """Whether it takes networks with fewer slots too, as it does if it was trained on several sizes."""
    assigned: dict[str, object]
    """What wrappers or their user set on the env itself, as some do with its spaces."""


class SavedWrappers:
    """A copy of the wrappers around an env, or around the first lane of a vector env and then around it."""

    def __init__(self, env: Any, sharing: Sharing = NOTHING_SHARED, policy: object = None) -> None:
        """If they share anything with `policy`, each copy of them comes with a copy of it."""
        library = library_of(env)
        layers, core = ([], env) if library is SINGLE else take_apart(env)
        lanes = library.lanes(core, _FETCH, _fetch)
        if not lanes:
            raise InputError(
                f"its {type(core).__name__} is closed, or of a kind that cannot be opened. {WAY_OUT}"
            )
        if isinstance(lanes[0], bytes):
            lanes = [pickle.loads(lane) for lane in lanes]
        if isinstance(lanes[0], str):
            raise InputError(lanes[0])
        self._lane = lanes[0] if isinstance(lanes[0], _Lane) else _copy_lane(lanes[0], sharing)
        if any(_kinds(lane) != self._lane.kinds for lane in lanes):
            raise InputError(f"its parallel environments have different wrappers. {WAY_OUT}")
        self.scenarios, self.task, self.slots = self._lane.scenarios, self._lane.task, self._lane.slots
        acting = [layer for layer in layers if not library.only_records(layer)]
        self.kinds = [*map(_kind, acting), *self._lane.kinds]
        self._outer = copy_wrappers([env], [core], library, sharing) if acting else None
        self._with_policy = None
        if sharing.need_copies:
            lane = lanes[0] if isinstance(lanes[0], gym.Env) else None
            cores = [... if lane is None else take_apart(lane)[1], ... if library is SINGLE else core]
            with contextlib.suppress(InputError):  # Then its own copies go stale, which play shows.
                self._with_policy = copy_wrappers([lane, env, policy], cores, library, sharing)
        self._core = library.core_maker(core)
        # A user's own vector wrapper may hold arrays with a row for each lane, so it keeps its lanes.
        self._width = None if all(map(library.resizer, acting)) else int(env.num_envs)

    def check_fit(self, scenario: Scenario) -> None:
        """Raise unless the spaces of the env that was wrapped hold the scenario."""
        check_objective(self.task, scenario)
        clients, slots = self.scenarios[0].clients, self.slots
        check_action_mode(self.task.action_mode, scenario.resource_units)
        fits = scenario.max_slots <= slots if self._lane.padded else scenario.max_slots == slots
        if scenario.clients != clients or not fits:
            shape, most = (
                observation_space(self.task, clients, slots).shape,
                "up to " if self._lane.padded else "",
            )
            counted = " Slots count once for each resource unit." * (
                scenario.resource_units * self.scenarios[0].resource_units > 1
            )
            # Only an env on a sampler pads observations, and it pads only their slots.
            could_pad = scenario.clients == clients and scenario.max_slots < slots
            raise UnsupportedScenario(
                f"it was trained for another number of clients or slots: {clients} clients and {most}{slots} "
                f"slots, not {scenario.clients} and {scenario.max_slots}.{counted} Its observations must "
                f"have shape {shape}. {_OTHER_SIZE}{_FEWER_SLOTS if could_pad else ''}"
            )

    def around(self, runs: list[RunEnv], filler: Callable[[], RunEnv]) -> Iterator[WrappedEnv]:
        """Copies around `runs`, in order. `filler` makes the envs for lanes that are left over."""
        width = 1 if self._outer is None else self._width or len(runs)
        for start in range(0, len(runs), width):
            group = runs[start : start + width]
            group += [filler() for _ in range(width - len(group))]
            for run in group:
                vars(run).update(own_copy(self._lane.assigned))
            yield self._copy_around(group)

    def _copy_around(self, runs: list[RunEnv]) -> WrappedEnv:
        def copies(blueprint: Blueprint, cores: list[object], run: RunEnv) -> Iterator[Any]:
            return blueprint.build(cores, functools.partial(_shown, run._record))

        lanes, policy = [next(copies(self._lane.wrappers, [run], run)) for run in runs], None
        if self._with_policy is not None:
            built = copies(self._with_policy, cores := list[object](runs[:1]), runs[0])
            lanes[0] = next(built) or lanes[0]
            cores.append(self._core(lanes))
            env, policy = built
        else:
            env = next(copies(self._outer, [self._core(lanes)], runs[0])) if self._outer else lanes[0]
        if env is not lanes[0] and self._width is None:
            for layer in take_apart(env)[0]:
                library_of(env).resizer(layer)(layer, len(runs))  # type: ignore[misc]
        return WrappedEnv(env, runs, lanes, policy)


def _shown(record: RunRecord, part: object) -> object:
    """A wrapper may have kept its training's scenario. If that has the run's channels, reading it counts."""
    if isinstance(part, Scenario) and np.array_equal(part.reliability, record.network.reliability):
        return ShownScenario([part], part.max_slots, record.access)
    return part


def _kind(layer: object) -> str:
    return f"{type(layer).__module__}.{type(layer).__qualname__}"


def _kinds(lane: object) -> list[str] | None:
    if isinstance(lane, _Lane | str):
        return getattr(lane, "kinds", None)
    return [_kind(layer) for layer in take_apart(lane)[0] if not SINGLE.only_records(layer)]


def _copy_lane(env: object, sharing: Sharing = NOTHING_SHARED) -> _Lane:
    core = take_apart(env)[1]
    if type(core) not in (WTBidEnv, WTBidVectorEnv, WTSlotEnv, WTSlotVectorEnv):
        raise InputError(
            f"its env is a {type(core).__name__}, not wrappers around WTBid-v0 or WTSlot-v0. {WAY_OUT}"
        )
    sim = core._sim
    source = sim.sources[0]
    scenarios = [source] if isinstance(source, Scenario) else _some_draws(own_copy(source))
    bare = vars(run_env(RunRecord(scenarios[0], 0), sim.task, sim.slots))
    assigned = {
        name: value
        for name, value in (vars(core) if isinstance(core, SingleEnv) else {}).items()
        if not name.startswith("_") and (name not in bare or value != bare[name])
    }
    wrappers, padded = copy_wrappers([env], [core], SINGLE, sharing), sim.varies or core.decides == "slot"
    return _Lane(wrappers, _kinds(env) or [], scenarios, sim.task, sim.slots, padded, assigned)


def _some_draws(sampler: Sampler) -> list[Scenario]:
    with restoring([*generators(sampler), *global_generators()]):
        return [sampler.sample(np.random.default_rng(seed)) for seed in range(_DRAWS)]


def _fetch() -> bytes:
    """In a vector env's subprocess: its lane, or why that cannot be copied. An exception would kill it."""
    # Such a process offers its outermost wrapper's attributes, but not that wrapper itself.
    try:
        env = next(o for o in gc.get_objects() if issubclass(type(o), gym.Env) and _FETCH in vars(o))
        delattr(env, _FETCH)
        return bytes(cloudpickle.dumps(_copy_lane(env)))
    except InputError as error:
        return pickle.dumps(str(error))
    except Exception as error:
        return pickle.dumps(
            f"its wrappers cannot be copied out of their subprocess ({type(error).__name__}: {error}). "
            f"{WAY_OUT}"
        )
