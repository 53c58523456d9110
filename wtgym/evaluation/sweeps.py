"""`compare` and `sweep`: scenarios × agents × runs, on common seeds."""

import functools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TypeAlias

from wtgym._errors import InputError, InputWarning, Ns3Error
from wtgym.adapters.entrants import Entrant, find_agents, with_reference
from wtgym.display.progress import progress_bar
from wtgym.evaluation.chunk_folder import ChunkFolder
from wtgym.evaluation.chunks import AgentChunk, BoundChunk, Tick
from wtgym.evaluation.dispatch import run_chunks
from wtgym.evaluation.experiment import Experiment
from wtgym.evaluation.provenance import provenance
from wtgym.evaluation.rehearsal import rehearse
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.stored import save_results
from wtgym.evaluation.resuming import open_folder
from wtgym.evaluation.workers import OwnPool
from wtgym.files.loading import ObjectiveLike, ScenarioLike, load_source
from wtgym.model import checks
from wtgym.model.samplers import Sampler, name_of
from wtgym.model.scenario import Scenario

_Phase: TypeAlias = Callable[[Experiment], Iterable[tuple[str | None, int, AgentChunk | BoundChunk]]]


class AgentFailed(RuntimeWarning):
    """An agent raised, and so is missing from the results."""


def compare(
    agents: object = None,
    scenario: ScenarioLike | Sampler = "paper",
    *,
    runs: int = 100,
    seed: int = 0,
    slots: int | None = None,
    horizon: int | None = None,
    objective: ObjectiveLike = None,
    resource_units: int | None = None,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    ns3: bool = False,
) -> Comparison:
    """Score agents on the same seeds, against the optimum and against WT-Bid.

    Args:
        agents: a list, or a mapping from names. Each is a registered name, `module:Class`,
            `file.py:Class`, a trained policy's path, an `Agent` or its class, a function of one
            observation, an SB3 model, anything with its `predict`, or a `Wrapped`. By default, all
            shipped agents that are made for the scenario's objective.
        scenario: a `Scenario`, a built-in name, a file or a DataFrame.
            Or a sampler, or a TOML file with one: each run then has a network of its own, which no env's seed
            can draw, and an agent gets its channels only if its `told` lists them.
        slots, horizon, objective, resource_units: overrides of the scenario's.
        runs: episodes for each agent; at least 2.
        seed: fixes every run's seed.
        executor: where chunks of runs go; by default, this process. It does not affect the results.
        out: a folder for the results. Finished chunks are kept there, and the same call resumes.
        progress: whether to show a progress bar.
        ns3: whether ns-3's 802.11 stack decides each attempt, in place of the slot model. If its process
            dies or hangs, `Ns3Error` is raised.

    Returns:
        Each agent's result by its name. Printing it gives a table. An agent that raises is reported in its
        `failed` and by a warning; the others are unaffected.

    Example:
        >>> import wtgym
        >>> results = wtgym.compare(["rand", "gradient"], "tiny", runs=20)
        >>> round(results["rand"].regret, 1), round(results["gradient"].regret, 1)
        (0.9, 0.0)
    """
    scenario = load_source(scenario, slots, horizon, objective, resource_units)
    results = sweep(
        agents, [scenario], runs=runs, seed=seed, executor=executor, out=out, progress=progress, ns3=ns3
    )
    return results[name_of(scenario)]


def sweep(
    agents: object,
    scenarios: Sequence[ScenarioLike | Sampler],
    *,
    runs: int = 100,
    seed: int = 0,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    ns3: bool = False,
) -> dict[str, Comparison]:
    """`compare` on several scenarios or samplers at once.

    Args:
        scenarios: a list of what `compare` takes as its `scenario`. Each needs a name of its own.
        agents, runs, seed, executor, out, progress, ns3: as for `compare`.

    Returns:
        Each comparison, by the name of its scenario or sampler.

    Example:
        >>> import wtgym
        >>> results = wtgym.sweep(["gradient"], ["tiny", "light"], runs=2)
        >>> list(results), results["light"].slots
        (['tiny', 'light'], 24)
    """
    named, entrants = distinct_scenarios(scenarios), find_agents(agents)
    return run_plan([(scenario, entrants) for scenario in named], runs, seed, executor, out, progress, ns3)


def run_plan(
    plan: Sequence[tuple[Scenario | Sampler, list[Entrant]]],
    runs: int,
    seed: int,
    executor: Executor | None,
    out: str | os.PathLike[str] | None,
    progress: bool,
    ns3: bool = False,
) -> dict[str, Comparison]:
    """A sweep in which each scenario has its own entrants."""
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
    experiments = [
        Experiment(scenario, with_reference(entered), runs, seed, ns3=ns3, progress=progress)
        for scenario, entered in plan
    ]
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
        kept = f"Finished chunks are kept in {out}: the same call resumes."
        interrupt.add_note("Nothing was stored. With out=, the same call resumes." if out is None else kept)
        raise
    results = {experiment.name: experiment.comparison(made) for experiment in experiments}
    if out is not None:
        save_results(results, Path(out))
    for comparison in results.values():
        for name, error in comparison.failed.items():
            warnings.warn(f"{name} failed on {comparison.scenario}: {error}", AgentFailed, stacklevel=2)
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


def distinct_scenarios(sources: Sequence[ScenarioLike | Sampler]) -> list[Scenario | Sampler]:
    """The scenarios and samplers, if they can be swept together."""
    if isinstance(sources, str) or not isinstance(sources, Iterable) or not (sources := list(sources)):
        raise InputError("scenarios must be a list of at least one scenario.")
    loaded = [load_source(source) for source in sources]
    names = list(map(name_of, loaded))
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two scenarios are called {twice[0]!r}. Give each its own name.")
    return loaded
