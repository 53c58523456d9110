"""Measurements as (when, link, value), kept on disk until the size of their table is known."""

import pickle
import re
import tempfile
import unicodedata
from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from wtgym._types import Floats, Ints
from wtgym.model.checks import MAX_CLIENTS
from wtgym.model.files.text import TextFile
from wtgym.model.names import natural_order, some_of

Clock: TypeAlias = Literal["row", "counter", "time", "packet"]
"""What says when: the order of the rows, a count of them, a time, or the number of a packet that arrived."""

_ARROW = re.compile(r"(.+?)\s*(?:->|→|=>|[ _-]to[ _-])\s*(.+)")
_PAIR = re.compile(r"\(?(\d+)\s*[-_,:]\s*(\d+)\)?")


class Records(NamedTuple):
    """Some measurements, as arrays of one length."""

    file: TextFile
    lines: Ints
    when: Floats
    links: Ints  # Indices into the store's names; -1 is a burst that nobody heard.
    values: Floats  # The share delivered, or NaN.
    totals: Floats | None = None  # Packets sent.
    channels: Floats | None = None


class Store:
    """All the records of one sender. It can be read many times."""

    def __init__(self, file: TextFile, sender: str | None) -> None:
        self.file, self.sender = file, sender
        self.names: dict[str, int] = {}
        self.senders: set[str] = set()
        self.clocks: set[Clock] = set()
        self.layout, self.named, self.in_order = "", True, False
        """In words; whether the links have names; and whether their order is the source's own."""
        self._disk, self._blocks = tempfile.SpooledTemporaryFile(2**22), 0  # noqa: SIM115
        self._pairs: set[str] = set()

    def is_ours(self, sender: str) -> bool:
        """Whether this sender's rows are wanted. Without a choice, the first one's are, until `check`."""
        self.senders.add(sender)
        return sender == self.sender or (self.sender is None and len(self.senders) == 1)

    def link(self, name: str, *, may_name_sender: bool) -> int:
        """The index of a link, or -1 if its name, such as "1->2", shows that it is another sender's."""
        if may_name_sender:
            pair = _PAIR.fullmatch(name)
            if ends := _ARROW.fullmatch(name[:200]) or (self.sender is not None and pair):
                if not self.is_ours(ends[1]):
                    return -1
                name = name if self.sender is None else ends[2]
            elif pair:
                self._pairs.add(pair[1])
        elif arrow := _ARROW.fullmatch(name[:200]):
            self._pairs.add(arrow[1])
        if name not in self.names and len(self.names) == MAX_CLIENTS:
            raise self.file.error(None, f"the limit is {MAX_CLIENTS:,} links.")
        return self.names.setdefault(name, len(self.names))

    def add(self, records: Records, wanted: object = slice(None)) -> None:
        """Keep those of the records that `wanted` indexes."""
        arrays = [None if part is None else part[wanted] for part in records[1:]]  # type: ignore[call-overload]
        if len(arrays[0]):  # type: ignore[arg-type]
            pickle.dump((type(records.file)(records.file.path, "", False), *arrays), self._disk)
            self._blocks += 1

    def check(self) -> None:
        """Raise unless there is one sender, and something from it."""
        senders = some_of(sorted(self.senders, key=natural_order))
        if self.sender is None and len(self.senders) > 1:
            raise self.file.error(
                None,
                f"it has {len(self.senders):,} senders ({senders}), but a trace is one sender's links. Pass "
                "sender=; or if they all send to one receiver, name their column as in "
                'columns={"link": …}.',
            )
        if self.sender is not None and self.sender not in self.senders:
            known = (
                f"Its senders are {senders}."
                if senders
                else 'It names none; columns={"sender": …} says where they are.'
            )
            raise self.file.error(None, f"it has no sender {self.sender!r}. {known}")
        if not self._blocks or not self.names:
            raise self.file.error(None, "there are no rows of reliabilities.")
        if len(self.clocks) > 1:
            raise self.file.error(None, "its files do not all have the same columns.")
        spellings: dict[str, str] = {}
        for name in () if self.in_order else self.names:
            other = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
            if other != name:
                self.file.warn(
                    None, f"{other!a} and {name!a} are read as two links. If one, spell it one way."
                )
                break
        if len(self._pairs) > 1:
            self.file.warn(None, "if names such as 1-2 are a sender and a receiver, choose one with sender=.")

    def __iter__(self) -> Iterator[Records]:
        self._disk.seek(0)
        return (Records(*pickle.load(self._disk)) for _ in range(self._blocks))

    def close(self) -> None:
        """Give the disk back."""
        self._disk.close()


def places_in_turn(links: Ints, seen: dict[int, int]) -> Floats:
    """How many rows of its link come before each row. `seen` counts them from block to block."""
    order = np.argsort(links, kind="stable")
    distinct, firsts, counts = np.unique(links[order], return_index=True, return_counts=True)
    earlier = [seen.get(link, 0) for link in distinct.tolist()]
    seen.update(zip(distinct.tolist(), (earlier + counts).tolist(), strict=True))
    places = np.empty(len(links))
    places[order] = np.arange(len(links)) + np.repeat(earlier - firsts, counts)
    return places
