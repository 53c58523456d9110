"""Commands that a user can paste."""

import re
import shlex
import sys
from collections.abc import Iterable

_PLAIN_ON_WINDOWS = re.compile(r"[\w+=:,./\\~-]+")


def command_line(words: Iterable[str]) -> str:
    """A command as this system's shell takes it."""
    return " ".join(map(_for_windows if sys.platform == "win32" else shlex.quote, words))


def _for_windows(word: str) -> str:
    """Double quotes are what cmd and PowerShell share. `list2cmdline` would leave & ( ' and ; bare."""
    if _PLAIN_ON_WINDOWS.fullmatch(word):
        return word
    # Backslashes are doubled only before a quote. A doubled quote, unlike \", keeps cmd within quotes.
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    return f'"{escaped}"'
