"""Reading one table of a scenario's TOML."""

import re
from collections.abc import Iterable
from typing import Any

from wtgym._errors import InputError, unknown_name
from wtgym.files.clients import NOTES, field_spelt
from wtgym.files.numbers import read_number
from wtgym.files.text import TextFile
from wtgym.model import checks
from wtgym.model.names import squash


class TomlTable:
    """A TOML table whose keys may have any letter case and spacing, and whose errors name a line."""

    def __init__(
        self,
        file: TextFile,
        content: Any,
        known: Iterable[str],
        line: int,
        label: str,
        above: Iterable[str] = (),
    ) -> None:
        self.file, self._line, self._known = file, line, tuple(known)
        if not isinstance(content, dict):
            raise file.error(line, f"{label} must be a table.")
        keys = {squash(key): key for key in self._known}
        self.values: dict[str, Any] = {}
        self._spelt: dict[str, str] = {}
        for given, value in content.items():
            key = keys.get(squash(given)) or (field_spelt(given) if label == "a client" else None)
            self._spelt[key or given] = given
            if key in self.values:
                raise self.error(key, f"{key} is given twice in {label}.")
            if key is not None:
                self.values[key] = value
            elif squash(given) not in NOTES:
                misplaced = "It belongs above the first table." if given in above else ""
                raise self.error(
                    given, str(unknown_name(f"key in {label}:", given, keys.values(), misplaced))
                )

    def part(self, content: Any, known: Iterable[str], line: int, label: str) -> "TomlTable":
        """A table within this one."""
        return TomlTable(self.file, content, known, line, label, above=self._known)

    def line(self, key: str | None) -> int:
        """The line of a key or a sub-table, or failing that of this table. tomllib keeps no positions."""
        spelt = re.escape(self._spelt.get(key or "", "\0"))
        pattern = re.compile(rf"""^[^#]*?(?<![\w-]){spelt}["']?\s*[=\].]""")
        lines = enumerate(self.file.text.split("\n")[self._line - 1 :], self._line)
        return next((number for number, text in lines if pattern.match(text)), self._line)

    def error(self, key: str | None, cause: str) -> InputError:
        """An error at a key."""
        return self.file.error(self.line(key), cause)

    def number(self, key: str, rule: checks.Rule, value: Any = None) -> float:
        """The key's number, or that of `value` in its list. A string may be a percentage."""
        value = self.values[key] if value is None else value
        try:
            return read_number(key, str(value).strip(), rule, {"."})
        except ValueError as error:
            raise self.error(key, str(error)) from None

    def whole_number(self, key: str, most: int) -> int:
        """The key's whole number, from 1 to `most`."""
        rule = checks.Rule(lambda x: 1 <= x <= most and x == int(x), f"a whole number from 1 to {most:,}")
        number = int(self.number(key, rule))
        written = re.search(rf"(?<![\d.]){number}\.000(?!\d)", self.file.text.split("\n")[self.line(key) - 1])
        if written:
            self.file.warn(
                self.line(key), f"{key} is {written[0]}, which is {number}. For thousands, write {number}000."
            )
        return number

    def flag(self, key: str) -> bool:
        """The key's true or false; by default false."""
        if not isinstance(value := self.values.get(key, False), bool):
            raise self.error(key, f"{key} is {value!r}, but it must be true or false, without quotes.")
        return value
