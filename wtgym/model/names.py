"""Names as people write them, and matching a trace's columns to clients by them."""

import re
import unicodedata
from collections.abc import Sequence


def squash(text: str) -> str:
    """A name without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def title_of(header: str) -> str:
    """The same, and without a remark in brackets, such as a unit."""
    return squash(re.sub(r"[(\[].*", "", header[:200]))


def columns_called(names: Sequence[str], headers: Sequence[str]) -> list[list[int]]:
    """For each name, the columns that have it: exactly, or failing that in another spelling."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for column, header in enumerate(headers):
        exact.setdefault(header, []).append(column)
        for spelling in {squash(header), title_of(header)}:
            loose.setdefault(spelling, []).append(column)
    return [exact.get(name) or loose.get(squash(name), []) for name in names]


def some_of(names: Sequence[str], most: int = 8, longest: int = 40) -> str:
    """The first few, for a message."""
    shown = ", ".join(name[:longest] for name in names[:most])
    return f"{shown}, …" if len(names) > most else shown
