"""One scenario's or sampler's part of a sweep: which chunks it needs, and what they add up to."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

import numpy as np

from wtgym._errors import InputError, UnsupportedScenario
from wtgym._jit import need_compiler
from wtgym._types import Floats, Ints
from wtgym.adapters.entrants import REFERENCE, Entrant, made_for
from wtgym.adapters.player import is_shipped_class
from wtgym.adapters.runs import Runs
from wtgym.evaluation import chunks
from wtgym.evaluation.chunks import AgentChunk, Arrays, BoundChunk
from wtgym.evaluation.independence import Independence, try_independence
from wtgym.evaluation.playing import describe, start
from wtgym.evaluation.probes import Probe
from wtgym.evaluation.results import AgentResult, Comparison
from wtgym.evaluation.results.statistics import run_seeds
from wtgym.evaluation.summary import Tally, with_differences
from wtgym.evaluation.unseen import unseen_runs
from wtgym.evaluation.workers import OwnPool
from wtgym.model.checks import MAX_CONDITION_CELLS
from wtgym.model.conditions import Trace
from wtgym.model.samplers import Sampler
from wtgym.model.scenario import Scenario, client_labels, need_slot_model
from wtgym.ns3.backend import Ns3, measure_links
from wtgym.task.layout import Decides
from wtgym.task.objectives import objective_of
from wtgym.task.told import Told

_UNREPEATABLE = (
    "it does not repeat itself on the same seeds, so wtgym cannot check that a worker or a resumed "
    "experiment has the same agent. If that is because it keeps state outside itself, as in a global or a "
    "closure, its runs are not independent, and its regret is not valid. Draw random numbers from self.rng, "
    "and keep state on self; an observation mode should use no randomness."
)
_PASSABLE = (
    "the horizon is so short that an agent can beat the optimum by starving a client, since a client with "
    "no deliveries is scored as if it had half of one. So regret can be negative. Use a longer horizon."
)
_UNMET = (
    "in {:.0%} of the runs, the bound itself misses a target: it cannot be met there, or is worth less than "
    "its penalty. Regret still holds for utility less the penalty."
)


class Experiment:
    """Hands out chunks, each named (agent, index), and takes their results back in any order."""

    def __init__(
        self,
        source: Scenario | Sampler,
        entrants: list[Entrant],
        runs: int,
        seed: int,
        periods: Ints | None = None,
        *,
        ns3: bool = False,
        progress: bool = False,
        reused: bool = False,
    ) -> None:
        need_compiler()
        self._reused = reused  # Whether other agents will `enter` later.
        self.sampler_warnings: list[str] = []
        if isinstance(source, Scenario):
            self.ns3 = Ns3.of(source) if ns3 else None
            self.runs = Runs.of(
                measure_links(source, progress=progress) if ns3 else source, run_seeds(seed, runs)
            )
        elif ns3:
            raise InputError("ns-3 plays one scenario, and not a sampler's networks.")
        else:
            self.ns3, (self.runs, self.sampler_warnings) = None, unseen_runs(source, runs, seed)
        for network in self.runs.networks:
            _check_network(network)
        self.name, self.cuts, self._seed = self.runs.name, chunks.cut_runs(self.runs, self.ns3), seed
        self._periods = chunks.checkpoints(self.runs.horizon) if periods is None else periods
        self._changing = any(network.conditions for network in self.runs.networks)
        self._targets = any(
            n.objective_name == "targets" or (n.target is not None and n.target.any())
            for n in self.runs.networks
        )
        self._objective = objective_of(self.runs.first)
        self._optimum = (
            None
            if self._changing or self.runs.unseen
            else chunks.as_arrays([self._objective.bound(self.runs.first)])
        )
        """The bound that all runs share, if they do."""
        self._bounds: dict[int, Arrays] = {}
        self.enter(entrants)

    def enter(self, entrants: list[Entrant]) -> None:
        """Begin anew with these agents. The bounds that are in are kept."""
        self.entered = [entrant.name for entrant in entrants]
        self._entrants: dict[str, Entrant] = {}
        self.independence: dict[str, Independence] = {}
        self.probes: dict[str, Probe] = {}
        self._trusted: set[str] = set()
        self._told: dict[str, Told] = {}
        self._made_for: dict[str, tuple[str, ...]] = {}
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
            if not entrant.is_meant_for(self.runs.networks):
                return
            player, looks = start(entrant, self.runs)
            if (told := player.declared()).each_slot and entrant.orderings_only:
                raise UnsupportedScenario("it decides each slot, and this track is for orderings.")
            ours = entrant.shipped or is_shipped_class(player.policy)
            trial = Independence() if ours else try_independence(entrant, self.runs)
        except UnsupportedScenario as error:
            if not entrant.optional:
                raise UnsupportedScenario(f"{entrant.name} cannot play {self.name}: {error}") from None
            self._skipped[entrant.name] = str(error)
        except (Exception, SystemExit) as error:
            self.failed[entrant.name] = describe(error)
        else:
            self._entrants[entrant.name] = entrant
            self.independence[entrant.name] = trial._replace(looks=looks | trial.looks)
            self._told[entrant.name], self._made_for[entrant.name] = (
                told,
                made_for(player.policy, shipped=ours),
            )

    def probe(self, pool: OwnPool | None, storing: bool) -> Callable[[], None]:
        """Find what each agent does, for stored results and workers to be checked against.

        Our own agents need no checking on a `pool`, so it takes their probes. Call the result to finish.
        """
        probes: dict[str, Callable[[], Probe]] = {}
        for name, entrant in self._entrants.items():
            one_by_one, repeats, _ = self.independence[name]
            take = functools.partial(Probe.take, entrant, self.runs[self.cuts[0]], one_by_one)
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
                self._drop(
                    name, describe(error), str(error) if isinstance(error, UnsupportedScenario) else ""
                )

    def _drop(self, name: str, error: str, unsupported: str) -> None:
        """An agent has raised. A default one may refuse some of a sampler's networks."""
        if unsupported and self.runs.unseen and self._entrants[name].optional:
            self._skipped.setdefault(name, f"on some of these networks, {unsupported}")
        else:
            self.failed.setdefault(name, error)

    def _is_in(self, name: str) -> bool:
        return name not in self.failed and name not in self._skipped

    @property
    def size(self) -> int:
        """How many chunks are needed."""
        return len(self.cuts) * (len(self._entrants) + (self._optimum is None)) - len(self._bounds)

    def bound_chunks(self, indices: Iterable[int] | None = None) -> Iterator[tuple[None, int, BoundChunk]]:
        """The chunks that must finish before `agent_chunks` is called."""
        for index in indices or range(len(self.cuts)):
            if self._optimum is None and index not in self._bounds:
                yield None, index, BoundChunk(self.runs[self.cuts[index]])

    def agent_chunks(self, indices: Iterable[int] | None = None) -> Iterator[tuple[str, int, AgentChunk]]:
        """The agents' chunks, leaving out the rest of an agent's once it has failed.

        Agents take turns, so that no two workers spend their first seconds compiling the same one.
        """
        for index in indices or range(len(self.cuts)):
            for name in filter(self._is_in, self._entrants):
                yield name, index, self.agent_chunk(name, index)
            if self.runs.unseen and not self._reused:  # They would add up with the runs.
                del self._bounds[index]["prices"]

    def chunks_in_turn(self) -> Iterator[tuple[str | None, int, AgentChunk | BoundChunk]]:
        """Both kinds, for a caller that finishes each chunk before it asks for the next."""
        for index in range(len(self.cuts)):
            yield from self.bound_chunks([index])
            yield from self.agent_chunks([index])

    def agent_chunk(self, name: str, index: int) -> AgentChunk:
        """One chunk. Until its bounds are in, luck has no price."""
        return AgentChunk(
            self.runs[self.cuts[index]],
            (self._bounds.get(index) or self._optimum or {"prices": np.zeros(())})["prices"],
            self._entrants[name],
            self._periods,
            record_bids=index == 0 and name == REFERENCE,
            one_by_one=self.independence[name].one_by_one,
            probe=None if name in self._trusted else self.probes.get(name),
            ns3=self.ns3,
        )

    def is_whole(self, agent: str | None, stored: Arrays) -> bool:
        """Whether a stored chunk has all that is needed. Those of release 0.2.0 have no shortfalls."""
        return agent is None or not self._targets or "shortfall" in stored

    def accept(self, agent: str | None, index: int, result: Arrays) -> None:
        """Take a chunk's result."""
        if agent is None:
            self._bounds[index] = result | {"ratios": result["ratios"].sum(axis=0, keepdims=True)}
        elif "error" in result:
            self._drop(agent, str(result["error"]), str(result.get("unsupported", "")))
        else:
            self._early[agent, index] = result
            while (agent, self._next[agent]) in self._early:
                self._tallies[agent].add(self._early.pop((agent, self._next[agent])))
                self._next[agent] += 1

    def _causal(self, names: Iterable[str]) -> tuple[dict[str, Any], Floats | None]:
        """The comparison's fields for any causal bound, and each run's own."""
        if self.runs.unseen:  # One takes seconds for each network.
            return {}, None
        decides: Decides = "slot" if any(self._told[name].each_slot for name in names) else "period"
        conditions = chunks.conditions_of(self.runs.first, self.runs.seeds.tolist())
        try:
            found = self._objective.causal_bounds(self.runs.first, decides, conditions)
        except UnsupportedScenario as error:
            return {"causal_missing": str(error)}, None
        return (
            ({}, None) if found is None else ({"causal_bound": found[0], "causal_control": decides}, found[1])
        )

    def _of_bounds(self, key: str) -> Floats:
        """That entry of every run's bound, or of the one that all share. Ratios are summed in each chunk."""
        if self._optimum is not None:
            return self._optimum[key]
        # Chunks of release 0.2.0 are of one scenario's hindsight bounds, and do not say more.
        earlier = {
            "relaxed": [not self.runs.first.paper_traffic],
            "passable": [False],
            "penalty": [0],
            "unmet": [False],
        }
        return np.concatenate([(earlier | self._bounds[index])[key] for index in range(len(self.cuts))])

    def _backend_fields(self) -> dict[str, Any]:
        exact, relaxed = ("hindsight", "relaxed-hindsight") if self._changing else ("optimum", "relaxed")
        fields: dict[str, Any] = {"bound": relaxed if self._of_bounds("relaxed").any() else exact}
        if self.ns3:
            fields |= {"backend": "ns-3", "ns3": self.ns3.description()}
            if self.ns3.physical:
                fields["bound"] = "reference"
                fields["ns3"]["reliability"] = self.runs.first.reliability.tolist()
        return fields

    def _result(self, name: str, bounds: Floats, causal_bounds: Floats | None) -> AgentResult:
        """With what the agent was seen to do, beside what it says."""
        told, trial, tally = self._told[name], self.independence[name], self._tallies[name]
        result = tally.result(str(told), bounds, causal_bounds, self._targets)
        notes = [result.warning, "" if trial.repeats else _UNREPEATABLE]
        if self._objective.name not in (aims := self._made_for[name]):
            notes.append(f'it was made for the objective "{aims[0]}", and not for this one.')
        if (penalties := self._of_bounds("penalty")).any():
            result = dataclasses.replace(result, **tally.penalty_fields(penalties))
        if (looks := trial.looks | tally.looks) and not told.lists_channels:
            told = dataclasses.replace(told, looked=True)
            notes.append(
                f"it {' and '.join(sorted(looks))}, so tables group it with the agents that are told "
                "channels."
            )
        return dataclasses.replace(result, told=str(told), warning=" ".join(filter(None, notes)) or None)

    def comparison(self, provenance: dict[str, str], *, causal: bool = True) -> Comparison:
        """The results, once every chunk is in."""
        runs, bounds = self.runs, self._of_bounds("bound")
        finished = list(filter(self._is_in, self._tallies))
        causal_fields, causal_bounds = self._causal(finished) if causal else ({}, None)
        results = {name: self._result(name, bounds, causal_bounds) for name in finished}
        results = results if runs.first.objective else with_differences(results)
        warnings = [_PASSABLE if self._of_bounds("passable").any() else "", *self.sampler_warnings]
        if (unmet := self._of_bounds("unmet")).any():
            warnings.append(_UNMET.format(unmet.mean()))
        labels = {client_labels(network) for network in runs.networks}
        traces = (part for network in runs.networks for part in network.conditions if isinstance(part, Trace))
        return Comparison(
            scenario=self.name,
            client_names=labels.pop() if len(labels) == 1 else tuple(map(str, range(runs.first.clients))),
            slots=runs.max_slots // runs.first.resource_units,
            resource_units=runs.first.resource_units,
            horizon=runs.horizon,
            runs=len(runs),
            seed=self._seed,
            optimum=float(bounds.mean()),
            gap=float(self._of_bounds("gap").max()),
            optimal_ratios=self._of_bounds("ratios").sum(axis=0) / len(bounds),
            warning=" ".join(text for text in warnings if text) or None,
            periods=self._periods,
            agents={name: result for name, result in results.items() if self._entrants[name].listed},
            skipped=self._skipped,
            failed=dict(sorted(self.failed.items())),
            provenance=provenance,
            scenarios=runs.networks if runs.unseen else None,
            curve=next((np.array(trace.curve) for trace in traces if trace.curve), None),
            objective=self._objective.description(runs.networks, self._of_bounds("penalty")),
            **causal_fields,
            **self._backend_fields(),
        )


def _check_network(network: Scenario) -> None:
    need_slot_model(network)
    objective_of(network).check_playable(network)
    if network.conditions and network.horizon * network.clients > MAX_CONDITION_CELLS:
        raise InputError(
            f"{network.name} needs a hindsight bound, for which horizon × clients is limited to "
            f"{MAX_CONDITION_CELLS:,}."
        )
