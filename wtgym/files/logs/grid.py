"""From records to a table with a row for each step of time, in which NaN is a gap."""

import contextlib
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from wtgym._errors import InputError
from wtgym._types import Floats, Ints
from wtgym.files.logs.options import Options
from wtgym.files.logs.records import REPEATS, Records, Store, places_in_turn, usual_step
from wtgym.files.text import Fix
from wtgym.model.checks import MAX_CONDITION_CELLS

_Rows: TypeAlias = Callable[[Records], Ints]
_LONGEST_PAUSE = 10
"""In usual steps. One that is longer may be an outage."""
_ALIGN = Fix("start the links together", align="start")


class _Spans:
    """Each link's first and last time, and its number of records."""

    def __init__(self, store: Store, options: Options) -> None:
        links, self._unit, self.step = len(store.names), store.unit, 1.0
        first, last, self.counts = np.full(links, np.inf), np.full(links, -np.inf), np.zeros(links)
        for records in store:
            np.minimum.at(first, records.links, records.when)
            np.maximum.at(last, records.links, records.when)
            np.add.at(self.counts, records.links, 1.0)
        self.start = first if options.align else np.full(links, first.min())
        self.first, self.last, heard = first.min(), last.max(), self.counts > 0
        self.length = (last - self.start)[heard].max()
        self.spacing = np.median(((last - first) / np.maximum(self.counts - 1, 1))[heard])
        # A link with one row is more likely a misspelling.
        gap = first[self.counts > 1].max(initial=-np.inf) - last[self.counts > 1].min(initial=np.inf)
        self.apart = bool(gap > (options.interval or 0) and not options.align)

    @property
    def fixes(self) -> list[Fix]:
        """For times that cannot be the rows."""
        size = min(max(self.spacing * 1.2, self.length / 1e5), 1e300) or 1.0
        steps = (float(f"{k}e{math.floor(math.log10(size))}") for k in (1, 2, 5, 10))
        interval = next(step for step in steps if step >= size)
        pool = Fix(
            f"pool each {interval:g}{self._unit or ' units of its time'} into a row", interval=interval
        )
        return [_ALIGN] if self.apart else [pool]


def lay_out(store: Store, options: Options, columns: Ints) -> Floats:
    """The table, (rows, links). `columns` says where each of the store's links goes."""
    (clock,), spans = store.clocks, _Spans(store, options)
    for option, clocks in (
        ("interval", ["time"]),
        ("align", ["time", "counter"]),
        ("time_format", ["time", "row"]),
    ):
        if getattr(options, option) and clock not in clocks:
            raise store.error(f"it has no times that place its rows, so {option} would have no effect.")
    if isinstance(options.sent, range) and clock not in ("packet", "counter"):
        raise store.error("sent gives the numbers of packets, but it has none.")
    _refuse_running_totals(store)
    if clock == "time" and spans.apart and not options.names:
        if options.missing is None:
            raise store.error("its links were recorded at different times.", _ALIGN)
        store.warn(store.file, None, "some links end before others begin.", _ALIGN)
    if clock != "time" or options.interval:
        count, rows_of = _even_rows(store, spans, options)
        table = new_table(store, count, len(columns), *spans.fixes)
        return (
            _pooled(store, table, rows_of, columns)
            if options.interval
            else _placed(store, table, rows_of, columns, spans)
        )
    with contextlib.suppress(*[InputError] * bool(options.align)):
        count, rows_of = _regular_rows(store, spans)
        return _placed(store, new_table(store, count, len(columns), *spans.fixes), rows_of, columns, spans)
    return _in_turn(store, new_table(store, spans.counts.max(), len(columns)), columns, spans)


def new_table(store: Store, rows: float, links: int, *fixes: Fix) -> Floats:
    """A table that is all gaps."""
    if not rows * links <= MAX_CONDITION_CELLS:
        raise store.error(
            f"it spans {rows:,.0f} rows of {links:,} links, but the limit is {MAX_CONDITION_CELLS:,} cells.",
            *fixes,
        )
    return np.full((int(rows), links), np.nan)


def _even_rows(store: Store, spans: _Spans, options: Options) -> tuple[float, _Rows]:
    (clock,), start, length, step = store.clocks, spans.start, spans.length, options.interval or 1.0
    sent = options.sent if isinstance(options.sent, range) else None
    numbers = Fix(
        f"take it that {spans.first:.0f} to {spans.last:.0f} were sent",
        sent=(int(spans.first), int(spans.last) + 1),
    )
    if sent is None and clock == "packet":
        raise store.error(
            "it lists the packets that arrived, but not which were sent: the first or last may be lost.",
            numbers,
        )
    if sent is not None:
        if spans.first < sent.start or spans.last >= sent.stop:
            raise store.error(
                f"its packets are numbered {spans.first:.0f} to {spans.last:.0f}, unlike those sent.", numbers
            )
        start, length = np.full(len(start), sent.start), len(sent) - 1
    rows = {
        "row": "one of the log's, in their order",
        "time": f"{step:g}{store.unit or ' units of its time'}, pooled",
    }
    store.say("a row is", rows.get(clock, "one packet or period, by its number"))
    # A time on a row's edge, such as 0.3 in steps of 0.1, must not be rounded into the row before.
    slack = 4 * np.spacing(max(abs(spans.first), abs(spans.last))) * bool(options.interval)
    return (length + slack) // step + 1, lambda r: ((r.when - start[r.links] + slack) // step).astype(
        np.int64
    )


