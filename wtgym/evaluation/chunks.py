"""The units of work in a sweep: a few runs of one agent, or the bounds of a few runs.

The scenario and the back end alone decide how runs are cut, so results do not depend on the workers.
"""

import contextlib
import functools
import platform
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wtgym._errors import Ns3Error, UnsupportedScenario
from wtgym._types import Floats, Ints
from wtgym.adapters.entrants import Entrant
from wtgym.adapters.runs import PeriodEnd, Runs
from wtgym.evaluation.playing import Played, describe, play
from wtgym.evaluation.probes import Probe
from wtgym.evaluation.results.service import add_sums, service_sums
from wtgym.model.scenario import Scenario
from wtgym.ns3.backend import Ns3
from wtgym.sim.slot_simulator import Backend, slot_model
from wtgym.task.control import Task
from wtgym.task.objectives import objective_of
from wtgym.task.objectives.objective import Bound, Conditions

Arrays: TypeAlias = dict[str, NDArray[Any]]
Tick: TypeAlias = Callable[[float], None]
"""Told what share of a chunk has been done since the last call."""

FRAMES = "frames_"
"""Begins the names of a packet simulator's counts in a chunk's result."""
_SIZES, _NS3_SIZES = (100, 500_000), (20, 4000)
"""The most runs in a chunk, and the most runs × (clients + slots)."""


