"""A table of clients, one a row."""

import itertools

from wtgym.files.clients import FIELDS, NOTES, TRAFFIC, Client, field_of, is_summary, resembled_field
from wtgym.files.numbers import check_percent_column, decimal_marks, is_number, read_number
from wtgym.files.text import DELIMITERS, Row, TextFile, WrongKindOfFile
from wtgym.model.checks import MAX_CLIENTS
from wtgym.model.names import squash

_HEADER_WITHIN = 100


def read_clients(file: TextFile) -> list[Client]:
    """The clients below the file's header."""
    delimiter, header = _find_header(file)
    below = (row for row in file.rows(delimiter) if row.line > header.line and row.cells != header.cells)
    rows = list(itertools.islice(below, 2 * MAX_CLIENTS))
    if len(rows) == 2 * MAX_CLIENTS:
        raise WrongKindOfFile(file.at(rows[MAX_CLIENTS].line, f"the limit is {MAX_CLIENTS:,} clients."))
    columns = _columns(file, header)
    rows = [row for row in rows if not _is_comment(file, row, columns.get("reliability", 0))]
    # Release 0.1.0 ignored these headers, so its files may have them. They count only beside a cycle.
    if "cycle" not in columns or not any(is_number(row.cell(columns["cycle"])) for row in rows):
        columns = {field: column for field, column in columns.items() if field not in TRAFFIC}
    _check_other_columns(file, header, columns, rows)
    numeric = {field: column for field, column in columns.items() if field in FIELDS}
    marks = decimal_marks(row.cell(column) for row in rows for column in numeric.values())
    marks = marks or (set() if delimiter == ";" else {"."})
    clients = [Client(row.cell(columns["name"]) if "name" in columns else "", {}) for row in rows]
    for row, client in zip(rows, clients, strict=True):
        if label := next(filter(is_summary, (client.name, row.cells[0])), None):
            raise file.error(row.line, f"{label!r} looks like a summary. Delete or rename the row.")
    for field, column in numeric.items():
        line, (rule, _, default) = header.line, FIELDS[field]
        try:
            percent = check_percent_column(header.cells[column], (row.cell(column) for row in rows))
            for row, client in zip(rows, clients, strict=True):
                line = row.line
                if row.cell(column) or field == "reliability":
                    client.numbers[field] = read_number(field, row.cell(column), rule, marks, percent=percent)
        except ValueError as error:
            raise file.error(line, str(error)) from None
        blank = next((row for row in rows if not row.cell(column)), None)
        if blank is not None and default is not None:
            file.warn(blank.line, f"a blank {field} is read as {default:g}.")
    return clients


def _find_header(file: TextFile) -> tuple[str, Row]:
    """The delimiter and the row that name the most fields. A title above may name some by chance."""
    best: tuple[tuple[int, int], str, Row] | None = None
    for delimiter in DELIMITERS:
        for row in itertools.islice(file.rows(delimiter, strict=False), _HEADER_WITHIN):
            named = {field_of(cell) for cell in row.cells[:1000] if not set(cell) & {"\t", ";"}} - {None}
            if best is not None and row.line > best[2].line and any(map(is_number, row.cells)):
                break
            if named and (best is None or (len(named), row.line) > best[0]):
                best = (len(named), row.line), delimiter, row
    if best is None:
        first = next(file.rows(",", strict=False), Row(1, [""]))
        cause = (
            f"no header names a reliability column (or p); the file begins {','.join(first.cells)[:60]!r}."
        )
        raise WrongKindOfFile(file.at(first.line, cause))
    return best[1], best[2]


def _columns(file: TextFile, header: Row) -> dict[str, int]:
    columns: dict[str, int] = {}
    fields = list(map(field_of, header.cells))
    for column, (cell, field) in enumerate(zip(header.cells, fields, strict=True)):
        if field in columns and field != "name" and (field not in TRAFFIC or "cycle" in fields):
            both = f"{header.cells[columns[field]]!r} and {cell!r}"
            raise file.error(header.line, f"the columns {both} both give the {field}. Keep one.")
        if field is not None and (field not in columns or squash(cell) == "name"):
            columns[field] = column
    return columns


def _is_comment(file: TextFile, row: Row, reliability: int) -> bool:
    if not row.cells[0].startswith("#"):
        return False
    cell = row.cell(reliability)
    if not is_number(cell if reliability else cell.lstrip("# ")):
        return row.is_comment()
    if reliability and row.cells[0][1:2].isdigit():  # A name such as "#3".
        return False
    raise file.error(row.line, "this could be a client or a comment. Delete the row, or its leading #.")


def _check_other_columns(file: TextFile, header: Row, columns: dict[str, int], rows: list[Row]) -> None:
    """Let notes through, but nothing that may have been meant as a field."""
    numbered: dict[int, Row] = {}
    for row in rows:
        for column, cell in enumerate(row.cells):
            if column not in numbered and is_number(cell):
                numbered[column] = row
    absent = [f for f in (*FIELDS, "name") if f not in columns and (f not in TRAFFIC or "cycle" in columns)]
    for column in sorted({*numbered, *range(len(header.cells))} - {*columns.values()}):
        name, numeric = header.cell(column), column in numbered
        missing = [field for field in absent if field != "name" or not numeric]
        if field := resembled_field(name, missing, loosely=numeric):
            cause = f"the column {name!r} is unknown. If it is the {field}, call it {field!r}."
            raise file.error(header.line, cause)
        if not numeric or squash(name) in NOTES or not (column or squash(name)):
            continue
        if not name:
            raise file.error(
                numbered[column].line,
                f"{numbered[column].cells[column]!r} is in column {column + 1}, which has no header. "
                "If it is part of a number with a decimal comma, separate the columns with semicolons.",
            )
        if squash(name) in ("slots", "tau", "τ", "horizon"):
            cause = f"{name!r} is not a client's field. Use --slots and --horizon, or TOML."
            raise file.error(header.line, cause)
        if "reliability" in columns:
            like_traffic = resembled_field(name, TRAFFIC, loosely=True)
            hint = " Traffic needs a column called cycle, in slots." if like_traffic else ""
            file.warn(header.line, f"the column {name!r} is not a client's field, and is ignored.{hint}")
    if "reliability" not in columns:
        raise file.error(header.line, "the header has no reliability column (or p): the chance of success.")
