"""What each column of a sheet is taken for: a row for each link and time, or a column for each link."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from wtgym._errors import InputError
from wtgym.files.clients import is_summary
from wtgym.files.logs import doubts
from wtgym.files.logs.candidates import no_measure
from wtgym.files.logs.cells import is_flag, is_missing, is_outcome, is_word
from wtgym.files.logs.options import Options
from wtgym.files.logs.records import Clock, Store
from wtgym.files.logs.roles import (
    COUNTERS,
    MEASURES,
    NOT_CLIENTS,
    SIGNAL,
    TIMES,
    find_roles,
    is_loss,
    role_of,
)
from wtgym.files.logs.sheet import Sheet
from wtgym.files.logs.times import LIKE_A_TIME
from wtgym.files.numbers import is_number
from wtgym.model.names import columns_called, title_of

WIDE, TRANSPOSED = "a column for each link", "a row for each link"
_LOSSES = {"ratio": "loss", "received": "lost"}
_FORMULA_ERRORS = ("#DIV/0!", "#VALUE!", "#REF!", "#NUM!")
_Roles = dict[str, list[int]]


class Layout(NamedTuple):
    """How a sheet is read.

    Attributes:
        values: the columns of measurements, each with its role. "sequence" lists the packets that arrived.
        at: the column of each other role.
        clock: what places a row. If that is its order, a time in `at` is only checked.
    """

    name: str
    values: dict[int, str]
    at: dict[str, int]
    clock: Clock


def find_layout(sheet: Sheet, store: Store) -> Layout:
    """By the options, the headers and the first rows. The store is told of any doubts."""
    options = store.options
    role = "signal" if options.curve else "sequence" if isinstance(options.sent, range) else "ratio"
    if options.transpose:
        layout = _transposed(sheet, role)
    elif _is_long(sheet, roles := find_roles(sheet, options.columns), options):
        layout = _long(sheet, roles, store)
    else:
        layout = _wide(sheet, roles, role, store)
    by_link = layout.name in (WIDE, TRANSPOSED)
    header_of = sheet.caption if by_link else sheet.header.cell
    deliveries = [column for column, role in layout.values.items() if role in _LOSSES]
    lossy = [column for column in deliveries if is_loss(header_of(column))]
    if by_link and deliveries and not lossy and is_loss(sheet.title):
        cause = f"under {sheet.title[:60]!r} its columns are read as deliveries."
        store.warn(sheet.file, f'{cause} If they are losses, add "loss" to each header.')
    if sheet.key:
        store.note("under the key", repr(sheet.key))
    if lossy and (len(lossy) < len(layout.values) or not by_link):
        store.warn(sheet.file, f"column {sheet.name(lossy[0])!r} is read as losses, as its header says.")
    layout.values.update({column: _LOSSES[layout.values[column]] for column in lossy})
    return layout


def _transposed(sheet: Sheet, role: str) -> Layout:
    def is_a_time(column: int) -> bool:
        header, cells = sheet.header.cell(column), sheet.samples[column]
        words = any(map(is_word, cells)) and not any(is_number(cell) or cell[:1] == "#" for cell in cells)
        return not (words or is_summary(header) or role_of(header) in ("channel", "sender", "link"))

    labels = {"link": 0} if doubts.labels_rows(sheet) else {}
    columns = filter(is_a_time, range(len(labels), sheet.width))
    role = _LOSSES.get(role, role) if is_loss(sheet.header.cell(0)) else role
    return Layout(TRANSPOSED, dict.fromkeys(columns, role), labels, "packet" if role == "sequence" else "row")


def _is_long(sheet: Sheet, roles: _Roles, options: Options) -> bool:
    """Clients of a wide table may have such names as "sensor" and "p", but then they hold reliabilities."""

    def labels(role: str) -> bool:
        cells = {cell for column in roles.get(role, ()) for cell in sheet.samples[column]}
        return role in roles and not any(re.fullmatch(r"0?[.,]\d*[1-9].*|.*%", cell) for cell in cells)

    def shares(column: int) -> bool:
        cells = set(sheet.samples[column])
        return all(re.fullmatch(r"[01]?([.,]\d*)?|.*%", c) or is_flag(c) or is_missing(c) for c in cells)

    measured, given, link = bool(roles.keys() & {*MEASURES}), options.columns.keys(), sheet.link
    if given - {"time", "date", "sequence"} or ((measured or "sequence" in given) and link is not None):
        return True
    if link is None and options.names and all(columns_called(options.names, sheet.header.cells)):
        return False
    if measured and (given or labels("link") or labels("sender")):
        return True
    # What is left once the columns with a role are set aside: a wide table's links, or a log's extras.
    known = {column for columns in roles.values() for column in columns}
    others = [c for c in range(sheet.width) if c not in known and title_of(sheet.header.cell(c))]
    radio = [c for c in others if SIGNAL.search(sheet.header.cell(c))]
    rest = {title_of(sheet.header.cell(c)) for role in roles.keys() - {*MEASURES} for c in roles[role]}
    lossy = roles.keys() & {"loss", "lost"} and "Per" not in sheet.header.cells  # That is also a first name.
    if measured and others == radio and (radio or (lossy and rest <= NOT_CLIENTS)):
        return True  # The log of one link.
    if labels("sequence") and (len(sheet.head) > 2 or isinstance(options.sent, range)):
        return measured or link is not None or labels("link") or not others or not all(map(shares, others))
    ends = [*roles.get("link", ()), *roles.get("sender", ())]
    if roles.keys() & {"received", "lost"} and (labels("sent") or (labels("lost") and "received" in roles)):
        return True
    has_two_ends = labels("sender") and not all(map(shares, ends))
    return labels("link") and bool(has_two_ends or (radio and options.curve))


def _long(sheet: Sheet, roles: _Roles, store: Store) -> Layout:
    options, role = store.options, next((role for role in MEASURES if role in roles), None)
    timed, counts = bool(roles.keys() & {"time", "date"}), role in ("received", "lost")
    if counts and "sent" in roles and options.sent is not None:
        raise _no_use_for_sent(sheet, "it has a column of packets sent")
    lists_packets = "sequence" in roles and not options.interval
    if (role == "signal") != bool(options.curve) or (role is None and not lists_packets):
        raise no_measure(sheet, options)
    by_packet = lists_packets and not (role and timed and "sent" in roles)
    used = ["sender", "link", role or "", *(["sequence"] if by_packet else ["time", "date"])]
    if counts:
        used.append("sent")
    if store.k7_header is not None:
        used.append("channel")
    # These say only whether a rate is out of no packets, and whether a packet is logged twice.
    extras = [name for name in ("sent", "sequence", "received", "lost") if len(roles.get(name, ())) == 1]
    at = {name: _only(sheet, name, roles[name]) for name in (*extras, *used) if name in roles}
    doubts.check_other_columns(sheet, roles, at, role, store)
    counted = by_packet or title_of(sheet.header.cell(at.get("time", sheet.width))) in COUNTERS
    clock: Clock = "packet" if role is None else "counter" if counted else "time" if timed else "row"
    values = {at.pop(role or "sequence"): role or "sequence"}
    if clock == "counter":
        at["counter"] = at.pop("sequence" if by_packet else "time")
    return Layout(f"a row for each {'packet' if by_packet else 'link and time'}", values, at, clock)


def _only(sheet: Sheet, role: str, columns: list[int]) -> int:
    stamps = [c for c in columns if role == "time" and LIKE_A_TIME.fullmatch(sheet.samples[c][0])]
    if len(columns) > 1 and len(stamps) != 1:
        fixes = [sheet.as_role(role, column, f"the {role}") for column in columns]
        first, second = map(sheet.name, columns[:2])
        raise sheet.error(f"both {first!r} and {second!r} could give the {role}.", *fixes)
    return (stamps or columns)[0]


def _no_use_for_sent(sheet: Sheet, why: str) -> InputError:
    return sheet.error(f"{why}, so the option sent would have no effect.", about=["sent"])


def _wide(sheet: Sheet, roles: _Roles, role: str, store: Store) -> Layout:
    options, link = store.options, sheet.link
    titles = [title_of(sheet.header.cell(column)) for column in range(sheet.width)]
    for name, title in (("time", "time"), ("date", "date"), ("sequence", "period")):
        for column in roles.get(name, ()):
            counts = any(re.fullmatch(r"([2-9]|[1-9]\d+)(\.\d*)?", cell) for cell in sheet.samples[column])
            client = options.sent is not None or "%" in sheet.header.cell(column) or options.names is not None
            if name in options.columns or (counts and not client and titles[column] not in NOT_CLIENTS):
                titles[column] = title
    outcomes = len(sheet.head) > 3 and any(all(map(is_outcome, cells)) for cells in sheet.samples)
    if role == "sequence" and (outcomes or (link is None and "sequence" in roles)):
        raise _no_use_for_sent(sheet, "it says what became of each packet")
    names = None if link or options.sender is not None else options.names
    columns = _link_columns(sheet, titles, names, store)
    if not columns or (link is not None and len(columns) > 1):
        raise no_measure(sheet, options)
    if options.transpose is None and names is None and link is None:
        doubts.check_not_transposed(sheet, titles, columns, store)
    doubts.refuse_a_log_of_links(sheet, titles, columns, named=names is not None)
    kinds = {"counter": COUNTERS, "time": TIMES - {"date"}, "date": {"date"}}
    at = {name: c for name in kinds for c in reversed(range(sheet.width)) if titles[c] in kinds[name]}
    clock: Clock = "packet" if role == "sequence" else "row"
    if clock == "row" and at and (link is not None or options.missing or options.interval):
        clock = "time" if at.keys() - {"counter"} and ("counter" not in at or options.interval) else "counter"
    return Layout(WIDE, dict.fromkeys(columns, role), at, clock)


def _link_columns(sheet: Sheet, titles: list[str], names: Sequence[str] | None, store: Store) -> list[int]:
    header, cells, every = sheet.header, [set(sample) for sample in sheet.samples], range(sheet.width)
    named = {c for c in every if titles[c] not in NOT_CLIENTS and (header.cell(c) or not header.cells)}
    numeric = {c for c in every if any(map(is_number, cells[c]))}
    flags = {c for c in named - numeric if any(map(is_flag, cells[c])) and not any(map(is_word, cells[c]))}
    if not numeric & named:
        numeric |= flags
    elif flags and names is None:
        cause = f"column {sheet.name(min(flags))!r} is left out. If it is a link, write its words as 1 and 0."
        store.warn(sheet.file, cause)
    if not header.cells:
        return list(range(min(numeric, default=0), max(numeric, default=0) + 1))
    doubts.refuse_stray_numbers(sheet, [c for c in sorted(numeric) if c and not header.cell(c)])
    if names is None:
        void = {c for c in named if all(is_missing(cell) or cell in _FORMULA_ERRORS for cell in cells[c])}
        found = (numeric | void) & named
        found = {column for column in found if not is_summary(header.cell(column))} or found
        return sorted(found - {*sheet.nested} or found)
    for name, columns in zip(names, matches := columns_called(names, header.cells), strict=True):
        if len(columns) != 1:
            cause = (
                f"the client {name!r} must match exactly one column by name, but it matches {len(columns)}."
            )
            raise sheet.error(cause, about=["names"])
    return list(dict.fromkeys(itertools.chain(*matches)))
