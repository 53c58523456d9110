"""What a log's options do to its table once that is laid out."""

import numpy as np

from wtgym._types import Floats, Ints
from wtgym.files.logs.options import GAP_FIXES
from wtgym.files.logs.records import Store
from wtgym.files.text import Fix
from wtgym.model.names import columns_called, some_of


def choose_links(store: Store, table: Floats, links: list[str]) -> tuple[Floats, list[str]]:
    """The columns and names of the links that are wanted, in that order."""
    wanted = list(store.options.names or links) if store.has_names else links
    found = columns_called(wanted, links)
    for name, columns in zip(wanted, found, strict=True):
        if len(columns) != 1:
            cause = f"the client {name!r} must match exactly one link by name. The log has {some_of(links)}."
            raise store.error(cause, about=["names"])
    chosen = [columns[0] for columns in found]
    table = table if chosen == list(range(len(links))) else np.take(table, chosen, axis=1)
    if store.options.curve and (silent := np.isnan(table).all(axis=0)).any():
        name = links[chosen[silent.argmax()]]
        fix = Fix(f"leave out link {name!r}", skip=[name])
        raise store.error(f"link {name!r} has no value at all in its column of signals.", fix)
    return table, wanted


def fill_gaps(store: Store, table: Floats) -> Ints:
    """Fill those that can be, in place, and return how many each link had."""
    missing = store.options.missing or (None if store.k7_header is None else "zero")
    counts = np.isnan(table).sum(axis=0)
    if missing and counts.any():
        store.note("gaps", f"{counts.sum():,}, each {'0' if missing == 'zero' else 'as the row before'}")
    for link in np.flatnonzero(counts).tolist() if missing else ():
        gaps = np.isnan(column := table[:, link])
        known = np.maximum.accumulate(np.where(gaps, 0, np.arange(len(gaps))))
        column[gaps] = 0 if missing == "zero" else column[known[gaps]]
    return np.asarray(counts)


def choose_rows(store: Store, table: Floats, names: list[str]) -> Floats:
    """With each `window` rows as one, those that `rows` picks, which must have no gaps."""
    options = store.options
    (whole, left), rows = divmod(len(table), options.window), options.rows or slice(None)
    if not whole:
        raise store.error(f"window is {options.window:,}, but it has only {left:,} rows.", about=["window"])
    if left:
        cause = f"the last {left:,} of its {len(table):,} rows do not fill a window, and are left out."
        store.warn(store.file, cause)
    if options.window > 1:
        table = table[: whole * options.window].reshape(whole, options.window, -1).mean(axis=1)
    if max(abs(rows.start or 0), abs(rows.stop or 0)) > whole or not len(table[rows]):
        cause = f"rows is {options.given()['rows']}, but it must pick some of 0:{whole}."
        raise store.error(cause, about=["rows", "window"])
    if np.isnan(table[rows].min()):
        gaps, first, fixes = np.isnan(table[rows]), range(whole)[rows].start, list(GAP_FIXES)
        (row, link), full = divmod(int(gaps.argmax()), len(names)), np.flatnonzero(~gaps.any(axis=1)) + first
        if len(full) and full[-1] - full[0] < len(full):
            span = f"{full[0]}:{full[-1] + 1}"
            fixes.append(Fix(f"keep rows {span}, in which every link has a value", rows=span))
        cause = f"link {names[link]!r} has nothing in row {first + row}, counting from 0"
        cause += ", and no previous value." if options.missing else "."
        raise store.error(f"{cause} Such gaps are {gaps.sum():,} of {gaps.size:,} cells.", *fixes)
    return table if options.rows is None else table[rows].copy()
