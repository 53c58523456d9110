"""A table with a row for each time and a column for each link."""

import itertools

import numpy as np

from wtgym._types import Floats
from wtgym.model.files.clients import NOTES
from wtgym.model.files.numbers import is_number
from wtgym.model.files.text import TableText
from wtgym.model.files.traces.cells import COUNT, BadCell, Cells, Numbers, Times, is_missing
from wtgym.model.files.traces.long import Measure
from wtgym.model.files.traces.options import Options
from wtgym.model.files.traces.records import Clock, Records, Store
from wtgym.model.files.traces.roles import role_of
from wtgym.model.files.traces.sheet import COUNTERS, NOT_CLIENTS, TIMES, Block, Sheet
from wtgym.model.names import columns_called, title_of


def read_wide(sheet: Sheet, options: Options, store: Store, link: str | None) -> None:
    """Add the sheet's columns to the store. With `link`, it must have just one, which gets that name."""
    titles = [title_of(sheet.header.cell(column)) for column in range(sheet.width)]
    columns = _link_columns(sheet, titles, None if link else options)
    if link is not None and len(columns) > 1:
        raise sheet.file.error(
            sheet.header.line,
            f"one link's file has {len(columns)} columns of numbers. Say what they hold, as in "
            'columns={"ratio": 2} or columns={"sequence": 1}.',
        )
    _refuse_a_log_of_links(sheet, titles, columns)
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
        if placed and self._time is not None and (self._counter is None or options.interval is not None):
            self.kind = "time"
        elif placed and self._counter is not None:
            self.kind = "counter"

    def read(self, block: Block) -> Floats:
        if self.kind != "row":
            return self._times.read(block.columns[self._time if self.kind == "time" else self._counter])  # type: ignore[index]
        column = self._time if self._counter is None else self._counter
        if column is not None:
            self._check(block, block.columns[column])
        self._rows += len(block.lines)
        return np.arange(self._rows - len(block.lines), self._rows, dtype=np.float64)

    def _check(self, block: Block, cells: Cells) -> None:
        try:
            when = np.append(self._last, self._times.read(cells))
        except BadCell:  # They are only labels.
            self._counter = self._time = None
            return
        steps, skipped, self._last = np.diff(when), 1 - len(self._last), when[-1:]
        if self._counter is not None and (odd := np.flatnonzero(steps != 1)).size:
            earlier, later = when[odd[0] : odd[0] + 2]
            raise BadCell(
                odd[0] + skipped,
                f"period {later:.15g} follows period {earlier:.15g}, but each needs one row, in order. To "
                "sort "
                'them and fill the gaps, pass missing="zero" or missing="previous".',
            )
        self._step = self._step or (float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else 0.0)
        if (odd := np.flatnonzero((steps < 0) | ((self._step > 0) & (steps > 1.5 * self._step)))).size:
            self._file.warn(
                int(block.lines[odd[0] + skipped]),
                "the time jumps here, but rows are played as they stand. To place them by their times, pass "
                'missing="zero" or missing="previous".',
            )
            self._time = None


def _link_columns(sheet: Sheet, titles: list[str], options: Options | None) -> list[int]:
    header, rows, file = sheet.header, sheet.head, sheet.file
    numeric = [c for c in range(sheet.width) if any(is_number(row.cell(c)) for row in rows)]
    if not header.cells:
        return list(range(numeric[0], numeric[-1] + 1)) if numeric else [0]
    for column in numeric:
        if column and not header.cell(column):
            line = next(row.line for row in rows if is_number(row.cell(column)))
            raise file.error(line, f"there is a number in column {column + 1}, which has no header.")
    if options is None or options.names is None or options.sender is not None:
        empty = [c for c in range(len(header.cells)) if all(is_missing(row.cell(c)) for row in rows)]
        return [c for c in sorted(numeric + empty) if header.cell(c) and titles[c] not in NOT_CLIENTS]
    found = columns_called(options.names, header.cells)
    for name, columns in zip(options.names, found, strict=True):
        if len(columns) != 1:
            raise file.error(
                header.line, f"the client {name!r} needs one column of that name, but has {len(columns)}."
            )
    return list(dict.fromkeys(itertools.chain(*found)))


def _refuse_a_log_of_links(sheet: Sheet, titles: list[str], columns: list[int]) -> None:
    """Under headers that mean nothing here, its rows would pass for one link's periods."""
    rows = sheet.head
    clocks = [c for c, title in enumerate(titles) if title in (COUNTERS | TIMES) or role_of(title) == "time"]
    times = [tuple(row.cell(c) for c in clocks) for row in rows]
    for column in (c for c in range(sheet.width) if c not in clocks and titles[c] not in NOTES - {"id"}):
        cells = [row.cell(column) for row in rows]
        distinct = set(cells)
        if not 1 < len(distinct) < len(cells) or not all(cells):
            continue
        words = not any(is_number(cell) or is_missing(cell) for cell in distinct)
        if clocks and len(set(times)) < len(times):
            tells_apart = len(set(zip(times, cells, strict=True))) == len(rows)
            doubtful = tells_apart and (words or all(map(str.isdecimal, distinct))) and columns != [column]
        else:
            doubtful = words and (role_of(titles[column]) == "link" or (len(columns) == 1 and not clocks))
        if doubtful:
            name = sheet.header.cell(column) or column + 1
            raise sheet.file.error(
                rows[0].line,
                f"column {name!r} seems to name a link in each row. If so, say what the columns hold, as in "
                f"columns={{'link': {name!r}, 'ratio': …, 'time': …}}; if not, call it 'notes'.",
            )
