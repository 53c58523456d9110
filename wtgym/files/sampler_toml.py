"""A `RandomScenarios` in TOML: its arguments under `[sampler]`."""

import dataclasses
import re
from typing import Any

from wtgym._errors import InputError
from wtgym.files.scenario_toml import parse_toml
from wtgym.files.text import TextFile
from wtgym.files.toml_table import TomlTable
from wtgym.model.samplers import RandomScenarios

_ARGUMENTS = [field.name for field in dataclasses.fields(RandomScenarios) if field.name != "name"]


def has_sampler(file: TextFile) -> bool:
    """Whether the file has that table."""
    return (
        re.search(r"""(?im)^[ \t]*(\[[ \t"']*sampler[ \t"']*\]|sampler[ \t]*[=.])""", file.text) is not None
    )


def read_sampler(file: TextFile) -> RandomScenarios:
    """It is named after the file, unless that gives a `name`."""
    top = TomlTable(file, parse_toml(file), ("format", "name", "sampler"), 1, "a file with [sampler]")
    table = top.part(top.values.get("sampler"), _ARGUMENTS, top.line("sampler"), "[sampler]")
    if "clients" not in table.values:
        raise table.error(None, "[sampler] needs the number of clients, as in clients = 30.")
    given: dict[str, Any] = {
        key: tuple(value) if isinstance(value, list) else value for key, value in table.values.items()
    }
    for key, value in given.items():
        if not all(type(part) in (int, float) for part in (value if isinstance(value, tuple) else [value])):
            raise table.error(
                key, f"{key} is {table.values[key]!r:.80}, but it takes only numbers, without quotes."
            )
    try:
        return RandomScenarios(**given, name=str(top.values.get("name", file.path.stem)))
    except InputError as error:
        raise table.error(next((key for key in given if key in str(error)), None), str(error)) from None
