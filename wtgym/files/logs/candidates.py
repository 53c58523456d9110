"""Other ways to read a sheet whose measurements were not found, or made no sense. None is taken unasked."""

import re
from collections.abc import Collection
from typing import Any

from wtgym._errors import InputError
from wtgym.files.logs.cells import is_flag
from wtgym.files.logs.options import Options
from wtgym.files.logs.roles import MEASURES, SIGNAL, is_loss, role_of
from wtgym.files.logs.sheet import Sheet
from wtgym.files.numbers import is_number
from wtgym.files.text import Fix
from wtgym.model.names import some_of

_MEANINGS = {
    "ratio": "the share delivered",
    "loss": "the share lost",
    "received": "packets delivered",
    "lost": "packets lost",
    "sequence": "the numbers of the packets that arrived",
    "signal": "a signal",
}
_EXAMPLE = ", through an example curve that you should replace by your radio's"
_BY_HEADER, _BY_NOISE, _BY_SIGNAL, _BY_VALUES, _ANY = range(5)


def no_measure(sheet: Sheet, options: Options) -> InputError:
    """The error for a sheet that does not say, as it stands, what was delivered."""
    columns = some_of(sheet.header.cells, 12) or f"numbered 1 to {sheet.width}"
    cause = f"it is not known which column ({columns}) says what was delivered."
    if options.curve or "signal" in options.columns:
        cause = "a curve and a column of signals are needed together. There is no default curve."
    return sheet.error(cause, *(fix for _, fix in _candidates(sheet, options)))


def other_readings(sheet: Sheet, values: Collection[int], options: Options) -> list[Fix]:
    """For columns of `values` that are not what they were taken for, unless only a few cells are off."""
    found, numbers = _candidates(sheet, options), [n for column in values for n in _numbers(sheet, column)]
    if options.sent or options.curve or sum(not 0 <= number <= 1 for number in numbers) <= len(numbers) / 4:
        return []
    if (
        len(values) > 1
        and found
        and found[0][0] <= _BY_SIGNAL
        and not all(SIGNAL.search(sheet.header.cell(c)) or is_loss(sheet.header.cell(c)) for c in values)
    ):
        return [fix for _, fix in found]
    if min(numbers) < 0 or all(SIGNAL.search(sheet.header.cell(column)) for column in values):
        return [
            Fix(f"read them as signals{_EXAMPLE}", curve=_example(sheet.header.cell(min(values)), numbers))
        ]
    counts = Fix(
        f"read them as counts out of {max(numbers):.0f}, the most in its first rows", sent=round(max(numbers))
    )
    lists = Fix(f"read them as {_MEANINGS['sequence']}", sent=(0, 1))
    rising = all(_rises(_numbers(sheet, column)) for column in values)
    return [Fix("read them as percentages", sent=100), counts, *[lists] * rising, *(fix for _, fix in found)]


def _candidates(sheet: Sheet, options: Options) -> list[tuple[int, Fix]]:
    """The columns that could say what was delivered, and what speaks for each, the likeliest first."""
    found, counted = [], "sent" in map(role_of, sheet.header.cells[:60]) or "sent" in options.columns
    for column in range(min(sheet.width, 60)):
        header, numbers = sheet.header.cell(column), _numbers(sheet, column)
        role, more = role_of(header), dict[str, Any]()
        if SIGNAL.search(header) or str(options.columns.get("signal")) in (header, str(column + 1)):
            kinds, more = ["signal"], {"curve": options.curve or _example(header, numbers)}
            rank = _BY_NOISE if re.search(r"(?i)si?nr", header) else _BY_SIGNAL
        elif (
            options.curve
            or role not in (None, *MEASURES)
            or not any(is_number(c) or is_flag(c) for c in sheet.samples[column])
        ):
            continue
        elif role or is_loss(header):
            kinds, rank = [role] if role else ["lost"] * counted + ["loss"], _BY_HEADER
        elif _rises(numbers):
            kinds, rank = ["sequence"], _BY_VALUES
        else:
            kinds = ["received", "lost"] * counted + ["ratio", "loss"]
            rank = _BY_VALUES if all(0 <= number <= 1 for number in numbers) else _ANY
        for kind in kinds:
            columns = dict.fromkeys(MEASURES) | {kind: sheet.name(column)}
            aim = f"read column {sheet.name(column)!r} as {_MEANINGS[kind]}"
            aim += _EXAMPLE * (kind == "signal" and not options.curve)
            found.append((rank, Fix(aim, columns=columns, **more)))
    found.sort(key=lambda candidate: candidate[0])
    return [(rank, fix) for rank, fix in found if rank == found[0][0] or (found[0][0] and rank == _BY_VALUES)]


def _numbers(sheet: Sheet, column: int) -> list[float]:
    return [
        float(c.replace(",", ".")) for c in sheet.samples[column] if re.fullmatch(r"-?\d{1,15}([.,]\d+)?", c)
    ]


def _rises(numbers: list[float]) -> bool:
    return (
        all(map(float.is_integer, numbers))
        and numbers == sorted(numbers)
        and len({*numbers}) > max(1, len(numbers) / 2)
        and numbers[-1] > 1
    )


def _example(header: str, signals: list[float]) -> list[tuple[float, float]]:
    """One for a ratio to the noise in dB, for a power in dBm, or else across the signals' range."""
    if re.search(r"(?i)si?nr", header) or len(set(signals)) < 2:
        return [(-5, 0), (10, 1)]
    return [(-95, 0), (-80, 1)] if min(signals) < -40 else [(min(signals), 0), (max(signals), 1)]
