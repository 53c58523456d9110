"""wtgym benchmark"""

from dataclasses import asdict, replace
from pathlib import Path

import wtgym
from wtgym._files import to_json, write_atomically
from wtgym.cli import options, output


def run(
    *,
    agents: options.AgentNames = None,
    out: Path | None = None,
    quick: bool = False,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
) -> int:
    """Run your agents beside the shipped ones on the frozen suite, for an overall score.

    Parameters
    ----------
    out
        A folder for the results, tables and HTML report. The same command resumes it.
    quick
        Use 20 runs a scenario in place of 500.
    """
    from wtgym.adapters.entrants import find_agents, shipped_agents
    from wtgym.display.terminal import print_table
    from wtgym.evaluation.results_json import sweep_document
    from wtgym.report.result_tables import overall, regret_grids
    from wtgym.studies import suite

    with output.results_only(), options.workers_for(workers, scheduler) as executor:
        entrants = shipped_agents()
        own = find_agents(options.split_names(agents)) if agents else []
        entrants += [replace(entrant, optional=True) for entrant in own if not entrant.shipped]
        runs = suite.QUICK_RUNS if quick else suite.RUNS
        results = wtgym.sweep(
            entrants, suite.SUITE, runs=runs, seed=seed, executor=executor, out=out, progress=True
        )
    standings = suite.standings(results)
    scores = {"suite": suite.SUITE_NAME, "runs": runs, "seed": seed}
    scores["agents"] = {name: asdict(standing) for name, standing in standings.items()}
    if json:
        output.print_json(scores | sweep_document(results, whole=False))
    else:
        for table in regret_grids(results):
            print_table(table)
            print()
        print_table(overall(results, standings))
    if out is not None:
        from wtgym.report.page import write_report

        write_atomically(out / "score.json", to_json({"format": output.FORMAT, **scores}))
        write_report(results, out, standings)
        output.tell(
            f"Wrote {out / 'report.html'}, with score.json, results.json, tables and figures beside it."
        )
    return int(any(comparison.failed for comparison in results.values()))
