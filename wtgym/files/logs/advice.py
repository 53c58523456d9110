"""Ending a refusal with a call that works. Each is tried on the log before it is given."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from wtgym._errors import Advice, InputError
from wtgym.files.logs.options import Given, Options, check_options
from wtgym.files.text import Fix, ReadError

_MOST_CHOICES, _MOST_LINES = 4, 3
_Solution = tuple[list[Fix], Options]
"""Fixes in the order that they were made, and the options that they lead to."""


class Interface(NamedTuple):
    """How its user writes a call with some options, and how they get help."""

    call: Callable[[Given], str]
    help: str = "wtgym trace --help"


def amended(given: Mapping[str, Any], fix: Fix) -> Given:
    """The options with the fix's changes. None takes one away; columns and what is skipped are added to."""
    options = {**given, **fix.changes}
    if "columns" in fix.changes and options["columns"]:
        columns = {**given.get("columns", {}), **options["columns"]}
        options["columns"] = {role: column for role, column in columns.items() if column is not None}
    if "skip" in fix.changes and options["skip"]:
        options["skip"] = [*given.get("skip", ()), *options["skip"]]
    return {name: value for name, value in options.items() if value is not None}


class Adviser:
    """Searches for options under which `read` succeeds, in at most `trials` readings."""

    def __init__(self, read: Callable[[Options], object], trials: int, in_folder: bool) -> None:
        self._read, self._trials, self._in_folder, self._tried = read, trials, in_folder, set[str]()

    def refusal(self, error: InputError, given: Given, interface: Interface) -> Advice:
        """The error, and a call for each way out that it has, with all that the call decides."""
        lines = []
        for fixes, options in self._solutions(error, given, _MOST_CHOICES):
            lines.append(f"To {'; and '.join(fix.aim for fix in fixes)}:")
            lines += interface.call(options.given()).split("\n")
        lines = lines or ["No option was found that settles this. To see all the options:", interface.help]
        return Advice(str(error), *lines)

    def _solutions(self, error: InputError, given: Given, most: int) -> list[_Solution]:
        """At most `most`. Room that this error's fixes leave goes to those of the errors that follow them."""
        if not isinstance(error, ReadError):
            return []
        share = max(most // max(len(error.fixes), 1), 1)
        found = (solution for fix in error.fixes for solution in self._try(fix, given, share))
        resorts = (self._try(fix, given, most) for fix in self._last_resorts(error, given))
        return list(itertools.islice(found, most)) or next(filter(None, resorts), [])

    def _try(self, fix: Fix, given: Given, most: int) -> list[_Solution]:
        """The solutions that begin with this fix."""
        given = amended(given, fix)
        if (key := repr(sorted(given.items()))) in self._tried or len(self._tried) >= self._trials:
            return []
        self._tried.add(key)
        try:
            self._read(options := check_options(given))
        except InputError as error:
            return [(_chained(fix, later), last) for later, last in self._solutions(error, given, most)]
        return [([fix], options)]

    def _last_resorts(self, error: ReadError, given: Mapping[str, Any]) -> Iterator[Fix]:
        """Leaving out the line or the file at fault, or an option that the error is about."""
        if error.file is not None and len(given.get("skip", ())) < _MOST_LINES:
            file, place = error.file.path.name, error.file.place(error.line)
            if place:
                name = f"{file} {place}" if self._in_folder else place
                yield Fix(f"leave out {name}", skip=[name])
            if self._in_folder and file:
                yield Fix(f"leave out {file}", skip=[file])
        for name in sorted(given.keys() & error.about):
            yield Fix(f"go without {name}", **{name: None})


def _chained(fix: Fix, later: list[Fix]) -> list[Fix]:
    """A fix and those that follow it, but without one whose changes they all undo."""
    undone = {name for other in later for name in other.changes} - {"columns", "skip"}
    return later if fix.changes.keys() <= undone else [fix, *later]
