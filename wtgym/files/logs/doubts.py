"""Signs in a sheet's first rows that it means something other than what would be read."""

import itertools
import re

from wtgym.files.clients import NOTES
from wtgym.files.logs.cells import is_outcome, is_word
from wtgym.files.logs.records import Store
from wtgym.files.logs.roles import COUNTERS, MEASURES, TIMES, is_loss, role_of
from wtgym.files.logs.sheet import Sheet
from wtgym.files.logs.times import LIKE_A_TIME
from wtgym.files.numbers import is_number
from wtgym.files.text import Fix
from wtgym.model.names import title_of

TRANSPOSE = Fix("read each row as a link", transpose=True)
_NOTES = NOTES - {"id"}


def labels_rows(sheet: Sheet) -> bool:
    """Whether the first column names each row."""
    labels, corner = sheet.samples[0], sheet.corner
    numbered = all(map(str.isdecimal, labels[1:])) and (role_of(corner) == "link" or title_of(corner) == "id")
    indexed = sheet.header.cells[:1] == [""] and all(map(str.isdecimal, labels))
    worded = all(map(is_word, filter(None, labels)))
    return len(set(labels)) == len(labels) and (numbered or indexed or worded)


def check_not_transposed(sheet: Sheet, titles: list[str], columns: list[int], store: Store) -> None:
    """A table with a row for each link would pass for one with a column for each."""
    labelled = labels_rows(sheet)
    headers = [sheet.header.cell(column) for column in columns if column or not labelled]
    if len(headers) < 2 or not all(re.search(r"^$|\d$", h) or LIKE_A_TIME.fullmatch(h) for h in headers):
        return
    timed = any(title in COUNTERS | TIMES for title in titles)
    stamped = all(map(LIKE_A_TIME.fullmatch, headers)) and not timed
    if stamped or (labelled and role_of(sheet.corner) == "link"):
        raise sheet.error("it is transposed: its rows are links, and its columns are times.", TRANSPOSE)
    names = labelled and titles[0] not in _NOTES and any(map(_is_name, sheet.samples[0]))
    periods = not timed and all(re.fullmatch(r"(?i)(t|time|period|step)?[ _]?\d*", h) for h in headers)
    if names or (periods and len(headers) > max(20, 4 * len(sheet.head)) and len(sheet.file.text) < 2**19):
        cause = f"its {len(headers):,} columns are read as links, but it may be transposed."
        store.warn(sheet.file, cause, TRANSPOSE, Fix("keep it as it is", transpose=False))


def _is_name(cell: str) -> bool:
    return is_word(cell) and not LIKE_A_TIME.fullmatch(cell)


def refuse_a_log_of_links(sheet: Sheet, titles: list[str], columns: list[int], *, named: bool) -> None:
    """Under headers that mean nothing here, its rows would pass for one link's periods."""
    clocks = [c for c, title in enumerate(titles) if title in (COUNTERS | TIMES) or role_of(title) == "time"]
    times, links = [tuple(row.cell(c) for c in clocks) for row in sheet.head], set(columns)
    for column, cells in enumerate(sheet.samples):
        distinct = set(cells)
        if len(distinct) < 2 or not all(cells) or column in clocks or titles[column] in _NOTES:
            continue
        words, whole = all(map(is_word, distinct)), all(map(str.isdecimal, distinct))
        linked = words and role_of(titles[column]) == "link"
        if len(distinct) == len(cells):  # Then the links would be its rows.
            doubtful = linked and not clocks and not named
        elif clocks and len(set(times)) < len(times):
            once_a_time = len(set(zip(times, cells, strict=True))) == len(cells)
            doubtful = once_a_time and (words or whole) and links != {column}
        else:
            alone = [c for c in columns[:3] if c != column and not named]
            measure = len(alone) == 1 and role_of(titles[alone[0]]) in MEASURES
            in_turn = sum(a != b for a, b in itertools.pairwise(cells)) > len(cells) / 3
            doubtful = linked or (words and len(alone) == 1 and (measure or in_turn or not clocks))
            doubtful |= measure and column not in links and whole
        if doubtful:
            transpose = [] if column else [TRANSPOSE]
            fixes = sheet.as_role("link", column, "the links"), *transpose, sheet.without(column)
            raise sheet.error(f"column {sheet.name(column)!r} seems to name a link in each row.", *fixes)


def refuse_stray_numbers(sheet: Sheet, columns: list[int]) -> None:
    """Those columns have no header, so a number in one may be half of another."""
    for column, row in itertools.product(columns, sheet.head):
        if is_number(row.cell(column)):
            cause = f"there is a number in column {column + 1}, which has no header."
            raise sheet.file.error(row.line, cause)


def check_other_columns(
    sheet: Sheet, roles: dict[str, list[int]], at: dict[str, int], measure: str | None, store: Store
) -> None:
    """A column without a role is left out, unless it seems to say when, who sent, or what was delivered."""
    known = {column for columns in roles.values() for column in columns}
    links = [tuple(row.cell(at[end]) for end in ("sender", "link") if end in at) for row in sheet.head]
    beyond_header = range(len(sheet.header.cells) or sheet.width, sheet.width)
    refuse_stray_numbers(sheet, [column for column in beyond_header if column not in known])
    for column, cells in enumerate(sheet.samples):
        if column in known:
            continue
        name, distinct, pairs = sheet.name(column), set(cells), set(zip(links, cells, strict=True))
        sender, varies = sheet.as_role("sender", column, "the senders"), len(set(links)) < len(pairs)
        if measure is None and len(distinct) > 1 and all(map(is_outcome, distinct)):
            role = "lost" if is_loss(str(name)) else "received"
            fix = sheet.as_role(role, column, f"packets {role}")
            store.warn(sheet.file, "every row counts as a packet that arrived.", fix)
        if sheet.header.cells and title_of(sheet.header.cell(column)) in {"", "unnamed0", *NOTES}:
            continue
        if at.keys() & {"time", "date", "sequence"}:
            like_names = distinct & {*itertools.chain(*links)} or all(map(_is_name, distinct))
            sends_to_itself = any(cell in link for link, cell in pairs)
            if "link" in at and "sender" not in at and varies and like_names and not sends_to_itself:
                cause = f"column {name!r} is left out, but may name senders."
                store.warn(sheet.file, cause, sender, sheet.without(column))
        elif varies and len(pairs) == len(cells):
            whole = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 30]
            rising = len(whole) == len(cells) > 4 and whole == sorted(whole)
            shared = len(distinct) <= 2 / 3 * len(cells) and not any(cell[:1] == "-" for cell in distinct)
            if rising or shared or all(map(LIKE_A_TIME.fullmatch, distinct)):
                time = sheet.as_role("time", column, "the time")
                fixes = [time, sender] if shared else [time]
                raise sheet.error(f"column {name!r} seems to say when.", *fixes, sheet.without(column))
