"""What commands print: results on standard output, and all else on standard error."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from wtgym._errors import InputError, printable
from wtgym._files import to_json

FORMAT = 1


def print_json(document: dict[str, Any]) -> None:
    """Print the command's one JSON document."""
    print(to_json({"format": FORMAT, **document}))


def tell(message: str) -> None:
    """Say something that is not a result."""
    print(printable(message).rstrip(), file=sys.stderr)


def command_line(words: Sequence[str]) -> str:
    """A command as this system's shell takes it."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


@contextlib.contextmanager
def results_only() -> Iterator[None]:
    """Send to standard error whatever users' agents print, here or in a worker."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextlib.contextmanager
def arguments_as_flags() -> Iterator[None]:
    """Reword a reader's advice, such as `missing="zero"`, for the command line."""

    def reworded(text: object) -> str:
        def pairs(match: re.Match[str]) -> str:
            return "--columns " + re.sub(r"""["']""", "", match[1]).replace(": ", "=").replace(", ", ",")

        text = re.sub(r"columns=\{(.*?)\}", pairs, str(text))
        text = re.sub(r"sent=\((\d+), (\d+)\)", r"--sent \1:\2", text)
        flags = r'(?<= )(sender|missing|rows|window|interval|sent|columns)=(?:"?(\w+)"?)?'
        return re.sub(flags, lambda match: f"--{match[1]} {match[2] or ''}".rstrip(), text)

    show = warnings.showwarning
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *rest, **more: show(reworded(message), *rest, **more)
        try:
            yield
        except InputError as error:
            raise InputError(reworded(error)) from None
