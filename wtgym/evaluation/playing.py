"""Playing an agent on some runs, so that they are independent of each other.

Runs are played as one batch where that changes nothing. If they would share a random draw, their mean would
vary more than their spread shows, so then each is played alone, by its own copy of the agent. So is each of
an agent that asks for something in which their networks differ.
"""

import contextlib
import sys
import traceback
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from wtgym._errors import raise_if_interrupted
from wtgym.adapters.agent import Agent, PolicyAgent
from wtgym.adapters.entrants import Entrant
from wtgym.adapters.objects.copies import deep_copy
from wtgym.adapters.objects.generators import generators, restoring, states
from wtgym.adapters.objects.holdings import note_held_channels, state_digest
from wtgym.adapters.player import Player
from wtgym.adapters.runs import Runs, Watcher
from wtgym.adapters.wrapped import Wrapped
from wtgym.evaluation.randomness import WatchedGenerator, restoring_globals, seed_globals
from wtgym.model.disclosure import ChannelAccess, DiffersByRun
from wtgym.sim.slot_simulator import Backend, slot_model

_T = TypeVar("_T")
_WASTED = (
    "it chose clients with no packet while others had one, which wastes those slots. Return scores, or "
    "choose among those that are waiting. If it was trained with a custom action mask, note that an SB3 zip "
    "does not store it."
)
_UNRESET = (
    "it has a reset() that changes its state, but scoring does not call that, so every run starts from its "
    "present memory. Call reset() yourself first, or write it as a wtgym.Agent."
)


class Played(NamedTuple):
    """What playing showed of an agent.

    Attributes:
        looks: how it looked at the channels, if it did.
        needs_own_runs: whether the runs cannot be played as one batch, so that what was watched does not
            count.
        drew: whether it drew from its `rng`.
        wrapped: whether it played through wrappers.
    """

    warning: str = ""
    looks: frozenset[str] = frozenset()
    needs_own_runs: bool = False
    drew: bool = False
    wrapped: bool = False


def start(entrant: Entrant, runs: Runs) -> tuple[Player, frozenset[str]]:
    """A fresh player that is ready for the first run, and how it has looked at the channels so far."""
    with isolated(entrant):
        player = _build(entrant, seed := int(runs.seeds[0]), seed)
        access = _prepare(player, runs[:1])
        note_held_channels(player.policy, runs.first, access)
        return player, frozenset(access.looks)


def play(
    entrant: Entrant, runs: Runs, watcher: Watcher, one_by_one: bool, backend: Backend = slot_model
) -> Played:
    """Play the runs as one batch; or each alone, if `one_by_one` or if need be."""
    if not one_by_one:
        # Dask's threads draw from Python's generator at any time, which says nothing about the agent.
        python = "distributed" not in sys.modules
        played = play_together(entrant, runs, watcher, stop_if_shared=True, python=python, backend=backend)
        if not played.needs_own_runs:
            return played
    warning, looks = "", frozenset[str]()
    with isolated(entrant):
        for run, seed in enumerate(runs.seeds.tolist()):
            player, alone = _build(entrant, seed, seed), runs[run : run + 1]
            with restoring(generators(player.policy), seed, 0):
                access = _prepare(player, alone)
                seed_globals(seed)  # Again, since a reset that seeds would make every run draw alike.
                with restoring(generators(player.policy), seed, 1):
                    own = _play(player, alone, access, watcher, run, backend)
            warning, looks = warning or own, looks | access.looks
    return Played(warning, looks)


def play_together(
    entrant: Entrant,
    runs: Runs,
    watcher: Watcher,
    *,
    seeds: tuple[int, int] | None = None,
    stop_if_shared: bool = False,
    python: bool = False,
    same_rows: bool = False,
    backend: Backend = slot_model,
) -> Played:
    """Play the runs as one batch, and see whether they share a draw.

    `seeds` are for the agent's own draws, as it is built and afterwards. By default both are the first run's.
    With `python`, a draw from Python's own generator counts. With `same_rows`, a run's draws from the agent's
    `rng` do not depend on how many runs follow it.
    """
    if len({network.paper_traffic for network in runs.networks}) > 1:  # They need different simulators.
        return Played(needs_own_runs=True)
    with isolated(entrant), contextlib.ExitStack() as stack, contextlib.suppress(DiffersByRun):
        player = _build(entrant, *seeds or [int(runs.seeds[0])] * 2)
        rng = vars(player.policy)["rng"] if _is_agent(player) else None

        def draws(call: Callable[[], _T]) -> tuple[_T, bool]:
            stack.enter_context(restoring(own := generators(player.policy)))
            before, result = states(own, python), call()
            return result, getattr(rng, "shared", False) or states(own, python) != before

        access, shared = draws(lambda: _prepare(player, runs))
        shared |= player.plays_one_by_one
        if not (stop_if_shared and shared):
            if isinstance(rng, WatchedGenerator):
                rng.shape, rng.same_rows = (len(runs), runs.first.clients), same_rows
            warning, late = draws(lambda: _play(player, runs, access, watcher, 0, backend))
            drew, wrapped = getattr(rng, "used", False), isinstance(player, Wrapped)
            return Played(warning, frozenset(access.looks), shared or late, drew, wrapped)
    return Played(needs_own_runs=True)


@contextlib.contextmanager
def isolated(entrant: Entrant) -> Iterator[None]:
    """Within this, global generators are restored afterwards, and an agent file has its own imports."""
    with restoring_globals(), entrant.isolated():
        yield


def _is_agent(player: Player) -> bool:
    return isinstance(player.policy, Agent) and not isinstance(player, Wrapped)


def _build(entrant: Entrant, build_seed: int, seed: int) -> Player:
    seed_globals(build_seed + 1)
    player = entrant.build()
    seed_globals(seed + 2)
    if _is_agent(player) and isinstance(vars(player.policy).get("rng"), np.random.Generator | None):
        vars(player.policy)["rng"] = WatchedGenerator(np.random.PCG64([seed, 1]))
    return player


def _prepare(player: Player, runs: Runs) -> ChannelAccess:
    access = ChannelAccess(withheld=runs.unseen and not player.declared().lists_channels)
    policy = player.policy.policy if isinstance(player.policy, PolicyAgent) else player.policy
    if (policy is not player.policy or isinstance(player, Wrapped)) and _remembers_training(policy):
        access.warnings.add(_UNRESET)
    player.prepare(runs, access)
    return access


def _remembers_training(policy: object) -> bool:
    """Whether a copy of the policy, or of its module, is changed by its own `reset()`."""
    if not callable(getattr(part := getattr(policy, "module", policy), "reset", None)):
        return False
    with contextlib.suppress(Exception), restoring_globals():
        before = state_digest(part := deep_copy(part), numbers=True)
        part.reset()  # type: ignore[attr-defined]
        return state_digest(part, numbers=True) != before
    return False


def _play(
    player: Player, runs: Runs, access: ChannelAccess, watcher: Watcher, first: int, backend: Backend
) -> str:
    wasted = player.play(runs, access, watcher, first, backend)
    access.raise_if_refused()
    return " ".join(filter(None, [player.warning(), *sorted(access.warnings), _WASTED if wasted else ""]))


def describe(error: BaseException) -> str:
    """An agent's error in one line, with the place in the user's code that raised it."""
    raise_if_interrupted(error)
    layers = ("adapters", "envs", "evaluation", "files", "forecasting", "model", "sim", "task", "theory")
    libraries = ("/site-packages/", *(f"/wtgym/{layer}/" for layer in layers))
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not any(part in f.filename.replace("\\", "/") for part in libraries)]
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
