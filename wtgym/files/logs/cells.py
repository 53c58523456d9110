"""A column's cells as labels or numbers. Each distinct cell is read once, and clean ones by NumPy."""

import collections
import contextlib
import functools
import itertools
import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any, Self, SupportsInt, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wtgym._types import Floats, Ints
from wtgym.files.numbers import is_number, read_number
from wtgym.files.text import ReadError
from wtgym.model.checks import PROBABILITY, Rule
from wtgym.model.names import squash

Cells: TypeAlias = list[str] | NDArray[Any]
"""Text as it stands in a file, or a DataFrame's numbers or times."""

COUNT = Rule(lambda x: (x >= 0) & (x == np.floor(x)) & (x < 2**53), "a whole number from 0")
FINITE = Rule(np.isfinite, "finite")
_TRUTHS = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}
_OUTCOMES = {"ok": 1.0, "success": 1.0, "lost": 0.0, "fail": 0.0, "failed": 0.0, "failure": 0.0}
_FEW = 2000


class BadCell(ReadError):
    """What is wrong with the cell at `index`. The message follows the name of its column."""

    index = 0

    def at(self, index: SupportsInt) -> Self:
        """The error, with that index."""
        self.index = int(index)
        return self


def is_missing(cell: str) -> bool:
    """Whether the cell is blank, or a spreadsheet's or a program's word for that."""
    return squash(cell[:20]) in ("", "na", "nan", "nat", "null", "none")


def is_flag(cell: str) -> bool:
    """Whether the cell is a word for success or failure."""
    return cell.casefold() in _TRUTHS or cell.casefold() in _OUTCOMES


def is_outcome(cell: str) -> bool:
    """Whether the cell could say what became of one packet."""
    return is_flag(cell) or cell in ("0", "1")


def is_word(cell: str) -> bool:
    """Whether the cell is text that no measurement could be."""
    return not (is_number(cell) or is_missing(cell) or is_flag(cell))


def label(cell: object) -> str:
    """A link's or a sender's name. A table with gaps turns 5 into 5.0, which is still 5."""
    return re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFC", str(cell).strip()))


def encode(cells: Cells) -> tuple[list[str], Ints]:
    """The distinct cells as text, and the index among them of each cell."""
    if isinstance(cells, np.ndarray):
        distinct, codes = np.unique(cells, return_inverse=True)
        return list(map(str, distinct)), codes
    places: dict[str, int] = collections.defaultdict(itertools.count().__next__)
    codes = np.fromiter(map(places.__getitem__, cells), np.int64, len(cells))
    return list(places), codes


def read_cells(cells: Cells, read: Callable[[str], object]) -> NDArray[Any]:
    """What `read` makes of each cell. It may raise a ValueError, which is given the cell's index."""
    return read_encoded(*encode(cells), read)


def read_encoded(distinct: list[str], codes: Ints, read: Callable[[str], object]) -> NDArray[Any]:
    """The same, for cells that are encoded already."""
    values = []
    try:
        for cell in distinct:
            values.append(read(cell.strip()))
    except ValueError as error:
        bad = error if isinstance(error, BadCell) else BadCell(str(error))
        raise bad.at((codes == len(values)).argmax()) from None
    return np.array(values)[codes]


def clean_numbers(cells: Cells, rule: Rule) -> Floats | None:
    """The numbers, if NumPy reads them as `read_number` would and all obey the rule."""
    odd = r"[^\d +]" if rule is COUNT else r"[^\d.eE+\- ]"  # A count of 1.000 may be a thousand.
    unfit = re.search(odd, "".join(cells), re.ASCII) if isinstance(cells, list) else cells.dtype.kind in "mM"
    with contextlib.suppress(ValueError):
        if not unfit and rule.holds(values := np.array(cells, np.float64)).all():
            return values
    return None


class NumberReader:
    """Reads numbers a block at a time, and notes their range. A missing one is NaN."""

    def __init__(self, rule: Rule, *, percent: bool = False, losses: bool = False) -> None:
        self._rule, self.percent, self._losses = rule, percent, losses
        self.least, self.most, self.saw_percent_sign = math.inf, -math.inf, False
        self.out_of_100 = False
        """Whether only the option `sent`, and no header, makes them percentages."""
        self._read_cached = functools.lru_cache(_FEW)(self._read_cell)

    def read(self, cells: Cells) -> Floats:
        """The block's values."""
        many = isinstance(cells, np.ndarray) or (len(cells) > _FEW and len(set(cells[:_FEW])) > _FEW // 2)
        if not many or self.percent or (values := clean_numbers(cells, self._rule)) is None:
            values = read_cells(cells, self._read_cached)
        if self._rule is FINITE:  # Android's "no signal", which a spreadsheet may have rounded.
            values[abs(values / 2**31 - 1) < 0.03] = math.nan
        self.least = np.fmin.reduce(values, initial=self.least)
        self.most = np.fmax.reduce(values, initial=self.most)
        return values

    def _read_cell(self, cell: str) -> float:
        if is_missing(cell):
            return math.nan
        if is_flag(word := cell.casefold()) and self._rule is not FINITE:
            return _TRUTHS[word] if word in _TRUTHS else abs(self._losses - _OUTCOMES[word])
        cell = re.sub(r"(?i) ?(dbm?|%)$", "", cell) if self._rule is FINITE else cell
        self.saw_percent_sign |= cell.endswith("%")
        if self.saw_percent_sign and self._rule is not PROBABILITY:
            raise BadCell(
                f" is {cell[:40]}, which is a share, and no count of what was sent.", about=["sent"]
            )
        marks = set() if self._rule is COUNT else {".", ","} & {*cell}
        return read_number("", cell, self._rule, marks, percent=self.percent)


def whole_or_nan(cell: str) -> float:
    """The cell's whole number, and NaN if it has none. "1.000" may be a thousand."""
    whole = re.fullmatch(r"-?\d{1,15}([.,]0{0,2})?|0[.,]0+", cell)
    return float(re.split("[.,]", cell)[0]) if whole else math.nan
