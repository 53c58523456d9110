"""Numbers as spreadsheets write them: decimal commas, percentages and digit groups."""

import re
import unicodedata
from collections.abc import Iterable

from wtgym.model.checks import PROBABILITY, RELIABILITY, Rule

_PLAIN = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[eE]([+-]?\d{1,4}))?", re.ASCII)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ ',.’])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
"""Such as 1,000, which may be one or a thousand."""
_LONGEST = 64


def _bare(cell: str) -> tuple[str, bool]:
    """The cell without a spreadsheet's text marks or a percent sign, and whether it had the sign."""
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
    return text.removesuffix("%").strip(), text.endswith("%")


def is_number(cell: str) -> bool:
    """Whether the cell is a number in some convention."""
    text = _bare(cell)[0]
    return len(text) <= _LONGEST and bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells use beyond doubt."""
    texts = (_bare(cell)[0] for cell in cells if len(cell) <= _LONGEST)
    certain = (text for text in texts if _PLAIN.fullmatch(text) and not _AMBIGUOUS.fullmatch(text))
    return {mark for text in certain for mark in ".," if mark in text}


def read_number(field: str, cell: str, rule: Rule, marks: set[str], *, percent: bool = False) -> float:
    """The cell's value, or a ValueError that says what is wrong.

    `marks` are the file's decimal marks, and `percent` says that the column's header has a percent sign.
    """
    text, signed = _bare(cell)
    is_share = rule in (RELIABILITY, PROBABILITY)
    if not is_number(cell):
        raise ValueError(f"{field} is {repr(cell[:40]) if cell else 'blank'}, but it must be a number.")
    if _AMBIGUOUS.fullmatch(text) and not is_share and marks != {text[-4]}:
        whole, decimal = text[:-4] + text[-3:], f"{text[:-4]}{text[-4]}{text[-3:]}0"
        raise ValueError(
            f"{field} is {cell}, which could be thousands or a decimal. Write {whole} or {decimal}."
        )
    if plain := _PLAIN.fullmatch(text):
        digits, power = plain[1].replace(",", "."), int(plain[2] or 0)
    elif grouped := _GROUPED.fullmatch(text):
        digits, power = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}", 0
    # Moving the decimal point, where dividing by 100 would round, makes 57% exactly 0.57.
    value = float(f"{digits}e{power - 2 if signed or percent else power}")
    if not rule.holds(value):
        hint = f" For a percentage, write {text}%." if is_share and 1 < value <= 100 and not signed else ""
        raise ValueError(f"{field} is {cell}, but it must be {rule.words}.{hint}")
    return value


def says_percent(header: str) -> bool:
    """Whether a header marks its bare numbers as percentages."""
    return bool(re.search(r"(?i)%|\b(percent|pct)|(percent(age)?|pct)\b", header.replace("_", " ")))


def check_percent_column(header: str, cells: Iterable[str]) -> bool:
    """The same, but a ValueError if any of its cells looks like a fraction."""
    if not says_percent(header):
        return False
    bare = [text for text, signed in map(_bare, cells) if not signed and _PLAIN.fullmatch(text)]
    if any(0 < float(text.replace(",", ".")) <= 1 for text in bare):
        raise ValueError(
            f"the header {header!r} says percent, but values of 1 or less look like fractions. "
            "Write them with %, or take the percent out of the header."
        )
    return True
