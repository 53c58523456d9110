"""The units of work in a sweep: a few runs of one agent, or the bounds of a few runs.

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

from wtgym._errors import Ns3Error, UnsupportedScenario
from wtgym._types import Floats, Ints
from wtgym.adapters.runs import Moment, Runs
from wtgym.evaluation.playing import Played, describe, play
from wtgym.evaluation.probes import Probe
from wtgym.evaluation.results.service import add_sums, service_sums
from wtgym.model.scenario import Scenario
from wtgym.ns3.backend import Ns3
from wtgym.sim.slot_simulator import SimulatorFor, simulator_for
from wtgym.theory.hindsight import hindsight_bound
from wtgym.theory.luck import luck_prices
from wtgym.theory.system import solve, starving_pays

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


def backend_of(ns3: Ns3 | None) -> contextlib.AbstractContextManager[SimulatorFor]:
    """That one, or else the slot model."""
    return ns3.simulators() if ns3 else contextlib.nullcontext(simulator_for)


def checkpoints(horizon: int) -> Ints:
    """The periods after which utility is recorded: the first few, then evenly on a log and a linear scale."""
    periods = np.concatenate([np.geomspace(1, horizon, 30), np.linspace(0, horizon, 51)[1:]])
    return np.unique(np.maximum(np.rint(periods), 1).astype(np.int64))


def fixed_bound(scenario: Scenario) -> dict[str, Any]:
    """What `BoundChunk` finds for one network whose conditions never change."""
    best = solve(scenario)
    return {
        "bound": best.utility,
        "gap": best.gap,
        "prices": luck_prices(scenario, best.prices),
        "ratios": best.delivery_ratios,
        "relaxed": best.bound == "relaxed",
        "passable": starving_pays(scenario, best),
    }


@dataclass(frozen=True)
class BoundChunk:
    """The bounds of some runs, each from its own network or its own conditions."""

    runs: Runs

    def run(self, tick: Tick) -> Arrays:
        """For each run: `bound`, `gap`, `prices`, `ratios`, and whether it is `relaxed` or `passable`."""
        bounds = []
        for network, seed in zip(self.runs.each, self.runs.seeds.tolist(), strict=True):
            bounds.append(self._in_hindsight(network, seed) if network.conditions else fixed_bound(network))
            tick(1 / len(self.runs))
        return {name: np.array([bound[name] for bound in bounds]) for name in bounds[0]}

    @staticmethod
    def _in_hindsight(network: Scenario, seed: int) -> dict[str, Any]:
        sim = simulator_for(network, "period")(network, lanes=1)
        best = hindsight_bound(network, *sim.run_conditions(np.random.default_rng(seed)))
        return {
            "bound": best.bound,
            "gap": best.gap,
            "prices": best.luck_prices,
            "ratios": best.delivery_ratios,
            "relaxed": not network.paper_traffic,
            "passable": False,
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

    runs: Runs
    prices: Floats
    build: Callable[[], Any]
    periods: Ints
    record_bids: bool
    singly: bool
    probe: Probe | None
    ns3: Ns3 | None = None

    def run(self, tick: Tick) -> Arrays:
        """`utility`, `luck` and `shortfall` for each run; `ratios`, a `curve` and `service_sums` for all.

        Or only an `error`, if the agent raised; with `unsupported`, if it refused a network.
        """
        try:
            if self.probe is not None and not self.probe.holds_here(self.build, self.singly):
                return self.failure(
                    f"on the worker {platform.node()} it plays differently, so it has other code or weights "
                    "there. Give every worker the same files and versions, and restart them."
                )
            scores = Scores(self, tick)
            with backend_of(self.ns3) as backend:
                return scores.arrays(play(self.build, self.runs, scores, self.singly, backend))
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

    def watch(self, agent: Any, moment: Moment) -> None:
        """As for `Watcher`."""
        sim, out, lanes, runs = moment.sim, moment.out, moment.lanes, moment.runs
        times = slice(moment.index, None if moment.last else moment.index + 1)
        self.utility[times, runs], self._ratios[runs] = out.utility[lanes], out.delivery_ratios[lanes]
        self._luck[times, runs] = (self._prices[runs] * sim.luck[lanes]).sum(axis=1) / sim.period[lanes]
        if self._chunk.record_bids and runs[0] == 0 and hasattr(agent, "bids"):
            bids = np.broadcast_to(agent.bids, out.delivery_ratios.shape)[0].copy()
            self._bids |= dict.fromkeys(range(len(self.periods))[times], bids)
        if moment.closing:
            self._service[moment.first], self._frames[moment.first] = service_sums(sim), sim.frame_counts()
        reached = self.periods[-1 if moment.last else moment.index] / self.periods[-1]
        self._tick(float((reached - self._reached[runs]).sum()) / len(self._reached))
        self._reached[runs] = reached

    def arrays(self, played: Played) -> Arrays:
        """The chunk's result."""
        targets = [np.zeros(n.clients) if n.target is None else n.target for n in self._chunk.runs.networks]
        return {
            "utility": self.utility[-1].copy(),
            "luck": self._luck[-1].copy(),
            "shortfall": np.maximum(np.array(targets) - self._ratios, 0).sum(axis=1),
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
