"""Playing an agent on some runs, so that they are independent of each other.

Runs are played as one batch where that changes nothing. If they would share a random draw, their mean would
vary more than their spread shows, so then each is played alone, by its own copy of the agent. So is each of
an agent that asks for something in which their networks differ.
"""

import contextlib
import sys
import traceback
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from wtgym._errors import InputError, raise_if_interrupted
from wtgym.adapters.agent import Adapter, Agent
from wtgym.adapters.briefing import Briefing
from wtgym.adapters.builders import is_shipped_class
from wtgym.adapters.copies import deep_copy
from wtgym.adapters.generators import borrowed, generators, states
from wtgym.adapters.holdings import note_held_channels, state_digest
from wtgym.adapters.other_envs import watching_other_envs
from wtgym.adapters.runs import Runs, Watcher
from wtgym.adapters.wrapped import Wrapped
from wtgym.evaluation.randomness import WatchedGenerator, borrowed_globals, seed_globals
from wtgym.evaluation.results.groups import lists_channels
from wtgym.evaluation.stepping import control_for, step_runs
from wtgym.model.disclosure import Access, DiffersByRun, ShownScenario
from wtgym.sim.slot_simulator import SimulatorFor, simulator_for

_WASTED = (
    "it chose clients with no packet while others had one, which wastes those slots. Return scores, or "
    "choose among those that are waiting. A zip does not hold a mask of your own."
)
_UNRESET = (
    "it has a reset() that changes it, which scoring does not call, so every run starts from its present "
    "memory. Call that first, or write it as a wtgym.Agent."
)


class Played(NamedTuple):
    """What playing showed of an agent.

    Attributes:
        looks: how it looked at the channels, if it did.
        apart: whether the runs cannot be played as one batch, so that what was watched does not count.
        drew: whether it drew from its `rng`.
        wrapped: whether it played through wrappers.
    """

    warning: str = ""
    looks: frozenset[str] = frozenset()
    apart: bool = False
    drew: bool = False
    wrapped: bool = False


def start(build: Callable[[], Any], runs: Runs) -> tuple[Any, frozenset[str]]:
    """A fresh agent that is ready for the first run, and how it has looked at the channels so far."""
    with surroundings(build):
        agent = _build(build, seed := int(runs.seeds[0]), seed)
        _reset(agent, runs[:1], access := _access(agent, runs))
        note_held_channels(agent.policy if isinstance(agent, Wrapped) else agent, runs.first, access)
        return agent, frozenset(access.looks)


def play(
    build: Callable[[], Any],
    runs: Runs,
    watcher: Watcher,
    singly: bool,
    backend: SimulatorFor = simulator_for,
) -> Played:
    """Play the runs, one by one if `singly` or if need be."""
    if not singly:
        # Dask's threads draw from Python's generator at any time, which says nothing about the agent.
        python = "distributed" not in sys.modules
        played = play_together(build, runs, watcher, stop_if_shared=True, python=python, backend=backend)
        if not played.apart:
            return played
    warning, looks = "", frozenset[str]()
    with surroundings(build):
        for run, seed in enumerate(runs.seeds.tolist()):
            agent, alone = _build(build, seed, seed), runs[run : run + 1]
            with borrowed(_own_generators(agent), seed, 0):
                _reset(agent, alone, access := _access(agent, runs))
                seed_globals(seed)  # Again, since a reset that seeds would make every run draw alike.
                with borrowed(_own_generators(agent), seed, 1):
                    own = _play(agent, alone, access, watcher, run, backend)
            warning, looks = warning or own, looks | access.looks
    return Played(warning, looks)


