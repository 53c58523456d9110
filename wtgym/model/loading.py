"""From whatever names a scenario to the scenario."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from wtgym._errors import InputError, unknown_name
from wtgym.model.builtin import BUILTIN
from wtgym.model.files.scenario_file import Table, read_frame, read_scenario
from wtgym.model.files.scenario_json import from_document
from wtgym.model.scenario import Scenario

ScenarioLike: TypeAlias = Scenario | str | os.PathLike[str] | Table


def load_scenario(source: ScenarioLike, *, slots: int | None = None, horizon: int | None = None) -> Scenario:
    """A scenario from a built-in name, a CSV or TOML file, a pandas DataFrame of clients, or a `Scenario`.

    `slots` and `horizon` override the source's own. A CSV file or a DataFrame needs `slots`.
    """
    if isinstance(source, Scenario):
        scenario = source
    elif isinstance(source, str) and source in BUILTIN:
        scenario = BUILTIN[source].build().replace(name=source)
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        if not (path.suffix or len(path.parts) > 1 or path.is_file()):
            raise unknown_name("scenario", str(source), BUILTIN, "A .csv or .toml file also works.")
        return read_scenario(path, slots, horizon)
    elif isinstance(source, Table):
        return read_frame(source, slots, horizon)
    elif isinstance(source, Mapping) and isinstance(stored := from_document(source), Scenario):
        scenario = stored
    else:
        raise InputError(f"scenario must be a Scenario, a name or a file, but it is {source!r:.80}.")
    changes = {name: value for name, value in (("slots", slots), ("horizon", horizon)) if value is not None}
    return scenario.replace(**changes) if changes else scenario
