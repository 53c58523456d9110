"""The network that is scheduled, and what it asks of the conditions that change it."""

import importlib
from collections.abc import Sequence, Sized
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import InputError, UnsupportedScenario, unknown_name
from wtgym._types import Bools, Floats, Ints
from wtgym.model import checks
from wtgym.model.frozen import Frozen
from wtgym.model.radio import Radio
from wtgym.model.traffic import Traffic, fit_traffic
from wtgym.model.utility import PowerUtility, Utility, check_utility

DEFAULT_HORIZON = 500
NO_OFDMA = (
    "The simulated network is 802.11b, which has no resource units. Use the slot model, or resource_units=1."
)
DEAD_LINK = 1e-9
"""The `reliability` of a link that is 0 all through a trace. The simulation plays the trace's own 0."""


@runtime_checkable
class Process(Protocol):
    """A user's own conditions, drawn a whole run at a time.

    One that has the attribute `traffic_only = True` leaves the reliabilities to the rest of the scenario.
    """

    def draw(self, scenario: "Scenario", rng: np.random.Generator, /) -> tuple[ArrayLike, ArrayLike]:
        """Reliabilities in [0, 1] and waiting flags, each broadcastable to (horizon, clients)."""


class BuiltInCondition(Frozen):
    """The base of the conditions in conditions.py, which the simulator plays itself."""

    role: ClassVar[str] = "reliabilities"
    lists_reliabilities: ClassVar[bool] = False
    """Whether it is a table of them, so that the scenario's own only describe the links."""

    def _for_clients(self, clients: tuple[str, ...]) -> Self:
        """The condition, as it applies to clients of these names."""
        return self

    def _check(self, clients: int, horizon: int) -> None:
        """Raise unless it fits a scenario."""
        for parameter, values in vars(self).items():
            if values is not None:
                checks.check_length(f"{type(self).__name__}'s {parameter}", values, clients)


Condition: TypeAlias = BuiltInCondition | Radio | Process
OBJECTIVES = {"utility": "TotalUtility", "targets": "UtilityWithTargets", "age": "AgeOfInformation"}
"""Each objective's name in files and flags, and its public class. Those are in task/objectives/."""


class Objective(Frozen):
    """What is maximised, as far as scenarios, samplers and solvers know it. The manual shows none of it."""

    name: ClassVar[str]

    def check(self, scenario: "Scenario") -> None:
        """Raise unless it fits the scenario's fields.

        :meta private:
        """

    def drawn(
        self, scenario: "Scenario", rng: np.random.Generator, shares: tuple[float, float]
    ) -> "Scenario":
        """A sampler's draw, with this objective and whatever that needs. `shares` is its `target_share`.

        :meta private:
        """
        raise NotImplementedError

    def solution(self, scenario: "Scenario") -> object:
        """What `solve` returns.

        :meta private:
        """
        raise NotImplementedError

    def in_hindsight(self, scenario: "Scenario", reliability: Floats, waiting: Bools) -> object:
        """What `hindsight_bound` returns.

        :meta private:
        """
        raise NotImplementedError


def objective_class(name: object) -> type[Objective]:
    """By name. Each stands above the solvers, which know scenarios, so it is imported when first needed."""
    if not isinstance(name, str) or name not in OBJECTIVES:
        raise unknown_name(
            "objective", str(name)[:80], OBJECTIVES, "An object such as wtgym.AgeOfInformation() also works."
        )
    kind: type[Objective] = getattr(importlib.import_module("wtgym"), OBJECTIVES[name])
    return kind


