"""From a file, a folder or a DataFrame to a trace."""

import contextlib
import functools
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from wtgym._errors import InputError, InputWarning, printable
from wtgym._types import Floats, Ints
from wtgym.files.logs.advice import Adviser, Interface, amended
from wtgym.files.logs.edits import choose_links, choose_rows, fill_gaps
from wtgym.files.logs.grid import Grid
from wtgym.files.logs.k7 import lay_out_bursts
from wtgym.files.logs.options import KEYS, Given, Options, check_options
from wtgym.files.logs.records import Store, natural_order
from wtgym.files.logs.sources import read_source
from wtgym.files.text import Fix, Table, TextFile
from wtgym.model.checks import MAX_CONDITION_CELLS
from wtgym.model.conditions import Trace

_MOST_TRIALS = 40


def load_trace(
    path: str | os.PathLike[str] | Table,
    sender: str | int | None = None,
    hold: int = 1,
    missing: Literal["zero", "previous"] | None = None,
    rows: tuple[int | None, int | None] | slice | range | str | None = None,
    *,
    window: int = 1,
    interval: float | None = None,
    sent: int | tuple[int, int] | range | str | None = None,
    columns: Mapping[str, str | int] | None = None,
    names: Sequence[str] | None = None,
    loop: bool = False,
    random_start: bool = False,
    curve: Sequence[tuple[float, float]] | str | None = None,
    align: Literal["start"] | None = None,
    time_format: str | None = None,
    transpose: bool | None = None,
    sheet: str | None = None,
    skip: Sequence[str] = (),
) -> Trace:
    r"""Read a log of measured links. Print the trace to see how it was read; see docs/measured-links.md.

    Args:
        path: a file, which may be gzip; a folder with a file for each link; or a DataFrame.
        sender: whose links to take, if the log has several senders.
        hold: the periods that one row lasts.
        missing: what a gap means: the link was down, or it was as in the row before.
        rows: the rows to keep, as (start, stop) counting from 0, before `hold` repeats them.
        window: average every `window` rows, or packets, into one row.
        interval: pool every `interval` seconds, or units of the log's time, into one row.
        sent: what the log's counts are out of; or, if it lists the packets that arrived, the numbers of
            those sent, as (first, last + 1).
        columns: which column has each role, if the headers do not say, as in {"link": "radio", "ratio": 3}.
        names: the links to keep, in this order.
        loop, random_start: as for `Trace`.
        curve: (signal, reliability) points. Reliability is linear between them, and flat beyond.
        align: "start" has each link begin at its own first time.
        time_format: `strptime`'s codes for the time stamps; or "day-first", "month-first", "year-first".
        transpose: whether the table has a row for each link, and a column for each time.
        sheet: the worksheet of a workbook.
        skip: files, columns and links to leave out by name, and lines as in "line 7".

    Returns:
        A `Trace` of shape (periods, links), for `load_scenario` or a scenario's `conditions`.

    Example:
        >>> import pathlib, tempfile, wtgym
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     log = pathlib.Path(folder, "log.csv")
        ...     _ = log.write_text("time,link,pdr\n0,desk,0.9\n0,hall,0.4\n1,desk,0.8\n1,hall,0.5\n")
        ...     trace = wtgym.load_trace(log)
        >>> trace.names, trace.reliability.tolist()
        (('desk', 'hall'), [[0.9, 0.4], [0.8, 0.5]])
    """
    given = {name: value for name, value in locals().items() if name in KEYS and value is not None}
    flags = {name: True for name, on in (("loop", loop), ("random_start", random_start)) if on}

    def call(options: Given) -> str:
        source = "frame" if isinstance(path, Table) else repr(os.fspath(path))
        keywords = (f"{name}={value!r}" for name, value in {**options, **flags}.items())
        return f"wtgym.load_trace({', '.join([source, *keywords])})"

    return read_log(path, given, Interface(call, "help(wtgym.load_trace)")).trace(**flags)


class Log(NamedTuple):
    """What was read, and how."""

    layout: str
    names: list[str] | None
    table: Floats  # (rows, links)
    gaps: Ints  # (links,): the cells that were filled, in the whole log
    options: Options
    reading: list[str]
    doubts: list[tuple[str, Sequence[Fix]]]

    def trace(self, *, loop: bool = False, random_start: bool = False) -> Trace:
        """With each row held."""
        hold, curve, reading = self.options.hold, self.options.curve, "\n".join(self.reading)
        table = self.table if hold == 1 else self.table.repeat(hold, axis=0)
        table.flags.writeable = False  # So that it is not copied.
        trace = Trace(table, names=self.names, reading=reading, curve=curve, loop=loop)
        return trace.replace(random_start=True, stride=hold) if random_start else trace


def read_log(source: object, given: Given, interface: Interface) -> Log:
    """`load_trace`, with more to tell. Errors and warnings end with calls in the words of `interface`."""
    if not isinstance(source, str | os.PathLike | Table):
        raise InputError(f"a trace must be a file, a folder or a DataFrame, but it is {source!r:.80}.")
    source = source if isinstance(source, Table) else Path(source)
    try:
        log = _read(source, check_options(given))
    except InputError as error:
        folder = isinstance(source, Path) and os.path.isdir(source)  # noqa: PTH112
        again = folder or not isinstance(source, Path) or os.path.isfile(source)  # noqa: PTH113
        trials = _MOST_TRIALS if again else 0  # A pipe can be read only once.
        adviser = Adviser(functools.partial(_read, source), trials, folder)
        raise adviser.refusal(error, given, interface) from None
    for cause, fixes in log.doubts:
        calls = (f" To {f.aim}: {interface.call(check_options(amended(given, f)).given())}" for f in fixes)
        warnings.warn(cause + "".join(calls), InputWarning, stacklevel=3)
    return log


def _read(source: Path | Table, options: Options) -> Log:
    file = TextFile(source if isinstance(source, Path) else Path("the DataFrame"))
    # Times so far apart that they overflow give too many rows, which is refused. 0 out of 0 sent is a gap.
    with contextlib.closing(Store(file, options)) as store, np.errstate(over="ignore", invalid="ignore"):
        read_source(source, store)
        store.check()
        names = list(store.names) if store.keeps_order else sorted(store.names, key=natural_order)
        columns = np.argsort([store.names[name] for name in names])
        table = Grid(store, columns).table() if store.k7_header is None else lay_out_bursts(store, columns)
    table, names = choose_links(store, table, names)
    gaps = fill_gaps(store, table)
    table = choose_rows(store, table, names)
    if (cells := table.size * options.hold) > MAX_CONDITION_CELLS:
        cause = (
            f"with this hold the trace has {cells:,} cells (periods × links), but the limit is "
            f"{MAX_CONDITION_CELLS:,}."
        )
        raise store.error(cause, about=["hold"])
    reading, doubts = list(map(printable, store.reading())), list(store.doubts.values())
    return Log(store.layout, names if store.has_names else None, table, gaps, options, reading, doubts)
