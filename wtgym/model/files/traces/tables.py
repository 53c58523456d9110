"""A DataFrame or a JSON document as a sheet."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wtgym._errors import InputError
from wtgym.model.checks import MAX_CONDITION_CELLS
from wtgym.model.files.numbers import is_number
from wtgym.model.files.text import Row, TableText, TextFile
from wtgym.model.files.traces.cells import Cells
from wtgym.model.files.traces.roles import role_of
from wtgym.model.files.traces.sheet import HEAD_ROWS, Block, Sheet

_BLOCK_CELLS = 200_000


def frame_sheet(frame: Any) -> Sheet:
    """Its index counts as columns if it has a name, or holds times."""
    if frame.columns.nlevels > 1:
        raise InputError("the DataFrame has several levels of column names. Give it one.")
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    named = [(i.name or "time", i.to_series()) for i in levels if i.name is not None or i.dtype.kind in "mM"]
    if len(levels) > max(len(named), 1):
        raise InputError('name the levels of the DataFrame\'s index, as in rename_axis(["time", "link"]).')
    named += [(name, frame.iloc[:, column]) for column, name in enumerate(frame.columns)]
    if levels[0].name is None and levels[0].inferred_type == "string" and not any(map(is_number, levels[0])):
        named.append(("", levels[0].to_series()))  # No data, but it may show that the rows are links.
    header = ["" if str(name).startswith("Unnamed: ") else str(name) for name, _ in named]

    def cells(column: int, rows: slice) -> Cells:
        part = named[column][1].iloc[rows]
        if part.dtype.kind in "mM":
            return np.asarray(part.to_numpy(f"{part.dtype.kind}8[us]"))
        if isinstance(part.dtype, np.dtype) and (part.dtype.kind in "biu" or part.dtype == np.float64):
            return np.asarray(part)
        if part.dtype.kind == "b":  # One that may have gaps.
            part = part.astype("Int8")
        return list(map(str, part.to_numpy() if part.dtype == np.float32 else part.tolist()))

    return _sheet(TableText(Path("the DataFrame"), "", False), header, len(frame.index), cells)


def json_sheet(file: TextFile, sender: str | None) -> Sheet:
    """Lists by link or by column, perhaps within an object for each sender; or a list or lines of records."""
    document = _parse(file)
    # Notes may stand beside the one part that holds the data.
    while isinstance(document, dict) and not isinstance(document.get(sender), dict):
        parts = [part for part in document.values() if _holds_lists(part)]
        if len(parts) != 1 or not (isinstance(parts[0], dict) or isinstance(parts[0][0], dict)):
            break
        if isinstance(parts[0], list) and [] in document.values() and "link" not in map(role_of, parts[0][0]):
            break  # The keys may be links, of which only one has records.
        document = parts[0]
    if isinstance(document, list) and all(isinstance(record, dict) for record in document):
        keys = dict.fromkeys(key for record in document for key in record)
        _check_cells(file, len(keys) * len(document))
        lists = {key: [record.get(key) for record in document] for key in keys}
    elif isinstance(document, dict):
        lists = {key: part for key, part in document.items() if isinstance(part, list)} or {
            f"{name}->{link}": values
            for name, links in document.items()
            if isinstance(links, dict)
            for link, values in links.items()
            if isinstance(values, list)
        }
    else:
        lists = {}
    nested = isinstance(document, dict) and any(v and isinstance(v[0], list | dict) for v in lists.values())
    if nested or not any(lists.values()):
        raise file.error(
            None,
            'JSON must hold a list of numbers for each link, as in {"desk": [0.9, 0.8]}, or one list of '
            'records, as pandas writes with orient="records".',
        )
    columns, length = list(lists.values()), max(map(len, lists.values()))
    _check_cells(file, len(columns) * length)

    def cells(column: int, rows: slice) -> Cells:
        part = [str(int(value) if isinstance(value, bool) else value) for value in columns[column][rows]]
        return part + [""] * (len(range(length)[rows]) - len(part))

    return _sheet(TableText(file.path, "", file.guessed), list(lists), length, cells)


def _parse(file: TextFile) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise file.error(None, "a key is given twice in one object. Keep one.")
        return found

    try:
        if file.text.partition("\n")[0].rstrip().endswith("}") and file.text.strip().count("\n{"):
            return [json.loads(line) for line in file.text.split("\n") if line.strip()]
        return json.loads(file.text, object_pairs_hook=without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise file.error(None, f"this is not valid JSON: {error}.") from None


def _holds_lists(part: Any) -> bool:
    inner = part.values() if isinstance(part, dict) else [part]
    return any(isinstance(value, list | dict) and value for value in inner)


def _check_cells(file: TextFile, cells: int) -> None:
    if cells > MAX_CONDITION_CELLS:
        raise file.error(None, f"it has {cells:,} cells, but the limit is {MAX_CONDITION_CELLS:,}.")


def _sheet(file: TextFile, header: Sequence[str], length: int, cells: Any) -> Sheet:
    """`cells(column, rows)` gives a slice of a column."""
    width, size = len(header), max(1, _BLOCK_CELLS // max(len(header), 1))

    def blocks() -> Iterator[Block]:
        for start in range(0, length, size):
            lines = np.arange(start, min(start + size, length)) + 2
            yield Block(lines, [cells(column, slice(start, start + size)) for column in range(width)])

    firsts = [cells(column, slice(min(HEAD_ROWS, size))) for column in range(width)]
    texts = [
        part if isinstance(part, list) else list(map(str, part + 0 if part.dtype.kind == "b" else part))
        for part in firsts
    ]
    head = [Row(line, list(row)) for line, row in enumerate(zip(*texts, strict=True), 2)]
    return Sheet(file, Row(1, [name.strip() for name in header]), head, width, blocks())
