"""Options that several commands have."""

import contextlib
import decimal
import re
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Annotated

from cyclopts import Parameter, Token

from wtgym._errors import InputError
from wtgym.model.checks import whole_number


def _whole(kind: object, tokens: Sequence[Token]) -> int:
    """Cyclopts would round 3.5, and read 5.000 as 5, though in much of the world it is five thousand."""
    flag, text = tokens[0].keyword, tokens[0].value.strip()
    if len(tokens) > 1:
        raise InputError(f"{flag} is given more than once.")
    if re.fullmatch(r"\d{1,3}([.,]\d{3})+", text):
        raise InputError(f"{flag} is {text}, which could be thousands or a decimal. Write digits alone.")
    try:
        if re.fullmatch(r"(?i)0[xob]\w+", text):
            return int(text, 0)
        number = decimal.Decimal(text)
        if number.adjusted() < 100 and number == int(number):
            return int(number)
    except (ArithmeticError, ValueError):
        pass
    raise InputError(f"{flag} is {text[:40]!r}, but it must be a whole number.")


WHOLE = Parameter(converter=_whole)
Count = Annotated[int, WHOLE]
OptionalCount = Annotated[int | None, WHOLE]
ScenarioName = Annotated[str, Parameter(help="A built-in name (see `wtgym list`), or a CSV or TOML file.")]
Slots = Annotated[int | None, WHOLE, Parameter(help="Slots in a period. A CSV file without cycles needs it.")]
Objective = Annotated[
    str | None, Parameter(help="What is maximised, in place of the scenario's: utility, targets or age.")
]
ResourceUnits = Annotated[
    int | None, WHOLE, Parameter(help="The clients that a slot can serve, in place of the scenario's.")
]
Seed = Annotated[int, WHOLE, Parameter(help="Fixes all randomness.")]
Json = Annotated[bool, Parameter(help="Print one JSON document, and nothing else.")]
Ns3 = Annotated[
    bool, Parameter(name="--ns3", help="Have ns-3's 802.11 stack decide each attempt. `make ns3` sets it up.")
]
Workers = Annotated[int | None, WHOLE, Parameter(help="Run on this many local processes.")]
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


def workers_for(
    workers: int | None, scheduler: str | None
) -> contextlib.AbstractContextManager[Executor | None]:
    """The executor that the options ask for."""
    from wtgym.evaluation.workers import MAX_WORKERS, dask_workers, local_workers

    if scheduler is not None:
        if workers is not None:
            raise InputError(
                "--workers and --scheduler exclude each other: a cluster brings its own workers."
            )
        return dask_workers(scheduler)
    if workers is None or whole_number("--workers", workers, 1, MAX_WORKERS) == 1:
        return contextlib.nullcontext()
    return local_workers(workers)
