"""From a file, a folder or a DataFrame to a trace."""

import contextlib
import dataclasses
import itertools
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from wtgym._errors import InputError
from wtgym._types import Floats, Ints
from wtgym.model.checks import MAX_CONDITION_CELLS
from wtgym.model.conditions import Trace
from wtgym.model.files.text import Table, TextFile, check_size, read_pieces, read_text
from wtgym.model.files.traces.edits import average, choose_links, choose_rows, fill_gaps
from wtgym.model.files.traces.grid import lay_out
from wtgym.model.files.traces.k7 import k7_header, lay_out_bursts
from wtgym.model.files.traces.layout import is_long
from wtgym.model.files.traces.long import read_long
from wtgym.model.files.traces.options import MAX_BYTES, Options
from wtgym.model.files.traces.records import Store
from wtgym.model.files.traces.roles import find_roles, role_of
from wtgym.model.files.traces.sheet import Sheet, text_sheet
from wtgym.model.files.traces.tables import frame_sheet, json_sheet
from wtgym.model.files.traces.wide import read_wide
from wtgym.model.names import natural_order, some_of

_MAX_JSON_BYTES = 2**28
_NOT_LOGS = re.compile(
    r"(?i)[.~_].*|(readme|licen[cs]e)\b.*|thumbs\.db|desktop\.ini|.*\.(md|toml|png|pdf|py|html)"
)


def load_trace(
    path: str | os.PathLike[str] | Table,
    sender: str | int | None = None,
    hold: int = 1,
    missing: Literal["zero", "previous"] | None = None,
    rows: tuple[int | None, int | None] | slice | range | str | None = None,
    *,
    window: int = 1,
    interval: float | None = None,
    sent: int | tuple[int, int] | range | str | None = None,
    columns: Mapping[str, str | int] | None = None,
    names: Sequence[str] | None = None,
    loop: bool = False,
    random_start: bool = False,
) -> Trace:
    """Read a log of measured links. docs/measured-links.md lists the layouts.

    Args:
        path: a file, which may be gzip; a folder with a file for each link; or a DataFrame.
        sender: whose links to take, if the log has several senders.
        hold: the periods that one row lasts.
        missing: what a gap means: the link was down, or it was as in the row before.
        rows: the rows to keep, as (start, stop) counting from 0, before they are held.
        window: average each so many rows, or packets, into one.
        interval: pool what falls in each so many seconds, or units of the log's time, into one row.
        sent: what the log's counts are out of; or, if it lists the packets that arrived, the numbers of
            those sent, as (first, last + 1).
        columns: what columns hold, where their headers do not say, as in {"link": "radio", "ratio": 3}.
        names: the links to keep, in this order.
        loop, random_start: as for `Trace`.
    """
    options = Options(sender, hold, missing, rows, window, interval, sent, columns or {}, names)
    return read_log(path, options).trace(loop=loop, random_start=random_start)


class Log(NamedTuple):
    """What was read."""

    layout: str
    names: list[str] | None
    table: Floats  # (rows, links)
    gaps: Ints  # (links,): the cells that were filled, in the whole log
    hold: int

    def trace(self, *, loop: bool, random_start: bool) -> Trace:
        """With each row held."""
        table = self.table if self.hold == 1 else self.table.repeat(self.hold, axis=0)
        table.flags.writeable = False
        return Trace(
            table,
            loop=loop,
            random_start=random_start,
            stride=self.hold if random_start else 1,
            names=self.names,
        )


