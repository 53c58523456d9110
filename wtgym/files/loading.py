"""From whatever names a scenario or a sampler to that."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from wtgym._errors import InputError, unknown_name
from wtgym.files.scenario_file import read_frame, read_source
from wtgym.files.scenario_json import from_document
from wtgym.files.text import Table
from wtgym.model.builtin import BUILTIN
from wtgym.model.conditions import Trace
from wtgym.model.disclosure import revealed
from wtgym.model.samplers import Sampler, name_of, with_horizon
from wtgym.model.scenario import DEFAULT_HORIZON, Scenario

ScenarioLike: TypeAlias = Scenario | str | os.PathLike[str] | Table | Trace


def load_scenario(source: ScenarioLike, *, slots: int | None = None, horizon: int | None = None) -> Scenario:
    """A scenario from a built-in name, a CSV or TOML file, a pandas DataFrame of clients, or a `Scenario`.

    `slots` and `horizon` override the source's own. A CSV file or a DataFrame needs `slots`. So does a
    `Trace`, which gives a client with the default utility for each link, and plays for at most 500 periods.
    """
    if isinstance(loaded := _load(source, slots, horizon), Scenario):
        return loaded
    raise InputError(
        f"one scenario is needed here, but {name_of(loaded)} is a sampler. The envs, compare and sweep take "
        "samplers, and so does a training recipe's [scenario] table."
    )


def load_source(
    source: ScenarioLike | Sampler, slots: int | None = None, horizon: int | None = None
) -> Scenario | Sampler:
    """The same where a sampler will do too, or a TOML file with a `[sampler]` table."""
    if isinstance(loaded := _load(source, slots, horizon), Scenario):
        return loaded
    if slots is not None:
        raise InputError("slots cannot be set for a sampler, which draws them.")
    return loaded if horizon is None else with_horizon(loaded, horizon)


def _load(source: ScenarioLike | Sampler, slots: int | None, horizon: int | None) -> Scenario | Sampler:
    if isinstance(source, Mapping):
        source = from_document(source)
    if isinstance(source, Scenario):
        scenario = revealed(source)
    elif isinstance(source, str) and source in BUILTIN:
        scenario = BUILTIN[source].build().replace(name=source)
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        if not (path.suffix or len(path.parts) > 1 or path.is_file()):
            raise unknown_name("scenario", str(source), BUILTIN, "A .csv or .toml file also works.")
        return read_source(path, slots, horizon)
    elif isinstance(source, Trace):
        if slots is None:
            raise InputError("a trace does not say how many slots a period has. Pass slots=.")
        table = source.reliability
        links = {"conditions": source, "client_names": source.names, "name": "trace"}
        periods = DEFAULT_HORIZON if source.loop else min(DEFAULT_HORIZON, len(table))
        scenario = Scenario(table.mean(axis=0), slots, horizon=periods, **links)  # type: ignore[arg-type]
    elif isinstance(source, Table):
        return read_frame(source, slots, horizon)
    elif isinstance(source, Sampler) and not isinstance(source, type):
        return source
    else:
        raise InputError(f"scenario must be a Scenario, a name or a file, but it is {source!r:.80}.")
    changes = {name: value for name, value in (("slots", slots), ("horizon", horizon)) if value is not None}
    return scenario.replace(**changes) if changes else scenario
