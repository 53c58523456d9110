"""From records to a table with a row for each step of time, in which NaN is a gap."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from wtgym._types import Floats, Ints
from wtgym.model.checks import MAX_CONDITION_CELLS
from wtgym.model.files.traces.options import Options
from wtgym.model.files.traces.records import Records, Store

_Rows: TypeAlias = Callable[[Floats], Ints]
_POOL = "To pool the rows in each so many seconds, or units of its time, pass interval=."


def lay_out(store: Store, options: Options, columns: Ints) -> Floats:
    """The table, (rows, links). `columns` says where each of the store's links goes."""
    (clock,) = store.clocks
    if options.interval is not None and clock != "time":
        raise store.file.error(
            None, "it has no times, so interval= would have no effect. window= pools rows."
        )
    if isinstance(options.sent, range) and clock not in ("packet", "counter"):
        raise store.file.error(
            None, 'sent= gives packets\' numbers, but it has none. Try columns={"sequence": …}.'
        )
    count, rows_of = (
        _regular_rows(store) if clock == "time" and not options.interval else _even_rows(store, options)
    )
    table = new_table(store, count, len(columns))
    _refuse_running_totals(store)
    if options.interval is not None:
        return _pooled(store, table, rows_of, columns)
    cells, filled = table.reshape(-1), np.zeros(table.size, np.bool_)
    for records in store:
        places = rows_of(records.when) * len(columns) + columns[records.links]
        _refuse_repeats(store, records, places, filled)
        cells[places], filled[places] = records.values, True
    if clock == "counter" and count > 3:
        heard = filled.reshape(table.shape)
        if heard.any(axis=0).sum() > 1 and np.count_nonzero(heard) == np.count_nonzero(heard.any(axis=1)):
            raise store.file.error(
                None,
                "no two links have a number in common, so the numbers cannot place their rows. Pool by time "
                "with interval=, or delete that column to take each link's rows in order.",
            )
    if clock == "time" and len(columns) > 1 and count > 1 and np.count_nonzero(filled) <= table.size / 2:
        raise store.file.error(None, f"its links were not measured at the same times. {_POOL}")
    return np.nan_to_num(table, copy=False) if clock == "packet" else table


def new_table(store: Store, rows: float, links: int) -> Floats:
    """A table that is all gaps."""
    if rows * links > MAX_CONDITION_CELLS:
        raise store.file.error(
            None,
            f"it spans {rows:,.0f} rows of {links:,} links, but the limit is {MAX_CONDITION_CELLS:,} cells. "
            "Check its first and last times, or pool its rows with interval=.",
        )
    return np.full((int(rows), links), np.nan)


def _even_rows(store: Store, options: Options) -> tuple[float, _Rows]:
    ends = np.array([(records.when.min(), records.when.max()) for records in store])
    first, last, step = ends.min(), ends.max(), options.interval or 1.0
    if isinstance(sent := options.sent, range):
        if first < sent.start or last >= sent.stop:
            raise store.file.error(
                None,
                f"its packets are numbered {first:.0f} to {last:.0f}, but sent= gives {sent.start} to "
                f"{sent.stop - 1}.",
            )
        first, last = sent.start, sent.stop - 1
    # A time on a row's edge, such as 0.3 in steps of 0.1, must not be rounded into the row before.
    slack = 4 * np.spacing(max(abs(first), abs(last))) * bool(options.interval)
    return (last - first + slack) // step + 1, lambda when: ((when - first + slack) // step).astype(np.int64)


def _regular_rows(store: Store) -> tuple[float, _Rows]:
    """A row for each distinct time, and gaps where they are further apart than usual."""
    times, waiting = np.zeros(0), []
    for records in store:
        waiting.append(np.unique(records.when))
        if sum(map(len, waiting)) > max(len(times), 100_000):
            times, waiting = np.unique(np.concatenate([times, *waiting])), []
    times = np.unique(np.concatenate([times, *waiting]))
    steps = np.diff(times)
    if len(steps):
        middle = (len(steps) - 1) // 2
        steps = np.rint(steps / np.partition(steps, middle)[middle])
        if not steps.all():
            raise store.file.error(None, f"its times are not evenly spaced. {_POOL}")
    rows = np.append(0, np.cumsum(steps))
    return rows[-1] + 1, lambda when: rows[np.searchsorted(times, when)].astype(np.int64)


def _pooled(store: Store, table: Floats, rows_of: _Rows, columns: Ints) -> Floats:
    table[:], sent = 0, np.zeros(table.shape)
    for records in store:
        known = ~np.isnan(records.values)
        places = rows_of(records.when)[known], columns[records.links[known]]
        weights = 1.0 if records.totals is None else records.totals[known]
        np.add.at(table, places, records.values[known] * weights)
        np.add.at(sent, places, weights)
    with np.errstate(invalid="ignore"):
        table /= sent
    return np.round(table, 12, out=table)  # Otherwise the last digit would depend on the order of the rows.


def _refuse_repeats(store: Store, records: Records, places: Ints, filled: np.ndarray) -> None:
    repeats = filled[places]
    if not (places[1:] > places[:-1]).all():
        order = np.argsort(places, kind="stable")
        repeats[order[1:]] |= np.diff(places[order]) == 0
    if repeats.any():
        row = repeats.argmax()
        link = list(store.names)[records.links[row]]
        if store.clocks == {"time"}:
            cause = (
                f"link {link!r} has a second row for this time. If they are from several senders, name that "
                f"column with columns=. {_POOL}"
            )
        else:
            cause = (
                f"link {link!r} has number {records.when[row]:.0f} twice. Delete duplicates; numbers that "
                "wrap or restart must be made to rise."
            )
        raise records.file.error(int(records.lines[row]), cause)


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
        raise store.file.error(
            None, "its counts keep rising, like totals since the start. Take the differences between rows."
        )
