"""wtgym compare"""

import math
import re
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

import wtgym
from wtgym._errors import InputError
from wtgym.cli import options, output
from wtgym.evaluation import default_runs


def run(
    *,
    scenario: list[str] | None = None,
    vary: list[str] | None = None,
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
    vary
        FIELD=VALUE,VALUE,… plays each value of a field of the scenario or sampler, as in slots=8,16,24 or
        arrival=0.5,0.9. Where a sampler draws from a range, a value may be one, as in capacity=0.3:0.6,0.6:1.
        Repeat it to play every combination.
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
    from wtgym.evaluation.results.leaderboard import BRIEF_AGENTS, brief_table
    from wtgym.evaluation.results.stored import sweep_document
    from wtgym.evaluation.results.sweep_table import shown_tables
    from wtgym.files.loading import load_source, load_to_vary
    from wtgym.model.samplers import objective_name
    from wtgym.model.variation import settings_of

    varied = _varied(vary or [])
    overrides = {"slots": slots, "resource-units": resource_units, "horizon": horizon, "objective": objective}
    for field in varied:
        if overrides.get(flag := field.replace("_", "-")) is not None:
            raise InputError(f"--{flag} and --vary {field} exclude each other.")
    first = settings_of(varied)[0].values if varied else {}
    scenarios = [
        load_source(
            load_to_vary(name, first) if "slots" in first else name, slots, horizon, objective, resource_units
        )
        for name in scenario or ["paper"]
    ]
    if runs is None:
        usual = default_runs.BRIEF if brief else default_runs.ON_THE_COMMAND_LINE
        runs = default_runs.ON_NS3 if ns3 else usual
    with output.results_only(), options.workers_for(workers, scheduler) as executor:
        entrants = find_agents(None if agents is None else options.split_names(agents))
        if brief and agents is None:
            shipped = {entrant.name: entrant for entrant in entrants}
            entrants = [shipped[name] for name in BRIEF_AGENTS]
            if any(objective_name(source) != "utility" for source in scenarios):
                entrants += [entrant for entrant in shipped.values() if "utility" not in entrant.objectives]
        results = wtgym.sweep(
            entrants,
            scenarios,
            vary=varied or None,
            runs=runs,
            seed=seed,
            executor=executor,
            out=out,
            progress=True,
            ns3=ns3,
        )
    if json:
        output.print_json(sweep_document(results, whole=False))
    elif brief and not varied:
        rest = _full_command(scenario or [], overrides)
        output.print_tables(brief_table(comparison, rest) for comparison in results.values())
    else:
        output.print_tables(shown_tables(results))
    if out is not None:
        output.tell(f"The results are in {out}. Open {out / 'report.html'} for the tables and figures.")
    return int(any(comparison.failed for comparison in results.values()))


def _varied(flags: list[str]) -> dict[str, list[object]]:
    """Each field's values, from the texts of --vary."""
    varied: dict[str, list[object]] = {}
    for text in flags:
        name, _, listed = text.partition("=")
        field = name.strip().replace("-", "_")
        if not field or not (values := options.split_names([listed])):
            raise InputError(f"--vary is {text[:80]!r}, but it must be like slots=8,16,24.")
        if field in varied:
            raise InputError(f"--vary {field} is given twice. List all its values in one.")
        ranges = [tuple(_value(field, end.strip()) for end in value.split(":")) for value in values]
        varied[field] = [ends[0] if len(ends) == 1 else ends for ends in ranges]
    return varied


def _value(field: str, text: str) -> object:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if re.fullmatch(r"0\d+", text):
        raise InputError(
            f"--vary {field} has the value {text}. Commas separate values, so write 1000, not 1,000."
        )
    if re.fullmatch(r"[+-]?\d{1,30}", text):
        return int(text)
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise InputError(
        f"--vary {field} has the value {text[:40]!r}, but a value must be a number, LOW:HIGH, true or false. "
        "In Python, wtgym.sweep can vary anything else."
    )


def _full_command(scenarios: list[str], overrides: Mapping[str, object]) -> str:
    """The default comparison on these scenarios. `make compare` runs a wtgym that is not on the PATH."""
    program = sys.argv[0] if Path(sys.argv[0]).stem == "wtgym" and not shutil.which("wtgym") else "wtgym"
    flags = [*(("--scenario", name) for name in scenarios), *((f"--{k}", v) for k, v in overrides.items())]
    return output.command_line([program, "compare", *(str(w) for f in flags if f[1] is not None for w in f)])
