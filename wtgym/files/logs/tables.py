"""A DataFrame, a Parquet file or a workbook as a sheet. Only these need pandas."""

import contextlib
import io
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from wtgym._errors import InputError, needs_extra
from wtgym.files.logs.cells import Cells
from wtgym.files.logs.sheet import HEAD_ROWS, Block, Sheet
from wtgym.files.numbers import is_number
from wtgym.files.text import Fix, Row, TableText, TextFile
from wtgym.model.checks import MAX_CONDITION_CELLS
from wtgym.model.names import some_of

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_WHOLE_BYTES = 2**28
"""For JSON and workbooks, which are read whole."""
_BLOCK_CELLS, _LEAST_ROWS = 200_000, 200


def sheet_of(
    file: TextFile, header: list[str], length: int, cells: Callable[[int, slice], Cells], nested: set[int]
) -> Sheet:
    """`cells(column, rows)` gives a slice of a column."""
    width, size = len(header), max(_LEAST_ROWS, _BLOCK_CELLS // max(len(header), 1))

    def block(start: int) -> Block:
        stop = min(start + size, length)
        return Block(np.arange(start, stop) + 2, [cells(c, slice(start, stop)) for c in range(width)])

    def sample(column: int) -> Iterable[str]:
        part = cells(column, slice(min(HEAD_ROWS, max(20, _BLOCK_CELLS // width))))
        if isinstance(part, np.ndarray) and part.dtype.kind == "b":
            part = part.astype(int)
        return map(str, part)

    blocks, texts = map(block, range(0, length, size)), map(sample, range(width))
    head = [Row(line, list(row)) for line, row in enumerate(zip(*texts, strict=True), 2)]
    return Sheet(file, Row(1, [name.strip() for name in header]), head, width, blocks, nested)


def check_cells(file: TextFile, cells: int) -> None:
    """Raise if a table is too large."""
    if cells > MAX_CONDITION_CELLS:
        raise InputError(f"{file.path} has {cells:,} cells, but the limit is {MAX_CONDITION_CELLS:,}.")


def frame_sheet(frame: "DataFrame", path: Path, top_level: Collection[str] | None = None) -> Sheet:
    """Its index counts as columns if it has a name, or holds times."""
    if frame.columns.nlevels > 1:
        raise InputError(f"{path} has several levels of column names. Give it one.")
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    named = [(i.name or "time", i.to_series()) for i in levels if i.name is not None or i.dtype.kind in "mM"]
    if len(levels) > max(len(named), 1):
        raise InputError(f'name the levels of the index of {path}, as in rename_axis(["time", "link"]).')
    if not named and levels[0].inferred_type == "string" and not any(map(is_number, levels[0])):
        named.append(("", levels[0].to_series()))  # No data, but it may show that the rows are links.
    named += frame.items()
    header = ["" if str(name).startswith("Unnamed: ") else str(name) for name, _ in named]

    def cells(column: int, rows: slice) -> Cells:
        part = named[column][1].iloc[rows]
        if part.dtype.kind in "mM":
            return np.asarray(part.to_numpy(f"{part.dtype.kind}8[us]"))
        if isinstance(part.dtype, np.dtype) and (part.dtype.kind in "biu" or part.dtype == np.float64):
            return np.asarray(part)
        part = part.astype("Int8") if part.dtype.kind == "b" else part  # One that may have gaps.
        return list(map(str, part.to_numpy() if part.dtype == np.float32 else part.tolist()))

    nested = {c for c, name in enumerate(header) if top_level and "." in name and name not in top_level}
    return sheet_of(TableText(path), header, len(frame.index), cells, nested)


@contextlib.contextmanager
def _by_pandas(path: Path, kind: str) -> Iterator[ModuleType]:
    try:
        with needs_extra("tables"), warnings.catch_warnings(action="ignore"):
            import pandas

            yield pandas
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each of the libraries has errors of its own.
        raise InputError(f"{path} is not {kind} that can be read ({error!s:.150}).") from None


def parquet_sheet(file: TextFile) -> Sheet:
    """Fields within fields are named by a dotted path."""
    with _by_pandas(file.path, "a Parquet file"):
        from pyarrow import parquet

        with parquet.ParquetFile(file.path) as stored:
            check_cells(file, stored.metadata.num_rows * stored.metadata.num_columns)
            flat = table = stored.read()
        while (flatter := flat.flatten()).column_names != flat.column_names:
            flat = flatter
        flat.validate(full=True)
        return frame_sheet(flat.to_pandas(), file.path, table.column_names)


def workbook_text(file: TextFile, sheet: str | None) -> tuple[str, TextFile]:
    """A worksheet's name, and it as CSV, so that a title above the table is passed over as it is there."""
    with _by_pandas(file.path, "a workbook") as pandas:
        engine = "openpyxl" if zipfile.is_zipfile(file.path) else "xlrd"
        if engine == "openpyxl" and _unpacked_size(file.path) > MAX_WHOLE_BYTES:
            raise InputError(f"{file.path} unpacks to more than the limit of {MAX_WHOLE_BYTES >> 20} MiB.")
        __import__(engine)  # Its absence is then told as any other extra's is.
        quiet = {"logfile": io.StringIO()} if engine == "xlrd" else {}
        with pandas.ExcelFile(file.path, engine, engine_kwargs=quiet) as book:
            names = [name for name in book.sheet_names if name == sheet]
            if sheet is None:
                names = [name for name in book.sheet_names if len(book.parse(name, nrows=50))]
            if len(names) != 1:
                fixes = (Fix(f"read the sheet {name!r}", sheet=name) for name in names or book.sheet_names)
                cause = f"one sheet must be chosen among {some_of(book.sheet_names)}."
                raise file.error(None, cause, *fixes, about=["sheet"])
            frame = book.parse(names[0], header=None, dtype=object, keep_default_na=False)
        text = frame.to_csv(sep="\t", header=False, index=False, lineterminator="\n")
        return names[0], TextFile(file.path, text)


def _unpacked_size(path: Path) -> int:
    with zipfile.ZipFile(path) as archive:
        return sum(part.file_size for part in archive.infolist())
