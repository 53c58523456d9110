"""What was read from a log of measured links, as a table and as a heat map."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from wtgym._types import Floats
from wtgym.display.drawing import literal
from wtgym.display.table import Cell, Column, Table
from wtgym.files.logs.loading import Log

_SHADES = "_.:-=+*%#@"
_LISTED, _NAMED = 200, 50
"""The most links that the table lists, and that the heat map names."""


def link_names(log: Log) -> list[str]:
    """Their names, or else their indices."""
    return log.names or list(map(str, range(log.table.shape[1])))


def links_table(log: Log, name: str) -> Table:
    """A row for each link, with a heat map in characters."""
    (length, links), means = log.table.shape, log.table.mean(axis=0)
    shades = np.rint(_shrunk(log.table[:, :_LISTED], 48) * (len(_SHADES) - 1)).astype(int)
    rows: list[list[Cell]] = [
        [link, float(mean), int(gaps), "".join(_SHADES[shade] for shade in strip)]
        for link, mean, gaps, strip in zip(link_names(log), means, log.gaps, shades.T, strict=False)
    ]
    notes = [
        *log.reading,
        f"Shades run from 0 to 1 as {_SHADES}. Gaps are the cells that had no measurement, in the whole log.",
    ]
    if links > _LISTED:
        notes.append(f"The first {_LISTED} links are shown; --json has all.")
    if dead := np.count_nonzero(means == 0):
        notes.append(f"Dead links: {dead:,}. They are kept, and any slot spent on one is lost.")
    columns = [
        Column("link"),
        Column("mean", ".3f"),
        Column("gaps", ",d"),
        Column("from first row to last", "s"),
    ]
    return Table(f"{name}: {links:,} links, {length:,} rows", columns, rows, notes)


def heat_map(log: Log, name: str) -> Figure:
    """Each link's reliability in each row."""
    length, links = log.table.shape
    figure = Figure(figsize=(9, 1.8 + 0.2 * min(links, _NAMED)), layout="constrained")
    axes = figure.add_subplot()
    extent = -0.5, length - 0.5, links - 0.5, -0.5
    cells = _shrunk(_shrunk(log.table, 900).T, 900)
    image = axes.imshow(cells, vmin=0, vmax=1, aspect="auto", interpolation="nearest", extent=extent)
    if links <= _NAMED:
        axes.set_yticks(range(links), [literal(link) for link in link_names(log)])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="row", ylabel="link", title=literal(name, 70))
    figure.colorbar(image, label="reliability")
    return figure


def _shrunk(table: Floats, most: int) -> Floats:
    """With neighbouring rows averaged, if there are more than `most`."""
    edges = np.linspace(0, len(table), min(most, len(table)) + 1).astype(int)
    return np.asarray(np.add.reduceat(table, edges[:-1]) / np.diff(edges)[:, None])
