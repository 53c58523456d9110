"""A table with a row for each time and a column for each link."""

import itertools
import math
import re

import numpy as np

from wtgym._types import Floats
from wtgym.model.files.numbers import is_number
from wtgym.model.files.text import Row, TableText
from wtgym.model.files.traces.cells import COUNT, BadCell, Cells, Numbers, Times, is_flag, is_missing
from wtgym.model.files.traces.doubts import check_not_transposed, refuse_a_log_of_links
from wtgym.model.files.traces.long import Measure, time_cells
from wtgym.model.files.traces.options import Options
from wtgym.model.files.traces.records import Clock, Records, Store
from wtgym.model.files.traces.sheet import COUNTERS, NOT_CLIENTS, TIMES, Block, Sheet
from wtgym.model.names import columns_called, title_of

_BLANK_ROW = re.compile(r'\d\n(""|[,;\t]+)\n[,;\t]*\d')
"""As pandas writes a row that is all gaps, and a spreadsheet one that is empty."""


def read_wide(
    sheet: Sheet, roles: dict[str, list[int]], options: Options, store: Store, link: str | None
) -> None:
    """Add the sheet's columns to the store. With `link`, it must have just one, which gets that name."""
    titles = [title_of(sheet.header.cell(column)) for column in range(sheet.width)]
    for role, title in (("time", "time"), ("date", "date"), ("sequence", "period")):
        for column in roles.get(role, ()):
            counts = any(re.fullmatch(r"([2-9]|[1-9]\d+)(\.\d*)?", row.cell(column)) for row in sheet.head)
            client = options.sent is not None or "%" in sheet.header.cell(column) or options.names is not None
            if role in options.columns or (counts and not client and titles[column] not in NOT_CLIENTS):
                titles[column] = title
    if link is None and isinstance(options.sent, range) and "sequence" in roles:
        raise sheet.file.error(None, "it says what became of each packet, so sent= would have no effect.")
    columns = _link_columns(sheet, titles, None if link else options)
    if link is not None and len(columns) > 1:
        raise sheet.file.error(
            sheet.header.line,
            f"one link's file has {len(columns)} columns of numbers. Say what they hold, as in "
            'columns={"ratio": 2} or columns={"sequence": 1}.',
        )
    named = link is None and options.names is not None
    refuse_a_log_of_links(sheet, titles, columns, named=named)
    if not named:
        check_not_transposed(sheet, titles, columns)
    if lossy := [c for c in columns if re.search(r"(?i)(?<![a-z])loss(?![a-z])", sheet.header.cell(c))]:
        name = sheet.header.cell(lossy[0])
        sheet.file.warn(
            None, f"{name!r} is read as the share delivered. If it is the share lost, convert it."
        )
    names = [link or sheet.header.cell(column) or str(column) for column in columns]
    if len(set(names)) < len(names):  # Then only their order tells them apart.
        names, store.named = list(map(str, columns)), False
    store.named &= link is not None or bool(sheet.header.cells)
    chosen = options.sender is not None or link is not None or isinstance(sheet.file, TableText)
    links = {
        column: store.link(name, may_name_sender=chosen) for column, name in zip(columns, names, strict=True)
    }
    links = {column: index for column, index in links.items() if index >= 0}
    store.layout = store.layout or "a column for each link"
    if isinstance(options.sent, range):
        _read_packets(sheet, links, store)
        return
    gaps = options.missing is not None
    measures = {column: Measure(sheet, "ratio", column, None, options, gaps) for column in links}
    clock = _Clock(sheet, titles, options, by_time=link is not None)
    store.clocks.add(clock.kind)
    for block in sheet.blocks:
        with sheet.reading(block):
            when, values = clock.read(block), [measure.read(block)[0] for measure in measures.values()]
        if values:
            lines, times = np.tile(block.lines, len(links)), np.tile(when, len(links))
            store.add(
                Records(sheet.file, lines, times, np.repeat([*links.values()], len(when)), np.ravel(values))
            )
    with sheet.reading():
        for measure in measures.values():
            measure.numbers.finish()


def _read_packets(sheet: Sheet, links: dict[int, int], store: Store) -> None:
    """Each column lists the numbers of the packets that arrived."""
    store.clocks.add("packet")
    numbers = Numbers("the packet's number", "", COUNT, gaps=True)
    for block, (column, link) in ((block, pair) for block in sheet.blocks for pair in links.items()):
        with sheet.reading(block):
            when = numbers.read(block.columns[column])
        store.add(
            Records(sheet.file, block.lines, when, np.full(len(when), link), np.ones(len(when))), when >= 0
        )


