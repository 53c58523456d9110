"""A scenario in TOML."""

import inspect
import re
import tomllib
from collections.abc import Iterable
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from wtgym._errors import InputError, unknown_name
from wtgym.model import checks, conditions
from wtgym.model.files.clients import NOTES, RULES, Client, field_spelt, scenario_fields, squash
from wtgym.model.files.numbers import read_number
from wtgym.model.files.text import TextFile
from wtgym.model.files.trace_file import load_trace
from wtgym.model.scenario import slots_in_period

FORMAT = 1
_CONDITIONS = {
    "fading": conditions.Fading,
    "bernoulli_arrivals": conditions.BernoulliArrivals,
    "on_off_arrivals": conditions.OnOffArrivals,
    "churn": conditions.Churn,
    "presence": conditions.Presence,
}
_KEYS = ("format", "name", "slots", "period_ms", "slot_us", "horizon", "report_channels", "clients", "trace")


class _Table:
    """A TOML table whose keys may have any letter case and spacing, and whose errors name a line."""

    def __init__(self, file: TextFile, content: Any, known: Iterable[str], line: int, label: str) -> None:
        self.file, self._line = file, line
        if not isinstance(content, dict):
            raise file.error(line, f"{label} must be a table.")
        keys = {squash(key): key for key in known}
        self.values: dict[str, Any] = {}
        self._spelt: dict[str, str] = {}
        for given, value in content.items():
            key = keys.get(squash(given)) or (field_spelt(given) if label == "a client" else None)
            self._spelt[key or given] = given
            if key in self.values:
                raise self.error(key, f"{key} is given twice in {label}.")
            if key is not None:
                self.values[key] = value
            elif squash(given) not in NOTES:
                misplaced = "It belongs above the first table." if given in _KEYS else ""
                raise self.error(
                    given, str(unknown_name(f"key in {label}:", given, keys.values(), misplaced))
                )

    def line(self, key: str | None) -> int:
        """The line of a key or a sub-table, or failing that of this table. tomllib keeps no positions."""
        spelt = re.escape(self._spelt.get(key or "", "\0"))
        pattern = re.compile(rf"""^[^#]*?(?<![\w-]){spelt}["']?\s*[=\].]""")
        lines = enumerate(self.file.text.split("\n")[self._line - 1 :], self._line)
        return next((number for number, text in lines if pattern.match(text)), self._line)

    def error(self, key: str | None, cause: str) -> InputError:
        """An error at a key."""
        return self.file.error(self.line(key), cause)

    def number(self, key: str, rule: checks.Rule, value: Any = None) -> float:
        """The key's number, or that of `value` in its list. A string may be a percentage."""
        value = self.values[key] if value is None else value
        try:
            return read_number(key, str(value).strip(), rule, {"."})
        except ValueError as error:
            raise self.error(key, str(error)) from None

    def whole_number(self, key: str, most: int) -> int:
        """The key's whole number, from 1 to `most`."""
        rule = checks.Rule(lambda x: 1 <= x <= most and x == int(x), f"a whole number from 1 to {most:,}")
        number = int(self.number(key, rule))
        written = re.search(rf"(?<![\d.]){number}\.000(?!\d)", self.file.text.split("\n")[self.line(key) - 1])
        if written:
            self.file.warn(
                self.line(key), f"{key} is {written[0]}, which is {number}. For thousands, write {number}000."
            )
        return number

    def flag(self, key: str) -> bool:
        """The key's true or false; by default false."""
        if not isinstance(value := self.values.get(key, False), bool):
            raise self.error(key, f"{key} is {value!r}, but it must be true or false, without quotes.")
        return value


