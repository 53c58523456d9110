"""A scenario in TOML, or a `RandomScenarios` with its arguments under `[sampler]`."""

import contextlib
import inspect
import json
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from wtgym._errors import InputError
from wtgym.files.clients import FIELDS, SPELLINGS, Client, scenario_fields
from wtgym.files.logs.advice import Interface
from wtgym.files.logs.loading import read_log
from wtgym.files.logs.options import KEYS, Options
from wtgym.files.storing import too_new
from wtgym.files.text import TextFile
from wtgym.files.toml_table import TomlTable
from wtgym.model import checks, conditions, radio
from wtgym.model.names import squash
from wtgym.model.samplers import RandomScenarios
from wtgym.model.scenario import (
    DEAD_LINK,
    DEFAULT_HORIZON,
    BuiltInCondition,
    Objective,
    objective_class,
    slots_in_period,
)

FORMAT = 1
_CONDITIONS: dict[str, Callable[..., BuiltInCondition]] = {
    "fading": conditions.Fading,
    "bernoulli_arrivals": conditions.BernoulliArrivals,
    "on_off_arrivals": conditions.OnOffArrivals,
    "churn": conditions.Churn,
    "presence": conditions.Presence,
    "hopping": conditions.Hopping,
}
_SETTINGS: dict[str, Callable[[TomlTable, str], object]] = {
    "name": TomlTable.text,
    "slots": lambda table, key: table.whole_number(key, checks.MAX_SLOTS),
    "resource_units": lambda table, key: table.whole_number(key, checks.MAX_CLIENTS),
    "horizon": lambda table, key: table.whole_number(key, checks.MAX_HORIZON),
    "report_channels": TomlTable.flag,
    "objective": lambda table, key: _objective(table),
}
"""The arguments of `Scenario` that are one key above the first table, and how each is read."""
_KEYS = ("format", *_SETTINGS, "period_ms", "slot_us", "clients", "trace", *_CONDITIONS, "ns3")
_SAMPLER_TABLE = re.compile(r"""(?im)^[ \t]*(\[[ \t"']*sampler[ \t"']*\]|sampler[ \t]*[=.])""")


def _parse(file: TextFile, keys: tuple[str, ...], label: str) -> TomlTable:
    """The file's top table, if it has a format that this release reads."""
    try:
        document = tomllib.loads(file.text)
    except (ValueError, RecursionError) as error:
        place = re.search(r" \(at line (\d+).*", str(error))
        line, cause = (int(place[1]), str(error).removesuffix(place[0])) if place else (None, str(error))
        hint = 'Numbers take a decimal point; text and percentages take quotes, as in "65%".'
        raise file.error(line, f"this is not valid TOML: {cause}. {hint}") from None
    if (version := document.get("format", FORMAT)) not in (FORMAT, str(FORMAT)):
        raise file.error(None, f"it {too_new(version, FORMAT)}")
    return TomlTable(file, document, keys, 1, label)


def read_sampler(file: TextFile) -> RandomScenarios | None:
    """The file's sampler, if it has one. It is named after the file, unless that gives a `name`."""
    if not _SAMPLER_TABLE.search(file.text):
        return None
    top = _parse(file, ("format", "name", "sampler"), "a file with [sampler]")
    parameters = inspect.signature(RandomScenarios).parameters
    table = top.table("sampler", (key for key in parameters if key != "name"))
    if "clients" not in table.values:
        raise table.error(None, "[sampler] needs the number of clients, as in clients = 30.")
    given: dict[str, Any] = {"name": str(top.values.get("name", file.path.stem))}
    for key, value in table.values.items():
        given[key] = tuple(value) if isinstance(value, list) else value
        if key == "objective":
            given[key] = _objective(table)
            continue
        numeric = all(type(part) in (int, float) for part in (value if isinstance(value, list) else [value]))
        if not numeric and not isinstance(parameters[key].default, str):
            raise table.error(key, f"{key} is {value!r:.80}, but it takes only numbers, without quotes.")
    if cause := _sampler_fault(given):
        # The key at fault is one without which this error is gone.
        others = {key: {"clients": 1} | {k: v for k, v in given.items() if k != key} for key in table.values}
        raise table.error(next((key for key in others if _sampler_fault(others[key]) != cause), None), cause)
    return RandomScenarios(**given)


def _sampler_fault(arguments: dict[str, Any]) -> str | None:
    try:
        RandomScenarios(**arguments)
    except InputError as error:
        return str(error)
    return None


