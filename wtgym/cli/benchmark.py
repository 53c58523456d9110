"""wtgym benchmark"""

from dataclasses import asdict, replace
from pathlib import Path

import wtgym
from wtgym._files import to_json, write_atomically
from wtgym.cli import shared


def run(
    *,
    agents: shared.AgentNames = None,
    out: Path | None = None,
    quick: bool = False,
    seed: shared.Seed = 0,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    json: shared.Json = False,
) -> int:
    """Run your agents beside the shipped ones on the frozen suite, for an overall score.

    Parameters
    ----------
    out
        A folder for the results, tables and HTML report. The same command resumes it.
    quick
        Use 20 runs a scenario in place of 500.
    """
    from wtgym.evaluation import suite
    from wtgym.evaluation.lookup import find_agents, shipped_agents
    from wtgym.evaluation.stored import sweep_document
    from wtgym.report.tables import overall, regret_grids
    from wtgym.report.terminal import print_table

    with shared.results_only(), shared.workers_for(workers, scheduler) as executor:
        entrants = shipped_agents()
        shipped = [entrant.identity for entrant in entrants]
        own = find_agents(shared.split_names(agents)) if agents else []
        entrants += [replace(entrant, optional=True) for entrant in own if entrant.identity not in shipped]
        runs = suite.QUICK_RUNS if quick else suite.RUNS
        results = wtgym.sweep(
            entrants, suite.SUITE, runs=runs, seed=seed, executor=executor, out=out, progress=True
        )
    standings = suite.standings(results)
    scores = {"suite": suite.SUITE_NAME, "runs": runs, "seed": seed}
    scores["agents"] = {name: asdict(standing) for name, standing in standings.items()}
    if json:
        shared.print_json(scores | sweep_document(results, whole=False))
    else:
        for table in regret_grids(results):
            print_table(table)
            print()
        print_table(overall(results, standings))
    if out is not None:
        from wtgym.report.folder import write_report

        write_atomically(out / "score.json", to_json({"format": shared.FORMAT, **scores}))
        write_report(results, out, standings)
        shared.tell(
            f"Wrote {out / 'report.html'}, with score.json, results.json, tables and figures beside it."
        )
    return int(any(comparison.failed for comparison in results.values()))
