"""The fields of a client, under the names that people give them."""

import difflib
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from wtgym._errors import InputError
from wtgym._types import Floats
from wtgym.files.text import TextFile, WrongKindOfFile
from wtgym.model import checks, traffic
from wtgym.model.names import squash
from wtgym.model.utility import PowerUtility


class Field(NamedTuple):
    """A number that a client may have. One without a default may be left blank."""

    rule: checks.Rule
    spellings: str
    default: float | None = None


_COUNT = checks.Rule(
    lambda x: 1 <= x <= checks.MAX_CLIENTS and x == int(x),
    f"a whole number from 1 to the limit of {checks.MAX_CLIENTS:,} clients",
)
FIELDS = {
    "reliability": Field(checks.RELIABILITY, "reliability reliabilities p pn channelreliability"),
    "weight": Field(checks.POSITIVE, "weight weights gamma gamman γ γn", default=1.0),
    "exponent": Field(checks.EXPONENT, "exponent exponents alpha alphan α αn", default=0.5),
    "bid": Field(checks.POSITIVE, "bid bids rho rhon ρ ρn", default=1.0),
    "target": Field(checks.PROBABILITY, "target targets q qn targetratio targetdeliveryratio"),
    "cycle": Field(traffic.SLOTS, "cycle cycles cycleslots"),
    "deadline": Field(traffic.SLOTS, "deadline deadlines deadlineslots"),
    "offset": Field(traffic.OFFSET, "offset offsets offsetslots"),
    "arrival": Field(checks.RELIABILITY, "arrival arrivals arrivalprobability"),
    "count": Field(_COUNT, "count counts", default=1),
}
SPELLINGS = dict.fromkeys(("name", "names", "client", "clientname"), "name")
SPELLINGS |= {spelling: name for name, field in FIELDS.items() for spelling in field.spellings.split()}
_REMARKS = {"in", "to", "percent", "pct", "fraction", "ratio", "probability", "optional", "required"}
TRAFFIC = ("cycle", "deadline", "offset", "arrival")
_SUMMARIES = {"total", "totals", "grandtotal", "subtotal", "sum", "average", "mean", "median", "stdev"}
NOTES = {"note", "notes", "comment", "comments", "description", "remark", "remarks", "title", "id", "index"}
"""Names that are never fields, however near they look."""


class Client(NamedTuple):
    """One row or table of a scenario file, with the fields that it gives. `count` makes it several."""

    name: str
    numbers: dict[str, float]


def field_of(header: str) -> str | None:
    """The field that a header names, with any remark that keeps its meaning: "p (%)", not "P(loss)"."""
    name, *remarks = re.split(r"(?i)[(\[]|[ _](?=in\b|percent|pct)", header[:100])
    field = SPELLINGS.get(squash(name))
    words = [squash(word) for remark in remarks for word in re.split(r"[\s,;()\[\]]+", remark)]
    harmless = all(
        not word.strip("0123456789")
        or word in _REMARKS
        or SPELLINGS.get(word) == field
        or (word == "slots" and field in TRAFFIC)
        for word in words
    )
    return SPELLINGS.get(squash(header)) or (field if harmless or field == "name" else None)


def is_summary(label: str) -> bool:
    """Whether a row with this label is a spreadsheet's sum or average, and no client or period."""
    return squash(label[:100]) in _SUMMARIES


def resembled_field(header: str, fields: Collection[str], *, loosely: bool) -> str | None:
    """The one of `fields` of which an unknown header is a misspelling or, `loosely`, a variation."""
    spellings = [s for field in fields for s in SPELLINGS if SPELLINGS[s] == field and len(s) > 2]
    whole = squash(header[:100])
    if whole in NOTES:
        return None
    if not loosely:
        near = [s for s in spellings if sorted(s) == sorted(whole)]
        near = near or difflib.get_close_matches(whole, spellings, 1, 0.85)
        return SPELLINGS[near[0]] if near else None
    for word in [whole, *map(squash, re.split(r"[\W_]+", header[:100]))]:
        near = [s for s in spellings if sorted(s) == sorted(word) or (len(word) > 2 and s.startswith(word))]
        if word not in NOTES and (near := near or difflib.get_close_matches(word, spellings, 1, 0.66)):
            return SPELLINGS[near[0]]
    return None


def scenario_fields(file: TextFile, clients: list[Client]) -> dict[str, object]:
    """The arguments of `Scenario` that the clients decide. Its "traffic" must go through `traffic_of`."""
    counts = [int(client.numbers.get("count", 1)) for client in clients]
    if not clients:
        raise file.error(None, "there are no clients.")
    if sum(counts) > checks.MAX_CLIENTS:
        cause = f"there are {sum(counts):,} clients, but the limit is {checks.MAX_CLIENTS:,}."
        raise WrongKindOfFile(file.at(None, cause))

    def column(field: str) -> Floats:
        values = [client.numbers.get(field, FIELDS[field].default) or 0.0 for client in clients]
        return np.repeat(values, counts)

    names: list[str] = []
    for (name, _), count in zip(clients, counts, strict=True):
        for copy in range(1, count + 1):
            names.append(f"{name} {copy}" if name and count > 1 else name or str(len(names)))
    if doubt := file.encoding_doubt(names):
        file.warn(None, doubt)
    given = {field for client in clients for field in client.numbers}
    return {
        "reliability": column("reliability"),
        "utility": PowerUtility(column("weight"), column("exponent")),
        "bid": column("bid"),
        "target": column("target") if "target" in given else None,
        "client_names": names if any(client.name for client in clients) else None,
        "traffic": [column(field) for field in TRAFFIC] if given.intersection(TRAFFIC) else None,
    }


def traffic_of(columns: list[Floats], slots: int | None) -> traffic.Traffic:
    """From the "traffic" of `scenario_fields`, where 0 stands for what was not given."""
    cycle, deadline, offset, arrival = columns
    if slots is None and not cycle.all():
        raise InputError(f"client {cycle.argmin()} has no cycle. Give it one, or give the slots of a period.")
    cycle = np.where(cycle > 0, cycle, slots or 0)
    deadline = np.where(deadline > 0, deadline, cycle)
    return traffic.Traffic(cycle, deadline, offset, np.where(arrival > 0, arrival, 1))
