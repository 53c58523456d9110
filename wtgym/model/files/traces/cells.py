"""A column's cells as labels, numbers or times. Each distinct cell is read once, and clean ones by NumPy."""

import collections
import contextlib
import datetime
import itertools
import math
import re
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wtgym._types import Floats, Ints
from wtgym.model.checks import PROBABILITY, Rule
from wtgym.model.files.numbers import check_percent_column, is_number, read_number
from wtgym.model.names import squash

Cells: TypeAlias = list[str] | NDArray[Any]
"""Text as it stands in a file, or a DataFrame's numbers or times."""

COUNT = Rule(lambda x: (x >= 0) & (x == np.floor(x)) & (x < 2**53), "a whole number from 0")
_ANY = Rule(np.isfinite, "finite")
_FLAGS = dict.fromkeys(("true", "yes", "y", "ok", "success"), 1.0)
_FLAGS |= dict.fromkeys(("false", "no", "n", "lost", "fail", "failed", "failure"), 0.0)
_DATED = re.compile(r"(\d{1,4})([./-])(\d\d?)\2(\d{4}|\d\d?)\b[ T,]*", re.ASCII)
_CLOCK = re.compile(r"(?i)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?", re.ASCII)
_COMPACT = re.compile(r"^(20\d\d)([01]\d)([0-3]\d)([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?)$")
_FEW = 2000


class BadCell(ValueError):
    """What is wrong with the cell at `index`."""

    def __init__(self, index: int, cause: object) -> None:
        super().__init__(str(cause))
        self.index = index


def is_missing(cell: str) -> bool:
    """Whether the cell is blank, or a spreadsheet's or a program's word for that."""
    return squash(cell[:20]) in ("", "na", "nan", "nat", "null", "none")


def is_flag(cell: str) -> bool:
    """Whether the cell is a word for success or failure."""
    return cell.casefold() in _FLAGS


def label(cell: object) -> str:
    """A link's or a sender's name. A table with gaps turns 5 into 5.0, which is still 5."""
    return re.sub(r"^(\d+)\.0$", r"\1", str(cell).strip())


def encode(cells: Cells) -> tuple[list[str], Ints]:
    """The distinct cells as text, and the index among them of each cell."""
    if isinstance(cells, np.ndarray):
        distinct, codes = np.unique(cells, return_inverse=True)
        return list(map(str, distinct)), codes
    places: dict[str, int] = collections.defaultdict(itertools.count().__next__)
    codes = np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))
    return list(places), codes


def _each(distinct: list[str], codes: Ints, read: Callable[[str], float]) -> Floats:
    values = np.empty(len(distinct))
    for code, cell in enumerate(distinct):
        try:
            values[code] = read(cell.strip())
        except ValueError as error:
            raise BadCell(int((codes == code).argmax()), error) from None
    return values[codes]


def _plain(cells: Cells, rule: Rule) -> Floats | None:
    """The numbers, if NumPy reads them as `read_number` would and all obey the rule."""
    if isinstance(cells, list) and re.search(r"[^\d.eE+\- ]", "".join(cells), re.ASCII):
        return None
    with contextlib.suppress(ValueError):
        values = np.array(cells, np.float64)
        if rule.holds(values).all():
            return values
    return None


