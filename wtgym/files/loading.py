"""A scenario or a sampler, from a built-in name, a file, a DataFrame or a trace."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from wtgym._errors import InputError, unknown_name
from wtgym.files.clients import field_of, scenario_fields, traffic_of
from wtgym.files.clients_csv import read_clients
from wtgym.files.scenario_json import from_document
from wtgym.files.text import Table, TableText, TextFile, WrongKindOfFile, read_text
from wtgym.model.builtin import BUILTIN
from wtgym.model.checks import MAX_CLIENTS
from wtgym.model.conditions import Trace
from wtgym.model.disclosure import revealed
from wtgym.model.samplers import RandomScenarios, Sampler, altered, name_of, objective_name, units_of
from wtgym.model.scenario import DEFAULT_HORIZON, Objective, Scenario

if TYPE_CHECKING:
    from pandas import DataFrame

    from wtgym.model.families import Family

ScenarioLike: TypeAlias = Scenario | str | os.PathLike[str] | Table | Trace
ObjectiveLike: TypeAlias = Objective | str | None
MAX_BYTES = 16 * 2**20


def load_scenario(
    source: ScenarioLike,
    *,
    slots: int | None = None,
    horizon: int | None = None,
    objective: ObjectiveLike = None,
    resource_units: int | None = None,
) -> Scenario:
    """Get a scenario by name, or read one. For the files, see docs/scenarios.md.

    Args:
        source: a built-in name, as `wtgym list` shows them; a CSV or TOML file; a pandas DataFrame with a row
            for each client; a `Scenario`; or a `Trace`, which gives a client with the default utility for
            each link, and plays for at most 500 periods.
        slots: transmissions in a period, in place of the source's own. A trace needs it, and so does a CSV
            file or a DataFrame whose clients have no cycles.
        horizon: periods in an episode, in place of the source's own.
        objective: as for `Scenario`, in place of the source's own. Naming the objective that the source
            already has keeps that one's settings.
        resource_units: the clients that a slot can serve, in place of the source's own.

    Returns:
        The scenario.

    Example:
        >>> import wtgym
        >>> wtgym.load_scenario("tiny", horizon=100)
        <Scenario 'tiny': 5 clients, 4 slots, 100 periods>
    """
    if isinstance(loaded := _load(source, slots, horizon, resource_units), Scenario):
        return _with_objective(loaded, objective)
    raise InputError(
        f"one scenario is needed here, but {name_of(loaded)} is a sampler. The envs, compare and sweep take "
        "samplers, and so does a training recipe's [scenario] table."
    )


def load_source(
    source: ScenarioLike | Sampler,
    slots: int | None = None,
    horizon: int | None = None,
    objective: ObjectiveLike = None,
    resource_units: int | None = None,
) -> Scenario | Sampler:
    """The same where a sampler will do too: itself, a family's name, or a file with a `[sampler]` table."""
    if isinstance(loaded := _load(source, slots, horizon, resource_units), Scenario):
        return _with_objective(loaded, objective)
    if slots is not None:
        raise InputError("slots cannot be set for a sampler, which draws them.")
    if objective is not None and objective != objective_name(loaded):
        ours, keeps_targets = _ours(loaded, "objective"), getattr(objective, "name", None) == "targets"
        loaded = replace(ours, objective=objective, target_share=ours.target_share if keeps_targets else None)
    if resource_units is not None and resource_units != units_of(loaded):
        loaded = replace(_ours(loaded, "resource_units"), resource_units=resource_units)
    return loaded if horizon is None else altered(loaded, horizon)


def load_to_vary(source: ScenarioLike | Sampler, values: Mapping[str, Any]) -> Scenario | Sampler:
    """The same for a source that will be given these values. So a file or a trace need not have slots."""
    return _load(source, values.get("slots"), None, None)


def load_for_training(
    source: ScenarioLike | Sampler,
    slots: int | None = None,
    horizon: int | None = None,
    objective: ObjectiveLike = None,
    resource_units: int | None = None,
) -> Scenario | Sampler:
    """What an env plays for its `scenario`. The benchmark's transfer families are refused.

    Args:
        source: what `load_scenario` takes; or a sampler, a TOML file with one, or the name of a family.
        slots, horizon, objective, resource_units: as for `load_scenario`.

    Returns:
        A scenario or a sampler.
    """
    if (
        isinstance(source, str)
        and source not in BUILTIN
        and getattr(_families().get(source), "transfer", False)
    ):
        raise InputError(
            f"{source} is a transfer family: it tests agents on kinds of network that they never trained "
            "on, so nothing may train on it. compare and the benchmark can score an agent on it."
        )
    return load_source(source, slots, horizon, objective, resource_units)


def _families() -> "Mapping[str, Family]":
    from wtgym.model.families import FAMILIES  # An env on a built-in scenario starts sooner without them.

    return FAMILIES