def read_toml(file: TextFile) -> dict[str, Any]:
    """The arguments of `Scenario` that the file gives."""
    top = _parse(file, _KEYS, "the scenario")
    listed = "clients" in top.values or not top.values.keys() & {"trace", "ns3"}
    links = _radio(top) if "ns3" in top.values else None
    fields: dict[str, Any] = scenario_fields(file, _clients(top)) if listed else {}
    fields |= {key: read(top, key) for key, read in _SETTINGS.items() if key in top.values}
    if (slots := _slots_by_timing(top)) and fields.setdefault("slots", slots) != slots:
        raise top.error("slots", f"slots is {fields['slots']}, but period_ms and slot_us give {slots}.")
    fields["conditions"] = [_condition(top, key) for key in _CONDITIONS if key in top.values]
    if links is not None:
        fields["conditions"].append(links)
        if np.any(fields.get("reliability", 0)):
            cause = "[ns3] gives physical links, so the clients' reliabilities are not used."
            file.warn(top.line("ns3"), cause)
        if not fields.get("traffic"):
            fields.setdefault("slots", links.slots)
    if "trace" in top.values:
        fields["conditions"].append(trace := _trace(top, fields))
        fields.setdefault("client_names", trace.names)
    for condition in fields["conditions"]:
        if isinstance(condition, conditions.Trace | conditions.Hopping):
            means = condition.reliability.mean(axis=0)
            if listed:
                given = fields["reliability"]
                means = np.where(given > 0, given, np.maximum(np.resize(means, len(given)), DEAD_LINK))
            fields["reliability"] = means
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
        table = TomlTable(top.file, entry, ["name", *FIELDS], start, "a client", top.known, SPELLINGS)
        if "reliability" not in table.values and not top.values.keys() & {"trace", "hopping", "ns3"}:
            raise table.error(None, "this client has no reliability.")
        numbers = {key: table.number(key, FIELDS[key].rule) for key in table.values if key in FIELDS}
        clients.append(Client(str(table.values.get("name", "")).strip(), numbers))
    return clients


def _objective(top: TomlTable) -> Objective:
    """From its name, or from a table with its `name` and settings."""
    given = top.values["objective"]
    named = (
        [value for key, value in given.items() if squash(key) == "name"]
        if isinstance(given, dict)
        else [given]
    )
    if not named:
        raise top.error("objective", '[objective] needs a name, as in name = "age".')
    with top.file.errors_at(top.line("objective")):
        kind = objective_class(str(named[0]).strip().lower())
    if not isinstance(given, dict):
        return kind()
    table = top.table("objective", ("name", *inspect.signature(kind).parameters))

    def numbers(key: str, value: object) -> object:
        return (
            [numbers(key, item) for item in value]
            if isinstance(value, list)
            else table.number(key, checks.POSITIVE, value)
        )

    settings = {key: numbers(key, value) for key, value in table.values.items() if key != "name"}
    with top.file.errors_at(table.first_line):
        return kind(**settings)


def _slots_by_timing(top: TomlTable) -> int | None:
    given = [key for key in ("period_ms", "slot_us") if key in top.values]
    if not given or (given == ["period_ms"] and "ns3" in top.values):
        return None
    if len(given) == 1:
        raise top.error(given[0], "period_ms and slot_us are needed together.")
    slots = slots_in_period(*(top.number(key, checks.POSITIVE) for key in given))
    if not 1 <= slots <= checks.MAX_SLOTS:
        raise top.error("period_ms", f"the period holds {slots:,} slots, not 1 to {checks.MAX_SLOTS:,}.")
    return slots


def _condition(top: TomlTable, key: str) -> BuiltInCondition:
    parameters = inspect.signature(_CONDITIONS[key]).parameters
    table = top.table(key, parameters)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in table.values:
            raise table.error(None, f"[{key}] needs {name}.")

    def numbers(name: str, value: object) -> object:
        if isinstance(value, list):
            return [numbers(name, item) for item in value]
        in_periods = key == "presence" or name == "hold"
        return table.number(name, checks.NON_NEGATIVE if in_periods else checks.PROBABILITY, value)

    arguments = {name: numbers(name, value) for name, value in table.values.items()}
    with top.file.errors_at(table.first_line):
        return _CONDITIONS[key](**arguments)


def _radio(top: TomlTable) -> radio.Radio:
    table = top.table("ns3", ("fading", *radio.RULES))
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
        arguments["fading"] = table.text("fading").lower()
    if "period_ms" in top.values:
        period = top.number("period_ms", radio.RULES["period_ms"])
        if arguments.setdefault("period_ms", period) != period:
            raise table.error("period_ms", f"period_ms is also given above, as {period:g}. Keep one.")
    metres = [table.number("distance", radio.RULES["distance"], distance) for distance in distances]
    with top.file.errors_at(table.first_line):
        links = radio.Radio(metres, **arguments)
    if "slot_us" in top.values and top.number("slot_us", checks.POSITIVE) != links.slot_us:
        cause = f"[ns3]'s payload and data rate make slot_us {links.slot_us}. Leave it out."
        raise top.error("slot_us", cause)
    return links


def _trace(top: TomlTable, fields: dict[str, Any]) -> conditions.Trace:
    table = top.table("trace", ("file", "loop", "random_start", *(key for key in KEYS if key != "names")))
    if not isinstance(name := table.values.get("file"), str) or "\0" in name:
        raise table.error("file", '[trace] needs a file, as in file = "trace.csv".')
    path = top.file.path.parent / PureWindowsPath(name).as_posix()
    options = {key: value for key, value in table.values.items() if key in KEYS}
    flags = {key: True for key in ("loop", "random_start") if table.flag(key)}
    if names := fields.get("client_names"):
        options["names"] = names
    trace = read_log(path, options, Interface(lambda new: _trace_table(name, {**new, **flags}))).trace(
        **flags
    )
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


def _trace_table(file: str, options: Mapping[str, object]) -> str:
    def written(value: object) -> str:
        if isinstance(value, Mapping):
            return f"{{ {', '.join(f'{key} = {written(item)}' for key, item in value.items())} }}"
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    pairs = {"file": file, **options}.items()
    return "\n".join(["[trace]", *(f"{key} = {written(value)}" for key, value in pairs if key != "names")])
