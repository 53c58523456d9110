"""Reading the share delivered from a ratio, a loss rate, a count or a signal."""

import itertools

import numpy as np

from wtgym._types import Floats
from wtgym.files.logs.cells import COUNT, FINITE, BadCell, Cells, Numbers, each, encode, whole_number
from wtgym.files.logs.options import Options
from wtgym.files.logs.records import Store
from wtgym.files.logs.sheet import Block, Sheet
from wtgym.model.checks import NON_NEGATIVE, PROBABILITY
from wtgym.model.names import some_of


class Measure:
    """Reads columns of one role and unit. `at` has the columns that say what they are out of."""

    def __init__(
        self,
        sheet: Sheet,
        columns: list[int],
        role: str,
        percent: bool,
        at: dict[str, int],
        options: Options,
        store: Store,
    ) -> None:
        self._sheet, self.columns, self._role, self._curve = sheet, columns, role, options.curve
        self._out_of = options.sent if isinstance(options.sent, int) else None
        self._losses, self._counts = role in ("loss", "lost"), role in ("received", "lost")
        both = [at.get(part, columns[0]) for part in ("received", "lost") if part in at or part == role]
        self._totals = [at["sent"]] if "sent" in at else both * (len(both) == 2 and not self._out_of)
        rule, unit = PROBABILITY, "in percent" if percent else "as a share of 1"
        if self._counts and self._totals:
            rule, unit = COUNT, f"out of {' + '.join(repr(sheet.name(column)) for column in self._totals)}"
        elif self._out_of:
            rule, unit = NON_NEGATIVE if self._out_of in (1, 100) else COUNT, f"out of {self._out_of:,}"
        rule, meaning = {
            "signal": (FINITE, "a signal"),
            "sequence": (COUNT, "the numbers of the packets that arrived"),
        }.get(role, (rule, f"{'lost' if self._losses else 'delivered'}, {unit}"))
        names = some_of([repr(sheet.name(column)) for column in columns[:4]], 3)
        numbers = Numbers(rule, percent=percent and rule is PROBABILITY, losses=self._losses)
        self._numbers = store.measures.setdefault(
            f"column{'s' * (len(columns) > 1)} {names}: {meaning}", numbers
        )

    def read(self, block: Block) -> tuple[Floats, Floats | None]:
        """The shares, column after column, and the packets sent if they are counted. None sent is a gap."""
        with self._sheet.reading(block, *self.columns):
            values = self._numbers.read(_joined([block.columns[column] for column in self.columns]))
        if self._role in ("signal", "sequence"):
            return np.interp(values, *np.transpose(self._curve)) if self._curve else values, None
        sent, totals = np.full(len(values), float(self._out_of or 1)), None
        if self._totals and self._counts:
            with self._sheet.reading(block, *self._totals):
                counts = Numbers(COUNT).read(_joined([block.columns[column] for column in self._totals]))
            sent = totals = counts.reshape(-1, len(values)).sum(axis=0)
        elif self._totals:
            values[sum(each(*encode(block.columns[c]), whole_number) for c in self._totals) == 0] = np.nan
        with self._sheet.reading(block, *self.columns), np.errstate(invalid="ignore"):
            for row in np.flatnonzero(values > sent)[:1]:
                raise BadCell(row, f" is {values[row]:g}, but only {sent[row]:g} were sent.")
            shares = (sent - values if self._losses else values) / sent
        return np.round(
            shares, 15
        ) if self._losses and totals is None and not self._out_of else shares, totals


def _joined(columns: list[Cells]) -> Cells:
    if all(isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf" for cells in columns):
        return np.concatenate(columns, dtype=np.float64)
    texts = (cells if isinstance(cells, list) else map(str, cells.tolist()) for cells in columns)
    return columns[0] if len(columns) == 1 else list(itertools.chain.from_iterable(texts))
