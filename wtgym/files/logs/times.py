"""Time stamps, as loggers write them."""

import contextlib
import datetime
import math
import re
import warnings

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from wtgym._types import Floats
from wtgym.files.logs.cells import FINITE, BadCell, Cells, clean_numbers, encode, read_encoded
from wtgym.files.numbers import is_number, read_number
from wtgym.files.text import Fix

_ORDERS = ("month-first", "day-first", "year-first")
_DAY_AND_MONTH = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d?)(?![\d])", re.ASCII)
_CLOCK = re.compile(r"(?i)(\d\d?):(\d\d)(?::(\d\d))?(?:[.,:](\d+))? ?([ap]m)?", re.ASCII)
_DIGITS = re.compile(r"(20\d\d)([01]\d)([0-3]\d)[T_ -]?([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?)?$", re.ASCII)
_DAYS = re.compile(r"(\d{1,6}) days?,? (.*)", re.ASCII)
_ZONED_CLOCK = re.compile(r"[\d:.,]+ ?[A-Za-z ]{0,8}([+-][\d:]+)?")
_ZONE_NAME = re.compile(r"(GMT|UTC)(?=[+-]\d)|(?<=[+-]\d{4}) (\(.*|[A-Z]+$)")
"""dateutil would read GMT+2 as POSIX does, which is two hours behind."""
_YEAR_FIRST = re.compile(
    r"(\d{4})\D(\d\d)\D(\d\d)\D{1,3}(\d\d)[:._-](\d\d)[:._-](\d\d)(?:[:.,_](?=\d)(\d+))?"
)
LIKE_A_TIME = re.compile(
    r"(?i)\d{4}[./-]\d\d[./-]\d\d.*|\d\d?[./]\d\d?[./]\d{4}.*|(.* )?\d\d?:\d\d(:\d\d)?([.,]\d+)?( .*)?"
)


