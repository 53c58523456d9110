"""The units of work in a sweep: a few runs of one agent, or the hindsight bounds of a few runs.

The scenario and the back end alone decide how runs are cut, so results do not depend on the workers.
"""

import contextlib
import functools
import platform
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wtgym._errors import Ns3Error
from wtgym._types import Floats, Ints, Ints32
from wtgym.evaluation.playing import describe, play
from wtgym.evaluation.probes import Probe
from wtgym.evaluation.results.service import add_sums, service_sums
from wtgym.model.scenario import Scenario
from wtgym.ns3.backend import Ns3
from wtgym.sim.simulator import Outcome, Simulator
from wtgym.sim.slot_simulator import SimulatorFor, simulator_for
from wtgym.theory.hindsight import hindsight_bound

Arrays: TypeAlias = dict[str, NDArray[Any]]
Tick: TypeAlias = Callable[[float], None]
"""Told what share of a chunk has been done since the last call."""

FRAMES = "frames_"
"""Begins the names of a packet simulator's counts in a chunk's result."""
_SIZES, _NS3_SIZES = (100, 500_000), (20, 4000)
"""The most runs in a chunk, and the most runs × (clients + slots)."""


def cut_runs(scenario: Scenario, runs: int, ns3: Ns3 | None = None) -> list[slice]:
    """The runs of each chunk."""
    lanes, cells = _NS3_SIZES if ns3 else _SIZES
    size = max(1, min(lanes, cells // (scenario.clients + scenario.slots)))
    return [slice(start, min(start + size, runs)) for start in range(0, runs, size)]


def backend_of(ns3: Ns3 | None) -> contextlib.AbstractContextManager[SimulatorFor]:
    """That one, or else the slot model."""
    return ns3.simulators() if ns3 else contextlib.nullcontext(simulator_for)


def checkpoints(horizon: int) -> Ints:
    """The periods after which utility is recorded: the first few, then evenly on a log and a linear scale."""
    periods = np.concatenate([np.geomspace(1, horizon, 30), np.linspace(0, horizon, 51)[1:]])
    return np.unique(np.maximum(np.rint(periods), 1).astype(np.int64))


@dataclass(frozen=True)
class BoundChunk:
    """The hindsight bounds of some runs."""

    scenario: Scenario
    seeds: NDArray[np.uint64]

    def run(self, tick: Tick) -> Arrays:
        """`bound` and `gap` (runs,), and `prices` and `ratios` (runs, clients)."""
        sim, bounds = simulator_for(self.scenario, "period")(self.scenario, lanes=1), []
        for seed in self.seeds.tolist():
            bounds.append(hindsight_bound(self.scenario, *sim.run_conditions(np.random.default_rng(seed))))
            tick(1 / len(self.seeds))
        return {
            "bound": np.array([b.bound for b in bounds]),
            "gap": np.array([b.gap for b in bounds]),
            "prices": np.array([b.luck_prices for b in bounds]),
            "ratios": np.array([b.delivery_ratios for b in bounds]),
        }


@dataclass(frozen=True)
class AgentChunk:
    """Some runs of one agent.

    Attributes:
        prices: what its luck is worth, (clients,) or (runs, clients).
        singly: whether its runs must be played one by one.
        probe: what it must do on a worker, to be the same agent there. Probes use the slot model.
        ns3: what plays its attempts, if not the slot model.
    """

    scenario: Scenario
    seeds: NDArray[np.uint64]
    prices: Floats
    build: Callable[[], Any]
    periods: Ints
    record_bids: bool
    singly: bool
    probe: Probe | None
    ns3: Ns3 | None = None

    def run(self, tick: Tick) -> Arrays:
        """`utility` and `luck` for each run; `ratios`, a `curve` over `periods` and `service_sums` for all.

        Or only `error`, if the agent raised.
        """
        try:
            if self.probe is not None and not self.probe.holds_here(self.build, self.scenario, self.singly):
                return self.failure(
                    f"on the worker {platform.node()} it plays differently, so it has other code or weights "
                    "there. Give every worker the same files and versions, and restart them."
                )
            scores, seeds = Scores(self, tick), self.seeds.tolist()
            with backend_of(self.ns3) as backend:
                return scores.arrays(play(self.build, self.scenario, seeds, scores, self.singly, backend))
        except Ns3Error:
            raise
        except (Exception, SystemExit) as error:
            return self.failure(describe(error))

    @staticmethod
    def failure(message: str) -> Arrays:
        """The result of a chunk whose agent failed."""
        return {"error": np.array(message)}


class Scores:
    """Watches a chunk's runs for their utility and luck."""

    def __init__(self, chunk: AgentChunk, tick: Tick) -> None:
        self.periods, self._chunk, self._tick = chunk.periods.tolist(), chunk, tick
        runs, clients = len(chunk.seeds), chunk.scenario.clients
        self._prices = np.broadcast_to(chunk.prices, (runs, clients))
        self.utility, self._luck = np.empty((2, len(self.periods), runs))
        self._ratios, self._bids = np.empty((runs, clients)), {}  # type: ignore[var-annotated]
        self._reached = np.zeros(runs)
        self._service: dict[int, Arrays] = {}
        self._frames: dict[int, Arrays] = {}

    def watch(self, agent: Any, runs: slice, index: int, sim: Simulator, out: Outcome, ranks: Ints32) -> None:
        """As for `playing.Watcher`."""
        period = self.periods[index]
        self.utility[index, runs], self._ratios[runs] = out.utility, out.delivery_ratios
        self._luck[index, runs] = (self._prices[runs] * sim.luck).sum(axis=1) / period
        if self._chunk.record_bids and runs.start == 0 and hasattr(agent, "bids"):
            self._bids[index] = np.broadcast_to(agent.bids, out.delivery_ratios.shape)[0].copy()
        if period == self.periods[-1]:
            self._service[runs.start] = service_sums(sim, period * self._chunk.scenario.slots)
            self._frames[runs.start] = sim.frame_counts()
        self._tick(float((period - self._reached[runs]).sum()) / self.periods[-1] / len(self._reached))
        self._reached[runs] = period

    def arrays(self, warning: str) -> Arrays:
        """The chunk's result."""
        return {
            "utility": self.utility[-1].copy(),
            "luck": self._luck[-1].copy(),
            "ratios": self._ratios.mean(axis=0),
            "curve": np.column_stack(
                [self.utility.mean(axis=1), self.utility.var(axis=1), self._luck.mean(axis=1)]
            ),
            "bids": np.array(list(self._bids.values())),
            "warning": np.array(warning),
            **functools.reduce(add_sums, self._service.values()),
            **{FRAMES + name: np.sum([f[name] for f in self._frames.values()]) for name in self._frames[0]},
        }
