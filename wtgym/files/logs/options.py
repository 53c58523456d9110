"""What a log cannot say for itself. Python, TOML and the command line share these names."""

import contextlib
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from wtgym._errors import InputError, unknown_name
from wtgym.files.logs.cells import label
from wtgym.files.logs.roles import ROLES
from wtgym.model import checks


@dataclasses.dataclass
class Options:
    """The arguments of `load_trace` that bear on reading, checked."""

    sheet: str | None = None
    skip: Sequence[str] = dataclasses.field(default_factory=list)
    transpose: bool | None = None
    columns: Mapping[str, str | int] = dataclasses.field(default_factory=dict)
    time_format: str | None = None
    sender: Any = None
    sent: Any = None
    curve: Any = None
    align: str | None = None
    interval: float | None = None
    missing: str | None = None
    window: int = 1
    rows: Any = None
    hold: int = 1
    names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        self.sender, self.sheet = (
            None if name is None else label(name) for name in (self.sender, self.sheet)
        )
        self.hold = checks.whole_number("hold", self.hold, 1, checks.MAX_CONDITION_CELLS)
        self.window = checks.whole_number("window", self.window, 1)
        for name, known in (("missing", ("zero", "previous")), ("align", ("start",))):
            if getattr(self, name) not in (None, *known):
                raise unknown_name(f"value of {name}:", str(getattr(self, name)), known)
        self.skip = [self.skip] if isinstance(self.skip, str) else self.skip
        for name, (kinds, words) in _KINDS.items():
            if not isinstance(value := getattr(self, name), kinds) or (
                name == "names" and type(value) is str
            ):
                raise InputError(f"{name} is {value!r:.60}, but it must be {words}.")
        for role in self.columns.keys() - {*ROLES}:
            raise unknown_name("key of columns:", str(role), ROLES)
        self.columns = {role: name if type(name) is int else str(name) for role, name in self.columns.items()}
        self.skip, self.names = (
            list(map(str, self.skip)),
            None if self.names is None else [*map(str, self.names)],
        )
        if self.names == []:
            raise InputError("names is empty, but it must have at least one link.")
        if self.interval is not None:
            self.interval = checks.number("interval", self.interval, checks.POSITIVE)
        self.rows = None if self.rows is None else slice(*_ends("rows", self.rows))
        self.sent, self.curve = _sent(self.sent), None if self.curve is None else _curve(self.curve)

    def given(self) -> dict[str, Any]:
        """Those that differ from the default, as plain values."""
        defaults = vars(Options())
        found = {name: value for name, value in vars(self).items() if value != defaults[name]}
        spans = {name: (v.start, v.stop) for name, v in found.items() if isinstance(v, slice | range)}
        return found | {
            name: ":".join(str(end) * (end is not None) for end in ends) for name, ends in spans.items()
        }


KEYS = tuple(field.name for field in dataclasses.fields(Options))
_KINDS: dict[str, tuple[Any, str]] = {
    "columns": (Mapping, "a column for each of some roles, such as link"),
    "names": (Iterable | None, "a list of names"),
    "skip": (list | tuple, 'a list of names, such as "rssi" or "line 7"'),
    "transpose": (bool | None, "true or false"),
    "time_format": (str | None, 'text, such as "%d %b %Y %H:%M"'),
}


def _sent(given: Any) -> int | range | None:
    if isinstance(given, str) and given.isdecimal():
        given = int(given[:30])
    if not isinstance(given, str | Sequence | slice):
        return None if given is None else checks.whole_number("sent", given, 1, 2**53)
    first, end = _ends("sent", given)
    if first is None or end is None or not 0 <= first < end < 2**53:
        raise InputError(f"sent is {given!r:.60}, but it must be the first number and one past the last.")
    return range(first, end)


def _curve(given: Any) -> list[tuple[float, float]]:
    """From pairs, or "signal:reliability,signal:reliability"."""
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        points = np.array(
            [p.split(":") for p in given.split(",")] if isinstance(given, str) else given, float
        )
        signals, chances = points.T
        if (
            np.isfinite(signals).all()
            and 1 < len({*signals}) == len(points)
            and 0 <= chances.min() <= chances.max() <= 1
        ):
            return sorted(zip(signals.tolist(), chances.tolist(), strict=True))
    raise InputError(
        f"curve is {given!r:.60}, but it must give a reliability, from 0 to 1, at two or more signals."
    )


def _ends(name: str, given: Any) -> list[int | None]:
    """From a pair, a slice, a range or "start:stop"."""
    ends = given
    if isinstance(given, slice | range) and given.step in (None, 1):
        ends = given.start, given.stop
    elif isinstance(given, str):
        parts = [part.strip() for part in given[:60].split(":")]
        ends = [int(part) if part.removeprefix("-").isdecimal() else part or None for part in parts]
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f'{name} is {given!r:.60}, but it must be a start and a stop, such as "0:200".')
    return [None if end is None else checks.whole_number(f"an end of {name}", end, -(2**53)) for end in ends]
