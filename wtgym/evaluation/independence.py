"""Whether an agent's runs are independent when it plays them as one batch: tried over the whole horizon."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wtgym.adapters.agent import FunctionAgent
from wtgym.adapters.entrants import Entrant
from wtgym.adapters.objects.generators import states
from wtgym.adapters.runs import PeriodEnd, Runs
from wtgym.adapters.wrapped import Wrapped
from wtgym.evaluation.playing import Played, isolated, play, play_together

_MOST_KINDS, _FEWEST_COMPANIONS, _MOST_COMPANIONS, _MOST_CELLS = 8, 8, 30, 50_000
_BUILDS = 10
"""The copies that are tried of an agent whose constructor draws. It may then load weights over the draw."""


class Independence(NamedTuple):
    """What a trial showed of an agent, and so how it must be played.

    Attributes:
        one_by_one: whether its runs must be played one by one.
        repeats: whether the same seeds give the same runs.
        looks: how it looked at the channels while that was found, if it did.
    """

    one_by_one: bool = False
    repeats: bool = True
    looks: frozenset[str] = frozenset()


class _Totals:
    """Each client's slots and deliveries at the end of each run. A changed choice anywhere shows in them."""

    def __init__(self, runs: Runs) -> None:
        self.periods, self.seen = [runs.horizon], [b""] * len(runs)

    def watch(self, agent: object, end: PeriodEnd) -> None:
        for lane in end.lanes.tolist():
            totals = end.sim.slots_used[lane], end.sim.deliveries[lane]
            self.seen[end.first + lane] = np.array(totals).tobytes()


def try_independence(entrant: Entrant, runs: Runs) -> Independence:
    """A run in a small batch must go as it does alone, under another copy of the agent."""

    def together(some: Runs, build_seed: int = 0) -> tuple[Played, list[bytes]]:
        seeds, totals = (build_seed, 0), _Totals(some)
        played = play_together(
            entrant, some, totals, seeds=seeds, stop_if_shared=True, python=True, same_rows=True
        )
        return played, totals.seen

    companions = min(max(len(runs) // 2, _FEWEST_COMPANIONS), _MOST_COMPANIONS)
    trial, followed = _trial(runs, 1 if _plays_run_by_run(entrant) else companions)
    played, batched = together(trial)
    for _ in range(4):  # Another thread may happen to draw from Python's generator, but not every time.
        played = together(trial)[0] if played.needs_own_runs else played
    if not played.needs_own_runs:
        builds = range(1, 1 + (_BUILDS if _draws_when_built(entrant) else 1))
        # In a vector wrapper of two lanes, `x[0]` would be the first followed run's own.
        lanes = range(followed.start - played.wrapped, followed.stop)
        others = _without_companions(trial, lanes, played.drew)
        if all(together(other, b)[1][some] == batched[same] for same, other, some in others for b in builds):
            return Independence(looks=played.looks)
    replays = [_Totals(alone := trial[followed[0] : followed[0] + 1]) for _ in range(3)]
    looks = [play(entrant, alone, replay, one_by_one=True).looks for replay in replays]
    # What it keeps outside itself may all have been learned in the first batch, so that is played again too.
    repeats = len({replay.seen[0] for replay in replays}) == 1 and together(trial)[1] == batched
    return Independence(one_by_one=True, repeats=repeats, looks=looks[0])


def _trial(runs: Runs, companions: int) -> tuple[Runs, range]:
    """A small batch with each kind of network that the runs have, and the lanes to follow: one of each kind.

    They are not at its ends, which a slip such as `x[0]` or `x[-1]` would not affect.
    """
    kinds = {(n.report_channels, n.traffic is None, *map(type, n.conditions)): n for n in runs.networks[::-1]}
    chosen, rest = list(kinds.values())[:_MOST_KINDS], (runs.networks[1:] + runs.networks[:50] * 50)[:50]
    companions = min(companions, max(1, _MOST_CELLS // (runs.first.clients + runs.max_slots)))
    # With as many runs as clients, a slip in the axes can go unseen.
    networks = (
        *rest[:2],
        *chosen,
        *rest[2 : 2 + companions + (len(chosen) + 2 + companions == runs.first.clients)],
    )
    seeds = np.arange(len(networks), dtype=np.uint64)
    trial = replace(runs, networks=networks if runs.unseen else runs.networks, seeds=seeds)
    return trial, range(2, 2 + len(chosen))


def _without_companions(trial: Runs, lanes: range, draws: bool) -> Iterator[tuple[slice, Runs, slice]]:
    """Each of those lanes alone, and a few others without the rest; with their places before and after.

    Its draws from an agent's `rng` depend on its place, so then the lane gets other companions instead,
    and more of them.
    """
    for lane in lanes:
        alone = trial[lane : lane + 1]
        if draws:
            size = len(trial) + 1 + (len(trial) + 1 == trial.first.clients)
            seeds = np.arange(size, 2 * size, dtype=np.uint64)
            seeds[lane] = trial.seeds[lane]
            yield (
                slice(lane, lane + 1),
                replace(trial, networks=alone.networks * (size if trial.unseen else 1), seeds=seeds),
                slice(lane, lane + 1),
            )
        else:
            yield slice(lane, lane + 1), alone, slice(1)
    if len(trial) > 10:  # A test such as `x.any()` comes out otherwise among few runs than among many.
        few = slice(0, 4 + (trial.first.clients == 4)) if draws else slice(len(trial) - 3, None)
        yield few, trial[few], slice(None)


def _plays_run_by_run(entrant: Entrant) -> bool:
    """Whether a batch costs it as much as its runs would alone."""
    with isolated(entrant):
        player = entrant.build()
    return isinstance(player, Wrapped) or isinstance(player.policy, FunctionAgent)


def _draws_when_built(entrant: Entrant) -> bool:
    with isolated(entrant):
        before = states([], python=True)
        entrant.build()
        return states([], python=True) != before