def _regular_rows(store: Store, spans: _Spans) -> tuple[float, _Rows]:
    """A row for each distinct time, and gaps where they are further apart than usual."""

    def since(records: Records) -> Floats:
        """Rounded, since subtracting different starts leaves different errors."""
        return np.round(records.when - spans.start[records.links], 5) if store.options.align else records.when

    times, waiting = np.zeros(0), list[Floats]()
    for records in store:
        waiting.append(np.unique(since(records)))
        if sum(map(len, waiting)) > max(len(times), 100_000):
            times, waiting = np.unique(np.concatenate([times, *waiting])), []
    times = np.unique(np.concatenate([times, *waiting]))
    steps = np.diff(times)
    spans.step = usual_step(steps) or 1.0
    if not (steps := np.rint(steps / spans.step)).all():
        raise store.error("its times are not evenly spaced.", *spans.fixes)
    rows = np.append(0, np.cumsum(steps))
    return rows[-1] + 1, lambda records: rows[np.searchsorted(times, since(records))].astype(np.int64)


def _placed(store: Store, table: Floats, rows_of: _Rows, columns: Ints, spans: _Spans) -> Floats:
    """Each record in its cell. One that repeats another counts once, unless the numbers have wrapped."""
    (clock,), cells, filled = store.clocks, table.reshape(-1), np.zeros(table.shape, np.bool_)
    highest, late, repeats = np.full(len(columns), -1), np.zeros(len(columns)), 0
    for records in store:
        rows, links = rows_of(records), records.links
        places, first = rows * len(columns) + columns[links], np.zeros(len(rows), np.bool_)
        first[slice(None) if (np.diff(places) > 0).all() else np.unique(places, return_index=True)[1]] = True
        first &= ~filled.flat[places]
        cells[places[first]], filled.flat[places] = records.values[first], True
        if not first.all():
            repeats += int(np.count_nonzero(~first))
            order, offsets = np.argsort(links, kind="stable"), links * len(table)
            reached = np.maximum(
                highest[links], np.maximum.accumulate((rows + offsets)[order])[order.argsort()] - offsets
            )
            np.add.at(late, links, behind := ~first & (reached - rows > 3) & (clock != "time"))
            differs = ~np.isclose(cells[places], records.values, 0, 0, equal_nan=True)
            for row in np.flatnonzero(differs | (behind & (late > np.maximum(2, spans.counts / 20))[links]))[
                :1
            ]:
                again = (
                    f"number {records.when[row]:.0f} again. Numbers that wrap or restart must be made to rise"
                )
                what = "a second row for this time" if clock == "time" else again
                cause = f"link {list(store.names)[links[row]]!r} has {what}."
                raise records.file.error(int(records.lines[row]), cause, *spans.fixes)
        np.maximum.at(highest, links, rows)
    count, heard = np.count_nonzero(filled), filled.any(axis=0).sum()
    if clock == "counter" and len(table) > 3 and heard > 1 and count == np.count_nonzero(filled.any(axis=1)):
        raise store.error(
            "no two links have a number in common, so the numbers cannot place their rows.", *spans.fixes
        )
    if clock == "time" and min(table.shape) > 1 and count <= len(columns) * filled.any(axis=1).sum() / 2:
        raise store.error("its links were not measured at the same times.", *spans.fixes)
    store.left_out[REPEATS] += repeats
    store.say("a row is", f"one time stamp, {spans.step:g}{store.unit} after the last" * (clock == "time"))
    return np.nan_to_num(table, copy=False) if clock == "packet" else table


def _in_turn(store: Store, table: Floats, columns: Ints, spans: _Spans) -> Floats:
    store.say("a row is", "each link's next measurement, since their times are uneven")
    when, links, values = map(np.concatenate, zip(*((r.when, r.links, r.values) for r in store), strict=True))
    order = np.lexsort((when, links))
    steps = np.where(np.diff(links[order]) == 0, np.diff(when[order]), 0)
    if steps.any() and steps.max() > _LONGEST_PAUSE * np.median(steps[steps > 0]):
        name = list(store.names)[links[order][steps.argmax()]]
        cause = f"link {name!r} has no row for {steps.max():.4g}{store.unit}, and that pause is closed up."
        store.warn(store.file, None, cause, *spans.fixes)
    table[places_in_turn(links[order], {}).astype(np.int64), columns[links[order]]] = values[order]
    return table


def _pooled(store: Store, table: Floats, rows_of: _Rows, columns: Ints) -> Floats:
    table[:], sent = 0, np.zeros(table.shape)
    for records in store:
        known = ~np.isnan(records.values)
        places = rows_of(records)[known], columns[records.links[known]]
        weights = 1.0 if records.totals is None else records.totals[known]
        np.add.at(table, places, records.values[known] * weights)
        np.add.at(sent, places, weights)
    with np.errstate(invalid="ignore"):
        table /= sent
    return np.round(table, 12, out=table)  # Otherwise the last digit would depend on the order of the rows.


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
        raise store.error(
            "its counts keep rising, like totals since the start. Take the differences between rows."
        )
