"""Whether a sheet has a row for each link and time, or a column for each link."""

import re

from wtgym.model.files.traces.cells import is_flag, is_missing
from wtgym.model.files.traces.options import Options
from wtgym.model.files.traces.roles import MEASURES
from wtgym.model.files.traces.sheet import NOT_CLIENTS, Sheet
from wtgym.model.names import columns_called, title_of


def is_long(sheet: Sheet, roles: dict[str, list[int]], options: Options, link: str | None) -> bool:
    """Clients of a wide table may have such names as "sensor" and "p", but then they hold reliabilities."""

    def labels(role: str) -> bool:
        cells = {row.cell(column) for column in roles.get(role, ()) for row in sheet.head}
        shares = [cell for cell in cells if re.fullmatch(r"0?[.,]\d*[1-9].*|.*%", cell)]
        return role in roles and not shares

    def shares(column: int) -> bool:
        cells = {row.cell(column) for row in sheet.head}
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
    radio = [c for c in others if re.search(r"(?i)rssi|lqi|snr", sheet.header.cell(c))]
    rest = {title_of(sheet.header.cell(c)) for role in roles.keys() - {*MEASURES} for c in roles[role]}
    lossy = roles.keys() & {"loss", "lost"} and "Per" not in sheet.header.cells  # That is also a first name.
    if measured and others == radio and (radio or (lossy and rest <= NOT_CLIENTS)):
        return True  # The log of one link.
    if labels("sequence") and (len(sheet.head) > 2 or isinstance(options.sent, range)):
        return measured or link is not None or labels("link") or not others or not all(map(shares, others))
    ends = [*roles.get("link", ()), *roles.get("sender", ())]
    counted = "received" in roles and (labels("sent") or labels("lost"))
    return counted or (labels("link") and labels("sender") and not all(map(shares, ends)))
