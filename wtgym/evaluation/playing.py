"""Playing an agent on some seeds, so that its runs are independent of each other.

Runs are played as one batch where that changes nothing. If they would share a random draw, their mean would
vary more than their spread shows, so then each is played alone, by its own copy of the agent.
"""

import functools
import traceback
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from wtgym._errors import raise_if_interrupted
from wtgym._types import Ints32
from wtgym.adapters.agent import Agent, PredictAgent
from wtgym.adapters.copies import reseed
from wtgym.adapters.wrapped import Wrapped
from wtgym.envs.observation import ObservationView
from wtgym.evaluation.randomness import WatchedGenerator, borrowed_globals, seed_globals, states
from wtgym.model.scenario import Scenario
from wtgym.sim.actions import ActionReader
from wtgym.sim.simulator import Outcome, Simulator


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
    build: Callable[[], Any], scenario: Scenario, seeds: list[int], watcher: Watcher, singly: bool
) -> str:
    """Play a run for each seed, one by one if `singly` or if need be. Returns the agent's warning."""
    if not singly:
        warning, shared = play_together(build, scenario, seeds, watcher, stop_if_shared=True)
        if not shared:
            return warning
    warnings = []
    with borrowed_globals():
        for run, seed in enumerate(seeds):
            agent = _build(build, seed, seed)
            reseed(_holder(agent), seed)
            _reset(agent, scenario)
            warnings.append(_play(agent, scenario, [seed], watcher, run))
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
) -> tuple[str, bool]:
    """Play the runs as one batch. Returns the agent's warning, and whether the runs shared a draw."""
    with borrowed_globals():
        agent = _build(build, seeds[0] if build_seed is None else build_seed, seeds[0])
        rng, before = vars(agent)["rng"] if isinstance(agent, Agent) else None, states(_holder(agent), python)

        def shared() -> bool:
            drew = (rng is not None and rng.shared) or states(_holder(agent), python) != before
            return drew or (isinstance(agent, Wrapped) and not agent.deterministic)

        _reset(agent, scenario)
        if stop_if_shared and shared():
            return "", True
        if rng is not None:
            rng.shape = len(seeds), scenario.clients
        return _play(agent, scenario, seeds, watcher, 0), shared()


def _build(build: Callable[[], Any], build_seed: int, seed: int) -> Any:
    seed_globals(build_seed + 1)
    agent = build()
    seed_globals(seed)
    if isinstance(agent, Agent):
        vars(agent)["rng"] = WatchedGenerator(np.random.PCG64([seed, 1]))
    return agent


def _holder(agent: Any) -> Any:
    """The object whose attributes may be the agent's own generators."""
    return agent.policy if isinstance(agent, Wrapped | PredictAgent) else agent


def _reset(agent: Any, scenario: Scenario) -> None:
    if hasattr(agent, "reset"):
        agent.reset(scenario)


def _play(agent: Any, scenario: Scenario, seeds: list[int], watcher: Watcher, first: int) -> str:
    def watch(runs: slice, *seen: Any) -> None:
        watcher.watch(agent, slice(first + runs.start, first + runs.stop), *seen)

    if isinstance(agent, Wrapped):
        agent._play(scenario, seeds, watcher.periods, watch)
    else:
        _drive(agent, scenario, seeds, watcher.periods, functools.partial(watch, slice(0, len(seeds))))
    return str((agent.warning() if callable(getattr(agent, "warning", None)) else None) or "")


def _drive(
    agent: Any, scenario: Scenario, seeds: list[int], periods: Sequence[int], watch: Callable[..., None]
) -> None:
    actions = ActionReader(getattr(agent, "action_mode", "scores"), (len(seeds), scenario.clients))
    sim = Simulator(scenario, len(seeds))
    out, played = sim.new_outcome(), 0
    sim.reset(sim.all_lanes, map(np.random.default_rng, seeds), out)
    for index, period in enumerate(periods):
        for _ in range(period - played):
            ranks = actions.ranks(agent.act(ObservationView(out.observation, scenario.clients)))
            out = out._replace(observation=np.empty_like(out.observation))  # The agent may keep the last.
            sim.step(ranks, out, sim.all_lanes)
        played = period
        watch(index, sim, out, actions.last)


def describe(error: BaseException) -> str:
    """An agent's error in one line, with the place in the user's code that raised it."""
    raise_if_interrupted(error)
    libraries = ("/wtgym/adapters/", "/wtgym/evaluation/", "/wtgym/sim/", "/wtgym/envs/", "/site-packages/")
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not any(part in f.filename.replace("\\", "/") for part in libraries)]
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
