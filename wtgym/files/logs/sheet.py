"""A table's header, its first rows, and all its cells a block at a time."""

import contextlib
import functools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wtgym._types import Bools, Ints
from wtgym.files.logs.cells import BadCell, Cells
from wtgym.files.text import Fix, ReadError, Row, TextFile
from wtgym.model.names import some_of

HEAD_ROWS = 2000


class Block(NamedTuple):
    """Some rows: the line of each, and their cells by column."""

    lines: Ints
    columns: Sequence[Cells]

    def only(self, wanted: Bools) -> "Block":
        """Those rows."""
        if wanted.all():
            return self
        rows = np.flatnonzero(wanted).tolist()
        cells = [c[wanted] if isinstance(c, np.ndarray) else [c[row] for row in rows] for c in self.columns]
        return Block(self.lines[wanted], cells)


@dataclass
class Sheet:
    """A table whose `blocks` can be read once. `header` has no cells if there is none."""

    file: TextFile
    header: Row
    head: list[Row]
    width: int
    blocks: Iterator[Block]
    nested: Collection[int] = ()
    """The columns that are named by a dotted path."""
    key: str = ""
    """What a JSON document calls all the columns together."""
    title: str = ""
    """What stands above the header, or names the worksheet."""
    link: str | None = None
    """The one link that it measures, if it is a folder's file."""

    @functools.cached_property
    def samples(self) -> list[list[str]]:
        """Each column's cells in the first rows."""
        return [[row.cell(column) for row in self.head] for column in range(self.width)]

    @property
    def corner(self) -> str:
        """The top left cell."""
        return self.header.cell(0) or self.samples[0][0]

    def name(self, column: int) -> str | int:
        """What to call the column in a message or an option: its header, or its number from 1."""
        header = self.header.cell(column)
        return header if header and "," not in header and self.header.cells.count(header) == 1 else column + 1

    def listed(self, most: int) -> str:
        """Its first columns, for a message."""
        return some_of(self.header.cells, most) or f"numbered 1 to {self.width}"

    def caption(self, column: int) -> str:
        """The column's header, after the key that it stands under."""
        return f"{self.key} {self.header.cell(column)}".strip()

    def as_role(self, role: str, column: int, aim: str) -> Fix:
        """The fix that reads a column as that."""
        return Fix(f"read column {self.name(column)!r} as {aim}", columns={role: self.name(column)})

    def without(self, column: int) -> Fix:
        """The fix that leaves a column out."""
        return Fix(f"leave out column {self.name(column)!r}", skip=[self.header.cell(column)])

    def error(self, cause: str, *fixes: Fix, about: Sequence[str] = ()) -> ReadError:
        """One in the table as a whole."""
        return self.file.error(None, cause, *fixes, about=about)

    @contextlib.contextmanager
    def placing_errors(self, block: Block, *columns: int) -> Iterator[None]:
        """Give an error in the cells of those columns, one column after another, its place."""
        try:
            yield
        except BadCell as error:
            place, row = divmod(error.index, len(block.lines))
            cause = f"column {self.name(columns[place])!r}{error}"
            raise self.file.error(int(block.lines[row]), cause, *error.fixes, about=error.about) from None
