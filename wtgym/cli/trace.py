"""wtgym trace"""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from wtgym._errors import InputError
from wtgym.cli import options, output
from wtgym.files.storing import refuse_to_replace, write_atomically


def run(
    log: Path,
    /,
    *,
    sender: str | None = None,
    hold: options.Count = 1,
    missing: Literal["zero", "previous"] | None = None,
    rows: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    window: options.Count = 1,
    interval: float | None = None,
    sent: str | None = None,
    columns: list[str] | None = None,
    curve: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    align: Literal["start"] | None = None,
    time_format: str | None = None,
    transpose: Annotated[bool | None, Parameter(negative="--no-transpose")] = None,
    sheet: str | None = None,
    skip: list[str] | None = None,
    slots: Annotated[int | None, options.WHOLE] = None,
    out: Path | None = None,
    overwrite: bool = False,
    json: options.Json = False,
) -> None:
    """Show what a log of measured links holds, and write a scenario that plays it.

    Parameters
    ----------
    log
        A file, which may be gzip, or a folder with a file for each link.
    sender
        Whose links to take, if the log has several senders.
    hold
        The periods that one row lasts.
    missing
        What a gap means: the link was down, or it was as in the row before.
    rows
        The rows to keep, as START:STOP counting from 0, such as 0:200 or 200:.
    window
        Average every N rows, or packets, into one row.
    interval
        Pool every N seconds, or N units of the log's time, into one row.
    sent
        What the log's counts are out of; or the numbers of the packets sent, such as 0:300 for 0 to 299.
    columns
        Which column has each role, by its name or its number from 1, such as link=radio,ratio=3.
    curve
        SIGNAL:RELIABILITY points, such as -5:0,10:1, that turn a column of signals into reliabilities.
    align
        Have each link begin at its own first time.
    time_format
        The codes of Python's strptime for its time stamps; or day-first, month-first or year-first.
    transpose
        The table has a row for each link, and a column for each time.
    sheet
        The worksheet of a workbook.
    skip
        A file, a column or a link to leave out, or a line, as in "line 7". It may be repeated.
    slots
        Slots in a period. The scenario needs it.
    out
        The scenario to write, such as site.toml. Its heat map goes beside it, as site.png.
    overwrite
        Replace those two files.
    """
    flags = dict(locals())
    from wtgym.display.drawing import image_bytes
    from wtgym.display.terminal import print_table
    from wtgym.files.logs.advice import Interface
    from wtgym.files.logs.loading import read_log
    from wtgym.files.logs.options import KEYS
    from wtgym.files.scenario_toml import trace_scenario
    from wtgym.model.checks import MAX_SLOTS, whole_number
    from wtgym.report.links import heat_map, link_names, links_table

    if (out is None) != (slots is None):
        raise InputError("a scenario needs both --slots and --out, as in --slots 16 --out site.toml.")
    if out is not None:
        whole_number("--slots", slots, 1, MAX_SLOTS)
        if out.suffix.lower() != ".toml":
            raise InputError(f"--out is {out}, but a scenario's name must end in .toml.")
        kept = [] if overwrite else [out.name, out.with_suffix(".png").name]
        refuse_to_replace(out.parent, kept, "Choose another --out, or add --overwrite.")
    given = {name: flags[name] for name in KEYS if flags.get(name) is not None}
    given["columns"] = dict(pair.partition("=")[::2] for pair in options.split_names(columns or []))
    rest = {name: flags[name] for name in ("slots", "out", "overwrite", "json") if flags[name]}
    read = read_log(log, given, Interface(lambda new: trace_command(log, {**new, **rest})))
    if out is not None and slots is not None:
        write_atomically(out.with_suffix(".png"), image_bytes(heat_map(read, log.name), "png"))
        write_atomically(out, trace_scenario(log, read.options, slots, out.parent))
    if json:
        shape = {"layout": read.layout, "rows": len(read.table), "hold": hold, "links": link_names(read)}
        found = {"means": read.table.mean(axis=0), "gaps": read.gaps, "reading": read.reading}
        output.print_json(shape | found)
    else:
        print_table(links_table(read, log.name))
    if out is not None:
        following = output.command_line(["wtgym", "compare", "--scenario", _operand(out), "--out", "results"])
        output.tell(f"Wrote {out} and {out.with_suffix('.png')}. Next: {following}")


def trace_command(log: Path, flags: Mapping[str, Any]) -> str:
    """This command, with those arguments of `run` or of `load_trace`."""
    words = ["wtgym", "trace", _operand(log)]
    for name, value in flags.items():
        flag = name.replace("_", "-")
        if name == "columns":
            value = ",".join(f"{role}={column}" for role, column in value.items())
        elif name == "curve":
            value = ",".join(f"{signal:.15g}:{chance:.15g}" for signal, chance in value)
        for item in value if name == "skip" else [value]:
            if isinstance(item, bool):
                words.append(f"--{flag}" if item else f"--no-{flag}")
            else:
                words += [f"--{flag}={item}"] if str(item).startswith("-") else [f"--{flag}", str(item)]
    return output.command_line(words)


def _operand(path: Path) -> str:
    return f"./{path}" if str(path).startswith("-") else str(path)
