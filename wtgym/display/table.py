"""A table, and its CSV, Markdown, HTML and LaTeX. In each of them, users' text stays text."""

import csv
import html
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from wtgym._errors import printable


class Estimate(NamedTuple):
    """A value with its 95% interval."""

    value: float
    interval: tuple[float, float]


Cell: TypeAlias = str | int | float | Estimate | None


class Column(NamedTuple):
    """A heading, the format of its numbers (text has none), and whether its intervals are lopsided."""

    heading: str
    format: str = ""
    brackets: bool = False

    def show(self, cell: Cell) -> str:
        """The cell as people read it."""
        if cell is None or isinstance(cell, str):
            return printable(cell or "")
        if not isinstance(cell, Estimate):
            return format(cell, self.format)
        value, (low, high) = cell
        plain = self.format.lstrip("+")
        if not self.brackets:
            return f"{value:{self.format}} ± {high - value:{plain}}"
        return f"{value:{self.format}} [{low:{plain}}, {high:{plain}}]"


@dataclass(frozen=True)
class Table:
    """Rows under columns, between a title and notes. `headings` stand above the rows that they index."""

    title: str
    columns: list[Column]
    rows: Sequence[Sequence[Cell]]
    notes: list[str] = field(default_factory=list)
    headings: dict[int, str] = field(default_factory=dict)

    def shown_rows(self) -> list[list[str] | str]:
        """Each row's cells as people read them. A heading is a single string, in its place among the rows."""
        shown: list[list[str] | str] = []
        for index, row in enumerate(self.rows):
            if index in self.headings:
                shown.append(self.headings[index])
            shown.append([column.show(cell) for column, cell in zip(self.columns, row, strict=True)])
        return shown


def to_csv(table: Table) -> str:
    """Every digit of every number, with an interval's ends in columns of their own."""
    columns: list[list[Cell]] = []
    for index, (heading, _, _) in enumerate(table.columns):
        cells = [row[index] for row in table.rows]
        columns.append([heading, *(c.value if isinstance(c, Estimate) else c for c in cells)])
        if any(isinstance(cell, Estimate) for cell in cells):
            ends = [cell.interval if isinstance(cell, Estimate) else (None, None) for cell in cells]
            columns.append([f"{heading} low", *(low for low, _ in ends)])
            columns.append([f"{heading} high", *(high for _, high in ends)])
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerows(map(_not_a_formula, line) for line in zip(*columns, strict=True))
    return buffer.getvalue()


def _not_a_formula(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def to_markdown(table: Table) -> str:
    """The title, a pipe table and the notes."""

    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~#!])", r"\\\1", printable(text))

    def cells(row: list[str] | str) -> list[str]:
        if isinstance(row, str):
            return [f"*{escape(row)}*"] + [""] * (len(table.columns) - 1)
        return [text if c.format else escape(text) for c, text in zip(table.columns, row, strict=True)]

    head = [escape(column.heading) for column in table.columns]
    rule = ["---:" if column.format else "---" for column in table.columns]
    grid = "\n".join(f"| {' | '.join(line)} |" for line in (head, rule, *map(cells, table.shown_rows())))
    return "\n\n".join([f"**{escape(table.title)}**", grid, *map(escape, table.notes)]) + "\n"


def to_html(table: Table) -> str:
    """A fragment that takes its look from the notebook around it."""

    def escape(text: str) -> str:  # In a span of its own, a dollar sign opens no formula for MathJax.
        return html.escape(printable(text)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")

    def line(tag: str, row: list[str] | str) -> str:
        if isinstance(row, str):
            return f'<tr><th colspan="{len(table.columns)}" style="text-align:left">{escape(row)}</th></tr>'
        styles = ["right;white-space:nowrap" if column.format else "left" for column in table.columns]
        cells = zip(styles, map(escape, row), strict=True)
        shown = "".join(f'<{tag} style="text-align:{style}">{cell}</{tag}>' for style, cell in cells)
        return f"<tr>{shown}</tr>"

    head = line("th", [column.heading for column in table.columns])
    body = "".join(line("td", row) for row in table.shown_rows())
    notes = "".join(f"<div><small>{escape(note)}</small></div>" for note in table.notes)
    grid = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
    return f"<div><b>{escape(table.title)}</b>{grid}{notes}</div>"


_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "±": r"$\pm$"}
)


def to_latex(table: Table) -> str:
    """A tabular that needs no package, with the title and the notes as comments."""

    def line(row: list[str] | str) -> str:
        if isinstance(row, str):
            return rf"\multicolumn{{{len(table.columns)}}}{{l}}{{\emph{{{row.translate(_LATEX)}}}}} \\"
        return " & ".join(printable(cell).translate(_LATEX) for cell in row) + r" \\"

    lines = [
        *(f"% {printable(text)}" for text in (table.title, *table.notes)),
        rf"\begin{{tabular}}{{{''.join('r' if column.format else 'l' for column in table.columns)}}}",
        r"\hline",
        line([column.heading for column in table.columns]),
        r"\hline",
        *map(line, table.shown_rows()),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