def read_toml(file: TextFile) -> dict[str, Any]:
    """The arguments of `Scenario` that the file gives."""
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
    if version != FORMAT:
        raise file.error(
            None, f"it has format {version!r}, but this wtgym reads up to {FORMAT}. Upgrade wtgym."
        )
    top = _Table(file, document, [*_KEYS, *_CONDITIONS], 1, "the scenario")
    fields: dict[str, Any] = scenario_fields(file, _clients(top)) | _timing(top)
    fields["report_channels"] = top.flag("report_channels")
    fields["conditions"] = [_condition(top, key) for key in _CONDITIONS if key in top.values]
    if "name" in top.values:
        fields["name"] = str(top.values["name"])
    if "trace" in top.values:
        fields["conditions"].append(trace := _trace(top, fields))
        measured = np.maximum(trace.reliability.mean(axis=0), 1e-9)
        fields["reliability"] = np.where(fields["reliability"] > 0, fields["reliability"], measured)
    return fields


def _clients(top: _Table) -> list[Client]:
    entries = top.values.get("clients")
    if not isinstance(entries, list):
        raise top.error("clients", "each client needs a [[clients]] table, with double brackets.")
    lines = enumerate(top.file.text.split("\n"), 1)
    starts = [number for number, text in lines if re.match(r"""(?i)\s*\[\[[\s"']*clients""", text)]
    if len(starts) != len(entries):  # They are inline tables.
        starts = [top.line("clients")] * len(entries)
    clients = []
    for entry, start in zip(entries, starts, strict=True):
        table = _Table(top.file, entry, ["name", *RULES], start, "a client")
        if "reliability" not in table.values and "trace" not in top.values:
            raise table.error(None, "this client has no reliability.")
        numbers = {key: table.number(key, RULES[key]) for key in table.values if key in RULES}
        clients.append(Client(name=str(table.values.get("name", "")).strip(), **numbers))
    return clients


def _timing(top: _Table) -> dict[str, int]:
    limits = {"slots": checks.MAX_SLOTS, "horizon": checks.MAX_HORIZON}
    timing = {key: top.whole_number(key, most) for key, most in limits.items() if key in top.values}
    given = [key for key in ("period_ms", "slot_us") if key in top.values]
    if len(given) == 1:
        raise top.error(given[0], "period_ms and slot_us are needed together.")
    if given:
        slots = slots_in_period(*(top.number(key, checks.POSITIVE) for key in given))
        if not 1 <= slots <= checks.MAX_SLOTS:
            raise top.error("period_ms", f"the period holds {slots:,} slots, not 1 to {checks.MAX_SLOTS:,}.")
        if timing.setdefault("slots", slots) != slots:
            raise top.error("slots", f"slots is {timing['slots']}, but period_ms and slot_us give {slots}.")
    return timing


def _condition(top: _Table, key: str) -> Any:
    parameters = inspect.signature(_CONDITIONS[key]).parameters
    table = _Table(top.file, top.values[key], parameters, top.line(key), f"[{key}]")
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in table.values:
            raise table.error(None, f"[{key}] needs {name}.")
    rule = checks.NON_NEGATIVE if key == "presence" else checks.PROBABILITY
    arguments = {
        name: [table.number(name, rule, item) for item in value]
        if isinstance(value, list)
        else table.number(name, rule)
        for name, value in table.values.items()
    }
    try:
        return _CONDITIONS[key](**arguments)
    except InputError as error:
        raise table.error(None, str(error)) from None


def _trace(top: _Table, fields: dict[str, Any]) -> conditions.Trace:
    table = _Table(top.file, top.values["trace"], ("file", "loop"), top.line("trace"), "[trace]")
    if not isinstance(name := table.values.get("file"), str) or "\0" in name:
        raise table.error("file", '[trace] needs a file, as in file = "trace.csv".')
    path = top.file.path.parent / PureWindowsPath(name).as_posix()
    trace = load_trace(path, loop=table.flag("loop"), names=fields["client_names"])
    columns, clients = trace.reliability.shape[1], len(fields["reliability"])
    if columns != clients:
        raise table.error("file", f"the trace has {columns} columns, but there are {clients} clients.")
    return trace
