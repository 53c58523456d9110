"""Measurements as (when, link, value), kept on disk until the size of their table is known."""

import collections
import pickle
import re
import tempfile
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from wtgym._types import Bools, Floats, Ints
from wtgym.files.logs.cells import NumberReader
from wtgym.files.logs.options import Options, curve_in_words
from wtgym.files.text import Fix, ReadError, TextFile
from wtgym.model.checks import MAX_CLIENTS
from wtgym.model.names import some_of

Clock: TypeAlias = Literal["row", "counter", "time", "packet"]
"""What says when: the order of the rows, a count of them, a time, or the number of a packet that arrived."""

REPEATS = "rows that repeat another"
_LAST_TOPICS = ("files left out", "columns left out", "left out")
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
    """All the records of one sender. It can be read many times, and keeps an account of the reading."""

    def __init__(self, file: TextFile, options: Options) -> None:
        self.file, self.options, self.sender = file, options, options.sender
        self.names: dict[str, int] = {}
        self.senders: set[str] = set()
        self.clocks: set[Clock] = set()
        self.layout, self.has_names, self.keeps_order = "", True, False
        """In words; whether the links have names; and whether their order is the source's own."""
        self.k7_header: dict[str, Any] | None = None
        self._disk, self._blocks = tempfile.SpooledTemporaryFile(2**22), 0  # noqa: SIM115
        self._possible_senders, self._unused_skips, self._skip = set[str](), {*options.skip}, {*options.skip}
        self.measures: dict[str, NumberReader] = {}
        self.left_out, self.time_unit = collections.Counter[str](), ""
        self.doubts: dict[str, tuple[str, Sequence[Fix]]] = {}
        self.senders_as_links: list[Fix] = []
        """The fix for senders that all send to one receiver."""
        self._notes: dict[str, dict[str, None]] = {}

    def error(self, cause: str, *fixes: Fix, about: Sequence[str] = ()) -> ReadError:
        """One in the log as a whole."""
        also = f" Also, {next(iter(self.doubts))}" if self.doubts else ""
        return self.file.error(None, cause + also, *fixes, about=about)

    def warn(self, file: TextFile, cause: str, *fixes: Fix, line: int | None = None) -> None:
        """Note a doubt, once for all files."""
        self.doubts.setdefault(cause, (file.at(line, cause), fixes))

    def note(self, topic: str, *texts: str) -> None:
        """Add to the account."""
        for text in texts:
            self._notes.setdefault(topic, {})[text] = None

    def reading(self) -> list[str]:
        """The account, a line for each topic."""
        options, lines = self.options, [f"layout: {self.layout}"]
        for words, found in list(self.measures.items())[:5]:
            if found.least <= found.most:
                scale = 100 if found.percent else 1
                lines.append(f"values: {words}, from {scale * found.least:.4g} to {scale * found.most:.4g}")
        if options.curve:
            self.note("curve", curve_in_words(options.curve))
        if options.window > 1:
            self.note("a row is", f"{options.window:,} of those averaged")
        if options.hold > 1:
            self.note("a row is", f"held for {options.hold:,} periods")
        if len(self.senders) > 1:
            self.note("left out", f"all senders but {self.sender}")
        if options.rows:
            self.note("left out", f"all rows but {options.given()['rows']}")
        counts = (f"{count:,} {words}" for words, count in self.left_out.items() if count)
        self.note("left out", *filter(None, options.skip), *counts)
        topics = sorted(self._notes, key=lambda topic: topic in _LAST_TOPICS)
        return lines + [f"{topic}: {some_of(list(self._notes[topic]), 12, 120)}" for topic in topics]

    def skips(self, name: str) -> bool:
        """Whether a file, a column or a link of that name is to be left out."""
        self._unused_skips.discard(name)
        return name in self._skip

    def skips_line(self, file: TextFile, line: int) -> bool:
        """The same for a line."""
        place = file.place(line)
        return self.skips(place if file.path == self.file.path else f"{file.path.name} {place}")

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
                self._possible_senders.add(pair[1])
        elif arrow := _ARROW.fullmatch(name[:200]):
            self._possible_senders.add(arrow[1])
        if self.skips(name):
            return -1
        if name not in self.names and len(self.names) == MAX_CLIENTS:
            raise self.error(f"the limit is {MAX_CLIENTS:,} links.")
        return self.names.setdefault(name, len(self.names))

    def add(self, records: Records, wanted: Bools) -> None:
        """Keep those of the records that `wanted` indexes."""
        if wanted.any():
            arrays = [part[wanted] if isinstance(part, np.ndarray) else None for part in records[1:]]
            pickle.dump((type(records.file)(records.file.path), *arrays), self._disk)
            self._blocks += 1

    def check(self) -> None:
        """Raise unless there is one sender, and something from it."""
        senders = sorted(self.senders, key=natural_order)
        if self.sender not in self.senders and (self.sender is not None or len(senders) > 1):
            cause = (
                "a trace is one sender's links"
                if self.sender is None
                else f"it has no sender {self.sender!r}"
            )
            cause += f". Its senders: {some_of(senders) or 'none'} ({len(senders):,} in all)."
            raise self.error(cause, *map(_take_sender, senders[:1]), *self.senders_as_links, about=["sender"])
        if self._unused_skips:
            cause = f"skip has {min(self._unused_skips)!r}, which is no file, column, link or line of it."
            raise self.error(cause, about=["skip"])
        if not self._blocks or not self.names:
            raise self.error("it has no rows of numbers.")
        if len(self.clocks) > 1:
            raise self.error("its files do not all have the same columns.", about=["columns"])
        for words, found in self.measures.items():
            if found.percent and not found.saw_percent_sign and 0 < found.most <= 0.01:
                fixes = [Fix("read them as fractions", sent=1), Fix("read them as percentages", sent=100)]
                raise self.error(f"{words}. But none is above 1, so they look like fractions.", *fixes)
            if found.out_of_100 and 0 < found.most <= 1:
                self.warn(
                    self.file, f"{words}. It looks like a fraction.", Fix("read it as a fraction", sent=None)
                )
        spellings: dict[str, str] = {}
        for name in () if self.keeps_order else self.names:
            other = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
            if other != name:
                self.warn(
                    self.file,
                    f"{other!a} and {name!a} are read as two links. If they are the same link, spell it "
                    "one way.",
                )
                break
        if len(self._possible_senders) > 1:
            fix = _take_sender(min(self._possible_senders))
            self.warn(self.file, "names such as 1-2 may be a sender and a receiver.", fix)

    def __iter__(self) -> Iterator[Records]:
        self._disk.seek(0)
        for _ in range(self._blocks):
            file, *arrays = pickle.load(self._disk)
            # With an unpickled dtype, ufunc.at is some 30 times slower.
            yield Records(file, *(part.view(part.dtype.type) if np.ndim(part) else part for part in arrays))

    def close(self) -> None:
        """Give the disk back."""
        self._disk.close()


def _take_sender(sender: str) -> Fix:
    return Fix(f"take the links of sender {sender}", sender=sender)


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """A key by which "node 2" sorts before "node 10"."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [(len(p.lstrip("0")), p.lstrip("0")) if k % 2 else (0, p) for k, p in enumerate(parts)], name


def usual_step(steps: Floats) -> float:
    """The lower median, which is one of them; and 0 if there are none."""
    middle = (len(steps) - 1) // 2
    return float(np.partition(steps, middle)[middle]) if len(steps) else 0.0


def places_in_turn(links: Ints, seen: dict[int, int]) -> Floats:
    """How many rows of its link come before each row. `seen` counts them from block to block."""
    order = np.argsort(links, kind="stable")
    distinct, firsts, counts = np.unique(links[order], return_index=True, return_counts=True)
    earlier = [seen.get(link, 0) for link in distinct.tolist()]
    seen.update(zip(distinct.tolist(), (earlier + counts).tolist(), strict=True))
    places = np.empty(len(links))
    places[order] = np.arange(len(links)) + np.repeat(earlier - firsts, counts)
    return places
