"""wtgym benchmark"""

import contextlib
import functools
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import wtgym
from wtgym._errors import InputError, unknown_name
from wtgym.cli import options, output
from wtgym.cli.trace import trace_command
from wtgym.files.storing import to_json, write_atomically


class _Benchmark(NamedTuple):
    """What to play, and what turns its results into scores and summaries."""

    name: str
    runs: tuple[int, int]  # In full, and with --quick.
    plan: list[Any]
    score: Callable[[dict[str, Any]], tuple[dict[str, Any], list[Any]]]


def run(
    *,
    suite: str = "v1",
    agents: options.AgentNames = None,
    method: list[str] | None = None,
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
        v2, which has room at the top, or v1.
    method
        With v2: NAME=AGENT,AGENT,AGENT enters several training seeds of one method. It may be repeated.
    scenario
        With v2: a scenario to report unranked, such as the TOML file that `wtgym trace --out` writes.
    trace
        With v2: the same for a log of measured links that needs no options but --slots.
    slots
        Slots in a period of those scenarios and traces.
    out
        A folder for the results, tables and HTML report. The same command resumes it.
    quick
        Use 20 runs a scenario in place of 500.
    """
    from wtgym.evaluation.results.stored import sweep_document
    from wtgym.evaluation.sweeps import run_plan

    names, version = options.split_names(agents or []), suite.removeprefix("wtgym-suite-")
    if version not in ("v1", "v2"):
        raise unknown_name("suite", suite, ("v1", "v2"))
    if version == "v1" and (method or scenario or trace):
        raise InputError("--method, --scenario and --trace need --suite v2.")
    unranked = _unranked(scenario or [], trace or [], slots)
    with contextlib.ExitStack() as stack:
        with output.results_only():
            executor = stack.enter_context(options.workers_for(workers, scheduler))
            benchmark = _v1(names) if version == "v1" else _v2(names, _seeded(method or []), unranked)
            runs = benchmark.runs[quick]
            results = run_plan(benchmark.plan, runs, seed, executor, out, progress=True)
        standings, summaries = benchmark.score(results)
        scores = {"suite": benchmark.name, "runs": runs, "seed": seed, **standings}
        if json:
            output.print_json(scores | sweep_document(results, whole=False))
        else:
            _print(summaries)
        if out is not None:
            from wtgym.report.page import write_report

            write_atomically(out / "score.json", to_json({"format": output.FORMAT, **scores}))
            write_report(results, out, benchmark.name, summaries, executor)
            output.tell(
                f"Wrote {out / 'report.html'}, with score.json, results.json, tables and figures beside it."
            )
    return int(any(comparison.failed for comparison in results.values()))


def _print(summaries: list[Any]) -> None:
    from wtgym.display.terminal import print_table

    tables = [grid for summary in summaries for grid in summary.grids]
    for index, table in enumerate(tables + [summary.overall for summary in summaries if summary.overall]):
        print(end="\n" * bool(index))
        print_table(table)


def _seeded(methods: list[str]) -> dict[str, list[str]]:
    seeded: dict[str, list[str]] = {}
    for text in methods:
        name, _, listed = (part.strip() for part in text.partition("="))
        if not name or not (seeds := options.split_names([listed])):
            raise InputError(f"--method is {text!r}, but it must be like mine=runs/a,runs/b,runs/c.")
        if name in seeded:
            raise InputError(f"--method {name} is given twice. List all its seeds in one.")
        if len(set(seeds)) < len(seeds):
            raise InputError(f"--method {name} lists an agent twice, which would narrow its interval.")
        seeded[name] = seeds
    return seeded


def _unranked(scenarios: list[str], traces: list[Path], slots: int | None) -> list[Any]:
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


def _writing_scenario(log: Path, rest: dict[str, Any], flags: Mapping[str, Any]) -> str:
    remark = f"# This writes {rest['out']}. Pass that to --scenario, in place of --trace."
    return f"{remark}\n{trace_command(log, {**flags, **rest})}"


def _v1(agents: list[str]) -> _Benchmark:
    from wtgym.adapters.entrants import find_agents, shipped_agents
    from wtgym.report.summaries import of_suite_v1
    from wtgym.studies import suite

    own = [replace(e, optional=True) for e in (find_agents(agents) if agents else []) if not e.shipped]
    entrants = find_agents(shipped_agents() + own)

    def score(results: dict[str, Any]) -> tuple[dict[str, Any], list[Any]]:
        standings = suite.standings(results)
        return {"agents": {n: asdict(s) for n, s in standings.items()}}, [of_suite_v1(results, standings)]

    plan = [(wtgym.load_scenario(name), entrants) for name in suite.SUITE]
    return _Benchmark(suite.SUITE_NAME, (suite.RUNS, suite.QUICK_RUNS), plan, score)


def _v2(agents: list[str], seeded: dict[str, list[str]], unranked: list[Any]) -> _Benchmark:
    from wtgym.report.summaries import of_track
    from wtgym.studies import suite_v2

    methods = suite_v2.methods(agents, seeded)

    def score(results: dict[str, Any]) -> tuple[dict[str, Any], list[Any]]:
        tracks = suite_v2.tracks(results, methods)
        summaries = [of_track(name, track, results) for name, track in tracks.items()]
        return {"tracks": {name: asdict(track) for name, track in tracks.items()}}, summaries

    plan = suite_v2.plan(methods, unranked)
    return _Benchmark(suite_v2.SUITE_NAME, (suite_v2.RUNS, suite_v2.QUICK_RUNS), plan, score)
