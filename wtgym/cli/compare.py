"""wtgym compare"""

import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

import wtgym
from wtgym.cli import options, output


def run(
    *,
    scenario: list[str] | None = None,
    slots: options.Slots = None,
    resource_units: options.ResourceUnits = None,
    agents: options.AgentNames = None,
    runs: options.OptionalCount = None,
    horizon: options.OptionalCount = None,
    objective: options.Objective = None,
    seed: options.Seed = 0,
    out: Path | None = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    ns3: options.Ns3 = False,
    brief: bool = False,
    json: options.Json = False,
) -> int:
    """Score agents (by default all shipped ones) against WT-Bid and the optimum.

    Parameters
    ----------
    scenario
        A built-in name (by default, paper), or a CSV or TOML file. With a TOML file of a sampler, each run
        has an unseen network. Repeat it for a sweep.
    runs
        Episodes for each agent, on the same seeds; by default 200, with --brief 1,000, or with --ns3 50.
    horizon
        Periods in an episode; by default, the scenario's.
    out
        A folder for the results, figures and HTML report. The same command resumes it.
    brief
        A first look: a short table, by default of eight agents.
    """
    from wtgym.adapters.entrants import find_agents
    from wtgym.evaluation.results.leaderboard import BRIEF_AGENTS, BRIEF_RUNS, brief_table, leaderboard
    from wtgym.evaluation.results.stored import sweep_document
    from wtgym.files.loading import load_source
    from wtgym.model.samplers import objective_name

    scenarios = [
        load_source(name, slots, horizon, objective, resource_units) for name in scenario or ["paper"]
    ]
    if runs is None:
        runs = 50 if ns3 else BRIEF_RUNS if brief else 200
    with output.results_only(), options.workers_for(workers, scheduler) as executor:
        entrants = find_agents(None if agents is None else options.split_names(agents))
        if brief and agents is None:
            shipped = {entrant.name: entrant for entrant in entrants}
            entrants = [shipped[name] for name in BRIEF_AGENTS]
            if any(objective_name(source) != "utility" for source in scenarios):
                entrants += [entrant for entrant in shipped.values() if "utility" not in entrant.objectives]
        results = wtgym.sweep(
            entrants, scenarios, runs=runs, seed=seed, executor=executor, out=out, progress=True, ns3=ns3
        )
    if json:
        output.print_json(sweep_document(results, whole=False))
    else:
        overrides = {
            "slots": slots,
            "resource-units": resource_units,
            "horizon": horizon,
            "objective": objective,
        }
        rest = _full_command(scenario or [], overrides)
        output.print_tables(brief_table(c, rest) if brief else leaderboard(c) for c in results.values())
    if out is not None:
        from wtgym.report.page import write_report

        write_report(results, out)
        output.tell(f"Wrote {out / 'report.html'}, with results.json, tables and figures beside it.")
    return int(any(comparison.failed for comparison in results.values()))


def _full_command(scenarios: list[str], overrides: Mapping[str, object]) -> str:
    """The default comparison on these scenarios. `make compare` runs a wtgym that is not on the PATH."""
    program = sys.argv[0] if Path(sys.argv[0]).stem == "wtgym" and not shutil.which("wtgym") else "wtgym"
    flags = [*(("--scenario", name) for name in scenarios), *((f"--{k}", v) for k, v in overrides.items())]
    return output.command_line([program, "compare", *(str(w) for f in flags if f[1] is not None for w in f)])
