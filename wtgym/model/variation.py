"""A scenario or a sampler with some of its fields varied, as `sweep(vary=…)` asks."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wtgym._errors import InputError, unknown_name
from wtgym.model.conditions import BernoulliArrivals
from wtgym.model.samplers import RandomScenarios, Sampler, altered, name_of
from wtgym.model.scenario import Condition, Scenario, role_of

MAX_POINTS = 1000
Label: TypeAlias = bool | int | float | str | list[float]
"""How a value appears in names, tables and JSON."""
_FIXED = {
    "name": "it is only a label.",
    "client_names": "they are only labels.",
}


class Setting(NamedTuple):
    """One value for each varied field, and the labels of those values."""

    values: dict[str, Any]
    labels: dict[str, Label]
    roles: frozenset[str] = frozenset()
    """What any of the values of `conditions` decides, such as the arrivals. The other conditions stay."""


def settings_of(vary: object) -> list[Setting]:
    """Every combination of the values."""
    if not isinstance(vary, Mapping) or not vary or not all(isinstance(field, str) for field in vary):
        raise InputError(f'vary is {vary!r:.80}, but it must be like {{"slots": [8, 16, 24]}}.')
    choices = [_choices(field, given) for field, given in vary.items()]
    if (count := math.prod(map(len, choices))) > MAX_POINTS:
        raise InputError(f"vary has {count:,} combinations of values, but the limit is {MAX_POINTS:,}.")
    conditions = dict(zip(vary, choices, strict=True)).get("conditions", [])
    roles = frozenset(role_of(part) for _, value in conditions for part in _listed(value))
    settings = []
    for chosen in itertools.product(*choices):
        labels, values = (dict(zip(vary, each, strict=True)) for each in zip(*chosen, strict=True))
        settings.append(Setting(values, labels, roles))
    return settings


def _listed(conditions: Any) -> list[Condition]:
    return list(conditions) if isinstance(conditions, Sequence) else [conditions]


def _choices(field: str, given: object) -> list[tuple[Label, Any]]:
    if field in _FIXED:
        raise InputError(f"{field} cannot be varied: {_FIXED[field]}")
    if isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        raise InputError(f"vary needs a list of values for {field}, but has {given!r:.80}.")
    keys = list(itertools.islice(given, MAX_POINTS + 1))
    if not 0 < len(keys) <= MAX_POINTS:
        raise InputError(f"vary needs from 1 to {MAX_POINTS:,} values for {field}.")
    labels = [_label(field, key) for key in keys]
    texts = list(map(label_of, labels))
    if field in ("slots", "clients", "resource_units") and any(isinstance(label, list) for label in labels):
        raise InputError(f"{field} takes no range. List each of its values, as in 8, 16, 24.")
    if field == "conditions" and not isinstance(given, Mapping):
        raise InputError(
            'conditions need labels, which only Python can give, as in vary={"conditions": {"slow": '
            'wtgym.Fading(…), "fast": …}}. For the chance that a packet arrives, vary arrival.'
        )
    if twice := [text for text in texts if texts.count(text) > 1]:
        raise InputError(f"vary has {field}={twice[0]} twice.")
    return list(zip(labels, given.values() if isinstance(given, Mapping) else keys, strict=True))


def _label(field: str, value: object) -> Label:
    plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(plain, bool | int | str) or (isinstance(plain, float) and math.isfinite(plain)):
        return plain
    if isinstance(plain, list | tuple) and 0 < len(plain) <= 4:
        parts = [_label(field, part) for part in plain]
        if len(numbers := [part for part in parts if isinstance(part, int | float)]) == len(parts):
            return numbers
    raise InputError(
        f"a table cannot show {value!r:.60} as a value of {field}. Give each value a label, a number or "
        f'text, as in vary={{"{field}": {{"low": …, "high": …}}}}.'
    )


def label_of(value: object) -> str:
    """A label as text. That of a range is LOW:HIGH."""
    if isinstance(value, list | tuple):
        return ":".join(map(label_of, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def point_name(base: str, labels: Mapping[str, object]) -> str:
    """What results call a scenario at these values."""
    return ", ".join(filter(None, [base, *(f"{field}={label_of(v)}" for field, v in labels.items())]))


def base_name(source: Scenario | Sampler, setting: Setting) -> str:
    """Its name. A sampler's default one has its number of clients, which must go if that is varied."""
    unnamed = type(source) is RandomScenarios and not source.name
    return "random" if unnamed and "clients" in setting.values else name_of(source)


