"""A table, and its CSV, Markdown, HTML and LaTeX. In each of them, users' text stays text."""

import csv
import html
import io
import re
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
    rows: list[list[Cell]]
    notes: list[str] = field(default_factory=list)
    headings: dict[int, str] = field(default_factory=dict)

    def shown_rows(self) -> list[list[str]]:
        """The cells as people read them."""
        return [
            [column.show(cell) for column, cell in zip(self.columns, row, strict=True)] for row in self.rows
        ]


def to_csv(table: Table) -> str:
    """Every digit of every number, with an interval's ends in columns of their own."""
    wide = [
        any(isinstance(row[index], Estimate) for row in table.rows) for index in range(len(table.columns))
    ]
    headings: list[Cell] = []
    for column, has_interval in zip(table.columns, wide, strict=True):
        headings += [column.heading + end for end in (("", " low", " high") if has_interval else ("",))]
    lines = [headings]
    for row in table.rows:
        lines.append([])
        for cell, has_interval in zip(row, wide, strict=True):
            lines[-1] += (
                [cell.value, *cell.interval]
                if isinstance(cell, Estimate)
                else [cell] + [None, None] * has_interval
            )
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(
        [_not_a_formula(cell) for cell in line] for line in lines
    )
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

    def line(cells: list[str]) -> str:
        return f"| {' | '.join(cells)} |"

    lines = [
        f"**{escape(table.title)}**\n",
        line([escape(column.heading) for column in table.columns]),
        line(["---:" if column.format else "---" for column in table.columns]),
    ]
    for index, row in enumerate(table.shown_rows()):
        if index in table.headings:
            lines.append(line([f"*{escape(table.headings[index])}*"] + [""] * (len(row) - 1)))
        lines.append(
            line([text if c.format else escape(text) for c, text in zip(table.columns, row, strict=True)])
        )
    return "\n".join(lines + [f"\n{escape(note)}" for note in table.notes]) + "\n"


def to_html(table: Table) -> str:
    """A fragment that takes its look from the notebook around it."""

    def escape(text: str) -> str:  # In a span of its own, a dollar sign opens no formula for MathJax.
        return html.escape(printable(text)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")

    def line(tag: str, cells: list[str]) -> str:
        styles = ["right;white-space:nowrap" if column.format else "left" for column in table.columns]
        shown = (
            f'<{tag} style="text-align:{s}">{escape(cell)}</{tag}>'
            for s, cell in zip(styles, cells, strict=True)
        )
        return f"<tr>{''.join(shown)}</tr>"

    head = line("th", [column.heading for column in table.columns])
    above = {
        index: f'<tr><th colspan="{len(table.columns)}" style="text-align:left">{escape(text)}</th></tr>'
        for index, text in table.headings.items()
    }
    body = "".join(above.get(index, "") + line("td", row) for index, row in enumerate(table.shown_rows()))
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

    def line(cells: list[str]) -> str:
        return " & ".join(printable(cell).translate(_LATEX) for cell in cells) + r" \\"

    above = {
        index: rf"\multicolumn{{{len(table.columns)}}}{{l}}{{\emph{{{text.translate(_LATEX)}}}}} \\" + "\n"
        for index, text in table.headings.items()
    }
    lines = [
        *(f"% {printable(text)}" for text in (table.title, *table.notes)),
        rf"\begin{{tabular}}{{{''.join('r' if column.format else 'l' for column in table.columns)}}}",
        r"\hline",
        line([column.heading for column in table.columns]),
        r"\hline",
        *(above.get(index, "") + line(row) for index, row in enumerate(table.shown_rows())),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
