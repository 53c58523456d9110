"""From a sheet to records, as its layout says."""

import collections
import re
import zlib

import numpy as np

from wtgym._types import Bools, Floats, Ints
from wtgym.files.logs.candidates import other_readings
from wtgym.files.logs.cells import (
    COUNT,
    BadCell,
    Cells,
    NumberReader,
    encode,
    is_missing,
    label,
    read_cells,
    whole_or_nan,
)
from wtgym.files.logs.doubts import TRANSPOSE
from wtgym.files.logs.layout import TRANSPOSED, WIDE, find_layout
from wtgym.files.logs.measure import ShareReader
from wtgym.files.logs.options import GAP_FIXES
from wtgym.files.logs.records import REPEATS, Records, Store, places_in_turn, usual_step
from wtgym.files.logs.roles import role_of
from wtgym.files.logs.sheet import Block, Sheet
from wtgym.files.logs.times import TimeReader
from wtgym.files.numbers import says_percent
from wtgym.files.text import ReadError, TableText

_BLANK_ROW = re.compile(r'\d\n(""|[,;\t]+)\n[,;\t]*\d')
"""As pandas writes a row that is all gaps, and a spreadsheet one that is empty."""
_NOBODY = ("", "nan", "None", "<NA>", "NA", "#N/A")


