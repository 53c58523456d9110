"""Ending a refusal with a call that works. Each is tried on the log before it is given."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from wtgym._errors import Advice, InputError
from wtgym.files.logs.options import Options
from wtgym.files.text import FileError, Fix

_MOST_CHOICES, _MOST_LINES = 4, 3


class Interface(NamedTuple):
    """How its user writes a call with some options, and how they get help."""

    call: Callable[[Mapping[str, Any]], str]
    help: str = "wtgym trace --help"


def amended(given: Mapping[str, Any], fix: Fix) -> dict[str, Any]:
    """The options with the fix's changes. None takes one away; columns and what is skipped are added to."""
    changes = dict(fix.changes)
    if columns := changes.get("columns"):
        changes["columns"] = {
            r: c for r, c in {**given.get("columns", {}), **columns}.items() if c is not None
        }
    if skip := changes.get("skip"):
        changes["skip"] = [*given.get("skip", ()), *skip]
    return {name: value for name, value in (dict(given) | changes).items() if value is not None}


class Adviser:
    """Searches for options under which `read` succeeds, in at most `trials` readings."""

    def __init__(self, read: Callable[[Options], object], trials: int, in_folder: bool) -> None:
        self._read, self._trials, self._in_folder, self._tried = read, trials, in_folder, set[str]()

    def refusal(self, error: InputError, given: Mapping[str, Any], interface: Interface) -> Advice:
        """The error, and a call for each way out that it has, with all that the call decides."""
        lines = []
        for fixes, options in self._ways_out(error, given, _MOST_CHOICES):
            lines += [
                f"To {'; and '.join(fix.aim for fix in fixes)}:",
                *interface.call(options.given()).split("\n"),
            ]
        return Advice(
            str(error), *lines or ["No option was found that settles this. For them all:", interface.help]
        )

    def _ways_out(
        self, error: InputError, given: Mapping[str, Any], most: int
    ) -> Iterator[tuple[list[Fix], Options]]:
        """Room that this error's choices leave goes to those of the errors that follow them."""
        fixes = getattr(error, "fixes", ())
        ways = (way for fix in fixes for way in self._ways_on(fix, given, max(most // len(fixes), 1)))
        resorts = (list(self._ways_on(fix, given, most)) for fix in self._last_resorts(error, given))
        yield from list(itertools.islice(ways, most)) or next(filter(None, resorts), [])

    def _ways_on(self, fix: Fix, given: Mapping[str, Any], most: int) -> Iterator[tuple[list[Fix], Options]]:
        given = amended(given, fix)
        if (key := repr(sorted(given.items()))) in self._tried or len(self._tried) >= self._trials:
            return
        self._tried.add(key)
        try:
            self._read(options := Options(**given))
        except InputError as error:
            for more, last in self._ways_out(error, given, most):
                undone = {name for later in more for name in later.changes} - {"columns", "skip"}
                yield [fix] * (not fix.changes.keys() <= undone) + more, last
        else:
            yield [fix], options

    def _last_resorts(self, error: InputError, given: Mapping[str, Any]) -> Iterator[Fix]:
        """Leaving out the line or the file at fault, or an option that the error may be about."""
        if isinstance(error, FileError) and len(given.get("skip", ())) < _MOST_LINES:
            place = error.file.place(error.line)
            for name in (
                [f"{error.file.path.name} {place}", error.file.path.name] if self._in_folder else [place]
            ):
                yield from [Fix(f"leave out {name}", skip=[name])] * bool(name.strip() == name != "")
        for name in sorted(given):
            if re.search(rf"\b{name}\b", str(error)):
                yield Fix(f"go without {name}", **{name: None})
