"""A scenario from a CSV or TOML file."""

from pathlib import Path

from wtgym._errors import InputError
from wtgym.model.files.clients import scenario_fields
from wtgym.model.files.clients_csv import read_clients
from wtgym.model.files.scenario_toml import read_toml
from wtgym.model.files.text import read_text
from wtgym.model.scenario import Scenario

MAX_BYTES = 16 * 2**20


def read_scenario(path: Path, slots: int | None, horizon: int | None) -> Scenario:
    """A file whose name ends in .toml is TOML, and any other is a table of clients."""
    file = read_text(path, MAX_BYTES)
    is_toml = path.name.lower().endswith((".toml", ".toml.txt"))
    fields = read_toml(file) if is_toml else scenario_fields(file, read_clients(file))
    overrides = {name: value for name, value in (("slots", slots), ("horizon", horizon)) if value is not None}
    fields.update(overrides)
    fields.setdefault("name", path.stem)
    if "slots" not in fields:
        where = "Add slots = 32, or period_ms and slot_us" if is_toml else "Add --slots, or slots= in Python"
        raise file.error(None, f"the number of slots in a period is not given. {where}.")
    try:
        return Scenario(**fields)
    except InputError as error:
        raise file.error(None, str(error)) from None
