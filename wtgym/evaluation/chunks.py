"""The units of work in a sweep: a few runs of one agent, or the hindsight bounds of a few runs.

How runs are cut into chunks depends on the scenario alone, so results do not depend on the workers.
"""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wtgym._types import Floats, Ints
from wtgym.envs.observation import ObservationView
from wtgym.evaluation.agent import Agent
from wtgym.model.scenario import Scenario
from wtgym.sim.actions import ActionReader
from wtgym.sim.simulator import Simulator
from wtgym.theory.hindsight import hindsight_bound

Arrays: TypeAlias = dict[str, NDArray[Any]]
Tick: TypeAlias = Callable[[float], None]
"""Told what share of a chunk has been done since the last call."""

_LANES = 100
_CELLS = 500_000


def cut_runs(scenario: Scenario, runs: int) -> list[slice]:
    """The runs of each chunk."""
    size = max(1, min(_LANES, _CELLS // (scenario.clients + scenario.slots)))
    return [slice(start, min(start + size, runs)) for start in range(0, runs, size)]


def run_seeds(seed: int, runs: int) -> NDArray[np.uint64]:
    """The env seed of each run. More runs extend the list, and neighbouring seeds share none of it."""
    return np.random.SeedSequence(seed).generate_state(runs, np.uint64).view(np.uint64)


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
        sim, bounds = Simulator(self.scenario, lanes=1), []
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
    """Some runs of one agent. `prices`, (clients,) or (runs, clients), are what its luck is worth."""

    scenario: Scenario
    seeds: NDArray[np.uint64]
    prices: Floats
    build: Callable[[], Any]
    periods: Ints
    record_bids: bool

    def run(self, tick: Tick) -> Arrays:
        """The results of `_play`, or only `error` if the agent raised."""
        try:
            return self._play(tick)
        except (Exception, SystemExit) as error:
            return self.failure(describe(error))

    @staticmethod
    def failure(message: str) -> Arrays:
        """The result of a chunk whose agent failed."""
        return {"error": np.array(message)}

    def _play(self, tick: Tick) -> Arrays:
        """`utility` and `luck` for each run; `ratios`, and a `curve` over `periods`, for them all."""
        scenario, runs = self.scenario, len(self.seeds)
        agent = start(self.build, scenario, int(self.seeds[0]))
        actions = ActionReader(getattr(agent, "action_mode", "scores"), (runs, scenario.clients))
        sim = Simulator(scenario, runs)
        out = sim.new_outcome()
        sim.reset(sim.all_lanes, map(np.random.default_rng, self.seeds.tolist()), out)
        curve, bids, period = [], [], 0
        for checkpoint in self.periods.tolist():
            for _ in range(checkpoint - period):
                ranks = actions.ranks(agent.act(ObservationView(out.observation, scenario.clients)))
                out = out._replace(observation=np.empty_like(out.observation))  # The agent may keep the last.
                sim.step(ranks, out, sim.all_lanes)
            tick((checkpoint - period) / scenario.horizon)
            period = checkpoint
            luck = (self.prices * sim.luck).sum(axis=1) / period
            curve.append((out.utility.mean(), out.utility.var(), luck.mean()))
            if self.record_bids and hasattr(agent, "bids"):
                bids.append(np.broadcast_to(agent.bids, (runs, scenario.clients))[0].copy())
        warning = agent.warning() if callable(getattr(agent, "warning", None)) else None
        return {
            "utility": out.utility,
            "luck": luck,
            "ratios": out.delivery_ratios.mean(axis=0),
            "curve": np.array(curve),
            "bids": np.array(bids),
            "warning": np.array(warning or ""),
        }


def start(build: Callable[[], Any], scenario: Scenario, seed: int) -> Any:
    """A fresh agent that is ready for `scenario`."""
    agent = build()
    if isinstance(agent, Agent):
        vars(agent)["rng"] = np.random.default_rng([seed, 1])
    if hasattr(agent, "reset"):
        agent.reset(scenario)
    return agent


def describe(error: BaseException) -> str:
    """An agent's error in one line, with the place in the user's code that raised it."""
    libraries = ("/wtgym/evaluation/", "/wtgym/sim/", "/wtgym/envs/", "/site-packages/")
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not any(part in f.filename.replace("\\", "/") for part in libraries)]
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
