"""A scenario in TOML."""

import contextlib
import inspect
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from wtgym._errors import InputError
from wtgym.files.clients import RULES, Client, scenario_fields
from wtgym.files.logs.advice import Interface
from wtgym.files.logs.loading import read_log
from wtgym.files.logs.options import KEYS, Options
from wtgym.files.text import TextFile
from wtgym.files.toml_table import TomlTable
from wtgym.model import checks, conditions, radio
from wtgym.model.scenario import DEAD_LINK, DEFAULT_HORIZON, slots_in_period

FORMAT = 1
_CONDITIONS = {
    "fading": conditions.Fading,
    "bernoulli_arrivals": conditions.BernoulliArrivals,
    "on_off_arrivals": conditions.OnOffArrivals,
    "churn": conditions.Churn,
    "presence": conditions.Presence,
    "hopping": conditions.Hopping,
}
_KEYS = ("format", "name", "slots", "period_ms", "slot_us", "horizon", "report_channels", "clients", "trace")
_TRACE_KEYS = tuple(key for key in KEYS if key != "names")


def parse_toml(file: TextFile) -> dict[str, Any]:
    """The file's tables, if it has a format that this release reads."""
    try:
        document = tomllib.loads(file.text)
    except (ValueError, RecursionError) as error:
        place = re.search(r" \(at line (\d+).*", str(error))
        cause = str(error).removesuffix(place[0]) if place else str(error)
        hint = 'Numbers take a decimal point; text and percentages take quotes, as in "65%".'
        raise file.error(
            int(place[1]) if place else None, f"this is not valid TOML: {cause}. {hint}"
        ) from None
    version = document.get("format", FORMAT)
    if version not in (FORMAT, str(FORMAT)):
        raise file.error(
            None, f"it has format {version!r}, but this wtgym reads up to {FORMAT}. Upgrade wtgym."
        )
    return document


def read_toml(file: TextFile) -> dict[str, Any]:
    """The arguments of `Scenario` that the file gives."""
    top = TomlTable(file, parse_toml(file), [*_KEYS, *_CONDITIONS, "ns3"], 1, "the scenario")
    listed = "clients" in top.values or not top.values.keys() & {"trace", "ns3"}
    links = _radio(top) if "ns3" in top.values else None
    fields: dict[str, Any] = (scenario_fields(file, _clients(top)) if listed else {}) | _timing(top)
    fields["report_channels"] = top.flag("report_channels")
    fields["conditions"] = [_condition(top, key) for key in _CONDITIONS if key in top.values]
    if links is not None:
        fields["conditions"].append(links)
        if np.any(fields.get("reliability", 0)):
            file.warn(
                top.line("ns3"), "[ns3] gives physical links, so the clients' reliabilities are not used."
            )
        if "traffic" not in fields:
            fields.setdefault("slots", links.slots)
    if "name" in top.values:
        fields["name"] = str(top.values["name"])
    if "trace" in top.values:
        fields["conditions"].append(trace := _trace(top, fields))
        fields.setdefault("client_names", trace.names)
    for condition in fields["conditions"]:
        if isinstance(condition, conditions.Trace | conditions.Hopping):
            means = condition.reliability.mean(axis=0)
            given = fields.get("reliability", means)
            fields["reliability"] = (
                np.where(given > 0, given, np.maximum(np.resize(means, len(given)), DEAD_LINK))
                if listed
                else means
            )
    return fields


def _clients(top: TomlTable) -> list[Client]:
    entries = top.values.get("clients")
    if not isinstance(entries, list):
        raise top.error("clients", "each client needs a [[clients]] table, with double brackets.")
    lines = enumerate(top.file.text.split("\n"), 1)
    starts = [number for number, text in lines if re.match(r"""(?i)\s*\[\[[\s"']*clients""", text)]
    if len(starts) != len(entries):  # They are inline tables.
        starts = [top.line("clients")] * len(entries)
    clients = []
    for entry, start in zip(entries, starts, strict=True):
        table = top.part(entry, ["name", *RULES], start, "a client")
        if "reliability" not in table.values and not top.values.keys() & {"trace", "hopping", "ns3"}:
            raise table.error(None, "this client has no reliability.")
        numbers = {key: table.number(key, RULES[key]) for key in table.values if key in RULES}
        clients.append(Client(name=str(table.values.get("name", "")).strip(), **numbers))
    return clients


