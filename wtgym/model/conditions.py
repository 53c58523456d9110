"""Conditions that change from period to period, and never depend on the action.

A period has a reliability for each client and a mask of waiting packets. At most one of a scenario's
conditions sets the reliabilities; a packet waits when every condition lets it. Each parameter is one
number for all clients or one for each, and each two-state chain starts from its stationary law.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import InputError, InputWarning
from wtgym._types import Floats
from wtgym.model.checks import (
    MAX_CONDITION_CELLS,
    MAX_HORIZON,
    PROBABILITY,
    Rule,
    as_floats,
    check_length,
    client_values,
    whole_number,
)
from wtgym.model.frozen import Frozen
from wtgym.model.names import columns_called, some_of
from wtgym.model.radio import Radio

if TYPE_CHECKING:
    from wtgym.model.scenario import Scenario

_PERIOD = Rule(lambda x: (x >= 0) & (x <= MAX_HORIZON) & (x == np.floor(x)), "a period's number, from 0")


@runtime_checkable
class Process(Protocol):
    """A user's own conditions, drawn a whole run at a time.

    One that has the attribute `traffic_only = True` leaves the reliabilities to the rest of the scenario.
    """

    def draw(self, scenario: "Scenario", rng: np.random.Generator, /) -> tuple[ArrayLike, ArrayLike]:
        """Reliabilities in [0, 1] and waiting flags, each broadcastable to (horizon, clients)."""


def _switching(**rates: ArrayLike) -> dict[str, Floats]:
    """The validated probabilities of leaving each state of a two-state chain."""
    checked = {name: client_values(name, rate, PROBABILITY) for name, rate in rates.items()}
    (first, down), (second, up) = checked.items()
    if down.ndim:
        check_length(second, up, len(down))
    if (down + up == 0).any():
        raise InputError(f"{first} and {second} are both 0, so the chain has no state to start from.")
    return checked


@dataclass(frozen=True, init=False, eq=False)
class Fading(Frozen):
    """Gilbert-Elliott channels: each is good or bad, and switches with these probabilities a period.

    `good` and `bad` are the two reliabilities; `good` defaults to the scenario's.
    """

    good: Floats | None
    bad: Floats
    to_bad: Floats
    to_good: Floats

    def __init__(
        self, *, bad: ArrayLike, to_bad: ArrayLike, to_good: ArrayLike, good: ArrayLike | None = None
    ) -> None:
        self._set(
            good=None if good is None else client_values("good", good, PROBABILITY),
            bad=client_values("bad", bad, PROBABILITY),
            **_switching(to_bad=to_bad, to_good=to_good),
        )


@dataclass(frozen=True, init=False, eq=False)
class BernoulliArrivals(Frozen):
    """In each period a packet arrives with probability `rate`."""

    rate: Floats

    def __init__(self, rate: ArrayLike) -> None:
        self._set(rate=client_values("rate", rate, PROBABILITY))


@dataclass(frozen=True, init=False, eq=False)
class OnOffArrivals(Frozen):
    """A source sends a packet each period while on, and switches with these probabilities a period."""

    to_off: Floats
    to_on: Floats

    def __init__(self, *, to_off: ArrayLike, to_on: ArrayLike) -> None:
        self._set(**_switching(to_off=to_off, to_on=to_on))


@dataclass(frozen=True, init=False, eq=False)
class Churn(Frozen):
    """Clients leave and rejoin at random, with these probabilities a period."""

    to_absent: Floats
    to_present: Floats

    def __init__(self, *, to_absent: ArrayLike, to_present: ArrayLike) -> None:
        self._set(**_switching(to_absent=to_absent, to_present=to_present))


@dataclass(frozen=True, init=False, eq=False)
class Presence(Frozen):
    """Clients join and leave at set times: each is present while join ≤ period < leave, from period 0."""

    join: Floats
    leave: Floats

    def __init__(self, *, join: ArrayLike = 0, leave: ArrayLike = MAX_HORIZON) -> None:
        self._set(join=client_values("join", join, _PERIOD), leave=client_values("leave", leave, _PERIOD))
        if self.join.ndim:
            check_length("leave", self.leave, len(self.join))
        if (self.leave <= self.join).any():
            raise InputError("leave must come after join for every client.")


def _table(name: str, values: ArrayLike, rows: str) -> Floats:
    """Reliabilities of shape (rows, clients). An array that nobody can write to is not copied."""
    kept = isinstance(values, np.ndarray) and values.dtype == np.float64 and values.flags.owndata
    table: Floats = values if kept and not values.flags.writeable else as_floats(f"a {name}", values)  # type: ignore[assignment, union-attr]
    if table.ndim != 2 or not table.size:
        raise InputError(f"a {name} must have shape ({rows}, clients), but it has shape {table.shape}.")
    check_reliability_table(f"the {name}", table)
    return table


@dataclass(frozen=True, init=False, eq=False)
class Trace(Frozen):
    """Measured reliabilities of shape (periods, clients); 0 is an outage.

    Args:
        loop: whether they repeat when they run out.
        random_start: whether each run starts at a random row. Without `loop`, one that leaves room for it.
        stride: with `random_start`, the periods between the rows that a run may start at.
        names: the columns' names, by which they are matched to a scenario's `client_names`.
        reading: how `load_trace` read its log, a line for each topic. Printing the trace shows it.
        curve: the (signal, reliability) points, if the reliabilities were made from signals.
    """

    reliability: Floats
    loop: bool
    random_start: bool = False
    stride: int = 1
    names: tuple[str, ...] | None = field(default=None, compare=False)
    reading: str | None = field(default=None, compare=False)
    curve: tuple[tuple[float, float], ...] | None = field(default=None, compare=False)

    def __init__(
        self,
        reliability: ArrayLike,
        *,
        loop: bool = False,
        random_start: bool = False,
        stride: int = 1,
        names: Sequence[str] | None = None,
        reading: str | None = None,
        curve: Sequence[tuple[float, float]] | None = None,
    ) -> None:
        table = _table("trace", reliability, "periods")
        if (
            names is None
            and getattr(getattr(reliability, "columns", None), "dtype", np.dtype(int)).kind == "O"
        ):
            names = list(reliability.columns)  # type: ignore[union-attr]
        if names is not None and (isinstance(names, str) or len(names) != table.shape[1]):
            raise InputError(f"names must be a list with one name for each of {table.shape[1]} columns.")
        labels = None if names is None else tuple(map(str, names))
        self._set(
            reliability=table,
            loop=bool(loop),
            random_start=bool(random_start),
            stride=whole_number("stride", stride, 1),
            names=labels,
            reading=reading,
            curve=curve and tuple(map(tuple, curve)),
        )

    def __str__(self) -> str:
        periods, links = self.reliability.shape
        return f"A trace of {links:,} links and {periods:,} periods\n{self.reading or ''}".rstrip()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def first_period(self, horizon: int, rng: np.random.Generator) -> int:
        """Where in `reliability` a run starts."""
        if not self.random_start:
            return 0
        last = len(self.reliability) - (1 if self.loop else horizon)
        return int(rng.integers(last // self.stride + 1)) * self.stride


@dataclass(frozen=True, init=False, eq=False)
class Hopping(Frozen):
    """The network hops over some channels in a fixed cycle. Each run starts on a random one.

    Args:
        reliability: each client's on each channel, in the order of the cycle; (channels, clients).
        hold: the periods spent on each channel.
    """

    reliability: Floats
    hold: int

    def __init__(self, reliability: ArrayLike, *, hold: int = 1) -> None:
        table = _table("hopping cycle", reliability, "channels")
        self._set(reliability=table, hold=whole_number("hold", hold, 1, MAX_HORIZON))


BUILT_IN = (Fading, BernoulliArrivals, OnOffArrivals, Churn, Presence, Trace, Hopping, Radio)
Condition: TypeAlias = (
    Fading | BernoulliArrivals | OnOffArrivals | Churn | Presence | Trace | Hopping | Radio | Process
)


def matched_to(clients: Sequence[str] | None, condition: Condition) -> Condition:
    """The condition; if it is a trace with names, with the columns of these clients, in their order."""
    if clients is None or not isinstance(condition, Trace) or condition.names in (None, tuple(clients)):
        return condition
    assert condition.names is not None
    found, links = columns_called(clients, condition.names), some_of(condition.names)
    lacking = [name for name, columns in zip(clients, found, strict=True) if len(columns) != 1]
    if not lacking:
        return condition.replace(reliability=condition.reliability[:, np.ravel(found)], names=clients)
    cause = f"the trace has no one column called {lacking[0]!r}: its columns are {links}."
    if len(clients) != len(condition.names) or any(c and n not in c for n, c in enumerate(found)):
        raise InputError(f"{cause} Rename the client, or to go by order pass trace.replace(names=None).")
    warnings.warn(f"{cause} They are taken in order.", InputWarning, stacklevel=4)
    return condition.replace(names=None)


def check_reliability_table(name: str, table: Floats) -> None:
    """Raise unless every entry of a (periods, clients) table is in [0, 1]."""
    if not 0 <= table.min() <= table.max() <= 1:
        period, client = np.argwhere(~PROBABILITY.holds(table))[0]
        raise InputError(
            f"{name} gives client {client} reliability {table[period, client]:g} in period {period}, "
            "but it must be in [0, 1]."
        )


def check_conditions(conditions: tuple[Condition, ...], clients: int, horizon: int) -> None:
    """Raise unless the conditions fit the scenario and each other."""
    roles: dict[str, str] = {}
    for condition in conditions:
        name = type(condition).__name__
        if isinstance(condition, Trace | Hopping):
            _check_table(condition, clients, horizon)
        elif isinstance(condition, Fading | BernoulliArrivals | OnOffArrivals | Churn | Presence):
            for parameter, values in vars(condition).items():
                if values is not None:
                    check_length(f"{name}'s {parameter}", values, clients)
        elif isinstance(condition, Radio):
            pass  # `Scenario` checks it, against its slots too.
        elif isinstance(condition, type) or not isinstance(condition, Process):
            raise InputError(f"{condition!r:.80} is not a condition, nor an object with draw().")
        elif horizon * clients > MAX_CONDITION_CELLS:
            raise InputError(f"with {name}, horizon × clients is limited to {MAX_CONDITION_CELLS:,}.")
        role = role_of(condition)
        if role in roles:
            raise InputError(f"{roles[role]} and {name} both set the {role}. Keep one.")
        roles[role] = name


def role_of(condition: Condition) -> str:
    """What a condition decides. A scenario has at most one condition in each role."""
    if isinstance(condition, BernoulliArrivals | OnOffArrivals):
        return "arrivals"
    if isinstance(condition, Churn):
        return "churn"
    if getattr(condition, "traffic_only", False):
        return "traffic"
    return "presence" if isinstance(condition, Presence) else "reliabilities"


def _check_table(condition: Trace | Hopping, clients: int, horizon: int) -> None:
    periods, columns = condition.reliability.shape
    if columns != clients:
        kind = "trace" if isinstance(condition, Trace) else "hopping cycle"
        raise InputError(f"the {kind} has {columns} columns, but there are {clients} clients.")
    if isinstance(condition, Trace) and periods < horizon and not condition.loop:
        raise InputError(
            f"the trace has {periods:,} periods, but the horizon is {horizon:,}. "
            "Shorten the horizon, or set loop to repeat the trace."
        )
