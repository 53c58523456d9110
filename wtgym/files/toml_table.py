"""Reading one table of a scenario's TOML."""

import re
from collections.abc import Iterable, Mapping

from wtgym._errors import InputError, unknown_name
from wtgym.files.clients import NOTES
from wtgym.files.numbers import read_number
from wtgym.files.text import TextFile
from wtgym.model import checks
from wtgym.model.names import squash


class TomlTable:
    """A TOML table whose keys may have any letter case and spacing, and whose errors name a line.

    `aliases` are other spellings of its `known` keys, and `above` are the keys of the table that holds it.
    """

    def __init__(
        self,
        file: TextFile,
        content: object,
        known: Iterable[str],
        line: int,
        label: str,
        above: Iterable[str] = (),
        aliases: Mapping[str, str] = {},
    ) -> None:
        self.file, self.first_line, self.known = file, line, tuple(known)
        if not isinstance(content, dict):
            raise file.error(line, f"{label} must be a table.")
        keys = {squash(key): key for key in self.known}
        self.values: dict[str, object] = {}
        self._spelt: dict[str, str] = {}
        for given, value in content.items():
            key = keys.get(squash(given)) or aliases.get(squash(given))
            self._spelt[key or given] = given
            if key in self.values:
                raise self.error(key, f"{key} is given twice in {label}.")
            if key is not None:
                self.values[key] = value
            elif squash(given) not in NOTES:
                misplaced = "It belongs above the first table." if given in above else ""
                raise self.error(given, str(unknown_name(f"key in {label}:", given, self.known, misplaced)))

    def table(self, key: str, known: Iterable[str]) -> "TomlTable":
        """The table under a key, which may have those keys itself."""
        return TomlTable(self.file, self.values.get(key), known, self.line(key), f"[{key}]", self.known)

    def line(self, key: str | None) -> int:
        """The line of a key or a sub-table, or failing that of this table. tomllib keeps no positions."""
        spelt = re.escape(self._spelt.get(key or "", "\0"))
        pattern = re.compile(rf"""^[^#]*?(?<![\w-]){spelt}["']?\s*[=\].]""")
        lines = enumerate(self.file.text.split("\n")[self.first_line - 1 :], self.first_line)
        return next((number for number, text in lines if pattern.match(text)), self.first_line)

    def error(self, key: str | None, cause: str) -> InputError:
        """An error at a key."""
        return self.file.error(self.line(key), cause)

    def number(self, key: str, rule: checks.Rule, value: object = None) -> float:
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
        line = self.line(key)
        if written := re.search(rf"(?<![\d.]){number}\.000(?!\d)", self.file.text.split("\n")[line - 1]):
            self.file.warn(
                line, f"{key} is {written[0]}, which is {number}. For thousands, write {number}000."
            )
        return number

    def text(self, key: str) -> str:
        """The key's value, as text."""
        return str(self.values[key])

    def flag(self, key: str) -> bool:
        """The key's true or false; by default false."""
        if not isinstance(value := self.values.get(key, False), bool):
            raise self.error(key, f"{key} is {value!r}, but it must be true or false, without quotes.")
        return value
