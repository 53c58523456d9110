"""Tables on a terminal."""

import io
import sys

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.text import Text

from wtgym._errors import printable
from wtgym.display.table import Table

_UNWRAPPED = 160
_LONG_NAME = 30
_HYPHENS = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would exit with 1, which is our commands' negative answer."""
        raise BrokenPipeError


def print_table(table: Table, console: Console | None = None, lines: box.Box = box.SIMPLE_HEAD) -> None:
    """Print the table. Text wraps to fit the terminal; numbers are never cut."""
    console = console or _Console()
    lines = _HYPHENS if console.options.ascii_only else lines
    shown, blanks = table.shown_rows(), [""] * (len(table.columns) - 1)
    rows = [[printable(column.heading) for column in table.columns]]
    rows += [[f"{row}:", *blanks] if isinstance(row, str) else row for row in shown]
    if console.is_terminal and _narrowest(table, rows) > console.width:
        rows = [[cell.replace(" ± ", "±") for cell in row] for row in rows]
    console.width = max(console.width if console.is_terminal else _UNWRAPPED, _narrowest(table, rows))
    grid = rich.table.Table(box=lines, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, column in enumerate(table.columns):
        whole = bool(column.format) or (index == 0 and all(len(row[0]) <= _LONG_NAME for row in rows))
        side: JustifyMethod = "right" if column.format else "left"
        grid.add_column(Text(rows[0][index]), justify=side, no_wrap=whole, overflow="fold")
    for row, cells in zip(shown, rows[1:], strict=True):
        grid.add_row(*map(Text, cells), style="bold italic" if isinstance(row, str) else None)
    console.print(Text(printable(table.title), style="bold"), soft_wrap=True)
    console.print(grid)
    for note in table.notes:
        console.print(Text(printable(note)), soft_wrap=not console.is_terminal)


def _narrowest(table: Table, rows: list[list[str]]) -> int:
    """The width that the table needs if only prose wraps."""
    widths = []
    for index, column in enumerate(table.columns):
        cells = [row[index] for row in rows]
        pieces = cells if column.format or index == 0 else [word for cell in cells for word in cell.split()]
        longest = max(map(cell_len, pieces), default=1)
        widths.append(longest if column.format else min(longest, _LONG_NAME))
    return sum(widths) + 2 * (len(widths) - 1)


def to_text(table: Table) -> str:
    """The table as plain text that standard output can take, whatever its code page."""
    buffer = io.StringIO()
    print_table(table, Console(file=buffer, force_terminal=False, force_jupyter=False), _HYPHENS)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return buffer.getvalue().rstrip().encode(encoding, "backslashreplace").decode(encoding)
