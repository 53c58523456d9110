"""Finding the table in text: its separator, its header and its rows."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from wtgym.files.clients import is_summary
from wtgym.files.logs.cells import is_flag, is_missing
from wtgym.files.logs.options import Options
from wtgym.files.logs.roles import COUNTERS, NOT_CLIENTS, TIMES, role_of
from wtgym.files.logs.sheet import HEAD_ROWS, Block, Sheet
from wtgym.files.numbers import is_number
from wtgym.files.text import DELIMITERS, Row, TextFile
from wtgym.model.names import squash, title_of

DECIMAL_COMMA = re.compile(r'(?m)^(?![ "]*[01] *, *[01][ "]*$)[ "]*\d*,\d+[ "%]*$')
"""A line like "0,5". "0,1" may as well be two links, down and up."""
_Samples = dict[str, list[Row]]
"""The first rows, as each delimiter splits them."""


def text_sheet(
    first: TextFile, rest: Iterable[TextFile], options: Options, has_decimal_commas: Callable[[], bool]
) -> Sheet:
    """The table in the pieces of a file. A title above it, comments and repeats of the header are dropped."""
    first = _with_corner(first)
    samples = {d: list(itertools.islice(first.rows(d, strict=False), 100)) for d in (*DELIMITERS, " ")}
    found = None if options.transpose else _find_log_header(samples, options)
    delimiter, header = found or (_delimiter(first, samples, options, has_decimal_commas), None)
    rows = list(itertools.islice(first.rows(delimiter), HEAD_ROWS))
    if header is None:
        header, start = _find_table_header(first, rows, options.names or ())
    else:
        start = header.line + 1
    head = [row for row in rows if row.line >= start and row.cells != header.cells and not row.is_comment()]
    if not head:
        return Sheet(first, header, [], len(header.cells), iter(()))
    width = max(len(row.cells) for row in [header, *head])
    if width * len(head) > 100 * len(first.text):
        longest = max(head, key=lambda row: len(row.cells))
        raise first.error(longest.line, "this row is far longer than the rest.")
    skipped = head[0].line - first.first_line
    body = TextFile(first.path, first.text.split("\n", skipped)[-1], first.guessed, head[0].line)
    blocks = (_block(piece, delimiter, header, width) for piece in itertools.chain([body], rest))
    title = " ".join(cell for row in rows if row.line < header.line for cell in row.cells if cell)
    return Sheet(first, header, head, width, (block for block in blocks if len(block.lines)), title=title)


def _with_corner(file: TextFile) -> TextFile:
    """R's write.table leaves out the header of its row names."""
    if start := re.match(r'"[^\n]*"\n"1"([ \t,;])[^\n]*', file.text):
        top = [row.cells for row in replace(file, text=start[0]).rows(start[1], strict=False)]
        if len(top) == 2 and len(top[1]) == len(top[0]) + 1:
            return replace(file, text=f'""{start[1]}{file.text}')
    return file


def _block(piece: TextFile, delimiter: str, header: Row, width: int) -> Block:
    columns = _split_plainly(piece.text, delimiter, width)
    if columns is not None:
        firsts = {cell.strip() for cell in set(columns[0])}
        summary = any(is_summary(cell) for cell in firsts if cell[:1].isalpha())
        if not summary and "" not in firsts and header.cell(0) not in firsts:
            return Block(piece.first_line + np.arange(len(columns[0])), columns)
    rows = [row for row in piece.rows(delimiter) if row.cells != header.cells and not row.is_comment()]
    for row in rows:
        if row.cells[0][:1].isalpha() and is_summary(row.cells[0]):
            raise piece.error(row.line, f"{row.cells[0]!r} looks like a summary. Delete the row.")
        for column, cell in enumerate(row.cells[width:], width + 1):
            if is_number(cell):
                raise piece.error(row.line, f"there is a number in column {column}, which has no header.")
    cells = [[row.cell(column) for row in rows] for column in range(width)]
    return Block(np.array([row.line for row in rows], np.int64), cells)


def _split_plainly(text: str, delimiter: str, width: int) -> list[list[str]] | None:
    """The columns, many times sooner than row by row, if every line is a row of `width` simple cells."""
    if '"' in text:
        parts = text.split('"')
        quoted = "".join(parts[1::2])
        if delimiter in quoted or "\n" in quoted or not len(parts) % 2 or "" in parts[2:-1:2] or '="' in text:
            return None
        text = "".join(parts)
    text = text.rstrip("\n") + "\n"
    if "#" in text and re.search(r"(?m)^\s*#", text):
        return None
    marked = text.replace("\n", f"{delimiter}\n{delimiter}")
    cells, rows = marked.split(delimiter), (len(marked) - len(text)) // 2
    if len(cells) != rows * (width + 1) + 1 or cells[width :: width + 1].count("\n") != rows:
        return None
    return [cells[column : -1 : width + 1] for column in range(width)]


