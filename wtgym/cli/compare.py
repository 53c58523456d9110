"""wtgym compare"""

from pathlib import Path

import wtgym
from wtgym.cli import options, output


def run(
    *,
    scenario: list[str] | None = None,
    slots: options.Slots = None,
    agents: options.AgentNames = None,
    runs: options.OptionalCount = None,
    horizon: options.OptionalCount = None,
    seed: options.Seed = 0,
    out: Path | None = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    ns3: options.Ns3 = False,
    json: options.Json = False,
) -> int:
    """Score agents (by default all shipped ones) against WT-Bid and the optimum.

    Parameters
    ----------
    scenario
        A built-in name (by default, paper), or a CSV or TOML file. Repeat it for a sweep.
    runs
        Episodes for each agent, on the same seeds; by default 200, or with --ns3 50.
    horizon
        Periods in an episode; by default, the scenario's.
    out
        A folder for the results, figures and HTML report. The same command resumes it.
    """
    from wtgym.adapters.entrants import find_agents
    from wtgym.display.terminal import print_table
    from wtgym.evaluation.results.leaderboard import leaderboard
    from wtgym.evaluation.results.stored import sweep_document

    scenarios = [wtgym.load_scenario(name, slots=slots, horizon=horizon) for name in scenario or ["paper"]]
    if runs is None:
        runs = 50 if ns3 else 200
    with output.results_only(), options.workers_for(workers, scheduler) as executor:
        entrants = find_agents(None if agents is None else options.split_names(agents))
        results = wtgym.sweep(
            entrants, scenarios, runs=runs, seed=seed, executor=executor, out=out, progress=True, ns3=ns3
        )
    if json:
        output.print_json(sweep_document(results, whole=False))
    else:
        for index, comparison in enumerate(results.values()):
            print(end="\n" * bool(index))
            print_table(leaderboard(comparison))
    if out is not None:
        from wtgym.report.page import write_report

        write_report(results, out)
        output.tell(f"Wrote {out / 'report.html'}, with results.json, tables and figures beside it.")
    return int(any(comparison.failed for comparison in results.values()))
