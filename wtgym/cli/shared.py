"""Options and steps that several commands have."""

import contextlib
import os
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Annotated, Any

from cyclopts import Parameter

from wtgym._errors import InputError, printable
from wtgym._files import to_json
from wtgym.model.checks import whole_number

FORMAT = 1

ScenarioName = Annotated[str, Parameter(help="A built-in name (see `wtgym list`), or a CSV or TOML file.")]
Slots = Annotated[int | None, Parameter(help="Slots in a period. A CSV file needs it.")]
Seed = Annotated[int, Parameter(help="Fixes all randomness.")]
Json = Annotated[bool, Parameter(help="Print one JSON document, and nothing else.")]
Workers = Annotated[int | None, Parameter(help="Run on this many local processes.")]
Scheduler = Annotated[str | None, Parameter(help="Run on the Dask cluster at this address.")]
AgentNames = Annotated[
    list[str] | None,
    Parameter(
        help="Comma-separated: registered names, module:Class, file.py:Class, training folders, "
        ".npz policies or SB3 zips (which are pickles: trust them first)."
    ),
]


def split_names(lists: list[str]) -> list[str]:
    """The names in an option that may be repeated and may hold commas."""
    return [name.strip() for names in lists for name in names.split(",") if name.strip()]


def print_json(document: dict[str, Any]) -> None:
    """Print the command's one JSON document."""
    print(to_json({"format": FORMAT, **document}))


def tell(message: str) -> None:
    """Say something that is not a result."""
    print(printable(message), file=sys.stderr)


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


def workers_for(
    workers: int | None, scheduler: str | None
) -> contextlib.AbstractContextManager[Executor | None]:
    """The executor that the options ask for."""
    from wtgym.evaluation.dispatch import MAX_WORKERS, dask_workers, local_workers

    if scheduler is not None:
        if workers is not None:
            raise InputError(
                "--workers and --scheduler exclude each other: a cluster brings its own workers."
            )
        return dask_workers(scheduler)
    if workers is None or whole_number("--workers", workers, 1, MAX_WORKERS) == 1:
        return contextlib.nullcontext()
    return local_workers(workers)