def _ours(sampler: Sampler, setting: str) -> RandomScenarios:
    if _families().get(name_of(sampler)) is sampler:
        raise InputError(
            f"{setting} cannot be set for {name_of(sampler)}: the benchmark's families are frozen."
        )
    if type(sampler) is not RandomScenarios:
        raise InputError(
            f"{setting} cannot be set for a sampler of your own. Set it on the scenarios that its sample() "
            "returns."
        )
    return sampler


def _with_objective(scenario: Scenario, objective: ObjectiveLike) -> Scenario:
    return scenario if objective in (None, scenario.objective_name) else scenario.replace(objective=objective)


def _load(
    source: ScenarioLike | Sampler, slots: int | None, horizon: int | None, resource_units: int | None
) -> Scenario | Sampler:
    """The sizes are applied to a scenario, but not to a sampler."""
    sizes = {"slots": slots, "horizon": horizon, "resource_units": resource_units}
    changes = {name: value for name, value in sizes.items() if value is not None}
    if isinstance(source, Mapping):
        source = from_document(source)
    if isinstance(source, Scenario):
        scenario = revealed(source)
    elif isinstance(source, str) and source in BUILTIN:
        scenario = BUILTIN[source].build().replace(name=source)
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        if isinstance(source, str) and source in (families := _families()):
            return families[source]
        if not (path.suffix or len(path.parts) > 1 or path.is_file()):
            known = _families() if str(source).startswith("v3") else BUILTIN
            raise unknown_name("scenario", str(source), known, "A .csv or .toml file also works.")
        return _from_file(path, changes)
    elif isinstance(source, Trace):
        if slots is None:
            raise InputError("a trace does not say how many slots a period has. Pass slots=.")
        means = source.reliability.mean(axis=0)
        periods = DEFAULT_HORIZON if source.loop else min(DEFAULT_HORIZON, len(source.reliability))
        scenario = Scenario(
            means, slots, horizon=periods, conditions=source, client_names=source.names, name="trace"
        )
    elif isinstance(source, Table):
        return _from_csv(_as_csv(source), {"name": "DataFrame", **changes})
    elif isinstance(source, Sampler) and not isinstance(source, type):
        return source
    else:
        raise InputError(f"scenario must be a Scenario, a name or a file, but it is {source!r:.80}.")
    return scenario.replace(**changes) if changes else scenario


def _from_file(path: Path, changes: Mapping[str, object]) -> Scenario | Sampler:
    """A file whose name ends in .toml is TOML, and any other is a table of clients."""
    if path.name.lower().endswith((".toml", ".toml.txt")):
        from wtgym.files.scenario_toml import read_sampler, read_toml  # With it come the readers of logs.

        file, hint = read_text(path, MAX_BYTES), "Add slots = 32, or period_ms and slot_us"
        return read_sampler(file) or _scenario(file, {**read_toml(file), **changes}, hint)
    try:
        return _from_csv(read_text(path, MAX_BYTES), changes)
    except WrongKindOfFile as error:
        advice = "If it is a log of measured links, wtgym trace makes a scenario of it, as does load_trace."
        raise InputError(f"{error} {advice}") from None


def _as_csv(frame: "DataFrame") -> TableText:
    """An index of labels names the clients, if no column does."""
    if (rows := len(frame.index)) > MAX_CLIENTS:
        raise InputError(f"the DataFrame has {rows:,} rows, but the limit is {MAX_CLIENTS:,} clients.")
    if frame.columns.nlevels > 1 or frame.index.nlevels > 1:
        raise InputError(
            "the DataFrame has several levels of labels. Give it one row of column names and one index."
        )
    field = field_of(str(frame.index.name or ""))
    if frame.index.dtype.kind == "O" and "name" not in [field_of(str(column)) for column in frame.columns]:
        field = field or "name"
    label = "name" if field == "name" else frame.index.name
    text = frame.to_csv(index=field is not None, index_label=label, lineterminator="\n")
    return TableText(Path("the DataFrame"), text)


def _from_csv(file: TextFile, changes: Mapping[str, object]) -> Scenario:
    fields = scenario_fields(file, read_clients(file))
    return _scenario(file, {**fields, **changes}, "Add --slots, or slots= in Python")


def _scenario(file: TextFile, fields: dict[str, Any], how_to_give_slots: str) -> Scenario:
    fields.setdefault("name", file.path.stem)
    if "slots" not in fields and not fields.get("traffic"):
        raise file.error(None, f"the number of slots in a period is not given. {how_to_give_slots}.")
    with file.errors_at(None):
        if fields.get("traffic"):
            fields["traffic"] = traffic_of(fields["traffic"], fields.get("slots"))
        return Scenario(**fields)