def _timing(top: TomlTable) -> dict[str, int]:
    limits = {"slots": checks.MAX_SLOTS, "horizon": checks.MAX_HORIZON}
    timing = {key: top.whole_number(key, most) for key, most in limits.items() if key in top.values}
    given = [key for key in ("period_ms", "slot_us") if key in top.values]
    if given == ["period_ms"] and "ns3" in top.values:
        return timing
    if len(given) == 1:
        raise top.error(given[0], "period_ms and slot_us are needed together.")
    if given:
        slots = slots_in_period(*(top.number(key, checks.POSITIVE) for key in given))
        if not 1 <= slots <= checks.MAX_SLOTS:
            raise top.error("period_ms", f"the period holds {slots:,} slots, not 1 to {checks.MAX_SLOTS:,}.")
        if timing.setdefault("slots", slots) != slots:
            raise top.error("slots", f"slots is {timing['slots']}, but period_ms and slot_us give {slots}.")
    return timing


def _condition(top: TomlTable, key: str) -> Any:
    parameters = inspect.signature(_CONDITIONS[key]).parameters
    table = top.part(top.values[key], parameters, top.line(key), f"[{key}]")
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in table.values:
            raise table.error(None, f"[{key}] needs {name}.")

    def numbers(name: str, value: Any) -> Any:
        if isinstance(value, list):
            return [numbers(name, item) for item in value]
        return table.number(
            name, checks.NON_NEGATIVE if key == "presence" or name == "hold" else checks.PROBABILITY, value
        )

    arguments = {name: numbers(name, value) for name, value in table.values.items()}
    try:
        return _CONDITIONS[key](**arguments)
    except InputError as error:
        raise table.error(None, str(error)) from None


def _radio(top: TomlTable) -> radio.Radio:
    table = top.part(top.values["ns3"], ("fading", *radio.RULES), top.line("ns3"), "[ns3]")
    if not isinstance(distances := table.values.get("distance"), list):
        raise table.error(
            "distance",
            "[ns3] needs a list of each client's distance in metres, as in distance = [40, 90]. For ns-3 "
            "with the clients' own reliabilities, leave the table out: --ns3 is enough.",
        )
    arguments: dict[str, Any] = {
        key: table.number(key, radio.RULES[key]) for key in table.values if key not in ("fading", "distance")
    }
    if "fading" in table.values:
        arguments["fading"] = str(table.values["fading"]).lower()
    if "period_ms" in top.values:
        period = top.number("period_ms", radio.RULES["period_ms"])
        if arguments.setdefault("period_ms", period) != period:
            raise table.error("period_ms", f"period_ms is also given above, as {period:g}. Keep one.")
    metres = [table.number("distance", radio.RULES["distance"], distance) for distance in distances]
    try:
        links = radio.Radio(metres, **arguments)
    except InputError as error:
        raise table.error(None, str(error)) from None
    if "slot_us" in top.values and top.number("slot_us", checks.POSITIVE) != links.slot_us:
        raise top.error(
            "slot_us", f"[ns3]'s payload and data rate make slot_us {links.slot_us}. Leave it out."
        )
    return links


def _trace(top: TomlTable, fields: dict[str, Any]) -> conditions.Trace:
    keys = ("file", "loop", "random_start", *_TRACE_KEYS)
    table = top.part(top.values["trace"], keys, top.line("trace"), "[trace]")
    if not isinstance(name := table.values.get("file"), str) or "\0" in name:
        raise table.error("file", '[trace] needs a file, as in file = "trace.csv".')
    path = top.file.path.parent / PureWindowsPath(name).as_posix()
    options = {key: value for key, value in table.values.items() if key in _TRACE_KEYS}
    flags = {key: True for key in ("loop", "random_start") if table.flag(key)}
    given = options | ({"names": names} if (names := fields.get("client_names")) else {})
    trace = read_log(path, given, Interface(lambda new: _trace_table(name, {**new, **flags}))).trace(**flags)
    columns = trace.reliability.shape[1]
    if columns != (clients := len(fields.get("reliability", range(columns)))):
        raise table.error("file", f"the trace has {columns} columns, but there are {clients} clients.")
    return trace


def trace_scenario(log: Path, options: Options, slots: int, folder: Path) -> str:
    """The text of a scenario, to be kept in `folder`, that plays a log."""
    file = log.resolve()
    with contextlib.suppress(ValueError):  # On Windows, it may be on another drive.
        file = Path(os.path.relpath(file, folder.resolve()))
    return (
        f"format = {FORMAT}\nslots = {slots}\nhorizon = {DEFAULT_HORIZON}\n\n"
        + _trace_table(file.as_posix(), options.given() | {"loop": True, "random_start": True})
        + "\n\n# Each link is a client with weight 1 and exponent 0.5. To choose links or utilities,\n"
        + "# give each client a [[clients]] table with its link's name.\n"
    )


def _trace_table(file: str, options: Mapping[str, Any]) -> str:
    def written(value: Any) -> str:
        if isinstance(value, Mapping):
            return f"{{ {', '.join(f'{key} = {written(item)}' for key, item in value.items())} }}"
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    pairs = {"file": file, **options}.items()
    return "\n".join(["[trace]", *(f"{key} = {written(value)}" for key, value in pairs if key != "names")])
