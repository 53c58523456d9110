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
    Numbers,
    each,
    encode,
    is_missing,
    label,
    whole_number,
)
from wtgym.files.logs.edits import GAP_FIXES
from wtgym.files.logs.layout import TRANSPOSED, WIDE, Layout
from wtgym.files.logs.measure import Measure
from wtgym.files.logs.options import Options
from wtgym.files.logs.records import REPEATS, Records, Store, places_in_turn, usual_step
from wtgym.files.logs.roles import role_of
from wtgym.files.logs.sheet import Block, Sheet
from wtgym.files.logs.times import Times
from wtgym.files.numbers import check_percent_column
from wtgym.files.text import FileError, TableText

_BLANK_ROW = re.compile(r'\d\n(""|[,;\t]+)\n[,;\t]*\d')
"""As pandas writes a row that is all gaps, and a spreadsheet one that is empty."""
_NOBODY = ("", "nan", "None", "<NA>", "NA", "#N/A")


class Reader:
    """Adds a sheet's rows to the store. `link` names the one link of a folder's file."""

    def __init__(
        self, sheet: Sheet, layout: Layout, options: Options, store: Store, link: str | None
    ) -> None:
        self.sheet, self.layout, self.at, self.options, self.store = sheet, layout, layout.at, options, store
        self._link, self._times, self._last = link, Times(options.time_format), np.zeros(0)
        self._indices, self._seen, self._step = dict[str, int](), dict[int, int](), 0.0

    def read(self) -> None:
        """Read all its blocks, and tell the store how."""
        sheet, layout, store, at = self.sheet, self.layout, self.store, self.at
        store.clocks.add(layout.clock)
        store.layout, store.in_order = (
            store.layout or layout.name,
            layout.name in (WIDE, TRANSPOSED) and not self._link,
        )
        by_column, groups = self._column_links(), collections.defaultdict(list)
        for column, role in layout.values.items():
            if by_column.get(column, 0) >= 0:
                groups[role, check_percent_column(sheet.caption(column), [])].append(column)
        measures = [
            Measure(sheet, columns, *kind, at, self.options, store) for kind, columns in groups.items()
        ]
        if layout.name == TRANSPOSED and sheet.header.cells and layout.values:
            headers = list(map(sheet.header.cell, layout.values))
            self._check_order(headers, np.full(len(headers), sheet.header.line))
        for block in filter(lambda block: len(block.lines), map(self._wanted, sheet.blocks)):
            links = np.zeros(len(block.lines), np.int64) if by_column else self._row_links(block)
            when = self._when(block, links)
            for measure in measures:
                owners = np.array([by_column[c] for c in measure.columns])[:, None] if by_column else links
                self._add(block, measure, owners, when)
        self._tell()

    def _add(self, block: Block, measure: Measure, links: Ints, when: Floats) -> None:
        try:
            values, totals = measure.read(block)
        except FileError as error:
            doubted = [
                fix
                for _, fixes in self.store.doubts.values()
                for fix in fixes
                if fix.changes.get("transpose")
            ]
            error.fixes = doubted or other_readings(self.sheet, self.layout.values, self.options)
            raise
        shape = len(measure.columns), len(block.lines)
        when = np.arange(shape[0], dtype=np.float64)[:, None] if self.layout.name == TRANSPOSED else when
        lines, links = (np.broadcast_to(part, shape).ravel() for part in (block.lines, links))
        when = np.broadcast_to(when, shape).ravel()
        when, values = (values, np.ones(len(values))) if self.layout.clock == "packet" else (when, values)
        channels = (
            each(*encode(block.columns[self.at["channel"]]), _channel) if "channel" in self.at else None
        )
        kept = (
            ~np.isnan(when)
            & ((links >= 0) | (self.store.layout == "k7"))
            & ~self._no_event(block, links, values)
        )
        self.store.add(Records(self.sheet.file, lines, when, links, values, totals, channels), kept)

    def _tell(self) -> None:
        sheet, layout, store = self.sheet, self.layout, self.store
        store.say(
            "link", "each file's name" if self._link else "each column's header" * (layout.name == WIDE)
        )
        if "sender" in self.at and len(store.names) == 1:
            store.as_links = [
                sheet.as_role("link", self.at["sender"], "the links, which all send to one receiver")
            ]
        for role, column in self.at.items():
            store.say(role, f"column {sheet.name(column)!r}" * (role != "link" or not self._link))
        for column in sorted({*range(sheet.width)} - {*layout.values, *self.at.values()})[:50]:
            store.say("columns left out", repr(sheet.name(column)) * (sheet.header.cell(column) != "notes"))
        if layout.name == WIDE and not self.at and _BLANK_ROW.search(sheet.file.text):
            store.warn(sheet.file, None, "its blank rows are left out. If they are gaps, write NaN in them.")

    def _column_links(self) -> dict[int, int]:
        """The link of each column of values, unless rows name theirs."""
        store, link, header = self.store, self._link, self.sheet.header
        if link is None and ("link" in self.at or self.layout.name == TRANSPOSED):
            store.named &= "link" in self.at
            return {}
        wide = self.layout.name == WIDE
        names = [link or (header.cell(column) or str(column)) * wide for column in self.layout.values]
        store.named &= link is not None or (wide and bool(header.cells) and len(set(names)) == len(names))
        names = names if len(set(names)) == len(names) else list(map(str, self.layout.values))
        paired = "sender" not in self.at and (
            not wide or bool(self.options.sender or link) or isinstance(self.sheet.file, TableText)
        )
        return {
            c: store.link(name, may_name_sender=paired)
            for c, name in zip(self.layout.values, names, strict=True)
        }

    def _wanted(self, block: Block) -> Block:
        """Without other senders' rows, and a transposed table's row of times."""
        if self.layout.name == TRANSPOSED and self.at and not self.sheet.header.cells:
            corner = self.sheet.head[0]
            return block.only(
                (block.lines != corner.line) | bool(corner.cell(0) and not role_of(corner.cell(0)))
            )
        if self._link and "link" in self.at and len(encode(block.columns[self.at["link"]])[0]) > 1:
            raise self.sheet.error("it has several links. Give the file, and not its folder.")
        if "sender" not in self.at:
            return block
        with self.sheet.reading(block, self.at["sender"]):
            return block.only(each(*encode(block.columns[self.at["sender"]]), self._is_ours))

    def _is_ours(self, sender: str) -> bool:
        if is_missing(sender):
            raise ValueError(" names no sender.")
        return self.store.is_ours(label(sender))

    def _row_links(self, block: Block) -> Ints:
        def index(name: str) -> int:
            if name not in self._indices:
                if name in _NOBODY and self.store.layout != "k7":
                    raise ValueError(" names no link.")
                paired = "sender" not in self.at
                self._indices[name] = (
                    -1 if name in _NOBODY else self.store.link(label(name), may_name_sender=paired)
                )
            return self._indices[name]

        if "link" not in self.at:
            return np.array([index(str(len(self._indices))) for _ in block.lines])
        with self.sheet.reading(block, self.at["link"]):
            return each(*encode(block.columns[self.at["link"]]), index)

    def _when(self, block: Block, links: Ints) -> Floats:
        at, clock = self.at, self.layout.clock
        if clock in ("row", "packet"):
            if clock == "row" and self.layout.name == WIDE and at.keys() & {"counter", "time"}:
                self._check_order(block.columns[at.get("counter", at.get("time", 0))], block.lines)
            return places_in_turn(links, self._seen)
        column = at["counter"] if clock == "counter" else at.get("time", at.get("date", 0))
        cells = block.columns[column]
        with self.sheet.reading(block, column):
            if clock == "counter" and self.layout.name != WIDE:
                if np.isnan(numbers := Numbers(COUNT).read(cells)).any():
                    raise BadCell(np.isnan(numbers).argmax(), " has no number.")
                return numbers
            if clock == "time" and at.keys() >= {"date", "time"}:
                cells = _with_dates(block.columns[at["date"]], cells)
            when = self._times.read(cells)
        self.store.unit = " seconds" * (self._times.kind != "number")
        return when

    def _check_order(self, cells: Cells, places: Ints) -> None:
        """A wide table's rows are played as they stand, which its times or numbers may speak against."""
        counted = "counter" in self.at
        if len(cells) > 1 and is_missing(str(cells[-1])) and not is_missing(str(cells[-2])):
            cause = "this has no time, but is played. If it sums up the others, delete it."
            self.store.warn(self.sheet.file, int(places[-1]), cause)
        try:
            read = each(*encode(cells), whole_number) if counted else self._times.read(cells)
        except BadCell:  # They are only labels.
            return
        when = np.append(self._last, read)
        steps, lines, self._last = np.diff(when), places[1 - len(self._last) :].tolist(), when[-1:]
        self._step = self._step or usual_step(steps)
        odd = abs(steps - 1) > 0 if counted else (steps < 0) | ((self._step > 0) & (steps > 1.5 * self._step))
        if not counted and np.count_nonzero(steps == 0) > len(steps) / 3:
            self.store.warn(self.sheet.file, None, "its times repeat, but rows are played as they stand.")
        for row in np.flatnonzero(odd)[:1].tolist():
            if counted:
                cause = f"period {when[row + 1]:.15g} follows period {when[row]:.15g}, "
                cause += "but each needs one row, in order."
                raise self.sheet.file.error(lines[row], cause, *GAP_FIXES)
            self.store.warn(
                self.sheet.file,
                lines[row],
                "the time jumps here, but rows are played as they stand.",
                *GAP_FIXES * (self.layout.name == WIDE),
            )

    def _no_event(self, block: Block, links: Ints, values: Floats) -> Bools:
        """Rows that say that a k7 file's link was never heard, or that repeat their link's last packet."""
        found, header = np.zeros(len(links), np.bool_), self.sheet.header.cells
        if "channel" in self.at and "mean_rssi" in header:
            found = each(*encode(block.columns[header.index("mean_rssi")]), is_missing) & ~(values > 0)
            self.store.left_out["rows that only say that a link was never heard"] += found.sum()
        elif self.options.interval and "sequence" in self.at and "sent" not in self.at:
            order = np.argsort(links, kind="stable")
            rows = np.column_stack([links, encode(block.columns[self.at["sequence"]])[1], values])[order]
            found[order[1:]] = (rows[1:] == rows[:-1]).all(axis=1) & (
                len(np.unique(rows[:, :2], axis=0)) > len(rows) / 4
            )
            self.store.left_out[REPEATS] += found.sum()
        return found


def _with_dates(dates: Cells, times: Cells) -> Cells:
    if re.fullmatch(r"(?i)\s*\d\d?:[\d:.,]+ ?([ap]m)?\s*", str(times[0])):
        return [
            f"{str(day).partition('T')[0].removesuffix(' 00:00:00').strip()} {str(clock).strip()}"
            for day, clock in zip(dates, times, strict=True)
        ]
    if len(set(zip(dates, times, strict=True))) > len(set(times)):
        raise BadCell(
            0, " has a time that recurs on another date. Write times as 09:00, or count them from the start."
        )
    return times


def _channel(cell: str) -> float:
    """Its number. Whatever else stands there, such as a list of channels, is told apart by a checksum."""
    return float(name) if (name := label(cell)).isdecimal() else -zlib.crc32(name.encode(errors="replace"))
