"""What a log's options do to its table once that is laid out."""

from collections.abc import Sequence

import numpy as np

from wtgym._types import Floats, Ints
from wtgym.model.files.text import TextFile
from wtgym.model.names import columns_called, some_of


def choose_links(file: TextFile, table: Floats, links: list[str], wanted: Sequence[str]) -> Floats:
    """The columns of the links that are wanted, in that order."""
    found = columns_called(wanted, links)
    for name, columns in zip(wanted, found, strict=True):
        if len(columns) != 1:
            raise file.error(
                None, f"the client {name!r} needs one link of that name. It has {some_of(links)}."
            )
    chosen = [columns[0] for columns in found]
    return table if chosen == list(range(len(links))) else np.take(table, chosen, axis=1)


def fill_gaps(file: TextFile, table: Floats, names: list[str], missing: str | None) -> Ints:
    """Fill them in place, and return how many each link had."""
    counts = np.isnan(table).sum(axis=0)
    for link in np.flatnonzero(counts).tolist():
        gaps = np.isnan(column := table[:, link])
        where = f"link {names[link]!r} has nothing in row {gaps.argmax()}"
        if missing is None:
            raise file.error(
                None,
                f"{where}, counting from 0, and there are {counts.sum():,} such gaps in {table.size:,} "
                "cells. If "
                'links were down then, pass missing="zero"; if they were not measured, missing="previous".',
            )
        if missing == "previous" and gaps[0]:
            raise file.error(
                None,
                f'{where}, so there is no previous value. Pass missing="zero", or leave it out with names= '
                "or a scenario's [[clients]].",
            )
        known = np.maximum.accumulate(np.where(gaps, 0, np.arange(len(gaps))))
        column[gaps] = 0 if missing == "zero" else column[known[gaps]]
    return np.asarray(counts)


def average(file: TextFile, table: Floats, window: int) -> Floats:
    """Each `window` rows as one."""
    if window == 1:
        return table
    whole, left = divmod(len(table), window)
    if not whole:
        raise file.error(None, f"window is {window:,}, but it has only {left:,} rows.")
    if left:
        file.warn(
            None, f"the last {left:,} of its {len(table):,} rows do not fill a window, and are left out."
        )
    return np.asarray(table[: whole * window].reshape(whole, window, -1).mean(axis=1))


def choose_rows(file: TextFile, table: Floats, rows: slice | None) -> Floats:
    """Those rows, which must all exist."""
    if rows is None:
        return table
    if max(abs(rows.start or 0), abs(rows.stop or 0)) > len(table) or not len(table[rows]):
        ends = ":".join("" if end is None else str(end) for end in (rows.start, rows.stop))
        raise file.error(None, f"rows is {ends}, but it must pick some of the rows 0:{len(table)}.")
    return table[rows].copy()
