"""One scenario's part of a sweep: which chunks it needs, and what they add up to."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

import numpy as np

from wtgym._errors import UnsupportedScenario
from wtgym._types import Floats, Ints
from wtgym.adapters.agent import told_of
from wtgym.adapters.entrants import REFERENCE, Entrant
from wtgym.evaluation import chunks
from wtgym.evaluation.chunks import AgentChunk, Arrays, BoundChunk
from wtgym.evaluation.playing import describe, start
from wtgym.evaluation.probes import Manner, Probe, manner_of
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.groups import EACH_SLOT
from wtgym.evaluation.results.statistics import run_seeds
from wtgym.evaluation.summary import Tally, with_differences
from wtgym.evaluation.workers import OwnPool
from wtgym.model.scenario import Scenario, client_labels, need_slot_model
from wtgym.ns3.backend import Ns3, measure_links
from wtgym.sim.simulator import Simulator
from wtgym.theory.causal import hidden_fading, solve_causal
from wtgym.theory.luck import luck_prices
from wtgym.theory.system import solve

_UNREPEATABLE = (
    "it does not repeat itself on the same seeds, so it cannot be verified on a worker or in a resumed "
    "folder. Draw from self.rng, and keep state on self."
)


class Experiment:
    """Hands out chunks, each named (agent, index), and takes their results back in any order."""

    def __init__(
        self,
        scenario: Scenario,
        entrants: list[Entrant],
        runs: int,
        seed: int,
        periods: Ints | None = None,
        *,
        ns3: bool = False,
        progress: bool = False,
    ) -> None:
        self.ns3 = Ns3.of(scenario) if ns3 else None
        need_slot_model(scenario := measure_links(scenario, progress=progress) if ns3 else scenario)
        self.scenario, self.cuts = scenario, chunks.cut_runs(scenario, runs, self.ns3)
        self._seed, self._seeds = seed, run_seeds(seed, runs)
        self._periods = chunks.checkpoints(scenario.horizon) if periods is None else periods
        self._optimum = None if scenario.conditions else solve(scenario)
        self._luck_prices = (
            np.zeros(scenario.clients)
            if self._optimum is None
            else luck_prices(scenario, self._optimum.prices)
        )
        self._bounds: dict[int, Arrays] = {}
        self.enter(entrants)

    def enter(self, entrants: list[Entrant]) -> None:
        """Begin anew with these agents. The bounds that are in are kept."""
        self.entered = [entrant.name for entrant in entrants]
        self._entrants: dict[str, Entrant] = {}
        self.manners: dict[str, Manner] = {}
        self.probes: dict[str, Probe] = {}
        self._trusted: set[str] = set()
        self._told: dict[str, str] = {}
        self._skipped: dict[str, str] = {}
        self.failed: dict[str, str] = {}
        for entrant in entrants:
            self._admit(entrant)
        self._tallies = {name: Tally() for name in self._entrants}
        self._early: dict[tuple[str, int], Arrays] = {}
        self._next = dict.fromkeys(self._entrants, 0)

    def _admit(self, entrant: Entrant) -> None:
        """Try the agent here, so that a mismatch is known before any work is done."""
        try:
            if entrant.needs_traffic and self.scenario.traffic is None:
                return
            agent = start(entrant.build, self.scenario, self._seed)
            if (each_slot := getattr(agent, "decides", None) == "slot") and entrant.orderings_only:
                raise UnsupportedScenario("it decides each slot, and this track is for orderings.")
            manner = Manner() if entrant.shipped else manner_of(entrant.build, self.scenario)
        except UnsupportedScenario as error:
            if not entrant.optional:
                raise UnsupportedScenario(
                    f"{entrant.name} cannot play {self.scenario.name}: {error}"
                ) from None
            self._skipped[entrant.name] = str(error)
        except (Exception, SystemExit) as error:
            self.failed[entrant.name] = describe(error)
        else:
            self._entrants[entrant.name], self.manners[entrant.name] = entrant, manner
            self._told[entrant.name] = told_of(agent) + EACH_SLOT * each_slot

    def probe(self, pool: OwnPool | None, storing: bool) -> Callable[[], None]:
        """Find what each agent does, for stored results and workers to be checked against.

        Our own agents need no checking on a `pool`, so it takes their probes. Call the result to finish.
        """
        probes: dict[str, Callable[[], Probe]] = {}
        for name, entrant in self._entrants.items():
            singly, repeats = self.manners[name]
            take = functools.partial(
                Probe.take, entrant.build, self.scenario, self._seeds[self.cuts[0]].tolist(), singly
            )
            if pool is not None and entrant.shipped:
                self._trusted.add(name)
                if storing:
                    probes[name] = pool.call(take).result
            elif repeats:
                probes[name] = take
        return functools.partial(self._finish_probes, probes)

    def _finish_probes(self, probes: dict[str, Callable[[], Probe]]) -> None:
        for name, result in probes.items():
            try:
                self.probes[name] = result()
            except BrokenExecutor:
                raise
            except (Exception, SystemExit) as error:
                self.failed[name] = describe(error)

    @property
    def size(self) -> int:
        """How many chunks are needed."""
        return len(self.cuts) * (len(self._entrants) + (self._optimum is None)) - len(self._bounds)

    def bound_chunks(self) -> Iterator[tuple[None, int, BoundChunk]]:
        """The chunks that must finish before `agent_chunks` is called."""
        if self._optimum is None:
            for index, cut in enumerate(self.cuts):
                if index not in self._bounds:
                    yield None, index, BoundChunk(self.scenario, self._seeds[cut])

    def agent_chunks(self) -> Iterator[tuple[str, int, AgentChunk]]:
        """The agents' chunks, leaving out the rest of an agent's once it has failed.

        Agents take turns, so that no two workers spend their first seconds compiling the same one.
        """
        for index in range(len(self.cuts)):
            for name in self._entrants:
                if name not in self.failed:
                    yield name, index, self.agent_chunk(name, index)

    def agent_chunk(self, name: str, index: int) -> AgentChunk:
        """One chunk. Until its bounds are in, luck has no price."""
        prices = self._bounds[index]["prices"] if index in self._bounds else self._luck_prices
        return AgentChunk(
            self.scenario,
            self._seeds[self.cuts[index]],
            prices,
            self._entrants[name].build,
            self._periods,
            record_bids=index == 0 and name == REFERENCE,
            singly=self.manners[name].singly,
            probe=None if name in self._trusted else self.probes.get(name),
            ns3=self.ns3,
        )

    def accept(self, agent: str | None, index: int, result: Arrays) -> None:
        """Take a chunk's result."""
        if agent is None:
            self._bounds[index] = result
        elif "error" in result:
            self.failed.setdefault(agent, str(result["error"]))
        else:
            self._early[agent, index] = result
            while (agent, self._next[agent]) in self._early:
                self._tallies[agent].add(self._early.pop((agent, self._next[agent])))
                self._next[agent] += 1

    def _half_packet_warning(self) -> str | None:
        if self._optimum is None:
            return None
        unbounded = np.isinf(self.scenario.utility.value(np.zeros(self.scenario.clients)))
        if not (
            unbounded & (self._optimum.delivery_ratios * self.scenario.cycles * self.scenario.horizon < 1)
        ).any():
            return None
        return (
            "the optimum gives some client less than one packet in this horizon, where no delivery counts as "
            "half a packet, so regret can be negative. Use a longer horizon."
        )

    def _causal(self, names: Iterable[str]) -> tuple[dict[str, Any], Floats | None]:
        """The comparison's fields for any causal bound, and that bound with each run's fortune."""
        if hidden_fading(self.scenario) is None:
            return {}, None
        control = "slot" if any(self._told[name].endswith(EACH_SLOT) for name in names) else "period"
        try:
            causal = solve_causal(self.scenario, control)
        except UnsupportedScenario as error:
            return {"causal_missing": str(error)}, None
        sim = Simulator(self.scenario, lanes=1)
        fortunes = [
            causal.fortune(*sim.run_conditions(np.random.default_rng(s))) for s in self._seeds.tolist()
        ]
        return {"causal_bound": causal.bound, "causal_control": control}, causal.bound + np.array(fortunes)

    def _backend_fields(self) -> dict[str, Any]:
        hindsight = "hindsight" if self.scenario.paper_traffic else "relaxed-hindsight"
        fields: dict[str, Any] = {"bound": self._optimum.bound if self._optimum else hindsight}
        if self.ns3:
            fields |= {"backend": "ns-3", "ns3": self.ns3.description()}
            if self.ns3.physical:
                fields["bound"] = "reference"
                fields["ns3"]["reliability"] = self.scenario.reliability.tolist()
        return fields

    def comparison(self, provenance: dict[str, str], *, causal: bool = True) -> Comparison:
        """The results, once every chunk is in."""
        if self._optimum is None:
            bounds, gaps, ratios = (
                np.concatenate([self._bounds[index][key] for index in range(len(self.cuts))])
                for key in ("bound", "gap", "ratios")
            )
            gap, ratios = float(gaps.max()), ratios.mean(axis=0)
        else:
            bounds = np.array([self._optimum.utility])
            gap, ratios = self._optimum.gap, self._optimum.delivery_ratios
        finished = {name: tally for name, tally in self._tallies.items() if name not in self.failed}
        causal_fields, causal_bounds = self._causal(finished) if causal else ({}, None)
        results = with_differences(
            {n: tally.result(self._told[n], bounds, causal_bounds) for n, tally in finished.items()}
        )
        for name, result in results.items():
            if not self.manners[name].repeats:
                results[name] = dataclasses.replace(
                    result, warning=f"{result.warning or ''} {_UNREPEATABLE}".lstrip()
                )
        return Comparison(
            scenario=self.scenario.name,
            client_names=client_labels(self.scenario),
            slots=self.scenario.slots,
            horizon=self.scenario.horizon,
            runs=len(self._seeds),
            seed=self._seed,
            optimum=float(bounds.mean()),
            gap=gap,
            optimal_ratios=ratios,
            warning=self._half_packet_warning(),
            periods=self._periods,
            agents={name: result for name, result in results.items() if self._entrants[name].listed},
            skipped=self._skipped,
            failed=dict(sorted(self.failed.items())),
            provenance=provenance,
            **causal_fields,
            **self._backend_fields(),
        )
