"""Playing an agent on some seeds, so that its runs are independent of each other.

Runs are played as one batch where that changes nothing. If they would share a random draw, their mean would
vary more than their spread shows, so then each is played alone, by its own copy of the agent.
"""

import contextlib
import functools
import sys
import traceback
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from wtgym._errors import InputError, raise_if_interrupted
from wtgym._types import Ints32
from wtgym.adapters.agent import Adapter, Agent, declared_mode
from wtgym.adapters.briefing import Briefing
from wtgym.adapters.generators import borrowed, generators, states
from wtgym.adapters.wrapped import Wrapped
from wtgym.envs.control import Control, control_of, steps_a_period
from wtgym.evaluation.randomness import WatchedGenerator, borrowed_globals, seed_globals
from wtgym.model.scenario import Scenario
from wtgym.sim.simulator import Outcome, Simulator
from wtgym.sim.slot_simulator import SimulatorFor, simulator_for

_WASTED = (
    "it chose clients with no packet while others had one, which wastes those slots. Return scores, or "
    "choose among those that are waiting."
)


class Watcher(Protocol):
    """Looks at runs after each of `periods`. A run that is played again starts again from index 0."""

    @property
    def periods(self) -> Sequence[int]: ...

    def watch(
        self, agent: Any, runs: slice, index: int, sim: Simulator, out: Outcome, ranks: Ints32
    ) -> None: ...


def start(build: Callable[[], Any], scenario: Scenario, seed: int) -> Any:
    """A fresh agent that is ready for `scenario`."""
    with borrowed_globals():
        agent = _build(build, seed, seed)
        _reset(agent, scenario)
        return agent


def play(
    build: Callable[[], Any],
    scenario: Scenario,
    seeds: list[int],
    watcher: Watcher,
    singly: bool,
    backend: SimulatorFor = simulator_for,
) -> str:
    """Play a run for each seed, one by one if `singly` or if need be. Returns the agent's warning."""
    if not singly:
        # Dask's threads draw from Python's generator at any time, which says nothing about the agent.
        python = "distributed" not in sys.modules
        warning, shared = play_together(
            build, scenario, seeds, watcher, stop_if_shared=True, python=python, backend=backend
        )
        if not shared:
            return warning
    warnings = []
    with borrowed_globals():
        for run, seed in enumerate(seeds):
            agent = _build(build, seed, seed)
            with borrowed(_own_generators(agent), seed, 0):
                _reset(agent, scenario)
                seed_globals(seed)  # Again, since a reset that seeds would make every run draw alike.
                with borrowed(_own_generators(agent), seed, 1):
                    warnings.append(_play(agent, scenario, [seed], watcher, run, backend))
    return next(filter(None, warnings), "")


def play_together(
    build: Callable[[], Any],
    scenario: Scenario,
    seeds: list[int],
    watcher: Watcher,
    *,
    build_seed: int | None = None,
    stop_if_shared: bool = False,
    python: bool = False,
    backend: SimulatorFor = simulator_for,
) -> tuple[str, bool]:
    """Play the runs as one batch. Returns the agent's warning, and whether the runs shared a draw."""
    with borrowed_globals(), contextlib.ExitStack() as stack:
        agent = _build(build, seeds[0] if build_seed is None else build_seed, seeds[0])
        rng = vars(agent)["rng"] if isinstance(agent, Agent) else None

        def draws(call: Callable[[], Any]) -> tuple[Any, bool]:
            stack.enter_context(borrowed(own := _own_generators(agent)))
            before, result = states(own, python), call()
            return result, getattr(rng, "shared", False) or states(own, python) != before

        shared = draws(lambda: _reset(agent, scenario))[1] or (
            isinstance(agent, Wrapped) and not agent.deterministic
        )
        if stop_if_shared and shared:
            return "", True
        if isinstance(rng, WatchedGenerator):
            rng.shape = len(seeds), scenario.clients
        warning, drew = draws(lambda: _play(agent, scenario, seeds, watcher, 0, backend))
        return warning, shared or drew


