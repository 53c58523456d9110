"""A JSON document, or lines of them, as a sheet."""

import json
import re
from collections.abc import Iterator
from typing import Any

from wtgym.files.logs.cells import Cells
from wtgym.files.logs.roles import role_of
from wtgym.files.logs.sheet import Sheet
from wtgym.files.logs.tables import check_cells, sheet_of
from wtgym.files.text import TableText, TextFile

LIKE_JSON = re.compile(r"""\s*(\{\s*["'}]|\[\s*([\[{\]]|[\d.]+\s*,))""")
_DEEPEST, _LONGEST_LIST = 8, 4


def json_sheet(file: TextFile, sender: str | None) -> Sheet:
    """Lists by link or by column, perhaps within an object for each sender; or a list or lines of records."""
    document, lists, top, within = _parse(file), dict[str, Any](), None, ""
    # Notes may stand beside the one part that holds the data.
    while isinstance(document, dict) and not isinstance(document.get(sender), dict):
        parts = [part for part in document.values() if _holds_lists(part)]
        if len(parts) != 1 or not (isinstance(parts[0], dict) or isinstance(parts[0][0], dict)):
            break
        if isinstance(parts[0], list) and [] in document.values() and "link" not in map(role_of, parts[0][0]):
            break  # The keys may be links, of which only one has records.
        within, document = next(pair for pair in document.items() if pair[1] is parts[0])
    if isinstance(document, list) and all(isinstance(record, dict) for record in document):
        top, records = {key for record in document for key in record}, [dict(_fields(r)) for r in document]
        keys = dict.fromkeys(key for record in records for key in record)
        check_cells(file, len(keys) * len(records))
        lists = {key: [record.get(key) for record in records] for key in keys}
    elif isinstance(document, dict):
        senders = ((name, links) for name, links in document.items() if isinstance(links, dict))
        lists = {key: part for key, part in document.items() if isinstance(part, list)} or {
            f"{name}->{link}": part
            for name, links in senders
            for link, part in links.items()
            if isinstance(part, list)
        }
    if not any(lists.values()) or any(part and isinstance(part[0], list | dict) for part in lists.values()):
        raise file.error(
            None,
            'JSON must hold a list of numbers for each link, as in {"desk": [0.9, 0.8]}, or one list of '
            'records, as pandas writes with orient="records".',
        )
    columns, length = list(lists.values()), max(map(len, lists.values()))
    check_cells(file, len(columns) * length)

    def cells(column: int, rows: slice) -> Cells:
        part = [str(int(value) if isinstance(value, bool) else value) for value in columns[column][rows]]
        return part + [""] * (len(range(length)[rows]) - len(part))

    nested = {column for column, key in enumerate(lists) if top is not None and key not in top}
    sheet = sheet_of(TableText(file.path, guessed=file.guessed), list(lists), length, cells, nested)
    sheet.key, sheet.title = (within, "") if top is None else ("", within)
    return sheet


def _fields(
    record: dict[str, object] | list[object], path: str = "", depth: int = 0
) -> Iterator[tuple[str, object]]:
    """Those of nested objects, and of the first few items of lists, by their dotted paths."""
    for key, part in record.items() if isinstance(record, dict) else enumerate(record[:_LONGEST_LIST]):
        if not isinstance(part, dict | list):
            yield f"{path}{key}", part
        elif depth < _DEEPEST:
            yield from _fields(part, f"{path}{key}.", depth + 1)


def _parse(file: TextFile) -> Any:
    def without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
        if len(found := dict(pairs)) < len(pairs):
            raise ValueError("a key is given twice in one object")
        return found

    text, line = file.text.strip(), None
    record_a_line = text[0] == "{" and text.partition("\n")[0].rstrip().endswith("}")
    try:
        if not (record_a_line and re.search(r"\n\s*{", text)):
            return json.loads(text, object_pairs_hook=without_repeats)
        records = []
        for line, row in enumerate(file.text.split("\n"), 1):  # noqa: B007
            if row.strip():
                records.append(json.loads(row))
        return records
    except (ValueError, RecursionError) as error:
        raise file.error(line, f"this is not valid JSON: {error}.") from None


def _holds_lists(part: object) -> bool:
    inner = part.values() if isinstance(part, dict) else [part]
    return any(isinstance(value, list | dict) and value for value in inner)
