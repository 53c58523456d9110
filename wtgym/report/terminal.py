"""Tables on a terminal."""

import io

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from wtgym._errors import printable
from wtgym.evaluation.results import Comparison
from wtgym.report.table import Table
from wtgym.report.tables import leaderboard

_UNWRAPPED = 160
_LONG_NAME = 30


def print_table(table: Table, console: Console | None = None) -> None:
    """Print the table. Text wraps to fit the terminal; numbers are never cut."""
    console = console or Console()
    rows = [[printable(column.heading) for column in table.columns], *table.shown_rows()]
    if console.is_terminal and _narrowest(table, rows) > console.width:
        rows = [[cell.replace(" ± ", "±") for cell in row] for row in rows]
    console.width = max(console.width if console.is_terminal else _UNWRAPPED, _narrowest(table, rows))
    grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, column in enumerate(table.columns):
        whole = bool(column.format) or (index == 0 and all(len(row[0]) <= _LONG_NAME for row in rows))
        grid.add_column(
            Text(rows[0][index]), justify="right" if column.format else "left", no_wrap=whole, overflow="fold"
        )
    for row in rows[1:]:
        grid.add_row(*map(Text, row))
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


def comparison_text(comparison: Comparison) -> str:
    """The comparison's leaderboard as plain text."""
    buffer = io.StringIO()
    print_table(leaderboard(comparison), Console(file=buffer, force_terminal=False, force_jupyter=False))
    return buffer.getvalue().rstrip()
