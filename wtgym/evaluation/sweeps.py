"""Playing scenarios × agents × runs, on common seeds."""

import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, TypeAlias

from wtgym._errors import InputError, InputWarning, Ns3Error
from wtgym.adapters.entrants import Entrant, with_reference
from wtgym.display.progress import progress_bar
from wtgym.evaluation.chunk_folder import ChunkFolder
from wtgym.evaluation.chunks import AgentChunk, BoundChunk, Tick
from wtgym.evaluation.dispatch import run_chunks
from wtgym.evaluation.experiment import Experiment
from wtgym.evaluation.provenance import provenance
from wtgym.evaluation.rehearsal import rehearse
from wtgym.evaluation.results.stored import save_results
from wtgym.evaluation.results.sweep import Sweep
from wtgym.evaluation.resuming import open_folder
from wtgym.evaluation.workers import OwnPool
from wtgym.files.loading import ScenarioLike, load_source
from wtgym.model import checks
from wtgym.model.samplers import Sampler, name_of
from wtgym.model.scenario import Scenario

_Phase: TypeAlias = Callable[[Experiment], Iterable[tuple[str | None, int, AgentChunk | BoundChunk]]]


class AgentFailed(RuntimeWarning):
    """An agent raised, and so is missing from the results."""


def run_plan(
    plan: Sequence[tuple[Scenario | Sampler, list[Entrant]]],
    runs: int,
    seed: int,
    executor: Executor | None,
    out: str | os.PathLike[str] | None,
    progress: bool,
    ns3: bool = False,
    origins: Sequence[dict[str, Any]] = (),
) -> Sweep:
    """A sweep in which each scenario has its own entrants. `origins` become the comparisons' `varied`."""
    runs = checks.whole_number("runs", runs, 2, checks.MAX_RUNS)
    seed = checks.whole_number("seed", seed, 0)
    entrants = list({entrant.name: entrant for _, entered in plan for entrant in entered}.values())
    if isinstance(executor, OwnPool) and isinstance(first := plan[0][0], Scenario):
        ours = [
            entrant
            for entrant in with_reference(plan[0][1])
            if entrant.shipped and entrant.is_meant_for([first])
        ]
        executor.warm_up(functools.partial(rehearse, first, ours))
    experiments = []
    for source, entered in plan:
        try:
            experiments.append(
                Experiment(source, with_reference(entered), runs, seed, ns3=ns3, progress=progress)
            )
        except InputError as error:
            if len(plan) == 1 or name_of(source) in str(error):
                raise
            raise type(error)(f"for {name_of(source)}: {error}") from None
    for experiment in experiments:
        for warning in experiment.sampler_warnings:
            warnings.warn(warning, InputWarning, stacklevel=2)
    made, folder = provenance(), None
    if out is not None or executor is not None:
        with progress_bar("Checking the agents", len(experiments), progress) as tick:
            pool = executor if isinstance(executor, OwnPool) else None
            for finish in [experiment.probe(pool, out is not None) for experiment in experiments]:
                finish()
                tick(1)
    if out is not None:
        folder = open_folder(Path(out), experiments, entrants, runs, seed)
    try:
        run_experiments(experiments, executor, folder, progress)
    except (KeyboardInterrupt, Ns3Error) as interrupt:
        kept = f"Finished runs are kept in {out}: the same call resumes."
        interrupt.add_note(
            "Nothing was stored. Pass out=FOLDER, and an interrupted call can be resumed."
            if out is None
            else kept
        )
        raise
    results = Sweep({experiment.name: experiment.comparison(made) for experiment in experiments})
    for name, origin in zip(list(results), origins, strict=False):
        results[name] = dataclasses.replace(results[name], varied=origin)
    if out is not None:
        save_results(results, Path(out))
    for comparison in results.values():
        for name, cause in comparison.failed.items():
            warnings.warn(f"{name} failed on {comparison.scenario}: {cause}", AgentFailed, stacklevel=2)
    return results


def run_experiments(
    experiments: list[Experiment], executor: Executor | None, folder: ChunkFolder | None, progress: bool
) -> None:
    """Give every experiment all its chunks' results: first the bounds, whose prices the agents' runs need."""
    with progress_bar("Simulating", sum(experiment.size for experiment in experiments), progress) as tick:
        phases: list[_Phase] = [Experiment.bound_chunks, Experiment.agent_chunks]
        for phase in [Experiment.chunks_in_turn] if executor is None else phases:
            missing = _missing_chunks(experiments, phase, folder, tick)
            for (experiment, agent, index), result in run_chunks(missing, executor, tick):
                verifiable = agent is None or agent in experiment.probes
                if folder is not None and verifiable and "error" not in result:
                    folder.save(experiment.name, agent, experiment.cuts[index].start, result)
                experiment.accept(agent, index, result)


def _missing_chunks(
    experiments: list[Experiment], phase: _Phase, folder: ChunkFolder | None, tick: Tick
) -> Iterator[tuple[tuple[Experiment, str | None, int], AgentChunk | BoundChunk]]:
    for experiment in experiments:
        for agent, index, chunk in phase(experiment):
            stored = folder and folder.load(experiment.name, agent, experiment.cuts[index].start)
            if stored and experiment.is_whole(agent, stored):
                experiment.accept(agent, index, stored)
                tick(1)
            else:
                yield (experiment, agent, index), chunk


def distinct_scenarios(
    sources: Sequence[ScenarioLike | Sampler],
    load: Callable[[ScenarioLike | Sampler], Scenario | Sampler] = load_source,
) -> list[Scenario | Sampler]:
    """The scenarios and samplers, if they can be swept together."""
    if isinstance(sources, str) or not isinstance(sources, Iterable) or not (sources := list(sources)):
        raise InputError("scenarios must be a list of at least one scenario.")
    loaded = list(map(load, sources))
    names = list(map(name_of, loaded))
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two scenarios are called {twice[0]!r}. Give each its own name.")
    return loaded
