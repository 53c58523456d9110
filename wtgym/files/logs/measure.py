"""Reading the share delivered from a ratio, a loss rate, a count or a signal."""

import itertools

import numpy as np

from wtgym._types import Floats
from wtgym.files.logs.cells import COUNT, FINITE, BadCell, Cells, NumberReader, read_cells, whole_or_nan
from wtgym.files.logs.records import Store
from wtgym.files.logs.sheet import Block, Sheet
from wtgym.files.numbers import says_percent
from wtgym.model.checks import NON_NEGATIVE, PROBABILITY
from wtgym.model.names import some_of


class ShareReader:
    """Reads columns of one role and unit. `at` has the columns that say what they are out of."""

    def __init__(self, sheet: Sheet, store: Store, at: dict[str, int], columns: list[int], role: str) -> None:
        self._sheet, self.columns, self._role, self._curve = sheet, columns, role, store.options.curve
        self._out_of = store.options.sent if isinstance(store.options.sent, int) else None
        self._losses, self._counts = role in ("loss", "lost"), role in ("received", "lost")
        self._totals = [at["sent"]] if "sent" in at else []
        both = [at.get(part, columns[0]) for part in ("received", "lost") if part in at or part == role]
        if len(both) == 2 and not self._totals and not self._out_of:
            self._totals = both
        names = some_of([repr(sheet.name(column)) for column in columns[:4]], 3)
        percent, out_of_100 = says_percent(sheet.caption(columns[0])), False
        what = "lost" if self._losses else "delivered"
        if role == "signal":
            rule, meaning = FINITE, "a signal"
        elif role == "sequence":
            rule, meaning = COUNT, "the numbers of the packets that arrived"
        elif self._counts and self._totals:
            rule, meaning = COUNT, f"{what}, out of {' + '.join(repr(sheet.name(c)) for c in self._totals)}"
        elif self._out_of:
            rule = NON_NEGATIVE if self._out_of in (1, 100) else COUNT
            meaning, out_of_100 = f"{what}, out of {self._out_of:,}", self._out_of == 100
        else:
            rule, meaning = PROBABILITY, f"{what}, in percent" if percent else f"{what}, as a share of 1"
        numbers = NumberReader(rule, percent=percent and rule is PROBABILITY, losses=self._losses)
        numbers.out_of_100 = out_of_100 and not says_percent(names)
        noun = "columns" if len(columns) > 1 else "column"
        self._numbers = store.measures.setdefault(f"{noun} {names}: {meaning}", numbers)

    def read(self, block: Block) -> tuple[Floats, Floats | None]:
        """The shares, column after column, and the packets sent if they are counted. None sent is a gap."""
        with self._sheet.placing_errors(block, *self.columns):
            values = self._numbers.read(_joined([block.columns[column] for column in self.columns]))
        if self._role in ("signal", "sequence"):
            return np.interp(values, *np.transpose(self._curve)) if self._curve else values, None
        sent, totals = np.full(len(values), float(self._out_of or 1)), None
        if self._totals and self._counts:
            with self._sheet.placing_errors(block, *self._totals):
                counts = NumberReader(COUNT).read(_joined([block.columns[column] for column in self._totals]))
            sent = totals = counts.reshape(-1, len(values)).sum(axis=0)
        elif self._totals:
            values[sum(read_cells(block.columns[c], whole_or_nan) for c in self._totals) == 0] = np.nan
        with self._sheet.placing_errors(block, *self.columns):
            for row in np.flatnonzero(values > sent)[:1]:
                raise BadCell(f" is {values[row]:g}, but only {sent[row]:g} were sent.", about=["sent"]).at(
                    row
                )
        shares = (sent - values if self._losses else values) / sent
        if self._losses and totals is None and not self._out_of:
            shares = np.round(shares, 15)  # So that 1 − 0.9 is 0.1.
        return shares, totals


def _joined(columns: list[Cells]) -> Cells:
    if all(isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf" for cells in columns):
        return np.concatenate(columns, dtype=np.float64)
    texts = (cells if isinstance(cells, list) else map(str, cells.tolist()) for cells in columns)
    return columns[0] if len(columns) == 1 else list(itertools.chain.from_iterable(texts))
