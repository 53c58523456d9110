"""What commands print: results on standard output, and all else on standard error."""

import contextlib
import os
import sys
from collections.abc import Iterable, Iterator, Mapping

from wtgym._errors import printable
from wtgym._shell import command_line as command_line
from wtgym.display.table import Table
from wtgym.files.storing import to_json

FORMAT = 1


def print_json(document: Mapping[str, object]) -> None:
    """Print the command's one JSON document."""
    print(to_json({"format": FORMAT, **document}))


def print_tables(tables: Iterable[Table]) -> None:
    """Print tables, with an empty line between them."""
    from wtgym.display.terminal import print_table

    for index, table in enumerate(tables):
        if index:
            print()
        print_table(table)


def tell(message: str) -> None:
    """Say something that is not a result."""
    print(printable(message).rstrip(), file=sys.stderr)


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
