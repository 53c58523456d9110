"""A measured trace: a CSV with a row for each period and a column of reliabilities for each client."""

import functools
import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wtgym.model.checks import PROBABILITY
from wtgym.model.conditions import Trace
from wtgym.model.files.clients import NOTES, is_summary, squash
from wtgym.model.files.numbers import check_percent_column, is_number, read_number
from wtgym.model.files.text import DELIMITERS, Row, TextFile, read_text

MAX_BYTES = 64 * 2**20
_COUNTERS = {"period", "periods", "step"}
_NOT_CLIENTS = NOTES | _COUNTERS | {"t", "time", "timestamp", "date", "seconds", "times", "timems"}


def load_trace(
    path: str | os.PathLike[str], *, loop: bool = False, names: Sequence[str] | None = None
) -> Trace:
    """Read a trace. With `names`, a header's columns are matched to those clients, in any order."""
    file = read_text(Path(path), MAX_BYTES)
    header, rows = _split_header(file, list(file.rows(_delimiter(file))), names or ())
    for row in rows:
        if is_summary(row.cells[0]):
            raise file.error(row.line, f"{row.cells[0]!r} looks like a summary. Delete the row.")
    columns = _client_columns(file, header, rows, names)
    table = np.empty((len(rows), len(columns)))
    for client, column in enumerate(columns):
        title, cells, line = header.cell(column), [row.cell(column) for row in rows], header.line
        field = f"the reliability in column {title or column + 1!r}"
        try:
            read = functools.partial(read_number, field, percent=check_percent_column(title, cells))
            values: dict[str, float] = {}
            for row, cell in zip(rows, cells, strict=True):
                if cell not in values:
                    line = row.line
                    values[cell] = read(cell, PROBABILITY, set())
        except ValueError as error:
            raise file.error(line, str(error)) from None
        table[:, client] = [values[cell] for cell in cells]
    return Trace(table, loop=loop)


def _is_comment(row: Row) -> bool:
    return bool(re.match(r"#(?!N/A|DIV/|VALUE|REF|NUM|NAME|###)", row.cells[0]))


def _delimiter(file: TextFile) -> str:
    """The delimiter under which the first lines have the largest share of numbers."""
    head = TextFile(file.path, file.text[:1_000_000], file.guessed)
    samples = {d: list(itertools.islice(head.rows(d, strict=False), 100)) for d in DELIMITERS}

    def share(delimiter: str) -> float:
        return sum(sum(map(is_number, row.cells)) / len(row.cells) for row in samples[delimiter])

    best = max(DELIMITERS, key=share)
    if best != "," and share(",") >= share(best) and all(len(row.cells) == 1 for row in samples[best]):
        # "0,5" is one client's decimal comma, but "0,1" may as well be two clients, down and up.
        numbers = [row.cells for row in samples[","] if all(map(is_number, row.cells))]
        if all(cell in ("0", "1") for cells in numbers for cell in cells):
            return ","
    return best


def _split_header(file: TextFile, rows: list[Row], names: Sequence[str]) -> tuple[Row, list[Row]]:
    """The header, which is empty if there is none, and the rows of periods. A title is dropped."""
    width = len(rows[-1].cells) if rows else 0
    wanted = {squash(name) for name in names}

    def labels_clients(cells: list[str]) -> bool:
        named = [cell for cell in cells if cell and _title(cell) not in _NOT_CLIENTS]
        counting = any(named == [str(n + first) for n in range(len(named))] for first in (0, 1))
        # "0" and "0,1" are also rows of reliabilities, unless the blank corner of an index precedes them.
        numbered = counting and bool(named) and (named[-1] not in ("0", "1") or not cells[0])
        return numbered or bool(wanted and wanted <= {*map(_title, named)})

    def is_period(row: Row) -> bool:
        values = sum(is_number(cell) or _is_missing(cell) for cell in row.cells if cell)
        return values >= max(1, min(width, len(row.cells)) / 3) and not labels_clients(row.cells)

    first = next((index for index, row in enumerate(rows) if not _is_comment(row) and is_period(row)), None)
    if first is None:
        raise file.error(None, "there are no rows of reliabilities.")
    numbers = sum(map(is_number, rows[first].cells))
    plain = [row for row in rows[:first] if not _is_comment(row)]
    # NumPy's savetxt writes the header as a comment.
    marked = [
        Row(row.line, [row.cells[0].lstrip("# "), *row.cells[1:]]) for row in rows[:first] if _is_comment(row)
    ]
    headers = [row for row in marked if len(row.cells) == len(rows[first].cells) > 1]
    headers += [row for row in plain if len(row.cells) >= numbers]
    if not headers and plain and len(plain[-1].cells) > 1:
        raise file.error(
            rows[first].line, f"this row has {numbers} numbers, but the header has fewer columns."
        )
    header = headers[-1] if headers else Row(rows[first].line, [])
    return header, [row for row in rows[first:] if row.cells != header.cells and not _is_comment(row)]


def _is_missing(cell: str) -> bool:
    return squash(cell) in ("", "na", "nan", "null", "none")


def _title(cell: str) -> str:
    return squash(re.sub(r"[(\[].*", "", cell[:200]))


def _client_columns(file: TextFile, header: Row, rows: list[Row], names: Sequence[str] | None) -> list[int]:
    width = max(len(row.cells) for row in rows)
    if width * len(rows) > MAX_BYTES:
        raise file.error(
            max(rows, key=lambda row: len(row.cells)).line, "this row is far longer than the rest."
        )
    numeric = [c for c in range(width) if any(is_number(row.cell(c)) for row in rows)]
    for column in numeric:
        if _title(header.cell(column)) in _COUNTERS:
            _check_consecutive(file, rows, column)
        elif header.cells and column and not header.cell(column):
            line = next(row.line for row in rows if is_number(row.cell(column)))
            raise file.error(line, f"there is a number in column {column + 1}, which has no header.")
    if not header.cells:
        return list(range(numeric[0], numeric[-1] + 1)) if numeric else [0]
    if names is None:
        empty = [c for c in range(len(header.cells)) if all(_is_missing(row.cell(c)) for row in rows)]
        return [
            c
            for c in sorted(numeric + empty)
            if header.cell(c) and _title(header.cell(c)) not in _NOT_CLIENTS
        ]
    columns = []
    for name in names:
        found = [c for c, cell in enumerate(header.cells) if cell == name] or [
            c for c, cell in enumerate(header.cells) if squash(name) in (squash(cell), _title(cell))
        ]
        if len(found) != 1:
            raise file.error(
                header.line, f"the client {name!r} needs one column of that name, but has {len(found)}."
            )
        columns += found
    return columns


def _check_consecutive(file: TextFile, rows: list[Row], column: int) -> None:
    for before, row in itertools.pairwise(rows):
        earlier, later = before.cell(column), row.cell(column)
        if earlier.isdecimal() and later.isdecimal() and float(later) != float(earlier) + 1:
            raise file.error(
                row.line, f"period {later} follows period {earlier}, but each needs one row, in order."
            )
