"""wtgym benchmark"""

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import wtgym
from wtgym._errors import InputError, unknown_name
from wtgym.cli import options, output
from wtgym.cli.trace import trace_command
from wtgym.files.storing import to_json, write_atomically
from wtgym.model.scenario import Scenario


def run(
    *,
    suite: str = "v1",
    track: list[str] | None = None,
    agents: options.AgentNames = None,
    method: list[str] | None = None,
    entry: list[Path] | None = None,
    scenario: list[str] | None = None,
    trace: list[Path] | None = None,
    slots: options.Slots = None,
    out: Path | None = None,
    quick: bool = False,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
) -> int:
    """Run your agents beside the shipped ones on a frozen suite, for an overall score.

    Parameters
    ----------
    suite
        v3, whose networks are unseen, is the one to publish on. v1 and v2 use fixed scenarios.
    track
        Play only these: orderings, slots, or with v3 age or targets. Separate them with commas.
    method
        Not with v1: NAME=AGENT,AGENT,AGENT enters several training seeds of one method. It may be repeated.
    entry
        With v3: the TOML file of an entry to the leaderboard, or a folder of them. It may be repeated.
    scenario
        Not with v1: a scenario to report unranked, such as the TOML file that `wtgym trace --out` writes.
    trace
        Not with v1: a log of measured links to report unranked. It must need no options but --slots.
    slots
        Slots in a period of those scenarios and traces.
    out
        A folder for the results, tables and HTML report. The same command resumes it.
    quick
        Use few runs, to try it out: 10 in place of 200 with v3, and otherwise 20 in place of 500.
    """
    from wtgym.evaluation.results.stored import sweep_document
    from wtgym.evaluation.sweeps import run_plan
    from wtgym.studies.entries import read_entries
    from wtgym.studies.relative_score import RelativeScore
    from wtgym.studies.suite import Track
    from wtgym.studies.suites import SUITES

    if (chosen := SUITES.get(suite.removeprefix("wtgym-suite-"))) is None:
        raise unknown_name("suite", suite, SUITES)
    if chosen.single_agents and (method or scenario or trace or track):
        raise InputError("--method, --scenario, --trace and --track need --suite v2 or v3.")
    if entry and chosen is not SUITES["v3"]:
        raise InputError("--entry needs --suite v3.")
    entries, seeded = read_entries(entry or [], chosen), _seeded(method or [])
    for each in entries:
        if each.name in seeded:
            raise InputError(f"two methods are called {each.name!r}. Give yours another name.")
        seeded[each.name] = list(each.agents)
    if chosen.single_agents:
        output.tell(f"This is {chosen.name}, whose scenarios can be memorised. To publish, use --suite v3.")
    if track:
        chosen = chosen.with_tracks(options.split_names(track))
        for each in entries:
            if not chosen.tracks.keys() & each.tracks:
                output.tell(
                    f"warning: the entry {each.name} is left out: its tracks are {', '.join(each.tracks)}."
                )
    if unranked := _unranked(scenario or [], trace or [], slots):
        chosen = replace(chosen, tracks={**chosen.tracks, "unranked": Track(unranked, RelativeScore())})
    runs = chosen.quick_runs if quick else chosen.runs
    with contextlib.ExitStack() as stack:
        with output.results_only():
            executor = stack.enter_context(options.workers_for(workers, scheduler))
            methods = chosen.enter(options.split_names(agents or []), seeded)
            plan = chosen.plan(methods, {each.name: (*each.tracks, "unranked") for each in entries})
            results = run_plan(plan, runs, seed, executor, out, progress=True)
        document, summaries = chosen.score(results, methods)
        scores = {"suite": chosen.name, "runs": runs, "seed": seed, **document}
        if json:
            output.print_json(scores | sweep_document(results, whole=False))
        else:
            grids = [grid for summary in summaries.values() for grid in summary.grids]
            output.print_tables(grids + [s.overall for s in summaries.values() if s.overall])
        if out is not None:
            from wtgym.report.page import write_report

            write_atomically(out / "score.json", to_json({"format": output.FORMAT, **scores}))
            write_report(results, out, chosen.name, summaries, executor)
            beside = "score.json, results.json, tables and figures"
            output.tell(f"Wrote {out / 'report.html'}, with {beside} beside it.")
    return int(any(comparison.failed for comparison in results.values()))


def _seeded(methods: list[str]) -> dict[str, list[str]]:
    seeded: dict[str, list[str]] = {}
    for text in methods:
        name, _, listed = (part.strip() for part in text.partition("="))
        if not name or not (seeds := options.split_names([listed])):
            raise InputError(f"--method is {text!r}, but it must be like mine=runs/a,runs/b,runs/c.")
        if name in seeded:
            raise InputError(f"--method {name} is given twice. List all its seeds in one.")
        if len(set(seeds)) < len(seeds):
            raise InputError(
                f"--method {name} lists an agent twice, which would make its confidence interval too narrow."
            )
        seeded[name] = seeds
    return seeded


def _unranked(scenarios: list[str], traces: list[Path], slots: int | None) -> list[Scenario]:
    from wtgym.files.logs.advice import Interface
    from wtgym.files.logs.loading import read_log

    if slots is not None and not (scenarios or traces):
        raise InputError("--slots applies only to a --scenario or a --trace: the suites are frozen.")
    if traces and slots is None:
        raise InputError("--trace needs --slots, since a log does not say how many slots a period has.")
    found = [wtgym.load_scenario(name, slots=slots) for name in scenarios]
    for file in traces:
        # Options go into a scenario, which --scenario then takes.
        rest = {"slots": slots, "out": Path(f"{file.name.partition('.')[0]}.toml")}
        trace = read_log(file, {}, Interface(functools.partial(_writing_scenario, file, rest))).trace()
        found.append(wtgym.load_scenario(trace, slots=slots).replace(name=file.name))
    return found


def _writing_scenario(log: Path, rest: Mapping[str, object], flags: Mapping[str, object]) -> str:
    remark = f"# This writes {rest['out']}. Pass that to --scenario, in place of --trace."
    return f"{remark}\n{trace_command(log, {**flags, **rest})}"
