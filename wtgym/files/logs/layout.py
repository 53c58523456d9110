"""What each column of a sheet is taken for: a row for each link and time, or a column for each link."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from wtgym.files.clients import is_summary
from wtgym.files.logs import doubts
from wtgym.files.logs.candidates import no_measure
from wtgym.files.logs.cells import is_flag, is_missing, is_word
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


def find_layout(sheet: Sheet, options: Options, store: Store, link: str | None) -> Layout:
    """`link` names the one link of a folder's file."""
    role = "signal" if options.curve else "sequence" if isinstance(options.sent, range) else "ratio"
    if options.transpose:
        layout = _transposed(sheet, role)
    else:
        roles = find_roles(sheet.file, sheet.header, sheet.width, options.columns, sheet.nested)
        if _is_long(sheet, roles, options, link):
            layout = _long(sheet, roles, options, store)
        else:
            layout = _wide(sheet, roles, role, options, store, link)
    by_link = layout.name in (WIDE, TRANSPOSED)
    header_of = sheet.caption if by_link else sheet.header.cell
    deliveries = [column for column, role in layout.values.items() if role in _LOSSES]
    lossy = [column for column in deliveries if is_loss(header_of(column))]
    if by_link and deliveries and not lossy and is_loss(sheet.title):
        cause = f"under {sheet.title[:60]!r} its columns are read as deliveries."
        store.warn(sheet.file, None, f'{cause} If they are losses, add "loss" to each header.')
    store.say("under the key", repr(sheet.key) * bool(sheet.key))
    if lossy and (len(lossy) < len(layout.values) or not by_link):
        store.warn(
            sheet.file, None, f"column {sheet.name(lossy[0])!r} is read as losses, as its header says."
        )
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


def _is_long(sheet: Sheet, roles: _Roles, options: Options, link: str | None) -> bool:
    """Clients of a wide table may have such names as "sensor" and "p", but then they hold reliabilities."""

    def labels(role: str) -> bool:
        cells = {cell for column in roles.get(role, ()) for cell in sheet.samples[column]}
        return role in roles and not any(re.fullmatch(r"0?[.,]\d*[1-9].*|.*%", cell) for cell in cells)

    def shares(column: int) -> bool:
        cells = set(sheet.samples[column])
        return all(re.fullmatch(r"[01]?([.,]\d*)?|.*%", c) or is_flag(c) or is_missing(c) for c in cells)

    measured, given = bool(roles.keys() & {*MEASURES}), options.columns.keys()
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
    counted = roles.keys() & {"received", "lost"} and (
        labels("sent") or (labels("lost") and "received" in roles)
    )
    linked = labels("link") and (
        (labels("sender") and not all(map(shares, ends))) or (radio and options.curve)
    )
    return bool(counted or linked)


def _long(sheet: Sheet, roles: _Roles, options: Options, store: Store) -> Layout:
    role, timed = (
        next((role for role in MEASURES if role in roles), None),
        bool(roles.keys() & {"time", "date"}),
    )
    counts = role in ("received", "lost")
    if counts and "sent" in roles and options.sent is not None:
        raise sheet.error("it has a column of packets sent, so the option sent would have no effect.")
    if (role == "signal") != bool(options.curve) or (
        role is None and ("sequence" not in roles or options.interval)
    ):
        raise no_measure(sheet, options)
    by_packet = "sequence" in roles and options.interval is None and not (role and timed and "sent" in roles)
    used = ["sender", "link", role or "", *(["sequence"] if by_packet else ["time", "date"]), "sent" * counts]
    used += ["channel"] * (store.layout == "k7")
    at = {name: _only(sheet, name, roles[name]) for name in used if name in roles}
    # These say only whether a rate is out of no packets, and whether a packet is logged twice.
    at = {
        name: roles[name][0]
        for name in ("sent", "sequence", "received", "lost")
        if len(roles.get(name, ())) == 1
    } | at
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
        raise sheet.error(
            f"both {sheet.name(columns[0])!r} and {sheet.name(columns[1])!r} could give the {role}.", *fixes
        )
    return (stamps or columns)[0]


def _wide(sheet: Sheet, roles: _Roles, role: str, options: Options, store: Store, link: str | None) -> Layout:
    titles = [title_of(sheet.header.cell(column)) for column in range(sheet.width)]
    for name, title in (("time", "time"), ("date", "date"), ("sequence", "period")):
        for column in roles.get(name, ()):
            counts = any(re.fullmatch(r"([2-9]|[1-9]\d+)(\.\d*)?", cell) for cell in sheet.samples[column])
            client = options.sent is not None or "%" in sheet.header.cell(column) or options.names is not None
            if name in options.columns or (counts and not client and titles[column] not in NOT_CLIENTS):
                titles[column] = title
    outcomes = len(sheet.head) > 3 and any(
        all(is_flag(c) or c in ("0", "1") for c in cells) for cells in sheet.samples
    )
    if role == "sequence" and (outcomes or (link is None and "sequence" in roles)):
        raise sheet.error("it says what became of each packet, so the option sent would have no effect.")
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
    header, cells = sheet.header, [set(sample) for sample in sheet.samples]
    named = {
        c for c in range(sheet.width) if titles[c] not in NOT_CLIENTS and (header.cell(c) or not header.cells)
    }
    numeric = {c for c in range(sheet.width) if any(map(is_number, cells[c]))}
    flags = sorted(
        c for c in named - numeric if any(map(is_flag, cells[c])) and not any(map(is_word, cells[c]))
    )
    if not numeric & named:
        numeric.update(flags)
    elif flags and names is None:
        store.warn(
            sheet.file,
            None,
            f"column {sheet.name(flags[0])!r} is left out. If it is a link, write its words as 1 and 0.",
        )
    if not header.cells:
        return list(range(min(numeric, default=0), max(numeric, default=0) + 1))
    doubts.refuse_stray_numbers(
        sheet, [column for column in sorted(numeric) if column and not header.cell(column)]
    )
    if names is None:
        void = {
            c
            for c in named
            if all(is_missing(x) or x in ("#DIV/0!", "#VALUE!", "#REF!", "#NUM!") for x in cells[c])
        }
        found = (numeric | void) & named
        found = {column for column in found if not is_summary(header.cell(column))} or found
        return sorted(found - {*sheet.nested} or found)
    for name, columns in zip(names, matches := columns_called(names, header.cells), strict=True):
        if len(columns) != 1:
            raise sheet.error(
                f"among the names, the client {name!r} needs one column, but has {len(columns)}."
            )
    return list(dict.fromkeys(itertools.chain(*matches)))
