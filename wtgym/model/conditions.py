"""Conditions that change from period to period, and never depend on the action.

A period has a reliability for each client and a mask of waiting packets. At most one of a scenario's
conditions sets the reliabilities; a packet waits when every condition lets it. Each parameter is one
number for all clients or one for each, and each two-state chain starts from its stationary law.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import InputError, InputWarning
from wtgym._types import Floats
from wtgym.model.checks import (
    MAX_HORIZON,
    PROBABILITY,
    Rule,
    as_floats,
    check_length,
    client_values,
    whole_number,
)
from wtgym.model.names import columns_called, some_of
from wtgym.model.radio import Radio
from wtgym.model.scenario import BuiltInCondition
from wtgym.model.scenario import Process as Process  # Pickled subclasses look for it here.

_PERIOD = Rule(lambda x: (x >= 0) & (x <= MAX_HORIZON) & (x == np.floor(x)), "a period's number, from 0")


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
class Fading(BuiltInCondition):
    """Gilbert-Elliott channels: each client's is good or bad, and may switch between periods.

    Each argument is a probability: one for all clients, or one for each, of shape (clients,).

    Args:
        good, bad: the reliability in each state. `good` defaults to the scenario's `reliability`.
        to_bad, to_good: the chance, each period, of switching to that state.

    Example:
        >>> import wtgym
        >>> fades = wtgym.Fading(bad=0.1, to_bad=0.05, to_good=0.2)  # A fade lasts 5 periods on average.
        >>> wtgym.Scenario([0.9, 0.7], slots=3, conditions=fades).fixed_channels
        False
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
class BernoulliArrivals(BuiltInCondition):
    """Packets arrive independently from period to period.

    Args:
        rate: the probability that a period has a packet: one for all clients, or one for each.
    """

    role = "arrivals"

    rate: Floats

    def __init__(self, rate: ArrayLike) -> None:
        self._set(rate=client_values("rate", rate, PROBABILITY))


@dataclass(frozen=True, init=False, eq=False)
class OnOffArrivals(BuiltInCondition):
    """A source sends a packet each period while it is on, and none while it is off.

    Args:
        to_off, to_on: the chance, each period, of switching: one for all clients, or one for each.
    """

    role = "arrivals"

    to_off: Floats
    to_on: Floats

    def __init__(self, *, to_off: ArrayLike, to_on: ArrayLike) -> None:
        self._set(**_switching(to_off=to_off, to_on=to_on))


@dataclass(frozen=True, init=False, eq=False)
class Churn(BuiltInCondition):
    """Clients leave and rejoin at random. An absent client has no packets.

    Args:
        to_absent, to_present: the chance, each period, of switching: one for all clients, or one for each.
    """

    role = "churn"

    to_absent: Floats
    to_present: Floats

    def __init__(self, *, to_absent: ArrayLike, to_present: ArrayLike) -> None:
        self._set(**_switching(to_absent=to_absent, to_present=to_present))


@dataclass(frozen=True, init=False, eq=False)
class Presence(BuiltInCondition):
    """Clients join and leave at set times. An absent client has no packets.

    Args:
        join, leave: periods, counted from 0: one for all clients, or one for each. A client is present while
            join ≤ period < leave.
    """

    role = "presence"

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


def _check_columns(name: str, table: Floats, clients: int) -> None:
    if table.shape[1] != clients:
        raise InputError(f"the {name} has {table.shape[1]} columns, but there are {clients} clients.")


@dataclass(frozen=True, init=False, eq=False)
class Trace(BuiltInCondition):
    """Measured reliabilities, played a row each period. `load_trace` reads one from a log.

    Args:
        reliability: probabilities of shape (periods, clients), as an array or a DataFrame; 0 is an outage.
        loop: whether they repeat when they run out.
        random_start: whether each run starts at a random row. Without `loop`, it is a row early enough for
            the whole run to fit.
        stride: with `random_start`, the periods between the rows that a run may start at.
        names: the columns' names, by which they are matched to a scenario's `client_names`.
        reading: how `load_trace` read its log, a line for each topic. Printing the trace shows it.
        curve: the (signal, reliability) points, if the reliabilities were made from signals.

    Example:
        >>> import wtgym
        >>> trace = wtgym.Trace([[0.9, 0.2], [0.7, 0.6]], loop=True)
        >>> wtgym.load_scenario(trace, slots=3).reliability.round(2)  # Each link's mean.
        array([0.8, 0.4])
    """

    lists_reliabilities = True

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
        headers: Any = getattr(reliability, "columns", None)
        if names is None and hasattr(headers, "dtype") and headers.dtype.kind == "O":
            names = list(headers)
        if names is not None and (isinstance(names, str) or len(names) != table.shape[1]):
            raise InputError(f"names must be a list with one name for each of {table.shape[1]} columns.")
        self._set(
            reliability=table,
            loop=bool(loop),
            random_start=bool(random_start),
            stride=whole_number("stride", stride, 1),
            names=None if names is None else tuple(map(str, names)),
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

    def _for_clients(self, clients: tuple[str, ...]) -> Self:
        """If its columns have names, the trace with those of these clients, in their order."""
        if self.names is None or self.names == clients:
            return self
        found = columns_called(clients, self.names)
        lacking = [name for name, columns in zip(clients, found, strict=True) if len(columns) != 1]
        if not lacking:
            return self.replace(reliability=self.reliability[:, np.ravel(found)], names=clients)
        cause = f"the trace has no one column called {lacking[0]!r}: its columns are {some_of(self.names)}."
        if len(clients) != len(self.names) or any(c and n not in c for n, c in enumerate(found)):
            raise InputError(f"{cause} Rename the client, or to go by order pass trace.replace(names=None).")
        warnings.warn(f"{cause} They are taken in order.", InputWarning, stacklevel=4)
        return self.replace(names=None)

    def _check(self, clients: int, horizon: int) -> None:
        _check_columns("trace", self.reliability, clients)
        if len(self.reliability) < horizon and not self.loop:
            raise InputError(
                f"the trace has {len(self.reliability):,} periods, but the horizon is {horizon:,}. "
                "Shorten the horizon, or set loop to repeat the trace."
            )


@dataclass(frozen=True, init=False, eq=False)
class Hopping(BuiltInCondition):
    """The network hops over some channels in a fixed cycle. Each run starts on a random one.

    Args:
        reliability: each client's reliability on each channel, in the order of the cycle; (channels,
            clients).
        hold: the periods spent on each channel.
    """

    lists_reliabilities = True

    reliability: Floats
    hold: int

    def __init__(self, reliability: ArrayLike, *, hold: int = 1) -> None:
        table = _table("hopping cycle", reliability, "channels")
        self._set(reliability=table, hold=whole_number("hold", hold, 1, MAX_HORIZON))

    def _check(self, clients: int, horizon: int) -> None:
        _check_columns("hopping cycle", self.reliability, clients)


BUILT_IN = (Fading, BernoulliArrivals, OnOffArrivals, Churn, Presence, Trace, Hopping, Radio)


def check_reliability_table(name: str, table: Floats) -> None:
    """Raise unless every entry of a (periods, clients) table is in [0, 1]."""
    if not 0 <= table.min() <= table.max() <= 1:
        period, client = np.argwhere(~PROBABILITY.holds(table))[0]
        raise InputError(
            f"{name} gives client {client} reliability {table[period, client]:g} in period {period}, "
            "but it must be in [0, 1]."
        )
