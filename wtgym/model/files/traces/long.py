"""A log with a row for each link and time, or for each packet."""

import re
import zlib

import numpy as np

from wtgym._types import Floats, Ints
from wtgym.model.checks import NON_NEGATIVE, PROBABILITY
from wtgym.model.files.traces.cells import (
    COUNT,
    BadCell,
    Cells,
    Numbers,
    Times,
    encode,
    is_missing,
    label,
)
from wtgym.model.files.traces.doubts import check_other_columns
from wtgym.model.files.traces.options import Options
from wtgym.model.files.traces.records import Records, Store, places_in_turn
from wtgym.model.files.traces.roles import MEASURES
from wtgym.model.files.traces.sheet import COUNTERS, Block, Sheet
from wtgym.model.names import some_of, title_of

OUT_OF = " If it is a count, pass its total as sent=; for percentages, that is sent=100."


class Measure:
    """Reads the share delivered from one column, as a ratio or as a count out of some total."""

    def __init__(
        self, sheet: Sheet, role: str, column: int, totals: int | None, options: Options, gaps: bool
    ) -> None:
        self._column, self._totals, self._lost = column, totals, role in ("loss", "lost")
        self._sent = options.sent if isinstance(options.sent, int) else None
        title, self._counts = sheet.header.cell(column), totals is not None or self._sent is not None
        self._field = f"the {'count' if self._counts else 'reliability'} in column {title or column + 1!r}"
        rule = (NON_NEGATIVE if self._sent == 100 else COUNT) if self._counts else PROBABILITY
        self.numbers = Numbers(self._field, title, rule, gaps=gaps, advice=OUT_OF * (not self._counts))
        self._sent_numbers = Numbers("the number sent", "", COUNT, gaps=gaps)
        cells = [row.cell(column) for row in sheet.head] if self._sent == 100 else []
        if {
            bool(re.match(r"0?[.,]\d*[1-9]", c)) for c in cells if not re.fullmatch(r"[01]?([.,]0*)?", c)
        } == {True}:
            sheet.file.warn(None, f"{self._field} looks like a fraction. If it is, leave out sent=.")

    def read(self, block: Block) -> tuple[Floats, Floats | None]:
        """The shares, and the packets sent if the log counts them. Where none was sent, there is a gap."""
        values = self.numbers.read(block.columns[self._column])
        if not self._counts:
            return (np.round(1 - values, 15) if self._lost else values), None
        sent = np.full(len(values), float(self._sent or 0))
        if self._totals is not None:
            sent = self._sent_numbers.read(block.columns[self._totals])
        if (over := values > sent).any():
            row = int(over.argmax())
            raise BadCell(row, f"{self._field} is {values[row]:g}, but only {sent[row]:g} were sent.")
        with np.errstate(invalid="ignore"):
            return (sent - values if self._lost else values) / sent, None if self._totals is None else sent


def read_long(
    sheet: Sheet, roles: dict[str, list[int]], options: Options, store: Store, link: str | None
) -> None:
    """Add the sheet's rows to the store. `link` names the one link of a sheet that has no such column."""
    role = next((role for role in MEASURES if role in roles), None)
    if role in ("received", "lost") and "sent" in roles and options.sent is not None:
        raise sheet.file.error(
            sheet.header.line, "it has a column of packets sent, so sent= would have no effect."
        )
    by_packet = (
        "sequence" in roles and options.interval is None and not (role and _timed(roles) and "sent" in roles)
    )
    used = ["sender", "link", role or "", *(["sequence"] if by_packet else ["time", "date"])]
    used += ["sent"] * (role in ("received", "lost")) + ["channel"] * (store.layout == "k7")
    at = {name: _only(sheet, name, roles[name]) for name in used if name in roles}
    if role is None and not (by_packet and isinstance(options.sent, range)):
        raise _no_measure(sheet, by_packet)
    check_other_columns(sheet, roles, at, role)
    if role == "received" and "lost" in roles and "sent" not in at and options.sent is None:
        lost: Numbers | None = Numbers("the number lost", "", COUNT, gaps=True)
        at["sent"] = sheet.width  # Their sum is added to each block as a last column.
    else:
        lost = None
    measure = role and Measure(sheet, role, at[role], at.get("sent"), options, gaps=True)
    counted = by_packet or title_of(sheet.header.cell(at.get("time", sheet.width))) in COUNTERS
    store.clocks.add("packet" if role is None else "counter" if counted else "time" if _timed(at) else "row")
    store.layout = store.layout or f"a row for each {'packet' if by_packet else 'link and time'}"
    times, numbers, seen = Times(), Numbers("the number of the row or packet", "", COUNT, gaps=True), {}  # type: ignore[var-annotated]
    if link is not None:
        store.link(link, may_name_sender="sender" not in at)  # It may have no rows.
    for block in sheet.blocks:
        with sheet.reading(block):
            block = _of_sender(block, at, store)
        if not len(block.lines):
            continue
        with sheet.reading(block):
            links = _links(block, at, store, link or "")
            if counted:
                when = numbers.read(block.columns[at["sequence" if by_packet else "time"]])
                if np.isnan(when).any():
                    raise BadCell(int(np.isnan(when).argmax()), "this row has no number.")
            else:
                when = times.read(time_cells(block, at)) if _timed(at) else places_in_turn(links, seen)
            if lost is not None:
                both = lost.read(block.columns[at["received"]]) + lost.read(block.columns[roles["lost"][0]])
                block = block._replace(columns=[*block.columns, both])
            values, totals = measure.read(block) if measure else (np.ones(len(links)), None)
            channels = _channels(block.columns[at["channel"]]) if "channel" in at else None
        records = Records(sheet.file, block.lines, when, links, values, totals, channels)
        store.add(records, (links >= 0) | (store.layout == "k7"))
    with sheet.reading():
        if measure:
            measure.numbers.finish()