def varied(source: Scenario | Sampler, setting: Setting) -> Scenario | Sampler:
    """A copy with those values, and with them in its name."""
    name = point_name(base_name(source, setting), setting.labels)
    values, fields = dict(setting.values), _fields(source)
    for field in values.keys() - fields:
        raise _not_a_field(source, field, fields)
    try:
        if isinstance(source, Scenario):
            return _varied_scenario(source, values, setting.roles).replace(name=name)
        if type(source) is RandomScenarios:
            return dataclasses.replace(source, **{f: _fitted(f, v) for f, v in values.items()}, name=name)
        horizon = None if "horizon" in _own_fields(source) else values.pop("horizon", None)
        return altered(dataclasses.replace(source, **values) if values else source, horizon, name)  # type: ignore[type-var]
    except InputError as error:
        raise type(error)(f"for {name}: {error}") from None


def _varied_scenario(scenario: Scenario, values: dict[str, Any], roles: frozenset[str]) -> Scenario:
    traffic = values.get("traffic", scenario.traffic)
    if "slots" in values and traffic is not None:
        raise InputError(
            "its clients' cycles and deadlines are in slots, so more slots make a longer period, and no "
            "lighter load. Vary arrival, the chance that a packet arrives, or the whole traffic."
        )
    if "reliability" in values and np.ndim(values["reliability"]) == 0:
        values["reliability"] = [values["reliability"]] * scenario.clients
    if "conditions" in values:
        kept = [part for part in scenario.conditions if role_of(part) not in roles]
        values["conditions"] = kept + _listed(values["conditions"])
    arrival = values.pop("arrival", None)
    scenario = scenario.replace(**values)
    if arrival is None:
        return scenario
    if scenario.traffic is not None:
        return scenario.replace(traffic=scenario.traffic.replace(arrival=arrival))
    others = [part for part in scenario.conditions if not isinstance(part, BernoulliArrivals)]
    return scenario.replace(conditions=[*others, BernoulliArrivals(arrival)])


def _fitted(field: str, value: Any) -> Any:
    """Where `RandomScenarios` takes a range, one number stands for the range that has only it."""
    is_range = field == "target_share" or len(np.shape(getattr(RandomScenarios, field, 0))) == 1
    if field in ("cycles", "holds") or not is_range:
        return tuple(value) if isinstance(value, list) else value
    return (value, value) if np.ndim(value) == 0 else tuple(value)


def _own_fields(source: Scenario | Sampler) -> list[str]:
    """The benchmark's families are frozen, so of our own classes only two have fields to vary."""
    ours = type(source).__module__.startswith("wtgym.")
    if not dataclasses.is_dataclass(source) or (ours and type(source) not in (Scenario, RandomScenarios)):
        return []
    return [field.name for field in dataclasses.fields(source) if field.init and field.name not in _FIXED]


def _fields(source: Scenario | Sampler) -> list[str]:
    return list(
        dict.fromkeys([*_own_fields(source), "arrival" if isinstance(source, Scenario) else "horizon"])
    )


def _not_a_field(source: Scenario | Sampler, field: str, fields: list[str]) -> InputError:
    name = name_of(source)
    if type(source) is RandomScenarios and field == "slots":
        return InputError(
            f"{name} is a sampler, which draws its slots. Vary its capacity, as in 0.4, 0.6, 0.8."
        )
    if isinstance(source, Scenario) and field in _own_fields(RandomScenarios(1)):
        advice = "or vary utility, " if field in ("weight", "exponent") else ""
        return InputError(
            f"{name} is one scenario, and has no field {field}. A sampler has: pass RandomScenarios, {advice}"
            "or a TOML file with a [sampler] table."
        )
    if not _own_fields(source):
        return InputError(
            f"{field} cannot be varied for {name}. Of the benchmark's families, and of a sampler of your own "
            "that is no dataclass, only the horizon can."
        )
    return unknown_name(
        f"field of {name}:", field, fields, "For any other change, sweep a list of scenarios."
    )
