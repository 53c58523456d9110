"""Other ways to read a sheet whose measurements were not found, or made no sense. None is taken unasked."""

import re
from collections.abc import Collection

from wtgym._errors import InputError
from wtgym.files.logs.cells import is_flag
from wtgym.files.logs.options import Options
from wtgym.files.logs.roles import MEASURES, SIGNAL, is_loss, role_of
from wtgym.files.logs.sheet import Sheet
from wtgym.files.numbers import is_number
from wtgym.files.text import Fix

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
    cause = f"it is not known which column ({sheet.listed(12)}) says what was delivered."
    if options.curve or "signal" in options.columns:
        cause = "a curve and a column of signals are needed together. There is no default curve."
    return sheet.error(cause, *(fix for _, fix in _candidates(sheet, options)), about=["curve"])


def other_readings(sheet: Sheet, values: Collection[int], options: Options) -> list[Fix]:
    """For columns of `values` that are not what they were taken for, unless only a few cells are off."""
    found, numbers = _candidates(sheet, options), [n for column in values for n in _numbers(sheet, column)]
    if options.sent or options.curve or sum(not 0 <= number <= 1 for number in numbers) <= len(numbers) / 4:
        return []
    headers, others = [sheet.header.cell(column) for column in sorted(values)], [fix for _, fix in found]
    mixed = len(values) > 1 and not all(SIGNAL.search(header) or is_loss(header) for header in headers)
    if mixed and found and found[0][0] <= _BY_SIGNAL:
        return others
    if min(numbers) < 0 or all(map(SIGNAL.search, headers)):
        return [Fix(f"read them as signals{_EXAMPLE}", curve=_example_curve(headers[0], numbers))]
    most = round(max(numbers))
    fixes = [Fix("read them as percentages", sent=100)]
    fixes.append(Fix(f"read them as counts out of {most}, the most in its first rows", sent=most))
    if all(_rises(_numbers(sheet, column)) for column in values):
        fixes.append(Fix(f"read them as {_MEANINGS['sequence']}", sent=(0, 1)))
    return fixes + others


def _candidates(sheet: Sheet, options: Options) -> list[tuple[int, Fix]]:
    """The columns that could say what was delivered, and what speaks for each, the likeliest first."""
    found, counted = [], "sent" in map(role_of, sheet.header.cells[:60]) or "sent" in options.columns
    for column in range(min(sheet.width, 60)):
        header, numbers = sheet.header.cell(column), _numbers(sheet, column)
        role, more = role_of(header), {}
        measured = any(is_number(cell) or is_flag(cell) for cell in sheet.samples[column])
        if SIGNAL.search(header) or str(options.columns.get("signal")) in (header, str(column + 1)):
            kinds, more = ["signal"], {"curve": options.curve or _example_curve(header, numbers)}
            rank = _BY_NOISE if re.search(r"(?i)si?nr", header) else _BY_SIGNAL
        elif options.curve or role not in (None, *MEASURES) or not measured:
            continue
        elif role:
            kinds, rank = [role], _BY_HEADER
        elif is_loss(header):
            kinds, rank = ["lost", "loss"] if counted else ["loss"], _BY_HEADER
        elif _rises(numbers):
            kinds, rank = ["sequence"], _BY_VALUES
        else:
            kinds = ["received", "lost", "ratio", "loss"] if counted else ["ratio", "loss"]
            rank = _BY_VALUES if all(0 <= number <= 1 for number in numbers) else _ANY
        for kind in kinds:
            example = _EXAMPLE if kind == "signal" and not options.curve else ""
            aim = f"read column {sheet.name(column)!r} as {_MEANINGS[kind]}{example}"
            found.append(
                (rank, Fix(aim, columns=dict.fromkeys(MEASURES) | {kind: sheet.name(column)}, **more))
            )
    found.sort(key=lambda candidate: candidate[0])
    best = found[0][0] if found else _ANY
    return [(rank, fix) for rank, fix in found if rank == best or (best != _BY_HEADER and rank == _BY_VALUES)]


def _numbers(sheet: Sheet, column: int) -> list[float]:
    cells = filter(re.compile(r"-?\d{1,15}([.,]\d+)?").fullmatch, sheet.samples[column])
    return [float(cell.replace(",", ".")) for cell in cells]


def _rises(numbers: list[float]) -> bool:
    """Whether they could be the numbers of packets."""
    whole, mostly_distinct = all(map(float.is_integer, numbers)), len({*numbers}) > max(1, len(numbers) / 2)
    return whole and mostly_distinct and numbers == sorted(numbers) and numbers[-1] > 1


def _example_curve(header: str, signals: list[float]) -> list[tuple[float, float]]:
    """One for a ratio to the noise in dB, for a power in dBm, or else across the signals' range."""
    if re.search(r"(?i)si?nr", header) or len(set(signals)) < 2:
        return [(-5, 0), (10, 1)]
    return [(-95, 0), (-80, 1)] if min(signals) < -40 else [(min(signals), 0), (max(signals), 1)]