def _without_hash(row: Row) -> list[str]:
    """NumPy's savetxt writes the header as a comment."""
    return [row.cells[0].lstrip("# "), *row.cells[1:]]


def _find_log_header(samples: _Samples, options: Options) -> tuple[str, Row] | None:
    """The delimiter and the row that name the most roles, if that is at least two."""

    def is_title(row: Row, below: Row | None) -> bool:
        if below is None or below.is_comment() or below.cells == row.cells:
            return False
        return not any(is_flag(cell) or not cell[:1].isalpha() for cell in below.cells if cell)

    given, best = {squash(str(name)) for name in options.columns.values()}, []
    for delimiter, rows in samples.items():
        for row, below in itertools.zip_longest(rows, rows[1:]):
            cells = _without_hash(row)
            if delimiter == " " and not cells[0]:
                del cells[0]
            named = {squash(cell) in given or role_of(cell) for cell in cells[:100]} - {None}
            prose = delimiter == " " and (below is None or len(below.cells) != len(cells))
            remark = row.is_comment() and named <= {"time", "date", "link", "sender", "channel"}
            if len(named) > 1 and not (prose or remark or any(map(is_number, cells)) or is_title(row, below)):
                best.append((len(named), delimiter != " ", not row.is_comment(), -row.line, delimiter, cells))
    if not best:
        return None
    *_, line, delimiter, cells = max(best)
    return delimiter, Row(-line, cells)


def _delimiter(
    file: TextFile, samples: _Samples, options: Options, has_decimal_commas: Callable[[], bool]
) -> str:
    """The delimiter under which the first lines have the largest share of numbers, where that settles it."""

    def share(delimiter: str) -> float:
        return sum(sum(map(is_number, row.cells)) / len(row.cells) for row in samples[delimiter])

    best = max(DELIMITERS, key=share)
    if share(best) and any(len(row.cells) > 1 for row in samples[best]):
        return best
    # "53 255" is two numbers.
    if share(" ") and (not share(best) or re.search(r"(?m)^ *[\d.]+ +-?\d[\d.]* *$", file.text)):
        return " "
    if share(",") >= share(best) and any(len(row.cells) > 1 for row in samples[","]):
        headed = options.columns.keys() & {"time", "sequence", "link"} or any(
            len(row.cells) == 2 and role_of(row.cells[0]) in ("time", "sequence") for row in samples[","]
        )
        if headed or not (DECIMAL_COMMA.search(file.text) or has_decimal_commas()):
            return ","
    return best


def _find_table_header(file: TextFile, rows: list[Row], names: Sequence[str]) -> tuple[Row, int]:
    """The header, which is empty if there is none, and the line of the first row of numbers."""
    width = len(rows[-1].cells) if rows else 0
    wanted = {squash(name) for name in names}

    def labels_clients(cells: list[str]) -> bool:
        named = [cell for cell in cells if cell and title_of(cell) not in NOT_CLIENTS]
        counting = any(named == [str(n + first) for n in range(len(named))] for first in (0, 1))
        # "0" and "0,1" are also rows of reliabilities, unless the blank corner of an index precedes them.
        numbered = counting and bool(named) and (named[-1] not in ("0", "1") or not cells[0])
        has_the_names = bool(wanted) and wanted <= {*map(title_of, named)}
        return numbered or has_the_names or title_of(cells[0]) in COUNTERS | TIMES

    def is_period(row: Row, flags: bool) -> bool:
        values = sum(is_number(c) or is_missing(c) or (flags and is_flag(c)) for c in row.cells if c)
        enough = values >= max(1, min(width, len(row.cells)) / 3)
        heads_flags = flags and row is rows[0] and role_of(row.cells[0]) is not None
        return enough and not (row.is_comment() or labels_clients(row.cells) or heads_flags)

    # Words such as TRUE count only if no row has numbers enough.
    periods = (index for flags in (False, True) for index, row in enumerate(rows) if is_period(row, flags))
    first = next(periods, None)
    if first is None:
        return Row(1, []), 2**62
    numbers = sum(map(is_number, rows[first].cells))
    plain = [row for row in rows[:first] if not row.is_comment()]
    marked = [Row(row.line, _without_hash(row)) for row in rows[:first] if row.is_comment()]
    headers = [row for row in marked if len(row.cells) == len(rows[first].cells) > 1]
    headers += [row for row in plain if len(row.cells) >= numbers]
    if not headers and plain and len(plain[-1].cells) > 1:
        cause = f"this row has {numbers} numbers, but the header has fewer columns."
        raise file.error(rows[first].line, cause)
    return (headers[-1] if headers else Row(rows[first].line, [])), rows[first].line
