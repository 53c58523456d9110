"""Signs in a sheet's first rows that it means something other than what would be read."""

import itertools
import re

from wtgym.model.files.clients import NOTES
from wtgym.model.files.numbers import is_number
from wtgym.model.files.traces.cells import is_flag, is_missing
from wtgym.model.files.traces.roles import MEASURES, role_of
from wtgym.model.files.traces.sheet import COUNTERS, NOT_CLIENTS, TIMES, Sheet
from wtgym.model.names import title_of

_TIME = re.compile(r"(?i)\d{4}-\d\d-\d\d([ T].*)?|\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?")


def _is_word(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell) or is_flag(cell))


def check_not_transposed(sheet: Sheet, titles: list[str], columns: list[int]) -> None:
    """A table with a row for each link would pass for one with a column for each."""
    headers = [sheet.header.cell(column) for column in columns]
    if len(headers) < 2 or NOT_CLIENTS & {*titles}:
        return
    if all(map(_TIME.fullmatch, headers)):
        raise sheet.file.error(
            sheet.header.line, "its headers are times, but each link needs a column: transpose the table."
        )
    if not all(re.search(r"\d$", header) for header in headers):
        return
    for column in (c for c in range(sheet.width) if c not in columns and titles[c] not in NOTES - {"id"}):
        labels = [row.cell(column) for row in sheet.head]
        if len(set(labels)) == len(labels) and all(_is_word(c) and not _TIME.fullmatch(c) for c in labels):
            sheet.file.warn(
                None,
                f"its columns, such as {headers[0]!r}, are read as links, and its rows, such as "
                f"{labels[0]!r}, as times. If its rows are links, transpose it; if not, drop their labels.",
            )
            return


def refuse_a_log_of_links(sheet: Sheet, titles: list[str], columns: list[int], *, named: bool) -> None:
    """Under headers that mean nothing here, its rows would pass for one link's periods."""
    rows = sheet.head
    clocks = [c for c, title in enumerate(titles) if title in (COUNTERS | TIMES) or role_of(title) == "time"]
    times = [tuple(row.cell(c) for c in clocks) for row in rows]
    for column in (c for c in range(sheet.width) if c not in clocks and titles[c] not in NOTES - {"id"}):
        cells = [row.cell(column) for row in rows]
        distinct = set(cells)
        if len(distinct) < 2 or not all(cells):
            continue
        words = all(map(_is_word, distinct))
        linked = words and role_of(titles[column]) == "link"
        if len(distinct) == len(cells):  # Then the links would be its rows.
            doubtful = linked and not clocks and not named
        elif clocks and len(set(times)) < len(times):
            tells_apart = len(set(zip(times, cells, strict=True))) == len(rows)
            doubtful = tells_apart and (words or all(map(str.isdecimal, distinct))) and columns != [column]
        else:
            alone = [c for c in columns if c != column] if not named else []
            measure = len(alone) == 1 and role_of(titles[alone[0]]) in MEASURES
            in_turn = sum(a != b for a, b in itertools.pairwise(cells)) > len(cells) / 3
            doubtful = linked or (words and len(alone) == 1 and (measure or in_turn or not clocks))
            doubtful |= measure and column not in columns and all(map(str.isdecimal, distinct))
        if doubtful:
            name = sheet.header.cell(column) or column + 1
            raise sheet.file.error(
                rows[0].line,
                f"column {name!r} seems to name a link in each row. If so, say what the columns hold, as in "
                f"columns={{'link': {name!r}, 'ratio': …, 'time': …}}, or transpose a table that has a "
                "column for each time; if not, call it 'notes'.",
            )


def check_other_columns(
    sheet: Sheet, roles: dict[str, list[int]], at: dict[str, int], measure: str | None
) -> None:
    """A column without a role is left out, unless it seems to say when, who sent, or what was delivered."""
    rows, known = sheet.head, {column for columns in roles.values() for column in columns}
    links = [tuple(row.cell(at[end]) for end in ("sender", "link") if end in at) for row in rows]
    for column in (c for c in range(sheet.width) if c not in known):
        name, cells = sheet.header.cell(column), [row.cell(column) for row in rows]
        distinct = set(cells)
        if 0 < len(sheet.header.cells) <= column and any(map(is_number, distinct)):
            line = next(row.line for row in rows if is_number(row.cell(column)))
            raise sheet.file.error(line, f"there is a number in column {column + 1}, which has no header.")
        if measure is None and len(distinct) > 1 and all(is_flag(c) or c in ("0", "1") for c in distinct):
            advice = f"columns={{'received': {name or column + 1!r}}}"
            sheet.file.warn(None, f"every row counts as a packet that arrived. If not, pass {advice}.")
        if sheet.header.cells and title_of(name) in {"", "unnamed0", *NOTES}:
            continue
        if at.keys() & {"time", "date", "sequence"}:
            if "sender" not in at and _may_be_senders(cells, links):
                sheet.file.warn(
                    None,
                    f"column {name or column + 1!r} is left out. If it names senders, pass "
                    f"columns={{'sender': {name or column + 1!r}}}; if not, call it 'notes'.",
                )
            continue
        if len(set(links)) < len(set(zip(links, cells, strict=True))) == len(rows):
            whole = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 30]
            rising = len(whole) == len(rows) > 4 and whole == sorted(whole)
            shared = len(distinct) <= 2 / 3 * len(rows) and not any(cell[:1] == "-" for cell in distinct)
            if rising or shared or all(re.search(r"\d:\d\d\b|^\d{4}-\d\d-", cell) for cell in distinct):
                raise sheet.file.error(
                    rows[0].line,
                    f"column {name or column + 1!r} seems to say when. If so, pass "
                    f"columns={{'time': {name or column + 1!r}}}; if it says who sent, give it as 'sender'; "
                    "and otherwise call it 'notes'.",
                )


def _may_be_senders(cells: list[str], links: list[tuple[str, ...]]) -> bool:
    """They differ within a link, and are names, or numbers that other links have."""
    pairs, receivers = set(zip(links, cells, strict=True)), {*itertools.chain(*links)}
    if len(pairs) == len(set(links)) or any(cell in link for link, cell in pairs):
        return False
    return bool(receivers & {*cells}) or all(_is_word(c) and not _TIME.fullmatch(c) for c in cells)
