"""`compare` and `sweep`: what users call to score agents, from their arguments to the report."""

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from wtgym._errors import InputError
from wtgym.adapters.entrants import find_agents
from wtgym.evaluation import default_runs
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.sweep import Sweep
from wtgym.evaluation.sweeps import distinct_scenarios, run_plan
from wtgym.files.loading import ObjectiveLike, ScenarioLike, load_source, load_to_vary
from wtgym.model.samplers import Sampler, name_of, objective_name
from wtgym.model.variation import MAX_POINTS, base_name, settings_of, varied


def compare(
    agents: object = None,
    scenario: ScenarioLike | Sampler = "paper",
    *,
    runs: int = default_runs.IN_PYTHON,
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
        executor: where the runs are played; by default, in this process. It does not affect the results.
        out: a folder for the results, tables, figures and report.html, as with `wtgym compare --out`.
            Finished runs are kept there, and the same call resumes.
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
    vary: Mapping[str, Iterable[Any]] | None = None,
    runs: int = default_runs.IN_PYTHON,
    seed: int = 0,
    executor: Executor | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    ns3: bool = False,
) -> Sweep:
    """`compare` on several scenarios or samplers, and at several values of their fields.

    Args:
        scenarios: a list of what `compare` takes as its `scenario`. Each needs a name of its own.
        vary: values for fields of `Scenario`, or of the sampler, as in `{"slots": [8, 16, 24]}`. Every
            combination is played, on the same seeds. For a sampler's range, such as `capacity`, a value is
            one number or (low, high). A scenario also has `arrival`, the chance that a packet arrives. Give
            objects labels, as in `{"conditions": {"slow": …, "fast": …}}`; conditions that none of them
            replaces are kept. To set a field for all, give it one value, as in `"horizon": [100]`.
        agents, runs, seed, executor, out, progress, ns3: as for `compare`.

    Returns:
        A dict of each comparison by its name, which also has `plot`, `to_frame` and `to_latex`.

    Example:
        >>> import wtgym
        >>> results = wtgym.sweep(["gradient"], ["tiny"], vary={"slots": [2, 6]}, runs=2)
        >>> list(results), results["tiny, slots=6"].slots
        (['tiny, slots=2', 'tiny, slots=6'], 6)
    """
    origins = []
    if vary is None:
        named = distinct_scenarios(scenarios)
    else:
        settings = settings_of(vary)
        bases = distinct_scenarios(scenarios, lambda source: load_to_vary(source, settings[0].values))
        if (count := len(bases) * len(settings)) > MAX_POINTS:
            raise InputError(
                f"the scenarios and values make {count:,} comparisons, but the limit is {MAX_POINTS:,}."
            )
        named = distinct_scenarios([varied(base, setting) for base in bases for setting in settings])
        if "objective" in vary and len(set(map(objective_name, named))) > 1:
            raise InputError(
                "regrets under different objectives have different units. Vary only one's settings."
            )
        origins = [
            {"scenario": base_name(base, each), "values": each.labels} for base in bases for each in settings
        ]
    entrants = find_agents(agents)
    results = run_plan(
        [(source, entrants) for source in named], runs, seed, executor, out, progress, ns3, origins
    )
    if out is not None:
        from wtgym.report.page import write_report  # With it comes Matplotlib.

        write_report(results, Path(out), executor=executor)
    return results