def as_objective(given: Objective | str | None) -> Objective | None:
    """From itself, or its name. Total utility, the default, is None."""
    if given is None or (isinstance(given, str) and given == "utility"):
        return None
    if not isinstance(given, Objective):
        return objective_class(given)()
    if type(given) is not objective_class(getattr(given, "name", None)):
        raise InputError(
            f"{type(given).__name__} is a subclass of an objective, whose bounds would not hold for it."
        )
    return None if given.name == "utility" else given


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scenario(Frozen):
    """An access point and its clients. Immutable and validated; `replace` makes a changed copy.

    Args:
        reliability: each client's probability that a transmission succeeds (p), in (0, 1]; (clients,).
            Under a `Trace` or `Hopping` it only describes the link, and may be 0. Under a `Radio` it is not
            needed, and becomes NaN: `measure_links` finds it.
        slots: transmissions in a period (τ). With `traffic`, a multiple of every cycle; by default the least.
            Otherwise, under a `Radio`, by default as many as fit.
        horizon: periods in an episode.
        utility: the clients' utilities; by default `PowerUtility(weight=1, exponent=0.5)`.
        bid: the starting bids (ρ), one for all clients or one for each.
        target: required delivery ratios, if there are any; 0 requires nothing.
        conditions: what changes from period to period, such as `Fading`.
        report_channels: whether the observation shows each period's reliabilities.
        client_names: labels for tables; by default the clients' indices.
        name: a label for the scenario.
        traffic: each client's cycle and deadline; by default the paper's, a packet each period, due at its
            end.
        objective: what is maximised: by default "utility", the clients' total; or "targets" or "age", or an
            object with their settings, `UtilityWithTargets` or `AgeOfInformation`. See docs/objectives.md.
        resource_units: how many different clients can each get one attempt in a slot (M). The units are
            alike. See docs/scenarios.md.

    Example:
        >>> import wtgym
        >>> scenario = wtgym.Scenario([0.9, 0.5], slots=3, utility=wtgym.PowerUtility(weight=[1, 2]))
        >>> scenario.replace(horizon=100)
        <Scenario 'custom': 2 clients, 3 slots, 100 periods>
    """

    reliability: Floats
    slots: int
    horizon: int
    utility: Utility
    bid: Floats
    target: Floats | None
    conditions: tuple[Condition, ...]
    report_channels: bool
    client_names: tuple[str, ...] | None
    name: str
    traffic: Traffic | None = None
    objective: Objective | None = None
    resource_units: int = 1

    def __init__(
        self,
        reliability: ArrayLike | None = None,
        slots: int | None = None,
        *,
        horizon: int = DEFAULT_HORIZON,
        utility: Utility | None = None,
        bid: ArrayLike = 1.0,
        target: ArrayLike | None = None,
        conditions: Condition | Sequence[Condition] = (),
        report_channels: bool = False,
        client_names: Sequence[str] | None = None,
        name: str = "custom",
        traffic: Traffic | None = None,
        objective: Objective | str | None = None,
        resource_units: int = 1,
    ) -> None:
        conditions = tuple(conditions) if isinstance(conditions, Sequence) else (conditions,)
        reliability = _reliability(reliability, conditions)
        clients = len(reliability)
        if client_names is not None and len(client_names) != clients:
            raise InputError(f"client_names has {len(client_names)} values, but there are {clients} clients.")
        if slots is None and traffic is None and (radio := _radio_in(conditions)):
            slots = radio.slots
        if slots is not None or traffic is None:
            slots = checks.whole_number("slots", slots, 1, checks.MAX_SLOTS)
        if traffic is not None:
            traffic, slots = fit_traffic(traffic, clients, slots)
        if client_names is not None:
            client_names = tuple(map(str, client_names))
            conditions = tuple(
                c._for_clients(client_names) if isinstance(c, BuiltInCondition) else c for c in conditions
            )
        if target is not None:
            target = checks.per_client("target", target, checks.PROBABILITY, clients)
        self._set(
            reliability=reliability,
            slots=slots,
            horizon=checks.whole_number("horizon", horizon, 1, checks.MAX_HORIZON),
            utility=PowerUtility() if utility is None else utility,
            bid=checks.per_client("bid", bid, checks.POSITIVE, clients),
            target=target,
            conditions=conditions,
            report_channels=bool(report_channels),
            client_names=client_names,
            name=str(name),
            traffic=traffic,
            objective=as_objective(objective),
            resource_units=checks.whole_number("resource_units", resource_units, 1, checks.MAX_CLIENTS),
        )
        checks.whole_number("slots × resource_units", self.max_slots, 1, checks.MAX_SLOTS)
        if self.objective:
            self.objective.check(self)
        if self.radio:
            need_one_unit(self, "ns-3", NO_OFDMA)
            self.radio.check(clients, self.slots, self.report_channels)
        check_utility(self.utility, clients, self.horizon * int(self.cycles.max()))
        _check_conditions(self.conditions, clients, self.horizon)

    @property
    def clients(self) -> int:
        """How many clients there are (N)."""
        return len(self.reliability)

    @property
    def max_slots(self) -> int:
        """The attempts in a period that observations have room for: `slots` × `resource_units`.

        On a sampler's networks, `compare` gives the sampler's maximum.
        """
        return self.slots * self.resource_units

    @property
    def objective_name(self) -> str:
        """Its objective as "utility", "targets" or "age"."""
        return self.objective.name if self.objective else "utility"

    @property
    def fixed_channels(self) -> bool:
        """Whether `reliability` holds in every period, as no condition sets another."""
        return all(role_of(condition) != "reliabilities" for condition in self.conditions)

    @property
    def radio(self) -> Radio | None:
        """The physical links among its conditions, if there are any."""
        return _radio_in(self.conditions)

    @property
    def flows(self) -> Traffic:
        """`traffic`, or else the paper's, with a value for each client."""
        return self.traffic or fit_traffic(Traffic(self.slots), self.clients, self.slots)[0]

    @property
    def cycles(self) -> Ints:
        """Each client's cycles in a period."""
        return np.ones(self.clients, np.int64) if self.traffic is None else self.slots // self.traffic.cycle

    @property
    def paper_traffic(self) -> bool:
        """Whether each client gets a packet at the start of each period, which is due at its end."""
        if (t := self.traffic) is None:
            return True
        once_a_period = (t.cycle == self.slots) & (t.offset == 0) & (t.arrival == 1)
        return bool((once_a_period & (t.deadline == self.slots)).all())

    def __repr__(self) -> str:
        goal = f", objective {self.objective_name!r}" if self.objective else ""
        units = f" of {self.resource_units} resource units" if self.resource_units > 1 else ""
        sizes = f"{self.clients} clients, {self.slots} slots{units}, {self.horizon} periods"
        return f"<Scenario {self.name!r}: {sizes}{goal}>"


