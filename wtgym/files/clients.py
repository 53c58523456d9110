"""The fields of a client, under the names that people give them."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wtgym._errors import InputError
from wtgym.files.text import TextFile
from wtgym.model import checks, traffic
from wtgym.model.names import squash
from wtgym.model.utility import PowerUtility

RULES = {
    "reliability": checks.RELIABILITY,
    "weight": checks.POSITIVE,
    "exponent": checks.EXPONENT,
    "bid": checks.POSITIVE,
    "target": checks.PROBABILITY,
    "cycle": traffic.SLOTS,
    "deadline": traffic.SLOTS,
    "offset": traffic.OFFSET,
    "arrival": checks.RELIABILITY,
    "count": checks.Rule(
        lambda x: 1 <= x <= checks.MAX_CLIENTS and x == int(x),
        f"a whole number from 1 to the limit of {checks.MAX_CLIENTS:,} clients",
    ),
}
_SPELLINGS = {
    "name": "name names client clientname",
    "reliability": "reliability reliabilities p pn channelreliability",
    "weight": "weight weights gamma gamman γ γn",
    "exponent": "exponent exponents alpha alphan α αn",
    "bid": "bid bids rho rhon ρ ρn",
    "target": "target targets q qn targetratio targetdeliveryratio",
    "count": "count counts",
    "cycle": "cycle cycles cycleslots",
    "deadline": "deadline deadlines deadlineslots",
    "offset": "offset offsets offsetslots",
    "arrival": "arrival arrivals arrivalprobability",
}
_FIELDS = {spelling: field for field, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_REMARKS = {"in", "to", "percent", "pct", "fraction", "ratio", "probability", "optional", "required"}
TRAFFIC = ("cycle", "deadline", "offset", "arrival")
_SUMMARIES = {"total", "totals", "grandtotal", "subtotal", "sum", "average", "mean", "median", "stdev"}
NOTES = {"note", "notes", "comment", "comments", "description", "remark", "remarks", "title", "id", "index"}
"""Names that are never fields, however near they look."""


@dataclass
class Client:
    """One row or table of a scenario file: `count` identical clients."""

    name: str = ""
    reliability: float | None = None
    weight: float = 1.0
    exponent: float = 0.5
    bid: float = 1.0
    target: float | None = None
    count: float = 1
    cycle: float | None = None
    deadline: float | None = None
    offset: float | None = None
    arrival: float | None = None


def field_spelt(name: str) -> str | None:
    """The field that has this name, in any letter case and spacing."""
    return _FIELDS.get(squash(name))


def field_of(header: str) -> str | None:
    """The field that a header names, with any remark that keeps its meaning: "p (%)", not "P(loss)"."""
    name, *remarks = re.split(r"(?i)[(\[]|[ _](?=in\b|percent|pct)", header[:100])
    field = field_spelt(name)
    words = [squash(word) for remark in remarks for word in re.split(r"[\s,;()\[\]]+", remark)]
    harmless = all(
        not word.strip("0123456789")
        or word in _REMARKS
        or _FIELDS.get(word) == field
        or (word == "slots" and field in TRAFFIC)
        for word in words
    )
    return field_spelt(header) or (field if harmless or field == "name" else None)


def is_summary(label: str) -> bool:
    """Whether a row with this label is a spreadsheet's sum or average, and no client or period."""
    return squash(label[:100]) in _SUMMARIES


def resembled_field(header: str, fields: Iterable[str], *, loosely: bool) -> str | None:
    """The one of `fields` of which an unknown header is a misspelling or, `loosely`, a variation."""
    spellings = [spelling for field in fields for spelling in _SPELLINGS[field].split() if len(spelling) > 2]
    whole = squash(header[:100])
    if whole in NOTES:
        return None
    if not loosely:
        near = [s for s in spellings if sorted(s) == sorted(whole)]
        near = near or difflib.get_close_matches(whole, spellings, 1, 0.85)
        return _FIELDS[near[0]] if near else None
    for word in [whole, *map(squash, re.split(r"[\W_]+", header[:100]))]:
        near = [s for s in spellings if sorted(s) == sorted(word) or (len(word) > 2 and s.startswith(word))]
        if word not in NOTES and (near := near or difflib.get_close_matches(word, spellings, 1, 0.66)):
            return _FIELDS[near[0]]
    return None


def scenario_fields(file: TextFile, clients: list[Client]) -> dict[str, Any]:
    """The arguments of `Scenario` that the clients decide."""
    counts = [int(client.count) for client in clients]
    if not clients:
        raise file.error(None, "there are no clients.")
    if sum(counts) > checks.MAX_CLIENTS:
        raise file.error(None, f"there are {sum(counts):,} clients, but the limit is {checks.MAX_CLIENTS:,}.")

    def column(field: str) -> Any:
        return np.repeat([getattr(client, field) or 0.0 for client in clients], counts)

    names: list[str] = []
    for client, count in zip(clients, counts, strict=True):
        for copy in range(1, count + 1):
            names.append(
                f"{client.name} {copy}" if client.name and count > 1 else client.name or str(len(names))
            )
    if file.guessed and (odd := next((name for name in names if not name.isascii()), None)):
        file.warn(None, f"names were read as Windows-1252, such as {odd!r}. If that is wrong, save as UTF-8.")
    own_traffic = any(getattr(client, field) is not None for client in clients for field in TRAFFIC)
    return {
        "reliability": column("reliability"),
        "utility": PowerUtility(column("weight"), column("exponent")),
        "bid": column("bid"),
        "target": column("target") if any(client.target is not None for client in clients) else None,
        "client_names": names if any(client.name for client in clients) else None,
    } | ({"traffic": [column(field) for field in TRAFFIC]} if own_traffic else {})


def traffic_of(columns: list[Any], slots: int | None) -> traffic.Traffic:
    """From the "traffic" of `scenario_fields`, where 0 stands for what was not given."""
    cycle, deadline, offset, arrival = columns
    if slots is None and not cycle.all():
        raise InputError(f"client {cycle.argmin()} has no cycle. Give it one, or give the slots of a period.")
    cycle = np.where(cycle > 0, cycle, slots or 0)
    return traffic.Traffic(
        cycle, np.where(deadline > 0, deadline, cycle), offset, np.where(arrival > 0, arrival, 1)
    )
