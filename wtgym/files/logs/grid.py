"""From records to a table with a row for each step of time, in which NaN is a gap."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from wtgym._errors import InputError
from wtgym._types import Floats, Ints
from wtgym.files.logs.records import REPEATS, Records, Store, places_in_turn, usual_step
from wtgym.files.text import Fix
from wtgym.model.checks import MAX_CONDITION_CELLS

_RowsOf: TypeAlias = Callable[[Records], Ints]
_LONGEST_PAUSE = 10
"""In usual steps. One that is longer may be an outage."""
_ALIGN = Fix("start the links together", align="start")
_CLOCKS_NEEDED = {"interval": ["time"], "align": ["time", "counter"], "time_format": ["time", "row"]}


class Grid:
    """Lays out the store's records as (rows, links). `columns` says where each of its links goes."""

    def __init__(self, store: Store, columns: Ints) -> None:
        self.store, self.options, self.columns, (self.clock,) = store, store.options, columns, store.clocks
        links, self.step = len(columns), 1.0
        first, last, self.counts = np.full(links, np.inf), np.full(links, -np.inf), np.zeros(links)
        for records in store:
            np.minimum.at(first, records.links, records.when)
            np.maximum.at(last, records.links, records.when)
            np.add.at(self.counts, records.links, 1.0)
        self.start = first if self.options.align else np.full(links, first.min())
        self.first, self.last, heard = first.min(), last.max(), self.counts > 0
        self.length = (last - self.start)[heard].max()
        self.spacing = np.median(((last - first) / np.maximum(self.counts - 1, 1))[heard])
        # A link with one row is more likely a misspelling.
        gap = first[self.counts > 1].max(initial=-np.inf) - last[self.counts > 1].min(initial=np.inf)
        self.apart = bool(gap > (self.options.interval or 0) and not self.options.align)
        """Whether some links end before others begin."""

    def table(self) -> Floats:
        """The table, with rows as the clock and the options decide."""
        store, options, clock, links = self.store, self.options, self.clock, len(self.columns)
        for option, clocks in _CLOCKS_NEEDED.items():
            if getattr(options, option) and clock not in clocks:
                cause = f"it has no times that place its rows, so {option} would have no effect."
                raise store.error(cause, about=[option])
        if isinstance(options.sent, range) and clock not in ("packet", "counter"):
            raise store.error(
                "sent gives a range of packet numbers, but the log does not number its packets.",
                about=["sent"],
            )
        _refuse_running_totals(store)
        if clock == "time" and self.apart and not options.names:
            if options.missing is None:
                raise store.error("its links were recorded at different times.", _ALIGN)
            store.warn(store.file, "some links end before others begin.", _ALIGN)
        if clock != "time" or options.interval:
            fill = self._pooled if options.interval else self._placed
            return fill(*self._even_rows())
        try:
            return self._placed(*self._regular_rows())
        except InputError:
            if not options.align:
                raise
        return self._in_turn(new_table(store, self.counts.max(), links))

    def _fix(self) -> Fix:
        """For times that cannot be the rows."""
        size = min(max(self.spacing * 1.2, self.length / 1e5), 1e300) or 1.0
        steps = (float(f"{k}e{math.floor(math.log10(size))}") for k in (1, 2, 5, 10))
        interval = next(step for step in steps if step >= size)
        return (
            _ALIGN if self.apart else Fix(f"pool each {self._span(interval)} into a row", interval=interval)
        )

    def _span(self, time: float) -> str:
        return f"{time:g}{self.store.time_unit or ' units of its time'}"

    def _even_rows(self) -> tuple[float, _RowsOf]:
        """A row for each number, or for each `interval`."""
        store, start, length, step = self.store, self.start, self.length, self.options.interval or 1.0
        sent, seen = self.options.sent, f"{self.first:.0f} to {self.last:.0f}"
        fix = Fix(f"take it that {seen} were sent", sent=(int(self.first), int(self.last) + 1))
        if isinstance(sent, range):
            if self.first < sent.start or self.last >= sent.stop:
                raise store.error(
                    f"its packets are numbered {seen}, which goes outside the range given as sent.",
                    fix,
                    about=["sent"],
                )
            start, length = np.full(len(start), sent.start), len(sent) - 1
        elif self.clock == "packet":
            cause = (
                "it lists the packets that arrived, but not which were sent: the first or last may be lost."
            )
            raise store.error(cause, fix, about=["sent"])
        meanings = {"row": "one of the log's, in their order", "time": f"{self._span(step)}, pooled"}
        store.note("a row is", meanings.get(self.clock, "one packet or period, by its number"))
        # A time on a row's edge, such as 0.3 in steps of 0.1, must not be rounded into the row before.
        slack = 4 * np.spacing(max(abs(self.first), abs(self.last))) if self.options.interval else 0.0
        count = (length + slack) // step + 1
        return count, lambda r: ((r.when - start[r.links] + slack) // step).astype(np.int64)

    def _regular_rows(self) -> tuple[float, _RowsOf]:
        """A row for each distinct time, and gaps where they are further apart than usual."""

        def since(r: Records) -> Floats:
            """Rounded, since subtracting different starts leaves different errors."""
            return np.round(r.when - self.start[r.links], 5) if self.options.align else r.when

        times, waiting = np.zeros(0), list[Floats]()
        for records in self.store:
            waiting.append(np.unique(since(records)))
            if sum(map(len, waiting)) > max(len(times), 100_000):
                times, waiting = np.unique(np.concatenate([times, *waiting])), []
        times = np.unique(np.concatenate([times, *waiting]))
        steps = np.diff(times)
        self.step = usual_step(steps) or 1.0
        if not (steps := np.rint(steps / self.step)).all():
            raise self.store.error("its times are not evenly spaced.", self._fix())
        rows = np.append(0, np.cumsum(steps))
        return rows[-1] + 1, lambda records: rows[np.searchsorted(times, since(records))].astype(np.int64)

    def _placed(self, count: float, rows_of: _RowsOf) -> Floats:
        """Each record in its cell. One that repeats another counts once, unless the numbers have wrapped."""
        store, clock, width = self.store, self.clock, len(self.columns)
        table = new_table(store, count, width, self._fix())
        cells, filled = table.reshape(-1), np.zeros(table.shape, np.bool_)
        highest, late, repeats = np.full(width, -1), np.zeros(width), 0
        for records in store:
            rows, links = rows_of(records), records.links
            places, first = rows * width + self.columns[links], np.zeros(len(rows), np.bool_)
            in_order = (np.diff(places) > 0).all()
            first[slice(None) if in_order else np.unique(places, return_index=True)[1]] = True
            first &= ~filled.flat[places]
            cells[places[first]], filled.flat[places] = records.values[first], True
            if not first.all():
                repeats += int(np.count_nonzero(~first))
                order, offsets = np.argsort(links, kind="stable"), links * len(table)
                reached = np.maximum.accumulate((rows + offsets)[order])[order.argsort()] - offsets
                behind = ~first & (np.maximum(highest[links], reached) - rows > 3) & (clock != "time")
                np.add.at(late, links, behind)
                wrapped = behind & (late > np.maximum(2, self.counts / 20))[links]
                differs = ~np.isclose(cells[places], records.values, 0, 0, equal_nan=True)
                if (wrong := differs | wrapped).any():
                    raise self._repeat_error(records, int(wrong.argmax()))
            np.maximum.at(highest, links, rows)
        used, used_rows, heard = np.count_nonzero(filled), filled.any(axis=1).sum(), filled.any(axis=0).sum()
        if clock == "counter" and len(table) > 3 and heard > 1 and used == used_rows:
            cause = "no two links have a number in common, so the numbers cannot place their rows."
            raise store.error(cause, self._fix())
        if clock == "time":
            if min(table.shape) > 1 and used <= width * used_rows / 2:
                raise store.error("its links were not measured at the same times.", self._fix())
            store.note("a row is", f"one time stamp, {self.step:g}{store.time_unit} after the last")
        store.left_out[REPEATS] += repeats
        return np.nan_to_num(table, copy=False) if clock == "packet" else table

    def _repeat_error(self, records: Records, index: int) -> InputError:
        again = f"number {records.when[index]:.0f} again. Numbers that wrap or restart must be made to rise"
        what = "a second row for this time" if self.clock == "time" else again
        name = list(self.store.names)[records.links[index]]
        return records.file.error(int(records.lines[index]), f"link {name!r} has {what}.", self._fix())

    def _in_turn(self, table: Floats) -> Floats:
        store, blocks = self.store, [(r.when, r.links, r.values) for r in self.store]
        store.note("a row is", "each link's next measurement, since their times are uneven")
        when, links, values = map(np.concatenate, zip(*blocks, strict=True))
        order = np.lexsort((when, links))
        steps = np.where(np.diff(links[order]) == 0, np.diff(when[order]), 0)
        if steps.any() and steps.max() > _LONGEST_PAUSE * np.median(steps[steps > 0]):
            name, pause = (
                list(store.names)[links[order][steps.argmax()]],
                f"{steps.max():.4g}{store.time_unit}",
            )
            cause = (
                f"link {name!r} has no row for {pause}, and that pause is skipped: its rows are played back "
                "to back."
            )
            store.warn(store.file, cause, self._fix())
        table[places_in_turn(links[order], {}).astype(np.int64), self.columns[links[order]]] = values[order]
        return table

    def _pooled(self, count: float, rows_of: _RowsOf) -> Floats:
        table = new_table(self.store, count, len(self.columns), self._fix())
        table[:], sent = 0, np.zeros(table.shape)
        for records in self.store:
            known = ~np.isnan(records.values)
            places = rows_of(records)[known], self.columns[records.links[known]]
            weights = 1.0 if records.totals is None else records.totals[known]
            np.add.at(table, places, records.values[known] * weights)
            np.add.at(sent, places, weights)
        table /= sent
        return np.round(table, 12, out=table)  # Or the last digit would depend on the order of the rows.


def new_table(store: Store, rows: float, links: int, *fixes: Fix) -> Floats:
    """A table that is all gaps."""
    if not rows * links <= MAX_CONDITION_CELLS:
        cause = (
            f"it spans {rows:,.0f} rows of {links:,} links, but the limit is {MAX_CONDITION_CELLS:,} cells."
        )
        raise store.error(cause, *fixes)
    return np.full((int(rows), links), np.nan)


def _refuse_running_totals(store: Store) -> None:
    """Judged by the start of each block, in which a counter may now and then have been reset."""
    rises, falls, longest = 0, 0, 0
    for records in store:
        if records.totals is None:
            return
        order = np.lexsort((records.when[:5000], records.links[:5000]))
        links, totals = records.links[order], records.totals[order]
        same = np.diff(links) == 0
        sent, received = np.diff(totals)[same], np.diff(np.rint(totals * records.values[order]))[same]
        rising = np.bincount(links[1:][same][sent > 0], minlength=1)
        rises, longest = rises + rising.sum(), max(longest, rising.max())
        falls += int(np.count_nonzero((sent < 0) | (received < 0) | (received > sent)))
    if longest >= 4 and falls <= rises / 10:
        cause = "its counts keep rising, like totals since the start. Take the differences between rows."
        raise store.error(cause)
