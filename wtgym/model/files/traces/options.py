"""What a log cannot say for itself. Python, TOML and the command line share these names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from wtgym._errors import InputError, unknown_name
from wtgym.model import checks
from wtgym.model.files.traces.cells import label
from wtgym.model.files.traces.roles import ROLES

MAX_BYTES = 2**30


@dataclass
class Options:
    """The arguments of `load_trace` that bear on reading, checked."""

    sender: Any = None
    hold: int = 1
    missing: str | None = None
    rows: Any = None
    window: int = 1
    interval: float | None = None
    sent: Any = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        self.sender = None if self.sender is None else label(self.sender)
        self.hold = checks.whole_number("hold", self.hold, 1, checks.MAX_CONDITION_CELLS)
        self.window = checks.whole_number("window", self.window, 1)
        if self.missing not in (None, "zero", "previous"):
            raise unknown_name("value of missing:", str(self.missing), ("zero", "previous"))
        if self.interval is not None:
            self.interval = checks.number("interval", self.interval, checks.POSITIVE)
        if self.rows is not None:
            self.rows = slice(*_ends("rows", self.rows))
        if isinstance(self.sent, str) and self.sent.isdecimal():
            self.sent = int(self.sent[:30])
        if isinstance(self.sent, str | Sequence | slice):
            first, end = _ends("sent", self.sent)
            if first is None or end is None or not 0 <= first < end < 2**53:
                raise InputError(
                    f"sent is {self.sent!r:.60}, but it must be the first number and one past the last."
                )
            self.sent = range(first, end)
        elif self.sent is not None:
            self.sent = checks.whole_number("sent", self.sent, 1, 2**53)
        if not isinstance(self.columns, Mapping):
            raise InputError(f'columns is {self.columns!r:.60}, but it must be like {{"link": "radio"}}.')
        for role in self.columns:
            if role not in ROLES:
                raise unknown_name("key of columns:", str(role), ROLES)
        if isinstance(self.names, str):
            raise InputError(f"names is {self.names!r:.60}, but it must be a list of names.")
        self.names = None if self.names is None else [str(name) for name in self.names]


def _ends(name: str, given: Any) -> tuple[int | None, int | None]:
    """From a pair, a slice, a range or "start:stop"."""
    ends = given
    if isinstance(given, slice | range) and given.step in (None, 1):
        ends = given.start, given.stop
    elif isinstance(given, str):
        parts = [part.strip() for part in given[:60].split(":")]
        ends = [int(part) if part.removeprefix("-").isdecimal() else part or None for part in parts]
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(
            f'{name} is {given!r:.60}, but it must be a start and a stop, such as (0, 200) or "0:200".'
        )
    start, stop = (
        None if end is None else checks.whole_number(f"an end of {name}", end, -(2**53)) for end in ends
    )
    return start, stop
