"""Opening a file, a folder or a DataFrame, and leaving out what is to be skipped."""

import contextlib
import functools
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from wtgym._errors import InputError
from wtgym.files.logs.delimited import DECIMAL_COMMA, text_sheet
from wtgym.files.logs.json_logs import LIKE_JSON, json_sheet
from wtgym.files.logs.k7 import k7_header
from wtgym.files.logs.reader import SheetReader
from wtgym.files.logs.records import Store
from wtgym.files.logs.roles import role_of
from wtgym.files.logs.sheet import Sheet
from wtgym.files.logs.tables import MAX_WHOLE_BYTES, frame_sheet, parquet_sheet, workbook_text
from wtgym.files.text import WORKBOOK_STARTS, Table, TextFile, check_size, read_pieces

MAX_BYTES = 2**30
_NOT_LOGS = re.compile(
    r"(?i)[.~_].*|(readme|licen[cs]e)\b.*|thumbs\.db|desktop\.ini|.*\.(md|toml|png|pdf|py|html)"
)
_ENDING = re.compile(r"(?i)(\.(csv|tsv|txt|log|dat|json|xls[xm]?|parquet))?(\.gz)?$")


def read_source(source: Path | Table, store: Store) -> None:
    """Add its records to the store."""
    if not isinstance(source, Path):
        _read_sheet(frame_sheet(source, store.file.path), store, None)
        return
    links = _links_in(source, store) if os.path.isdir(source) else {None: source}  # noqa: PTH112
    check_size(list(links.values()), MAX_BYTES)

    @functools.cache
    def has_decimal_commas() -> bool:
        texts = (path for path in links.values() if path.is_file() and not _binary_format(path))
        return any(DECIMAL_COMMA.search(p.text) for path in texts for p in read_pieces(path, MAX_BYTES))

    for link, path in links.items():
        _read_file(path, store, link, has_decimal_commas)


def _links_in(folder: Path, store: Store) -> dict[str | None, Path]:
    store.layout, links = "a file for each link", dict[str | None, Path]()
    for path in sorted(folder.iterdir()):
        link = _ENDING.sub("", path.name, count=1)
        if store.skips(path.name) or store.skips(link) or _NOT_LOGS.fullmatch(path.name):
            store.note("files left out", path.name)
        elif path.is_dir() or links.setdefault(link, path) != path:
            cause = "a folder" if path.is_dir() else f"a second file for the link {link!r}"
            raise TextFile(path).error(None, f"it is {cause}, where each link needs one file.")
    return links


def _binary_format(path: Path) -> Literal["parquet", "workbook"] | None:
    """A pipe can be read only once, so it is taken for text."""
    start = b""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(4)
    return "parquet" if start == b"PAR1" else "workbook" if start in WORKBOOK_STARTS else None


def _read_file(path: Path, store: Store, link: str | None, has_decimal_commas: Callable[[], bool]) -> None:
    options, empty, kind = store.options, TextFile(path), _binary_format(path)
    if options.sheet is not None and kind != "workbook":
        raise empty.error(
            None, "it is no workbook, so the option sheet would have no effect.", about=["sheet"]
        )
    if kind == "parquet":
        _read_sheet(parquet_sheet(empty), store, link)
        return
    name, text = workbook_text(empty, options.sheet) if kind else ("", empty)
    pieces = iter([text]) if kind else read_pieces(path, MAX_BYTES)
    pieces = (_without_skipped_lines(piece, store) for piece in pieces)
    first = next(pieces, empty)
    if (header := k7_header(first)) is not None:
        if link is not None:
            raise first.error(None, "it is a k7 file, with many links. Give the file, and not its folder.")
        store.layout, store.k7_header = "k7", header
        first = replace(first, text=re.sub(r"\S.*", "", first.text, count=1))
    if not first.text.strip() and link is None:
        raise InputError(f"{path} is empty.")
    if LIKE_JSON.match(first.text):
        check_size([path], MAX_WHOLE_BYTES)
        sheet = json_sheet(replace(first, text="".join(p.text for p in (first, *pieces))), options.sender)
    else:
        sheet = text_sheet(first, pieces, options, has_decimal_commas)
        sheet.title = f"{name} {sheet.title}".strip()
    _read_sheet(sheet, store, link)
    if doubt := first.encoding_doubt(store.names):
        store.warn(first, doubt)


def _without_skipped_lines(piece: TextFile, store: Store) -> TextFile:
    if "`" in piece.text:  # It was copied from Markdown.
        piece = replace(piece, text=re.sub(r"(?m)^```\w*$", "", piece.text))
    if not store.options.skip:
        return piece
    lines = enumerate(piece.text.split("\n"), piece.first_line)
    return replace(piece, text="\n".join("" if store.skips_line(piece, n) else line for n, line in lines))


def _read_sheet(sheet: Sheet, store: Store, link: str | None) -> None:
    sheet.link = link
    if store.options.skip:
        sheet.header.cells[:] = ["notes" if store.skips(header) else header for header in sheet.header.cells]
        sheet.head = [row for row in sheet.head if not store.skips_line(sheet.file, row.line)]
        sheet.blocks = (
            b.only(np.array([not store.skips_line(sheet.file, n) for n in b.lines.tolist()]))
            for b in sheet.blocks
        )
    if sheet.head:
        SheetReader(sheet, store).read()
        return
    words = re.findall(r"(?m)^[^#\n].*", sheet.file.text.strip())  # A header may stand alone.
    headed = store.options.columns or any(map(role_of, re.split(r"[\s,;|]", "".join(words)[-1000:])))
    if link is None or len(words) > 2 or (words and not headed):
        raise sheet.error("it has no rows of numbers.")
    store.link(link, may_name_sender=True)  # Nothing arrived.
