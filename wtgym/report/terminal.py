"""Tables on a terminal."""

import io

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from wtgym._errors import printable
from wtgym.evaluation.results import Comparison
from wtgym.report.table import Table
from wtgym.report.tables import leaderboard

_UNWRAPPED = 160


def print_table(table: Table, console: Console | None = None) -> None:
    """Print the table. Text wraps to fit the terminal; numbers are never cut."""
    console = console or Console()
    rows = table.shown_rows()
    grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    narrowest = 0
    for index, column in enumerate(table.columns):
        cells = [printable(column.heading), *(row[index] for row in rows)]
        whole = bool(column.format) or index == 0
        pieces = cells if whole else [word for cell in cells for word in cell.split()]
        least = min(max(map(len, pieces), default=1), 200 if column.format else 30)
        justify: rich.console.JustifyMethod = "right" if column.format else "left"
        no_wrap = whole and least < 30
        grid.add_column(
            Text(cells[0]), justify=justify, no_wrap=no_wrap or bool(column.format), overflow="fold"
        )
        narrowest += least + 2
    for row in rows:
        grid.add_row(*map(Text, row))
    console.width = max(console.width if console.is_terminal else _UNWRAPPED, narrowest)
    console.print(Text(printable(table.title), style="bold"), soft_wrap=True)
    console.print(grid)
    for note in table.notes:
        console.print(Text(printable(note)), soft_wrap=not console.is_terminal)


def comparison_text(comparison: Comparison) -> str:
    """The comparison's leaderboard as plain text."""
    buffer = io.StringIO()
    print_table(leaderboard(comparison), Console(file=buffer, force_terminal=False, force_jupyter=False))
    return buffer.getvalue().rstrip()
