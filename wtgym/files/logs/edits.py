"""What a log's options do to its table once that is laid out."""

import numpy as np

from wtgym._types import Floats, Ints
from wtgym.files.logs.options import Options
from wtgym.files.logs.records import Store
from wtgym.files.text import Fix
from wtgym.model.names import columns_called, some_of

GAP_FIXES = (
    Fix("treat a gap as not measured, and repeat the last value", missing="previous"),
    Fix("treat a gap as a link that was down", missing="zero"),
)


def choose_links(store: Store, table: Floats, links: list[str], options: Options) -> tuple[Floats, list[str]]:
    """The columns and names of the links that are wanted, in that order."""
    wanted = list(options.names) if options.names is not None and store.named else links
    found = columns_called(wanted, links)
    for name, columns in zip(wanted, found, strict=True):
        if len(columns) != 1:
            raise store.error(
                f"among the names, the client {name!r} needs one link. It has {some_of(links)}."
            )
    chosen = [columns[0] for columns in found]
    table = table if chosen == list(range(len(links))) else np.take(table, chosen, axis=1)
    for link in np.flatnonzero(np.isnan(table).all(axis=0))[:1] if options.curve else ():
        name = links[chosen[link]]
        raise store.error(
            f"link {name!r} has no value at all in its column of signals.",
            Fix(f"leave out link {name!r}", skip=[name]),
        )
    return table, wanted


def fill_gaps(table: Floats, missing: str | None) -> Ints:
    """Fill those that can be, in place, and return how many each link had."""
    counts = np.isnan(table).sum(axis=0)
    for link in np.flatnonzero(counts).tolist() if missing else ():
        gaps = np.isnan(column := table[:, link])
        known = np.maximum.accumulate(np.where(gaps, 0, np.arange(len(gaps))))
        column[gaps] = 0 if missing == "zero" else column[known[gaps]]
    return np.asarray(counts)


def choose_rows(store: Store, table: Floats, names: list[str], options: Options) -> Floats:
    """With each `window` rows as one, those that `rows` picks, which must have no gaps."""
    (whole, left), rows = divmod(len(table), options.window), options.rows or slice(None)
    if not whole:
        raise store.error(f"window is {options.window:,}, but it has only {left:,} rows.")
    if left:
        store.warn(
            store.file,
            None,
            f"the last {left:,} of its {len(table):,} rows do not fill a window, and are left out.",
        )
    if options.window > 1:
        table = table[: whole * options.window].reshape(whole, options.window, -1).mean(axis=1)
    if max(abs(rows.start or 0), abs(rows.stop or 0)) > whole or not len(table[rows]):
        raise store.error(f"rows is {options.given()['rows']}, but it must pick some of 0:{whole}.")
    if np.isnan(table[rows].min()):
        gaps, first = np.isnan(table[rows]), range(whole)[rows].start
        (row, link), full = divmod(int(gaps.argmax()), len(names)), np.flatnonzero(~gaps.any(axis=1)) + first
        span = f"{full[0]}:{full[-1] + 1}" if len(full) and full[-1] - full[0] < len(full) else None
        fixes = [Fix(f"keep rows {span}, in which every link has a value", rows=span)] * bool(span)
        raise store.error(
            f"link {names[link]!r} has nothing in row {first + row}, counting from 0"
            f"{', and no previous value' * bool(options.missing)}. "
            f"Such gaps are {gaps.sum():,} of {gaps.size:,} cells.",
            *GAP_FIXES,
            *fixes,
        )
    return table if options.rows is None else table[rows].copy()
