"""What a log cannot say for itself. Python, TOML and the command line share these names."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from wtgym._errors import InputError, unknown_name
from wtgym.files.logs.cells import label
from wtgym.files.logs.roles import ROLES
from wtgym.files.text import Fix, ReadError
from wtgym.model import checks

Given: TypeAlias = Mapping[str, object]
"""Options by name, as their user wrote them."""


@dataclasses.dataclass
class Options:
    """The arguments of `load_trace` that bear on reading, checked."""

    sheet: str | None = None
    skip: Sequence[str] = dataclasses.field(default_factory=list)
    transpose: bool | None = None
    columns: Mapping[str, str | int] = dataclasses.field(default_factory=dict)
    time_format: str | None = None
    sender: str | None = None
    sent: int | range | None = None
    curve: list[tuple[float, float]] | None = None
    align: str | None = None
    interval: float | None = None
    missing: str | None = None
    window: int = 1
    rows: slice | None = None
    hold: int = 1
    names: Sequence[str] | None = None

    def given(self) -> dict[str, object]:
        """Those that differ from the default, as plain values."""
        defaults = vars(Options())
        found = {name: value for name, value in vars(self).items() if value != defaults[name]}
        for name, value in found.items():
            if isinstance(value, slice | range):
                found[name] = ":".join("" if end is None else str(end) for end in (value.start, value.stop))
        return found


KEYS = tuple(field.name for field in dataclasses.fields(Options))
GAP_FIXES = (
    Fix("treat a gap as not measured, and repeat the last value", missing="previous"),
    Fix("treat a gap as a link that was down", missing="zero"),
)


def curve_in_words(curve: Iterable[Sequence[float]]) -> str:
    """Its (signal, reliability) points, as in "-5 -> 0, 10 -> 1". Windows' code pages have no arrow."""
    return ", ".join(f"{signal:g} -> {chance:g}" for signal, chance in curve)


def check_options(given: Given) -> Options:
    """The options, or an error that knows which of them it is about."""
    options = Options()
    for name in [name for name in _CHECKS if name in given]:
        try:
            setattr(options, name, _CHECKS[name](given[name]))
        except InputError as error:
            raise ReadError(str(error), about=[name]) from None
    return options


def _wrong(name: str, given: object, wanted: str) -> InputError:
    return InputError(f"{name} is {given!r:.60}, but it must {wanted}.")


def _one_of(name: str, given: object, *known: str) -> object:
    if given not in known:
        raise unknown_name(f"value of {name}:", str(given), known)
    return given


def _of_type(name: str, given: object, kind: type, wanted: str) -> object:
    if not isinstance(given, kind):
        raise _wrong(name, given, f"be {wanted}")
    return given


def _columns(given: object) -> dict[str, str | int]:
    if not isinstance(given, Mapping):
        raise _wrong("columns", given, "be a column for each of some roles, such as link")
    if unknown := [role for role in given if role not in ROLES]:
        raise unknown_name("key of columns:", str(unknown[0]), ROLES)
    return {role: name if type(name) is int else str(name) for role, name in given.items()}


def _names(given: object) -> list[str]:
    if not isinstance(given, Iterable) or type(given) is str:
        raise _wrong("names", given, "be a list of names")
    if not (names := list(map(str, given))):
        raise InputError("names is empty, but it must have at least one link.")
    return names


def _skip(given: object) -> list[str]:
    if not isinstance(given, str | list | tuple):
        raise _wrong("skip", given, 'be a list of names, such as "rssi" or "line 7"')
    return [given] if isinstance(given, str) else list(map(str, given))


def _sent(given: object) -> int | range:
    if isinstance(given, str) and given.isdecimal():
        given = int(given[:30])
    if not isinstance(given, Sequence | slice):
        return checks.whole_number("sent", given, 1, 2**53)
    first, end = _ends("sent", given)
    if first is None or end is None or not 0 <= first < end < 2**53:
        raise _wrong("sent", given, "be the first number and one past the last")
    return range(first, end)


def _curve(given: object) -> list[tuple[float, float]]:
    """From pairs, or "signal:reliability,signal:reliability"."""
    points = [point.split(":") for point in given.split(",")] if isinstance(given, str) else given
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        signals, chances = np.array(points, float).T
        distinct = np.isfinite(signals).all() and 1 < len({*signals}) == len(signals)
        if distinct and checks.PROBABILITY.holds(chances).all():
            return sorted(zip(signals.tolist(), chances.tolist(), strict=True))
    raise _wrong("curve", given, "give a reliability, from 0 to 1, at two or more signals")


def _ends(name: str, given: object) -> list[int | None]:
    """From a pair, a slice, a range or "start:stop"."""
    ends = given
    if isinstance(given, slice | range) and given.step in (None, 1):
        ends = given.start, given.stop
    elif isinstance(given, str):
        parts = [part.strip() for part in given[:60].split(":")]
        ends = [int(part) if part.removeprefix("-").isdecimal() else part or None for part in parts]
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise _wrong(name, given, 'be a start and a stop, such as "0:200"')
    return [None if end is None else checks.whole_number(f"an end of {name}", end, -(2**53)) for end in ends]


_CHECKS: dict[str, Callable[[object], object]] = {
    "sender": label,
    "sheet": label,
    "hold": lambda given: checks.whole_number("hold", given, 1, checks.MAX_CONDITION_CELLS),
    "window": lambda given: checks.whole_number("window", given, 1),
    "missing": lambda given: _one_of("missing", given, "zero", "previous"),
    "align": lambda given: _one_of("align", given, "start"),
    "names": _names,
    "skip": _skip,
    "transpose": lambda given: _of_type("transpose", given, bool, "true or false"),
    "time_format": lambda given: _of_type("time_format", given, str, 'text, such as "%d %b %Y %H:%M"'),
    "columns": _columns,
    "interval": lambda given: checks.number("interval", given, checks.POSITIVE),
    "rows": lambda given: slice(*_ends("rows", given)),
    "sent": _sent,
    "curve": _curve,
}
