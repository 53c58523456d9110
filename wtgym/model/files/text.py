"""From a file's bytes to its text and its rows, and messages that point into it."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from wtgym._errors import InputError, InputWarning

DELIMITERS = ("\t", ";", "|", ",")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\ufeff\u200b\u200e\u200f\u2060\x1a")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """A cell's text; a short row ends in blanks."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class TextFile:
    """A decoded file. `guessed` says that it was not Unicode, and was read as Windows-1252."""

    path: Path
    text: str
    guessed: bool

    def error(self, line: int | None, cause: str) -> InputError:
        """An error that names the file, the line and the cause."""
        return InputError(self._at(line, cause))

    def warn(self, line: int | None, cause: str) -> None:
        """A warning that names the same."""
        warnings.warn(self._at(line, cause), InputWarning, stacklevel=2)

    def _at(self, line: int | None, cause: str) -> str:
        return f"{self.path}{'' if line is None else f', line {line}'}: {cause}"

    def rows(self, delimiter: str, *, strict: bool = True) -> Iterator[Row]:
        """The rows that are not blank, with cells trimmed. Unless `strict`, bad quoting is put up with."""
        # The csv module allows spaces before an opening quote but not after a closing one.
        text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', self.text, flags=re.MULTILINE)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
        line = 1
        try:
            for cells in reader:
                trimmed = [cell.strip() for cell in cells]
                while trimmed and not trimmed[-1]:
                    trimmed.pop()
                if trimmed and not re.fullmatch("(?i)sep=.?", "".join(trimmed)):
                    yield Row(line, trimmed)
                line = reader.line_num + 1
        except csv.Error as error:
            if strict:
                raise self.error(line, f"this row cannot be read ({error}). Check its quotes.") from None


def read_text(path: Path, max_bytes: int) -> TextFile:
    """Decode a file by its byte-order mark, or as UTF-16, UTF-8 or Windows-1252; lines end in LF."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes // 2**20} MiB.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive. Save the sheet as CSV.")
    encoding, guessed = next((name for mark, name in _MARKS if data.startswith(mark)), None), False
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(
                f"{path} is damaged: it is not valid {encoding} at byte {error.start}."
            ) from None
        text, guessed = data.decode("cp1252", errors="replace"), True
    text = text.translate(_INVISIBLE).rstrip("\0").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError(f"{path} is not a text file.")
    if not text.strip():
        raise InputError(f"{path} is empty.")
    return TextFile(path, text, guessed)
