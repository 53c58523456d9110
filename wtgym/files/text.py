"""From a file's bytes to its text and its rows, and messages that point into it."""

import codecs
import contextlib
import csv
import gzip
import io
import itertools
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Protocol, runtime_checkable

from wtgym._errors import InputError, InputWarning

DELIMITERS = ("\t", ";", "|", ",")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""The first bytes of .xlsx, which is a zip archive, and of .xls."""
_PIECE, _FIRST_LINES = 2**19, 20
_GZIP = b"\x1f\x8b"
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\ufeff\u200b\u200e\u200f\u2060\x1a")


@runtime_checkable
class Table(Protocol):
    """A pandas DataFrame, named without importing pandas."""

    @property
    def columns(self) -> object: ...

    @property
    def index(self) -> object: ...

    def to_csv(self) -> object: ...


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """A cell's text; a short row ends in blanks."""
        return self.cells[column] if column < len(self.cells) else ""

    def is_comment(self) -> bool:
        """Whether it begins with a #, other than that of a spreadsheet's error, such as #N/A."""
        return bool(re.match(r"#(?!N/A|DIV/|VALUE|REF|NUM|NAME|###)", self.cells[0]))


class Fix:
    """Changes to a reader's options that may settle an error, and their `aim`, as in "take sender 4"."""

    def __init__(self, aim: str, **changes: object) -> None:
        self.aim, self.changes = aim, changes


class ReadError(InputError):
    """An error in reading, with its place, the fixes that may settle it, and the options that it is about."""

    file: "TextFile | None" = None
    line: int | None = None

    def __init__(self, message: str, *fixes: Fix, about: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.fixes, self.about = list(fixes), about


class WrongKindOfFile(InputError):
    """The file is not small, or not text, or not the table that was expected. Another reader may take it."""


@dataclass(frozen=True)
class TextFile:
    """A decoded file, or a piece of one. If `guessed`, it was not Unicode, and was read as Windows-1252."""

    path: Path
    text: str = ""
    guessed: bool = False
    first_line: int = 1

    def error(self, line: int | None, cause: str, *fixes: Fix, about: Sequence[str] = ()) -> ReadError:
        """An error that names the file, the line and the cause."""
        error = ReadError(self.at(line, cause), *fixes, about=about)
        error.file, error.line = replace(self, text=""), line
        return error

    @contextlib.contextmanager
    def errors_at(self, line: int | None) -> Iterator[None]:
        """Give that place to the errors of the model's own checks."""
        try:
            yield
        except InputError as error:
            raise self.error(line, str(error)) from None

    def warn(self, line: int | None, cause: str) -> None:
        """A warning that names the same."""
        warnings.warn(self.at(line, cause), InputWarning, stacklevel=2)

    def at(self, line: int | None, cause: str) -> str:
        """The cause, after its place."""
        place = self.place(line)
        return f"{self.path}, {place}: {cause}" if place else f"{self.path}: {cause}"

    def place(self, line: int | None) -> str:
        """What a line is called."""
        return "" if line is None else f"line {line}"

    def encoding_doubt(self, names: Iterable[str]) -> str | None:
        """What to warn of, if these names of its clients or links may have been decoded wrongly."""
        if self.guessed and (odd := next(itertools.filterfalse(str.isascii, names), None)):
            return f"names were read as Windows-1252, such as {odd!r}. If that is wrong, save as UTF-8."
        return None

    def rows(self, delimiter: str, *, strict: bool = True) -> Iterator[Row]:
        """The rows that are not blank, with cells trimmed. Unless `strict`, bad quoting is put up with."""
        # The csv module allows spaces before an opening quote but not after a closing one.
        text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', self.text, flags=re.MULTILINE)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
        line = self.first_line
        csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
        try:
            for cells in reader:
                trimmed = [cell.strip() for cell in cells]
                while trimmed and not trimmed[-1]:
                    trimmed.pop()
                if trimmed and not re.fullmatch("(?i)sep=.?", "".join(trimmed)):
                    yield Row(line, trimmed)
                line = reader.line_num + self.first_line
        except csv.Error as error:
            if strict:
                raise self.error(line, f"this row cannot be read ({error}). Check its quotes.") from None


class TableText(TextFile):
    """Stands for a table in memory, whose row r is on "line" r + 2, below its header."""

    def place(self, line: int | None) -> str:
        return "" if line is None or line == 1 else f"row {line - 2}"


def read_text(path: Path, max_bytes: int) -> TextFile:
    """A whole file, decoded as by `read_pieces`."""
    pieces = list(read_pieces(path, max_bytes))
    if not (text := "".join(piece.text for piece in pieces)).strip():
        raise InputError(f"{path} is empty.")
    return TextFile(path, text, any(piece.guessed for piece in pieces))


def read_pieces(path: Path, max_bytes: int) -> Iterator[TextFile]:
    """A file in pieces of whole lines that end in LF, unpacked if it is gzip. The first has several.

    It is decoded by its byte-order mark, or as UTF-16, UTF-8 or Windows-1252.
    """
    check_size([path], max_bytes)
    chunks, rest, line, ends = _chunks(path), [""], 1, 0
    first = next(chunks, b"")
    if first.startswith(WORKBOOK_STARTS) or first[257:263] in (b"ustar\0", b"ustar "):
        raise WrongKindOfFile(f"{path} is a workbook or an archive. Save the sheet as CSV, or unpack it.")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if first.startswith(mark)), None)
    if marked is None and first.count(0) > len(first) // 4:
        marked = "utf-16-le" if first[1::2].count(0) > first[::2].count(0) else "utf-16-be"
    decoder, guessed, size = codecs.getincrementaldecoder(marked or "utf-8")(), False, 0
    for chunk, following in itertools.pairwise(itertools.chain([first], chunks, [b""])):
        if (size := size + len(chunk)) > max_bytes:  # A pipe's size is not known beforehand.
            raise _too_large(path, max_bytes)
        try:
            rest.append(decoder.decode(chunk, final=not following))
        except UnicodeDecodeError as error:
            if marked is not None:
                place = size - len(chunk) + error.start
                raise InputError(f"{path} is damaged: it is not valid {marked} at byte {place}.") from None
            decoder, guessed = codecs.getincrementaldecoder("cp1252")("replace"), True
            rest.append(decoder.decode(error.object))
        ends += rest[-1].count("\n") or rest[-1].count("\r")
        if following and ends < (_FIRST_LINES if line == 1 else 1):
            continue
        text, ends = "".join(rest), 0
        end = _end_of_rows(text) if following else len(text)
        text, rest = text[:end], [text[end:]]
        if not text.isascii() or "\x1a" in text:
            text = text.translate(_INVISIBLE)
        text = text if following else text.rstrip("\0")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in text:
            raise InputError(f"{path} is not a text file.")
        if text:
            yield TextFile(path, text, guessed, line)
            line += text.count("\n")