def read_log(source: object, options: Options) -> Log:
    """`load_trace`, with more to tell."""
    if not isinstance(source, str | os.PathLike | Table):
        raise InputError(f"a trace must be a file, a folder or a DataFrame, but it is {source!r:.80}.")
    where = TextFile(Path("the DataFrame" if isinstance(source, Table) else source), "", False)
    with contextlib.closing(Store(where, options.sender)) as store:
        about = None
        if isinstance(source, Table):
            _read_sheet(frame_sheet(source), options, store, None)
        elif where.path.is_dir():
            _read_folder(where.path, options, store)
        else:
            about = _read_file(where.path, options, store, None)
        store.check()
        names = list(store.names) if store.in_order else sorted(store.names, key=natural_order)
        columns = np.argsort([store.names[name] for name in names])
        if about is not None and options.interval is not None:
            raise where.error(
                None, "a k7 file has a row for each burst. Pool those with window=, not interval=."
            )
        table = lay_out(store, options, columns) if about is None else lay_out_bursts(store, about, columns)
    if options.names is not None and store.named:
        table, names = choose_links(where, table, names, options.names), list(options.names)
    gaps = fill_gaps(where, table, names, options.missing or ("zero" if about is not None else None))
    table = choose_rows(where, average(where, table, options.window), options.rows)
    if table.size * options.hold > MAX_CONDITION_CELLS:
        raise where.error(
            None,
            f"held for {options.hold:,} periods, its rows make {table.size * options.hold:,} cells, but the "
            f"limit is {MAX_CONDITION_CELLS:,}. Keep fewer with rows=.",
        )
    return Log(store.layout, names if store.named else None, table, gaps, options.hold)


def _read_folder(folder: Path, options: Options, store: Store) -> None:
    entries = [path for path in sorted(folder.iterdir()) if not _NOT_LOGS.fullmatch(path.name)]
    if inner := [path.name for path in entries if path.is_dir()]:
        raise InputError(
            f"{folder} holds folders ({some_of(inner)}). Give one that has just a file for each link."
        )
    check_size(entries, MAX_BYTES)
    store.layout, links = "a file for each link", {}  # type: ignore[var-annotated]
    for path in entries:
        link = re.sub(r"(?i)(\.(csv|tsv|txt|log|dat|json))?(\.gz)?$", "", path.name, count=1)
        if links.setdefault(link, path) != path:
            raise InputError(f"{links[link]} and {path} are both the link {link!r}. Keep one.")
        _read_file(path, options, store, link)


def _read_file(path: Path, options: Options, store: Store, link: str | None) -> dict[str, Any] | None:
    """Returns the header of a k7 file."""
    pieces = read_pieces(path, MAX_BYTES)
    first = next(pieces, TextFile(path, "", False))
    about = k7_header(first)
    if about is not None:
        if link is not None:
            raise InputError(f"{path} is a k7 file, with many links. Give the file, and not its folder.")
        store.layout, skipped = "k7", first.text[: first.text.index("{")].count("\n") + 1
        first = dataclasses.replace(first, text=first.text.split("\n", skipped)[-1], first_line=skipped + 1)
    if not first.text.strip() and link is None:
        raise InputError(f"{path} is empty.")
    if re.match(r"""\s*(\{\s*["'}]|\[\s*[\[{\d\]])""", first.text):
        sheet = json_sheet(read_text(path, _MAX_JSON_BYTES), options.sender)
    else:
        sheet = text_sheet(first, pieces, options)
    _read_sheet(sheet, options, store, link)
    if first.guessed and (odd := next(itertools.filterfalse(str.isascii, store.names), None)):
        first.warn(
            None, f"names were read as Windows-1252, such as {odd!r}. If that is wrong, save as UTF-8."
        )
    return about


def _read_sheet(sheet: Sheet, options: Options, store: Store, link: str | None) -> None:
    if not sheet.head:
        if link is None:
            raise sheet.file.error(None, "there are no rows of reliabilities.")
        words = re.findall(r"(?m)^[^#\n].*", sheet.file.text.strip())  # A header may stand alone.
        headed = options.columns or any(map(role_of, re.split(r"[\s,;|]", "".join(words)[-1000:])))
        if len(words) > 2 or (words and not headed):
            raise sheet.file.error(
                None, "it has no rows of numbers. Move what is not a link's log out of the folder."
            )
        store.link(link, may_name_sender=True)  # Nothing arrived.
        return
    roles = find_roles(sheet.file, sheet.header, sheet.width, options.columns)
    if not is_long(sheet, roles, options, link):
        store.in_order = link is None
        read_wide(sheet, roles, options, store, link)
    else:
        store.named &= "link" in roles or link is not None
        read_long(sheet, roles, options, store, link)
