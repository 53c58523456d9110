"""wtgym compare"""

from pathlib import Path

import wtgym
from wtgym.cli import shared


def run(
    *,
    scenario: list[str] | None = None,
    slots: shared.Slots = None,
    agents: shared.AgentNames = None,
    runs: int = 200,
    horizon: int | None = None,
    seed: shared.Seed = 0,
    out: Path | None = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    json: shared.Json = False,
) -> int:
    """Score agents (by default all shipped ones) against WT-Bid and the optimum.

    Parameters
    ----------
    scenario
        A built-in name (by default, paper), or a CSV or TOML file. Repeat it for a sweep.
    runs
        Episodes for each agent, on the same seeds.
    horizon
        Periods in an episode; by default, the scenario's.
    out
        A folder for the results, figures and HTML report. The same command resumes it.
    """
    from wtgym.evaluation.lookup import find_agents
    from wtgym.evaluation.stored import sweep_document
    from wtgym.report.tables import leaderboard
    from wtgym.report.terminal import print_table

    scenarios = [wtgym.load_scenario(name, slots=slots, horizon=horizon) for name in scenario or ["paper"]]
    with shared.results_only(), shared.workers_for(workers, scheduler) as executor:
        entrants = find_agents(None if agents is None else shared.split_names(agents))
        results = wtgym.sweep(
            entrants, scenarios, runs=runs, seed=seed, executor=executor, out=out, progress=True
        )
    if json:
        shared.print_json(sweep_document(results, whole=False))
    else:
        for index, comparison in enumerate(results.values()):
            print(end="\n" * bool(index))
            print_table(leaderboard(comparison))
    if out is not None:
        from wtgym.report.folder import write_report

        write_report(results, out)
        shared.tell(f"Wrote {out / 'report.html'}, with results.json, tables and figures beside it.")
    return int(any(comparison.failed for comparison in results.values()))