class TimeReader:
    """Reads a column of numbers, or of dates and clock times as seconds."""

    def __init__(self, time_format: str | None) -> None:
        self._order = self._given_order = time_format if time_format in _ORDERS else None
        self._year, self._elapsed, self._short_years = 1905, False, dict[str, str]()
        """The year of stamps that have none; whether they are durations; and years of two digits, by day."""
        self._format = None if time_format in _ORDERS else time_format
        self._doubtful_date, self._earliest, self._latest = "", math.inf, -math.inf
        self.kind = ""
        """"number", "date", "yearless" or "clock", once one has been read."""

    def read(self, cells: Cells) -> Floats:
        """The block's times."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "mM" and not np.isnat(cells).any():
            self.kind = "date"
            return _seconds(cells)
        numbers = self.kind in ("", "number") and not (self._format or _DIGITS.match(str(cells[0]).strip()))
        if numbers and isinstance(cells, np.ndarray) and (values := clean_numbers(cells, FINITE)) is not None:
            self.kind = "number"
            return values
        distinct, codes = encode(cells)
        if numbers and (values := clean_numbers(distinct, FINITE)) is not None:
            self.kind = "number"
            return values[codes]
        iso = not self._format and {c[4:5] + c[7:8] + c[13:14] for c in distinct} == {"--:"}
        if iso and self.kind in ("", "date"):
            # NumPy moves a time with a zone to UTC, as is wanted here, but warns of it.
            with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
                values, self.kind = _seconds(np.array(distinct, "datetime64[us]")), "date"
                return values[codes]
        for date in filter(None, (_DAY_AND_MONTH.match(cell.strip(" [")) for cell in distinct)):
            if self._order is None and (date[2] == "." or max(int(date[1]), int(date[3])) > 12):
                self._order = "day-first" if int(date[3]) <= 12 else "month-first"
        text = "\n".join(distinct)
        self._year = 1904 if "Feb 29" in text or "29 Feb" in text else self._year
        self._elapsed |= " day" in text
        return read_encoded(distinct, codes, self._read_cell)

    def _read_cell(self, cell: str) -> float:
        try:
            kind, seconds = self._parsed(cell if self._format else cell[:80].strip("[]"))
        except (ValueError, ArithmeticError, re.error):
            wanted = repr(self._format) if self._format else "a number, or a usual way of writing a time"
            cause = f" is {cell[:40]!r}, which is not {wanted}. time_format takes strptime's codes."
            raise BadCell(cause, about=["time_format"]) from None
        if (date := _DAY_AND_MONTH.match(cell.strip("["))) and not self._format:
            self._check_order_is_known(date)
        if self.kind not in ("", kind):
            raise ValueError(f" is {cell[:40]!r}, which is written in another way than the times before it.")
        self.kind = kind
        self._earliest, self._latest = min(self._earliest, seconds), max(self._latest, seconds)
        if kind == "clock" and self._latest - self._earliest >= 22 * 3600 and not self._elapsed:
            raise ValueError(" has times of day that may pass midnight. Add a column of dates.")
        if kind == "yearless" and self._latest - self._earliest >= 300 * 86400:
            raise ValueError(" has dates without a year that may pass New Year. Add the year.")
        return seconds

    def _check_order_is_known(self, date: re.Match[str]) -> None:
        """Within one day, it does not matter. Years that change while days do not are likelier days."""
        if self._order is None and not self._doubtful_date:
            self._doubtful_date = date[0]
        short = len(date[4]) <= 2 and self._given_order is None
        other_day = self._doubtful_date not in ("", date[0])
        if other_day or (short and self._short_years.setdefault(date[1] + date[3], date[4]) != date[4]):
            orders = _ORDERS[::-1] if short else _ORDERS[:2]
            fixes = (Fix(f"put the {order.replace('-', ' ')}", time_format=order) for order in orders)
            first = "the year, the day or the month" if short else "the day or the month"
            raise BadCell(f" has {self._doubtful_date or date[0]}, which could have {first} first.", *fixes)

    def _parsed(self, cell: str) -> tuple[str, float]:
        if self._format:
            dated = re.search("%[djcxD]", self._format)
            kind = "clock" if not dated else "date" if re.search("%[YyGcxD]", self._format) else "yearless"
            return kind, _stamp(datetime.datetime.strptime(cell, self._format))
        if days := _DAYS.fullmatch(cell):
            return "clock", 86400 * int(days[1]) + self._parsed(days[2])[1]
        if digits := _DIGITS.match(cell):
            cell = digits.expand(r"\1-\2-\3T\4:\5:") + (digits[6] or "00")
        if is_number(cell):
            return "number", read_number("", cell, FINITE, {".", ","} & {*cell})
        if clock := _CLOCK.fullmatch(cell):
            return "clock", _clock_seconds(*clock.groups(""))
        cell = _ZONE_NAME.sub("", cell)
        if parts := _YEAR_FIRST.match(cell):
            cell = parts.expand(r"\1-\2-\3T\4:\5:\6.\g<7>0") + cell[parts.end() :]
        with contextlib.suppress(ValueError):
            return "date", _stamp(datetime.datetime.fromisoformat(cell))
        # dateutil takes almost anything.
        if not re.search(r"\d\d?:\d\d|\d[./-]\w+[./-]\d|[a-z]{3}.*\d{4}", cell):
            raise ValueError
        cell = re.sub(r"(?<=/\d{4}):(?=\d\d:)|_", " ", cell)  # As web servers write it.
        order, start = _DAY_AND_MONTH.match(cell) and self._order, datetime.datetime(self._year, 1, 1)
        moment = parser.parse(
            cell,
            default=start,
            dayfirst=order == "day-first",
            yearfirst=order == "year-first",
            tzinfos=lambda _, ahead: ahead or 0,
        )
        if moment.year != self._year:
            return "date", _stamp(moment)
        return "clock" if _ZONED_CLOCK.fullmatch(cell) else "yearless", _stamp(moment) - _stamp(start)


def _clock_seconds(hours: str, minutes: str, seconds: str, fraction: str, half: str) -> float:
    hour = int(hours) % 12 + (12 if half.lower() == "pm" else 0) if half else int(hours)
    if fraction and not seconds:  # 01:02.5 is a minute and 2.5 seconds.
        return 60 * hour + int(minutes) + float(f"0.{fraction}")
    return 3600 * hour + 60 * int(minutes) + int(seconds or 0) + float(f"0.{fraction}")


def _stamp(moment: datetime.datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def _seconds(times: NDArray[np.generic]) -> Floats:
    return times.astype(f"{times.dtype.kind}8[us]").astype(np.int64) / 1e6