def cut_runs(runs: Runs, ns3: Ns3 | None = None) -> list[slice]:
    """The runs of each chunk."""
    lanes, cells = _NS3_SIZES if ns3 else _SIZES
    size = max(1, min(lanes, cells // (runs.first.clients + runs.max_slots)))
    return [slice(start, min(start + size, len(runs))) for start in range(0, len(runs), size)]


def backend_of(ns3: Ns3 | None) -> contextlib.AbstractContextManager[Backend]:
    """That one, or else the slot model."""
    return ns3.simulators() if ns3 else contextlib.nullcontext(slot_model)


def checkpoints(horizon: int) -> Ints:
    """The periods after which utility is recorded: the first few, then evenly on a log and a linear scale."""
    periods = np.concatenate([np.geomspace(1, horizon, 30), np.linspace(0, horizon, 51)[1:]])
    return np.unique(np.maximum(np.rint(periods), 1).astype(np.int64))


def conditions_of(network: Scenario, seeds: Iterable[int]) -> Iterator[Conditions]:
    """Those that the runs with these seeds meet, whatever an agent does."""
    sim = slot_model(network, 1, Task(), network.max_slots)
    return (sim.run_conditions(np.random.default_rng(seed)) for seed in seeds)


def as_arrays(bounds: list[Bound]) -> Arrays:
    """Each field of a `Bound`, with a row for each."""
    return {
        name: np.array(column) for name, column in zip(Bound._fields, zip(*bounds, strict=True), strict=True)
    }


@dataclass(frozen=True)
class BoundChunk:
    """The bounds of some runs, each from its own network or its own conditions."""

    runs: Runs

    def run(self, tick: Tick) -> Arrays:
        """Each run's `Bound`."""
        bounds = []
        for network, seed in zip(self.runs.each, self.runs.seeds.tolist(), strict=True):
            if network.conditions:
                bounds.append(objective_of(network).run_bound(network, *conditions_of(network, [seed])))
            else:
                bounds.append(objective_of(network).bound(network))
            tick(1 / len(self.runs))
        return as_arrays(bounds)


@dataclass(frozen=True)
class AgentChunk:
    """Some runs of one agent.

    Attributes:
        prices: what its luck is worth, (clients,) or (runs, clients).
        one_by_one: whether its runs must be played one by one.
        probe: what it must do on a worker, to be the same agent there. Probes use the slot model.
        ns3: what plays its attempts, if not the slot model.
    """

    runs: Runs
    prices: Floats
    entrant: Entrant
    periods: Ints
    record_bids: bool
    one_by_one: bool
    probe: Probe | None
    ns3: Ns3 | None = None

    def run(self, tick: Tick) -> Arrays:
        """`utility`, `luck` and `shortfall` for each run; `ratios`, a `curve` and `service_sums` for all.

        Or only an `error`, if the agent raised; with `unsupported`, if it refused a network.
        """
        try:
            if self.probe is not None and not self.probe.holds_here(self.entrant, self.one_by_one):
                return self.failure(
                    f"on the worker {platform.node()} it plays differently, so it has other code or weights "
                    "there. Give every worker the same files and versions, and restart them."
                )
            scores = Scores(self, tick)
            with backend_of(self.ns3) as backend:
                return scores.arrays(play(self.entrant, self.runs, scores, self.one_by_one, backend))
        except Ns3Error:
            raise
        except UnsupportedScenario as error:
            return self.failure(describe(error)) | {"unsupported": np.array(str(error))}
        except (Exception, SystemExit) as error:
            return self.failure(describe(error))

    @staticmethod
    def failure(message: str) -> Arrays:
        """The result of a chunk whose agent failed."""
        return {"error": np.array(message)}


class Scores:
    """Watches a chunk's runs for their utility and luck. A run that ends early keeps its last values."""

    def __init__(self, chunk: AgentChunk, tick: Tick) -> None:
        self.periods, self._chunk, self._tick = chunk.periods.tolist(), chunk, tick
        runs, clients = len(chunk.runs), chunk.runs.first.clients
        self._prices = np.broadcast_to(chunk.prices, (runs, clients))
        self.utility, self._luck = np.empty((2, len(self.periods), runs))
        self._ratios, self._bids = np.empty((runs, clients)), {}  # type: ignore[var-annotated]
        self._reached = np.zeros(runs)
        self._service: dict[int, Arrays] = {}
        self._frames: dict[int, Arrays] = {}

    def watch(self, agent: object, end: PeriodEnd) -> None:
        """As for `Watcher`."""
        sim, out, lanes, runs = end.sim, end.sim.outcome, end.lanes, end.runs
        times = slice(end.index, None if end.last else end.index + 1)
        self.utility[times, runs], self._ratios[runs] = out.utility[lanes], out.delivery_ratios[lanes]
        self._luck[times, runs] = (self._prices[runs] * sim.luck[lanes]).sum(axis=1) / sim.period[lanes]
        if self._chunk.record_bids and runs[0] == 0 and hasattr(agent, "bids"):
            bids = np.broadcast_to(agent.bids, out.delivery_ratios.shape)[0].copy()
            self._bids |= dict.fromkeys(range(len(self.periods))[times], bids)
        if end.closing:
            self._service[end.first], self._frames[end.first] = service_sums(sim), sim.frame_counts()
        reached = self.periods[-1 if end.last else end.index] / self.periods[-1]
        self._tick(float((reached - self._reached[runs]).sum()) / len(self._reached))
        self._reached[runs] = reached

    def arrays(self, played: Played) -> Arrays:
        """The chunk's result."""
        targets = [np.zeros(n.clients) if n.target is None else n.target for n in self._chunk.runs.networks]
        short, asking = np.maximum(np.array(targets) - self._ratios, 0), np.count_nonzero(targets, axis=1)
        return {
            "utility": self.utility[-1].copy(),
            "luck": self._luck[-1].copy(),
            "shortfall": short.sum(axis=1),
            "client_shortfalls": short.mean(axis=0),
            "missing": np.count_nonzero(short > 1e-12, axis=1) / np.maximum(asking, 1),
            "ratios": self._ratios.mean(axis=0),
            "curve": np.column_stack(
                [self.utility.mean(axis=1), self.utility.var(axis=1), self._luck.mean(axis=1)]
            ),
            "bids": np.array(list(self._bids.values())),
            "warning": np.array(played.warning),
            "looks": np.array(sorted(played.looks), np.str_),
            **functools.reduce(add_sums, self._service.values()),
            **{FRAMES + name: np.sum([f[name] for f in self._frames.values()]) for name in self._frames[0]},
        }