class Numbers:
    """Reads one column, a block at a time. A missing value is NaN if `gaps` are allowed."""

    def __init__(self, field: str, header: str, rule: Rule, *, gaps: bool, advice: str = "") -> None:
        self._field, self._header, self._rule, self._gaps, self._advice = field, header, rule, gaps, advice
        self._percent = rule is PROBABILITY and check_percent_column(header, [])
        self._doubt: ValueError | None = None
        self._certain = False

    def read(self, cells: Cells) -> Floats:
        """The block's values."""
        many = isinstance(cells, np.ndarray) or (len(cells) > _FEW and len(set(cells[:_FEW])) > _FEW // 2)
        grouped = self._rule is COUNT and isinstance(cells, list) and "." in "".join(cells)  # As in 1.000.
        if many and not (self._percent or grouped) and (values := _plain(cells, self._rule)) is not None:
            return values
        distinct, codes = encode(cells)
        values = _each(distinct, codes, self._one)
        if self._percent and not self._certain:
            try:
                check_percent_column(self._header, map(str.strip, distinct))
                self._certain = bool(np.any(values > 0))
            except ValueError as doubt:
                self._doubt = doubt
        return values

    def finish(self) -> None:
        """Raise if the whole column looks like fractions, under a header that says percent."""
        if self._doubt is not None and not self._certain:
            raise self._doubt

    def _one(self, cell: str) -> float:
        if is_missing(cell):
            if self._gaps:
                return math.nan
            advice = ' If the link was down, pass missing="zero"; if it was not measured, missing="previous".'
            raise ValueError(f"{self._field} is {repr(cell[:40]) if cell else 'blank'}.{advice}")
        if is_flag(cell):
            return _FLAGS[cell.casefold()]
        if cell.endswith("%") and self._rule is not PROBABILITY:
            raise ValueError(
                f"{self._field} is {cell[:40]}, which is a share. Leave out sent=, or say so as in "
                'columns={"ratio": …}.'
            )
        try:
            return read_number(self._field, cell, self._rule, set(), percent=self._percent)
        except ValueError as error:
            raise ValueError(f"{error}{self._advice * is_number(cell)}") from None


class Times:
    """Reads a column of numbers, or of dates and clock times as seconds."""

    def __init__(self) -> None:
        self._day_first: bool | None = None
        self._doubtful_date: str | None = None
        self._kinds: set[str] = set()
        self._earliest, self._latest = math.inf, -math.inf

    def read(self, cells: Cells) -> Floats:
        """The block's times."""
        if _COMPACT.fullmatch(str(cells[0]).strip()):
            cells = [_COMPACT.sub(r"\1-\2-\3T\4:\5:\6", str(cell).strip()) for cell in cells]
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "mM" and not np.isnat(cells).any():
            return _seconds(cells)
        if isinstance(cells, np.ndarray) and cells.dtype.kind not in "mM" and np.isfinite(cells).all():
            return cells.astype(np.float64)
        distinct, codes = encode(cells)
        if self._kinds <= {"number"} and (values := _plain(distinct, _ANY)) is not None:
            self._kinds.add("number")
            return values[codes]
        if self._kinds <= {"date"} and {cell[4:5] + cell[7:8] for cell in distinct} == {"--"}:
            # NumPy moves a time with a zone to UTC, as is wanted here, but warns of it.
            with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
                values = _seconds(np.array(distinct, "datetime64[us]"))
                self._kinds.add("date")
                return values[codes]
        for date in map(_DATED.match, map(str.strip, distinct)):
            if self._day_first is None and date and len(date[1]) < 3:
                first, second = int(date[1]), int(date[3])
                self._day_first = True if first > 12 or date[2] == "." else False if second > 12 else None
        return _each(distinct, codes, self._one)

    def _one(self, cell: str) -> float:
        kind, seconds = (
            ("number", read_number("the time", cell, _ANY, {".", ","} & {*cell}))
            if is_number(cell)
            else self._dated(cell)
        )
        self._kinds.add(kind)
        if len(self._kinds) > 1:
            raise ValueError(f"the time {cell[:40]!r} is written in another way than those before it.")
        self._earliest, self._latest = min(self._earliest, seconds), max(self._latest, seconds)
        if kind == "clock" and self._latest - self._earliest >= 22 * 3600:
            raise ValueError("its times of day may pass midnight. Add a column of dates.")
        return seconds

    def _dated(self, cell: str) -> tuple[str, float]:
        with contextlib.suppress(ValueError, OverflowError):
            moment = datetime.datetime.fromisoformat(cell.removesuffix("UTC").strip())
            return "date", moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
        date = _DATED.match(cell)
        clock = _CLOCK.fullmatch(cell[date.end() :] or "0:00" if date else cell)
        if clock is None:
            raise ValueError(
                f"the time is {cell[:40]!r}, but it must be a number or like 2026-03-02T09:00:00."
            )
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
        seconds = hour * 3600 + int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))
        return ("clock", seconds) if date is None else ("date", self._midnight(date) + seconds)

    def _midnight(self, date: re.Match[str]) -> float:
        year, month, day = int(date[1]), int(date[3]), int(date[4])
        if len(date[1]) < 3:
            if self._day_first is None or self._doubtful_date:  # Within one day, it does not matter.
                self._doubtful_date = self._doubtful_date or date[0].strip()
                if date[0].strip() != self._doubtful_date:
                    raise ValueError(
                        f"{self._doubtful_date} could have the day or the month first. Write YYYY-MM-DD."
                    )
            (month, day), year = (month, year) if self._day_first else (year, month), day + 2000 * (day < 100)
        return datetime.datetime(year, month, day, tzinfo=datetime.UTC).timestamp()


def _seconds(times: NDArray[Any]) -> Floats:
    return times.astype(f"{times.dtype.kind}8[us]").astype(np.int64) / 1e6