class _Clock:
    """Rows are taken in their order, unless the options need their numbers or times."""

    def __init__(self, sheet: Sheet, titles: list[str], options: Options, by_time: bool) -> None:
        def first(names: set[str]) -> int | None:
            return next((column for column, title in enumerate(titles) if title in names), None)

        self._file, self._counter, self._time = sheet.file, first(COUNTERS), first(TIMES - {"date"})
        self._times, self._rows, self._last, self._step = Times(), 0, np.zeros(0), 0.0
        placed = by_time or options.missing is not None or options.interval is not None
        self.kind: Clock = "row"
        self._at = {r: c for r, c in (("date", first({"date"})), ("time", self._time)) if c is not None}
        if not self._at and self._counter is None and _BLANK_ROW.search(sheet.file.text):
            self._file.warn(None, "its blank rows are left out. If they are gaps, write NaN in them.")
        if placed and self._at and (self._counter is None or options.interval is not None):
            self.kind = "time"
        elif placed and self._counter is not None:
            self.kind = "counter"

    def read(self, block: Block) -> Floats:
        if self.kind != "row":
            cells = time_cells(block, self._at) if self.kind == "time" else block.columns[self._counter or 0]
            return self._times.read(cells)
        column = self._time if self._counter is None else self._counter
        if column is not None:
            self._check(block, block.columns[column])
        self._rows += len(block.lines)
        return np.arange(self._rows - len(block.lines), self._rows, dtype=np.float64)

    def _check(self, block: Block, cells: Cells) -> None:
        try:
            when = np.append(self._last, self._times.read(cells) if self._counter is None else _counts(cells))
        except BadCell:  # They are only labels.
            self._time = None
            return
        steps, skipped, self._last = np.diff(when), 1 - len(self._last), when[-1:]
        if self._counter is not None and (odd := np.flatnonzero(abs(steps - 1) > 0)).size:
            earlier, later = when[odd[0] : odd[0] + 2]
            raise BadCell(
                odd[0] + skipped,
                f"period {later:.15g} follows period {earlier:.15g}, but each needs one row, in order. To "
                'sort them and fill the gaps, pass missing="zero" or missing="previous".',
            )
        if self._counter is not None:
            return
        self._step = self._step or (float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else 0.0)
        if (odd := np.flatnonzero((steps < 0) | ((self._step > 0) & (steps > 1.5 * self._step)))).size:
            self._file.warn(
                int(block.lines[odd[0] + skipped]),
                "the time jumps here, but rows are played as they stand. To place them by their times, pass "
                'missing="zero" or missing="previous".',
            )
            self._time = None


def _counts(cells: Cells) -> Floats:
    """The whole numbers, and NaN for the other cells. "1.000" may be a thousand."""

    def count(cell: str) -> float:
        try:
            return math.nan if cell[-4:-3] == "." else float(cell)
        except ValueError:
            return math.nan

    plain = isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf"
    values = np.array(cells if plain else [count(str(cell)) for cell in cells], np.float64)
    return np.where(np.isfinite(values) & (values == np.rint(values)), values, np.nan)


def _link_columns(sheet: Sheet, titles: list[str], options: Options | None) -> list[int]:
    header, rows, file = sheet.header, sheet.head, sheet.file
    numeric = [c for c in range(sheet.width) if any(is_number(row.cell(c)) for row in rows)]
    flags = [c for c in range(sheet.width) if c not in numeric and _holds_flags(rows, c)]
    flags = [c for c in flags if titles[c] not in NOT_CLIENTS and (titles[c] or not header.cells)]
    if all(titles[c] in NOT_CLIENTS or (header.cells and not titles[c]) for c in numeric):
        numeric = sorted(numeric + flags)
    elif flags and (options is None or options.names is None):
        name = header.cell(flags[0]) or flags[0] + 1
        file.warn(None, f"column {name!r} is left out. If it is a link, write its words as 1 and 0.")
    if not header.cells:
        return list(range(numeric[0], numeric[-1] + 1)) if numeric else [0]
    for column in numeric:
        if column and not header.cell(column):
            line = next(row.line for row in rows if is_number(row.cell(column)))
            raise file.error(line, f"there is a number in column {column + 1}, which has no header.")
    if options is None or options.names is None or options.sender is not None:
        empty = [c for c in range(len(header.cells)) if all(_is_void(row.cell(c)) for row in rows)]
        return [c for c in sorted(numeric + empty) if header.cell(c) and titles[c] not in NOT_CLIENTS]
    found = columns_called(options.names, header.cells)
    for name, columns in zip(options.names, found, strict=True):
        if len(columns) != 1:
            raise file.error(
                header.line, f"the client {name!r} needs one column of that name, but has {len(columns)}."
            )
    return list(dict.fromkeys(itertools.chain(*found)))


def _holds_flags(rows: list[Row], column: int) -> bool:
    cells = {row.cell(column) for row in rows}
    return any(map(is_flag, cells)) and all(is_flag(cell) or is_missing(cell) for cell in cells)


def _is_void(cell: str) -> bool:
    return is_missing(cell) or cell in ("#DIV/0!", "#VALUE!", "#REF!", "#NUM!")