def role_of(condition: Condition) -> str:
    """What a condition decides. A scenario has at most one condition in each role."""
    if isinstance(condition, BuiltInCondition):
        return condition.role
    return "traffic" if getattr(condition, "traffic_only", False) else "reliabilities"


def _check_conditions(conditions: tuple[Condition, ...], clients: int, horizon: int) -> None:
    """Raise unless the conditions fit the scenario and each other."""
    roles: dict[str, str] = {}
    for condition in conditions:
        name = type(condition).__name__
        if isinstance(condition, BuiltInCondition):
            condition._check(clients, horizon)
        elif isinstance(condition, Radio):
            pass  # `Scenario` has checked it, against its slots too.
        elif isinstance(condition, type) or not isinstance(condition, Process):
            raise InputError(f"{condition!r:.80} is not a condition, nor an object with draw().")
        elif horizon * clients > checks.MAX_CONDITION_CELLS:
            raise InputError(f"with {name}, horizon × clients is limited to {checks.MAX_CONDITION_CELLS:,}.")
        role = role_of(condition)
        if role in roles:
            raise InputError(f"{roles[role]} and {name} both set the {role}. Keep one.")
        roles[role] = name


def _radio_in(conditions: Sequence[Condition]) -> Radio | None:
    return next((condition for condition in conditions if isinstance(condition, Radio)), None)


def _reliability(given: ArrayLike | None, conditions: Sequence[Condition]) -> Floats:
    if radio := _radio_in(conditions):
        return np.full(len(given if isinstance(given, Sized) else radio.distance), np.nan)
    described = any(isinstance(c, BuiltInCondition) and c.lists_reliabilities for c in conditions)
    rule = checks.PROBABILITY if described else checks.RELIABILITY
    reliability = checks.client_values("reliability", () if given is None else given, rule)
    if not reliability.ndim or not reliability.size:
        raise InputError("reliability must be a list with one value for each client, and at least one.")
    return np.where(reliability > 0, reliability, DEAD_LINK)


def need_slot_model(scenario: Scenario) -> None:
    """Raise if the scenario has physical links."""
    if scenario.conditions and scenario.radio:
        raise UnsupportedScenario(
            f"{scenario.name!r} has physical links, which only compare can play, with --ns3 or ns3=True. For "
            "the slot model at their mean reliabilities, use wtgym.measure_links(scenario)."
        )


def need_paper_traffic(scenario: Scenario, what: str, instead: str) -> None:
    """Raise unless the scenario has the paper's traffic."""
    if not scenario.paper_traffic:
        raise UnsupportedScenario(
            f"{what} needs the paper's traffic, one packet a period for each client, but {scenario.name!r} "
            f"has cycles and deadlines of its own. {instead}"
        )


def need_one_unit(scenario: Scenario, what: str, instead: str) -> None:
    """Raise if a slot of the scenario serves several clients."""
    if scenario.resource_units > 1:
        raise UnsupportedScenario(
            f"{what} serves one client in a slot, but {scenario.name!r} has {scenario.resource_units} "
            f"resource units. {instead}"
        )


def in_paper_model(scenario: Scenario) -> bool:
    """Whether it has the paper's traffic and one resource unit, so that one ordering a period is enough."""
    return scenario.resource_units == 1 and scenario.paper_traffic


def slots_in_words(slots: int, resource_units: int) -> str:
    """For titles."""
    return f"{slots:,} slot{'s' * (slots > 1)}" + (
        f" of {resource_units:,} resource units" if resource_units > 1 else ""
    )


def client_labels(scenario: Scenario) -> tuple[str, ...]:
    """What tables call the clients."""
    return scenario.client_names or tuple(map(str, range(scenario.clients)))


def slots_in_period(period_ms: float, slot_us: float) -> int:
    """How many whole transmissions fit in a period."""
    # The allowance keeps an exact fit, such as 8.2 ms of 100 µs, from losing a slot to rounding.
    return int(min(period_ms * 1000 / slot_us + 1e-9, 1e18))
