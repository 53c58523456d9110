"""A scenario from a CSV or TOML file, or from a DataFrame; or a sampler from TOML."""

import re
from pathlib import Path

from wtgym._errors import InputError
from wtgym.files.clients import field_of, scenario_fields, traffic_of
from wtgym.files.clients_csv import read_clients
from wtgym.files.sampler_toml import has_sampler, read_sampler
from wtgym.files.scenario_toml import read_toml
from wtgym.files.text import Table, TableText, TextFile, read_text
from wtgym.model.checks import MAX_CLIENTS
from wtgym.model.samplers import RandomScenarios
from wtgym.model.scenario import Scenario

MAX_BYTES = 16 * 2**20


def read_source(path: Path, slots: int | None, horizon: int | None) -> Scenario | RandomScenarios:
    """A file whose name ends in .toml is TOML, and any other is a table of clients.

    `slots` and `horizon` override those of a scenario, and are not applied to a sampler.
    """
    try:
        file = read_text(path, MAX_BYTES)
        return read_sampler(file) if _is_toml(file) and has_sampler(file) else _read(file, slots, horizon)
    except InputError as error:
        if ".toml" in path.name.lower() or not re.search(
            "no header names|limit|workbook|directory", str(error)
        ):
            raise
        advice = "If it is a log of measured links, wtgym trace makes a scenario of it, as does load_trace."
        raise InputError(f"{error} {advice}") from None


def _is_toml(file: TextFile) -> bool:
    return file.path.name.lower().endswith((".toml", ".toml.txt"))


def read_frame(frame: Table, slots: int | None, horizon: int | None) -> Scenario:
    """A DataFrame is read as its CSV would be. An index of labels names the clients, if no column does."""
    if len(frame.index) > MAX_CLIENTS:
        raise InputError(
            f"the DataFrame has {len(frame.index):,} rows, but the limit is {MAX_CLIENTS:,} clients."
        )
    if frame.columns.nlevels > 1 or frame.index.nlevels > 1:
        raise InputError(
            "the DataFrame has several levels of labels. Give it one row of column names and one index."
        )
    field = field_of(str(frame.index.name or ""))
    if frame.index.dtype.kind == "O" and "name" not in [field_of(str(column)) for column in frame.columns]:
        field = field or "name"
    label = "name" if field == "name" else frame.index.name
    text = frame.to_csv(index=field is not None, index_label=label, lineterminator="\n")
    return _read(TableText(Path("the DataFrame"), text, guessed=False), slots, horizon)


def _read(file: TextFile, slots: int | None, horizon: int | None) -> Scenario:
    is_toml = _is_toml(file)
    fields = read_toml(file) if is_toml else scenario_fields(file, read_clients(file))
    overrides = {name: value for name, value in (("slots", slots), ("horizon", horizon)) if value is not None}
    fields.update(overrides)
    fields.setdefault("name", "DataFrame" if isinstance(file, TableText) else file.path.stem)
    if "slots" not in fields and "traffic" not in fields:
        where = "Add slots = 32, or period_ms and slot_us" if is_toml else "Add --slots, or slots= in Python"
        raise file.error(None, f"the number of slots in a period is not given. {where}.")
    try:
        if "traffic" in fields:
            fields["traffic"] = traffic_of(fields["traffic"], fields.get("slots"))
        return Scenario(**fields)
    except InputError as error:
        raise file.error(None, str(error)) from None