class SheetReader:
    """Adds a sheet's rows to the store."""

    def __init__(self, sheet: Sheet, store: Store) -> None:
        self.sheet, self.store, self.options = sheet, store, store.options
        self.layout = layout = find_layout(sheet, store)
        self.at, self.wide, self.transposed = layout.at, layout.name == WIDE, layout.name == TRANSPOSED
        self._times, self._last_time, self._step = TimeReader(store.options.time_format), np.zeros(0), 0.0
        self._link_indices, self._rows_seen = dict[str, int](), dict[int, int]()

    def read(self) -> None:
        """Read all its blocks, and tell the store how."""
        sheet, layout, store = self.sheet, self.layout, self.store
        store.clocks.add(layout.clock)
        store.layout = store.layout or layout.name
        store.keeps_order = (self.wide or self.transposed) and not sheet.link
        by_column, groups = self._column_links(), collections.defaultdict(list)
        for column, role in layout.values.items():
            if by_column.get(column, 0) >= 0:
                groups[role, says_percent(sheet.caption(column))].append(column)
        readers = [ShareReader(sheet, store, self.at, columns, role) for (role, _), columns in groups.items()]
        if self.transposed and sheet.header.cells and layout.values:
            headers = list(map(sheet.header.cell, layout.values))
            self._check_order(headers, np.full(len(headers), sheet.header.line))
        for block in filter(lambda block: len(block.lines), map(self._wanted, sheet.blocks)):
            links = np.zeros(len(block.lines), np.int64) if by_column else self._row_links(block)
            when = self._when(block, links)
            for reader in readers:
                owners = np.array([by_column[c] for c in reader.columns])[:, None] if by_column else links
                self._add(block, reader, owners, when)
        self._note_columns()

    def _add(self, block: Block, reader: ShareReader, links: Ints, when: Floats) -> None:
        try:
            values, totals = reader.read(block)
        except ReadError as error:
            doubted = any(TRANSPOSE in fixes for _, fixes in self.store.doubts.values())
            error.fixes = (
                [TRANSPOSE] if doubted else other_readings(self.sheet, self.layout.values, self.options)
            )
            raise
        shape = len(reader.columns), len(block.lines)
        when = np.arange(shape[0], dtype=np.float64)[:, None] if self.transposed else when
        lines, links = (np.broadcast_to(part, shape).ravel() for part in (block.lines, links))
        when = np.broadcast_to(when, shape).ravel()
        when, values = (values, np.ones(len(values))) if self.layout.clock == "packet" else (when, values)
        channels = read_cells(block.columns[self.at["channel"]], _channel) if "channel" in self.at else None
        kept = ~np.isnan(when) & ~self._no_event(block, links, values)
        if self.store.k7_header is None:
            kept &= links >= 0
        self.store.add(Records(self.sheet.file, lines, when, links, values, totals, channels), kept)

    def _note_columns(self) -> None:
        sheet, store = self.sheet, self.store
        if sheet.link or self.wide:
            store.note("link", "each file's name" if sheet.link else "each column's header")
        if "sender" in self.at and len(store.names) == 1:
            aim = "the links, which all send to one receiver"
            store.senders_as_links = [sheet.as_role("link", self.at["sender"], aim)]
        for role, column in self.at.items():
            if role != "link" or not sheet.link:
                store.note(role, f"column {sheet.name(column)!r}")
        unused = sorted({*range(sheet.width)} - {*self.layout.values, *self.at.values()})[:50]
        store.note(
            "columns left out", *(repr(sheet.name(c)) for c in unused if sheet.header.cell(c) != "notes")
        )
        if self.wide and not self.at and _BLANK_ROW.search(sheet.file.text):
            store.warn(sheet.file, "its blank rows are left out. If they are gaps, write NaN in them.")

    def _column_links(self) -> dict[int, int]:
        """The link of each column of values, unless rows name theirs."""
        store, link, header, columns = self.store, self.sheet.link, self.sheet.header, self.layout.values
        if link is None and ("link" in self.at or self.transposed):
            store.has_names &= "link" in self.at
            return {}
        names = {c: link or ((header.cell(c) or str(c)) if self.wide else "") for c in columns}
        distinct = len(set(names.values())) == len(names)
        store.has_names &= link is not None or (self.wide and bool(header.cells) and distinct)
        in_memory = isinstance(self.sheet.file, TableText)
        paired = "sender" not in self.at and (not self.wide or bool(self.options.sender or link) or in_memory)
        return {c: store.link(names[c] if distinct else str(c), may_name_sender=paired) for c in columns}

    def _wanted(self, block: Block) -> Block:
        """Without other senders' rows, and a transposed table's row of times."""
        if self.transposed and self.at and not self.sheet.header.cells:
            names_a_link = self.sheet.corner and not role_of(self.sheet.corner)
            return block if names_a_link else block.only(block.lines != self.sheet.head[0].line)
        if self.sheet.link and "link" in self.at and len(encode(block.columns[self.at["link"]])[0]) > 1:
            raise self.sheet.error("it has several links. Give the file, and not its folder.")
        if "sender" not in self.at:
            return block
        with self.sheet.placing_errors(block, self.at["sender"]):
            return block.only(read_cells(block.columns[self.at["sender"]], self._is_ours))

    def _is_ours(self, sender: str) -> bool:
        if is_missing(sender):
            raise ValueError(" names no sender.")
        return self.store.is_ours(label(sender))

    def _row_links(self, block: Block) -> Ints:
        if "link" not in self.at:
            return np.array([self._link_index(str(len(self._link_indices))) for _ in block.lines])
        with self.sheet.placing_errors(block, self.at["link"]):
            return read_cells(block.columns[self.at["link"]], self._link_index)

    def _link_index(self, name: str) -> int:
        if name in _NOBODY:
            if self.store.k7_header is None:
                raise ValueError(" names no link.")
            return -1
        if name not in self._link_indices:
            self._link_indices[name] = self.store.link(label(name), may_name_sender="sender" not in self.at)
        return self._link_indices[name]

    def _when(self, block: Block, links: Ints) -> Floats:
        at, clock = self.at, self.layout.clock
        if clock in ("row", "packet"):
            if clock == "row" and self.wide and at.keys() & {"counter", "time"}:
                self._check_order(block.columns[at.get("counter", at.get("time", 0))], block.lines)
            return places_in_turn(links, self._rows_seen)
        column = at["counter"] if clock == "counter" else at.get("time", at.get("date", 0))
        cells = block.columns[column]
        with self.sheet.placing_errors(block, column):
            if clock == "counter" and not self.wide:
                if np.isnan(numbers := NumberReader(COUNT).read(cells)).any():
                    raise BadCell(" has no number.").at(np.isnan(numbers).argmax())
                return numbers
            if clock == "time" and at.keys() >= {"date", "time"}:
                cells = _with_dates(block.columns[at["date"]], cells)
            when = self._times.read(cells)
        self.store.time_unit = "" if self._times.kind == "number" else " seconds"
        return when

    def _check_order(self, cells: Cells, places: Ints) -> None:
        """A wide table's rows are played as they stand, which its times or numbers may speak against."""
        counted, file = "counter" in self.at, self.sheet.file
        if len(cells) > 1 and is_missing(str(cells[-1])) and not is_missing(str(cells[-2])):
            cause = "this row has no time, but is played. If it is a summary of the others, delete it."
            self.store.warn(file, cause, line=int(places[-1]))
        try:
            read = read_cells(cells, whole_or_nan) if counted else self._times.read(cells)
        except BadCell:  # They are only labels.
            return
        when = np.append(self._last_time, read)
        steps, lines = np.diff(when), places[1 - len(self._last_time) :].tolist()
        self._last_time, self._step = when[-1:], self._step or usual_step(steps)
        odd = abs(steps - 1) > 0 if counted else (steps < 0) | ((self._step > 0) & (steps > 1.5 * self._step))
        if not counted and np.count_nonzero(steps == 0) > len(steps) / 3:
            self.store.warn(file, "its times repeat, but rows are played as they stand.")
        for row in np.flatnonzero(odd)[:1].tolist():
            if counted:
                cause = f"period {when[row + 1]:.15g} follows period {when[row]:.15g}"
                raise file.error(lines[row], f"{cause}, but each needs one row, in order.", *GAP_FIXES)
            cause = "the time jumps here, but rows are played as they stand."
            self.store.warn(file, cause, *(GAP_FIXES if self.wide else ()), line=lines[row])

    def _no_event(self, block: Block, links: Ints, values: Floats) -> Bools:
        """Rows that say that a k7 file's link was never heard, or that repeat their link's last packet."""
        found, header = np.zeros(len(links), np.bool_), self.sheet.header.cells
        if "channel" in self.at and "mean_rssi" in header:
            found = read_cells(block.columns[header.index("mean_rssi")], is_missing) & ~(values > 0)
            self.store.left_out["rows that only say that a link was never heard"] += found.sum()
        elif self.options.interval and "sequence" in self.at and "sent" not in self.at:
            order = np.argsort(links, kind="stable")
            rows = np.column_stack([links, encode(block.columns[self.at["sequence"]])[1], values])[order]
            numbers_vary = len(np.unique(rows[:, :2], axis=0)) > len(rows) / 4
            found[order[1:]] = (rows[1:] == rows[:-1]).all(axis=1) & numbers_vary
            self.store.left_out[REPEATS] += found.sum()
        return found


def _with_dates(dates: Cells, times: Cells) -> Cells:
    if re.fullmatch(r"(?i)\s*\d\d?:[\d:.,]+ ?([ap]m)?\s*", str(times[0])):
        return [
            f"{str(day).partition('T')[0].removesuffix(' 00:00:00').strip()} {str(clock).strip()}"
            for day, clock in zip(dates, times, strict=True)
        ]
    if len(set(zip(dates, times, strict=True))) > len(set(times)):
        cause = " has a time that recurs on another date. Write times as 09:00, or count them from the start."
        raise BadCell(cause)
    return times


def _channel(cell: str) -> float:
    """Its number. Whatever else stands there, such as a list of channels, is told apart by a checksum."""
    return float(name) if (name := label(cell)).isdecimal() else -zlib.crc32(name.encode(errors="replace"))