def _build(build: Callable[[], Any], build_seed: int, seed: int) -> Any:
    seed_globals(build_seed + 1)
    agent = build()
    seed_globals(seed + 2)
    if isinstance(agent, Agent) and isinstance(vars(agent).get("rng"), np.random.Generator | None):
        vars(agent)["rng"] = WatchedGenerator(np.random.PCG64([seed, 1]))
    return agent


def _own_generators(agent: Any) -> list[Any]:
    """A `Wrapped` seeds its wrappers' itself."""
    return generators(agent.policy if isinstance(agent, Wrapped) else agent)


def _reset(agent: Any, scenario: Scenario) -> None:
    if isinstance(agent, Adapter | Wrapped):
        agent.reset(scenario)
        return
    mode = _control(agent).observation_mode
    shown = scenario if mode == "full" else Briefing(scenario, mode)
    if hasattr(agent, "reset"):
        agent.reset(shown)
    if _control(agent).observation_mode != mode:
        raise InputError(
            "it set its observation_mode in reset(). Set it before, as that decides what reset is given."
        )


def _control(agent: Any) -> Control:
    return control_of(getattr(agent, "decides", "period"), declared_mode(agent) or "full")


def _play(
    agent: Any, scenario: Scenario, seeds: list[int], watcher: Watcher, first: int, backend: SimulatorFor
) -> str:
    def watch(runs: slice, *seen: Any) -> None:
        watcher.watch(agent, slice(first + runs.start, first + runs.stop), *seen)

    wasted = False
    if isinstance(agent, Wrapped):
        agent._play(scenario, seeds, watcher.periods, watch, backend)
    else:
        wasted = _drive(
            agent, scenario, seeds, watcher.periods, functools.partial(watch, slice(0, len(seeds))), backend
        )
    own = agent.warning() if callable(getattr(agent, "warning", None)) else None
    return f"{own or ''} {_WASTED * wasted}".strip()


def _drive(
    agent: Any,
    scenario: Scenario,
    seeds: list[int],
    periods: Sequence[int],
    watch: Callable[..., None],
    backend: SimulatorFor,
) -> bool:
    """Returns whether the agent ever chose a client that had no packet, while another had one."""
    control, shape = _control(agent), (len(seeds), scenario.clients)
    mode: Any = getattr(agent, "action_mode", "scores")
    # By the action's axes: in a slot, a client may stand for scores.
    readers = {2: control.reader(mode, shape)}
    if control.decides == "slot":
        readers[1] = control.reader("client", shape)
    sim = backend(scenario, control.decides)(scenario, len(seeds))
    out, played, observer = sim.new_outcome(), 0, control.observer(control, sim)
    sim.reset(sim.all_lanes, map(np.random.default_rng, seeds), out)
    observer.restarted(sim.all_lanes)
    sim.keep_books()
    wasted = False
    for index, period in enumerate(periods):
        for _ in range((period - played) * steps_a_period(control.decides, scenario.slots)):
            view = control.view(observer.show(out), scenario.clients, scenario.slots)
            action = agent.act(view)
            reader = readers.get(np.ndim(action) if len(readers) > 1 else 2, readers[2])
            ranks = reader.ranks(action)
            if reader is not readers[2] and not wasted:
                wasted = bool(view.waiting[np.take_along_axis(view.waiting, ranks, 1)[:, 0] == 0].any())
            out = out._replace(observation=np.empty_like(out.observation))  # The agent may keep the last.
            sim.step(ranks, out, sim.all_lanes)
            observer.stepped(out)
        played = period
        watch(index, sim, out, ranks)
    return wasted


def describe(error: BaseException) -> str:
    """An agent's error in one line, with the place in the user's code that raised it."""
    raise_if_interrupted(error)
    libraries = ("/wtgym/adapters/", "/wtgym/evaluation/", "/wtgym/sim/", "/wtgym/envs/", "/site-packages/")
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not any(part in f.filename.replace("\\", "/") for part in libraries)]
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
