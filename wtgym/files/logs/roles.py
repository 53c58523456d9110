"""What each column of a log holds, by the names that people give them."""

import re
from collections.abc import Mapping

from wtgym.files.clients import NOTES
from wtgym.files.logs.sheet import Sheet
from wtgym.files.numbers import says_percent
from wtgym.model.names import columns_called, squash, title_of

_SPELLINGS = {
    "time": "time timestamp datetime t ts times seconds timems timeus timesec epoch unixtime period "
    "periods step round asn window",
    "date": "date day",
    "sender": "sender src source from transmitter ap accesspoint gateway txnode txid txaddr txmac",
    "link": "link dst dest destination receiver to station sta client node device name mac neighbor "
    "neighbour peer rxnode rxid rxaddr rxmac sensor mote",
    "channel": "channel",
    "ratio": "ratio pdr prr psr reliability p deliveryratio deliveryrate successrate successratio "
    "packetdeliveryratio packetreceptionratio packetreceptionrate",
    "loss": "loss per plr lossrate lossratio packetloss packeterrorrate packetlossrate errorrate",
    "sent": "sent txcount txpackets ntx total attempts transmitted",
    "received": "received recv rcvd rxcount rxpackets nrx delivered acked acks ack success successes ok "
    "crcok",
    "lost": "lost failed failures dropped",
    "sequence": "sequence seq seqno seqnum seqnr sequencenumber sn packet packetnumber pkt fcnt",
    "signal": "",
}
ROLES = tuple(_SPELLINGS)
MEASURES = ("ratio", "received", "loss", "lost", "signal")
"""The first of these that a log has is used."""
_ROLES = {spelling: role for role, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_ROLES |= {"tx": "tx", "rx": "rx"}
COUNTERS = {"period", "periods", "step"}
TIMES = {"t", "time", "timestamp", "date", "datetime", "seconds", "times", "timems"}
NOT_CLIENTS = NOTES | COUNTERS | TIMES | {"unnamed0"}  # The last is an index that pandas has saved twice.
SIGNAL = re.compile(r"(?i)si?nr|rssi?|rsrp|lqi|cqi|signal|dbm")
_LOSS = re.compile(
    r"(?i)(?<![a-z])(packet|pkt|frame|crc|[du]l|[rt]x)?"
    r"(los[st]|err(or)?|drop(ped)?|fail(ed|ure)?|bler|fer|plr|ber|nac?k|outage|missed|miss(?= ?rat|es))"
    r"(e?s)?(rate|ratio|prob|pct|percent|count)?(?![a-z])"
    r"|(?<!g)loss\b|(?-i:(?<![A-Za-z])PER(?![A-Za-z]))|\b(?-i:per)\W*(%|$)"
    r"|^(?-i:per) (?!(link|node|client|station|packet|frame|slot|period|second)$)\w+$"
)
_NO_LOSS = re.compile(
    r"(?i)(\bno|non|without|\b1 ?-|path)[ _-]?(loss|err|drop|fail|per|bler|fer)"
    r"|(loss|error)[ _-]?(free|less)|\bdb\b"
)
_RATE = re.compile(r"(?i)%|rat(e|io)|percent|pct|prob|bler|fer|per|outage|^p\b")
_FILLING = re.compile(
    r"(?i)packets?|pkts?|frames?|block|rat(e|io)|percent(age)?|pct|prob(ability)?|count|num|^p\b|[rt]x|[du]l|crc|\W|_"
)


def is_loss(header: str) -> bool:
    """Whether a header speaks of errors, drops or losses. Such a column is never read as deliveries."""
    words = _words(header)
    return bool(_LOSS.search(words)) and not _NO_LOSS.search(words)


def _words(header: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header[:200])


def role_of(header: str) -> str | None:
    """The role that a header names, with or without a unit or such words as "id" and "packets"."""
    title = re.sub("(percent|pct)$", "", title_of(header))
    affixes = "(id|addr|address|mac|ip|node|name|packets|pkts|count)$", "^(packets|pkts|frames|num|n)"
    bare = [rest for affix in affixes if len(rest := re.sub(affix, "", title)) > 1]
    if re.search(r"(?i)[(\[].*(loss|lost|fail|err)", header[:200]):  # As in "P(loss)".
        return None
    role = next(filter(None, map(_ROLES.get, [title, *bare])), None)
    role = "lost" if role == "received" and is_loss(header) else role  # "nacks" is no number of acks.
    if role in ("received", "lost") and says_percent(header[:200]):
        return "ratio" if role == "received" else "loss"
    return role


def find_roles(sheet: Sheet, given: Mapping[str, str | int]) -> dict[str, list[int]]:
    """The columns that may have each role. Those `given` stand alone, and a given measure is the only one."""
    header, chosen = sheet.header, {}
    for role, name in given.items():
        found = columns_called([str(name)], header.cells)[0]
        if not found and str(name).isdecimal() and 1 <= int(str(name)[:9]) <= sheet.width:
            found = [int(name) - 1]
        if len(found) != 1:
            cause = f"the {role} needs one column {name!r}. Its columns are {sheet.listed(20)}."
            raise sheet.file.error(header.line, cause, about=["columns"])
        chosen[role] = found
    roles: dict[str, list[int]] = {}
    for column, cell in enumerate(header.cells):
        if (named := role_of(cell)) and [column] not in chosen.values():
            roles.setdefault(named, []).append(column)
    shallow = roles.keys() | chosen.keys()
    free = {*range(len(header.cells))} - {column for (column,) in chosen.values()}
    for column in sorted(free & {*sheet.nested}):
        if (named := role_of(header.cells[column].rpartition(".")[2])) and named not in shallow:
            roles.setdefault(named, []).append(column)
    # "tx" and "rx" are counts beside another column of links, and otherwise the two ends of the link.
    present = (roles | chosen).keys()
    counts = "link" in present or not roles.keys() & {*MEASURES, "sequence"}
    if present & {"ratio", "loss"} and not present & {"rx", "received", "lost"}:
        counts = False  # Nothing is counted out of "tx".
    for short, end, count in (("tx", "sender", "sent"), ("rx", "link", "received")):
        if short in roles:
            roles.setdefault(count if counts else end, roles.pop(short))
    for column in () if roles.keys() & {*MEASURES} else sorted(free):
        words = _words(header.cells[column])
        if is_loss(words) and not _FILLING.sub("", _LOSS.sub("", words)) and "ber" not in words.lower():
            roles.setdefault("loss" if _RATE.search(words) else "lost", []).append(column)
    if chosen.keys() & {*MEASURES}:
        roles = {role: columns for role, columns in roles.items() if role not in MEASURES}
    if len(named_links := [c for c in roles.get("link", ()) if squash(header.cells[c]) != "name"]) == 1:
        roles["link"] = named_links
    return roles | chosen