def play_together(
    build: Callable[[], Any],
    runs: Runs,
    watcher: Watcher,
    *,
    seeds: tuple[int, int] | None = None,
    stop_if_shared: bool = False,
    python: bool = False,
    same_rows: bool = False,
    backend: SimulatorFor = simulator_for,
) -> Played:
    """Play the runs as one batch, and see whether they share a draw.

    `seeds` are for the agent's own draws, as it is built and afterwards. By default both are the first run's.
    With `same_rows`, a run's draws from the agent's `rng` do not depend on how many runs follow it.
    """
    if len({network.paper_traffic for network in runs.networks}) > 1:  # They need different simulators.
        return Played(apart=True)
    with surroundings(build), contextlib.ExitStack() as stack, contextlib.suppress(DiffersByRun):
        agent = _build(build, *seeds or [int(runs.seeds[0])] * 2)
        rng, access = vars(agent)["rng"] if isinstance(agent, Agent) else None, _access(agent, runs)

        def draws(call: Callable[[], Any]) -> tuple[Any, bool]:
            stack.enter_context(borrowed(own := _own_generators(agent)))
            before, result = states(own, python), call()
            return result, getattr(rng, "shared", False) or states(own, python) != before

        shared = draws(lambda: _reset(agent, runs, access))[1] or (
            isinstance(agent, Wrapped) and agent._plays_singly
        )
        if not (stop_if_shared and shared):
            if isinstance(rng, WatchedGenerator):
                rng.shape, rng.same_rows = (len(runs), runs.first.clients), same_rows
            warning, late = draws(lambda: _play(agent, runs, access, watcher, 0, backend))
            drew, wrapped = getattr(rng, "used", False), isinstance(agent, Wrapped)
            return Played(warning, frozenset(access.looks), shared or late, drew, wrapped)
    return Played(apart=True)


@contextlib.contextmanager
def surroundings(build: Callable[[], Any]) -> Iterator[None]:
    """What an agent is built and played within: borrowed global generators, and its file's own imports."""
    with borrowed_globals(), getattr(build, "surroundings", contextlib.nullcontext)():
        yield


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


def _access(agent: Any, runs: Runs) -> Access:
    return Access(withheld=runs.unseen and not lists_channels(str(getattr(agent, "told", ""))))


def _remembers_training(policy: Any) -> bool:
    """Whether a copy of the policy, or of its module, is changed by its own `reset()`."""
    if not callable(getattr(part := getattr(policy, "module", policy), "reset", None)):
        return False
    with contextlib.suppress(Exception), borrowed_globals():
        before = state_digest(part := deep_copy(part), numbers=True)
        part.reset()
        return state_digest(part, numbers=True) != before
    return False


def _reset(agent: Any, runs: Runs, access: Access) -> None:
    if isinstance(agent, Wrapped | Adapter) and _remembers_training(agent.policy):
        access.doubts.add(_UNRESET)
    if isinstance(agent, Wrapped):
        agent._fit(runs, access)
        return
    shown: Any = ShownScenario(runs.networks, runs.max_slots, access, is_shipped_class(agent))
    if isinstance(agent, Adapter):
        agent.reset(shown)
        for network in runs.networks:
            control_for(agent).observer.check(network)
        return
    mode = control_for(agent).observation_mode
    shown = shown if mode == "full" else Briefing(shown, mode)
    if hasattr(agent, "reset"):
        with watching_other_envs(agent, runs, access):
            agent.reset(shown)
    if control_for(agent).observation_mode != mode:
        raise InputError(
            "it set its observation_mode in reset(). Set it before, as that decides what reset is given."
        )


def _play(agent: Any, runs: Runs, access: Access, watcher: Watcher, first: int, backend: SimulatorFor) -> str:
    if isinstance(agent, Wrapped):
        wasted = agent._play(runs, access, watcher, first, backend)
    else:
        with watching_other_envs(agent, runs, access):
            wasted = step_runs(agent, runs, watcher, first, backend)
    access.raise_if_refused()
    own = agent.warning() if callable(getattr(agent, "warning", None)) else None
    return " ".join(filter(None, [own, *sorted(access.doubts), _WASTED * wasted]))


def describe(error: BaseException) -> str:
    """An agent's error in one line, with the place in the user's code that raised it."""
    raise_if_interrupted(error)
    layers = ("adapters", "envs", "evaluation", "forecasting", "model", "sim", "theory")
    libraries = ("/site-packages/", *(f"/wtgym/{layer}/" for layer in layers))
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not any(part in f.filename.replace("\\", "/") for part in libraries)]
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