def check_size(paths: Sequence[Path], max_bytes: int) -> None:
    """Raise if the files together unpack to more than `max_bytes`."""
    total = 0
    for path in filter(Path.is_file, paths):
        packed = next(_chunks(path, unpack=False, size=2), b"") == _GZIP
        for size in map(len, _chunks(path)) if packed else [path.stat().st_size]:
            if (total := total + size) > max_bytes:
                whole = path if len(paths) == 1 else path.parent
                raise _too_large(whole, max_bytes, " when unpacked" if packed else "")


def _too_large(path: Path, max_bytes: int, when: str = "") -> InputError:
    return WrongKindOfFile(f"{path} is larger than the limit of {max_bytes >> 20:,} MiB{when}.")


def _chunks(path: Path, unpack: bool = True, size: int = _PIECE) -> Iterator[bytes]:
    try:
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if unpack and raw.peek(2).startswith(_GZIP) else raw
            while chunk := file.read(size):
                yield chunk
    except (OSError, EOFError, zlib.error) as error:
        if cause := getattr(error, "strerror", None):
            raise WrongKindOfFile(f"{path} cannot be read: {cause}.") from None
        raise InputError(f"{path} cannot be read: it is damaged or cut short ({error}).") from None


def _end_of_rows(text: str) -> int:
    """Where the last whole line ends; if that is within quotes, where the line that opened them begins."""
    end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
    if text.count('"', 0, end) % 2 and end - (quote := text.rfind('"', 0, end)) < 10_000:
        return text.rfind("\n", 0, quote) + 1 or end
    return end
