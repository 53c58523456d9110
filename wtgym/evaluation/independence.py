"""Whether an agent's runs are independent when it plays them as one batch: tried over the whole horizon."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wtgym.adapters.generators import states
from wtgym.adapters.runs import Moment, Runs
from wtgym.evaluation.playing import play, play_together
from wtgym.evaluation.randomness import borrowed_globals

_LANE = 2
"""The run that is followed. A slip such as `x[0]` or `x[-1]` would not affect the first, or the last."""
_BUILDS = 10
"""The copies that are tried of an agent whose constructor draws. It may then load weights over the draw."""


class Manner(NamedTuple):
    """How an agent must be played.

    Attributes:
        singly: whether its runs must be played one by one.
        repeats: whether the same seeds give the same runs.
        looks: how it looked at the channels while that was found, if it did.
    """

    singly: bool = False
    repeats: bool = True
    looks: frozenset[str] = frozenset()


class _Totals:
    """Each client's slots and deliveries at the end of one run. A changed choice anywhere shows in them."""

    def __init__(self, runs: Runs, lane: int) -> None:
        self.periods, self._lane, self.seen = [runs.horizon], lane, b""

    def watch(self, agent: Any, moment: Moment) -> None:
        if self._lane in moment.runs:
            sim, lane = moment.sim, self._lane - moment.first
            self.seen = sim.slots_used[lane].tobytes() + sim.deliveries[lane].tobytes()


def manner_of(build: Callable[[], Any], runs: Runs) -> Manner:
    """One run in a small batch must go as it does alone, under another copy of the agent."""
    size = 4 + (runs.first.clients == 4)  # With as many runs as clients, a slip in the axes can go unseen.
    networks = (runs.networks[:size] * size)[: size if runs.unseen else 1]
    trial = dataclasses.replace(runs, networks=networks, seeds=np.arange(size, dtype=np.uint64))
    alone = trial[_LANE : _LANE + 1]
    batched = _Totals(trial, _LANE)
    for _ in range(5):  # Another thread may happen to draw from Python's generator, but not every time.
        if not (played := play_together(build, trial, batched, stop_if_shared=True, python=True)).apart:
            break
    if not played.apart:
        # Draws from its `rng` depend on the batch's size, so then the run gets other companions instead.
        others = trial.seeds + np.uint64(size) * ~np.isin(trial.seeds, (0, _LANE))
        second = (dataclasses.replace(trial, seeds=others), _LANE) if played.drew else (alone, 0)
        for build_seed in range(1, 1 + (_BUILDS if _draws_when_built(build) else 1)):
            play_together(build, second[0], again := _Totals(*second), build_seed=build_seed)
            if again.seen != batched.seen:
                break
        else:
            return Manner(looks=played.looks)
    replays = [_Totals(alone, 0) for _ in range(3)]
    looks = [play(build, alone, replay, singly=True).looks for replay in replays]
    return Manner(singly=True, repeats=len({replay.seen for replay in replays}) == 1, looks=looks[0])


def _draws_when_built(build: Callable[[], Any]) -> bool:
    with borrowed_globals():
        before = states([], python=True)
        build()
        return states([], python=True) != before