def _timed(roles: dict[str, list[int]] | dict[str, int]) -> bool:
    return "time" in roles or "date" in roles


def _only(sheet: Sheet, role: str, columns: list[int]) -> int:
    if len(columns) > 1:
        first, second = (sheet.header.cell(column) for column in columns[:2])
        raise sheet.file.error(
            sheet.header.line,
            f"both {first!r} and {second!r} could give the {role}. Choose, as in "
            f"columns={{{role!r}: {first!r}}}."
            + " If the other sends, name it as the sender."
            * (role == "link"),
        )
    return columns[0]


def _no_measure(sheet: Sheet, by_packet: bool) -> Exception:
    cause = f"none of the columns ({some_of(sheet.header.cells, 20)}) is known to say what was delivered. "
    advice = 'Name one, as in columns={"ratio": "quality"}.'
    if by_packet:
        cause = (
            "a list of the packets that arrived does not say which were sent, and the first or last may be "
            "lost. "
        )
        advice = (
            "Pass their numbers, as in sent=(0, 300) for 0 to 299; or name a column of outcomes with "
            "columns=."
        )
    return sheet.file.error(sheet.header.line, cause + advice)


def _of_sender(block: Block, at: dict[str, int], store: Store) -> Block:
    if "sender" not in at:
        return block
    names, codes = encode(block.columns[at["sender"]])
    for code, name in enumerate(names):
        if is_missing(name):
            raise BadCell(int((codes == code).argmax()), "this row names no sender.")
    rows = np.flatnonzero(np.array([store.is_ours(label(name)) for name in names])[codes])
    if len(rows) == len(codes):
        return block
    kept = rows.tolist()
    columns = [
        c[rows] if isinstance(c, np.ndarray) else list(map(c.__getitem__, kept)) for c in block.columns
    ]
    return Block(block.lines[rows], columns)


def _links(block: Block, at: dict[str, int], store: Store, only: str) -> Ints:
    if only and "link" in at and len(encode(block.columns[at["link"]])[0]) > 1:
        raise ValueError("it has several links. Give the file, and not its folder.")
    if only or "link" not in at:
        return np.full(len(block.lines), store.link(only, may_name_sender="sender" not in at))
    names, codes = encode(block.columns[at["link"]])
    blank = [label(name) in ("", "nan", "None", "<NA>", "NA", "#N/A") for name in names]
    if any(blank) and store.layout != "k7":
        raise BadCell(int((codes == blank.index(True)).argmax()), "this row names no link.")
    found = [
        -1 if nobody else store.link(label(name), may_name_sender="sender" not in at)
        for name, nobody in zip(names, blank, strict=True)
    ]
    return np.array(found, np.int64)[codes]


def time_cells(block: Block, at: dict[str, int]) -> Cells:
    """The block's times, with their dates if those have a column of their own."""
    parts = [block.columns[at[role]] for role in ("date", "time") if role in at]
    if len(parts) == 1 or not re.fullmatch(r"(?i)\s*\d\d?:[\d:.,]+ ?([ap]m)?\s*", str(parts[1][0])):
        if len(parts) > 1 and len(set(zip(*parts, strict=True))) > len(set(parts[1])):
            raise ValueError(
                "a time recurs on another date. Write times as 09:00, or count them from the start."
            )
        return parts[-1]
    return [
        f"{str(day).partition('T')[0].strip()} {clock.strip()}" for day, clock in zip(*parts, strict=True)
    ]


def _channels(cells: Cells) -> Floats:
    """Their numbers. Whatever else stands there, such as a list of channels, is told apart by a checksum."""
    names, codes = encode(cells)
    numbers = [float(n) if n.isdecimal() else -zlib.crc32(n.encode()) for n in map(label, names)]
    return np.array(numbers)[codes]
