"""Distributions over scenarios, from which an environment draws at each reset."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Protocol, runtime_checkable

import numpy as np

from wtgym._errors import InputError
from wtgym._types import Bools, Floats, Ints
from wtgym.model import checks
from wtgym.model.conditions import BernoulliArrivals, Churn, Fading, Hopping, OnOffArrivals
from wtgym.model.scenario import DEFAULT_HORIZON, OBJECTIVES, Condition, Objective, Scenario, as_objective
from wtgym.model.traffic import ARRIVAL, MAX_BACKLOG, Traffic
from wtgym.model.utility import PowerUtility


@runtime_checkable
class Sampler(Protocol):
    """Draws scenarios that all have `clients` clients and at most `max_slots` slots.

    One whose scenarios have another objective than total utility says so, as in `objective = "age"`. One
    whose scenarios have several resource units says how many, as in `resource_units = 4`.
    """

    @property
    def clients(self) -> int:
        """How many clients each scenario has."""

    @property
    def max_slots(self) -> int:
        """The most `slots` × `resource_units` that any scenario has, up to which observations are padded."""

    def sample(self, rng: np.random.Generator, /) -> Scenario:
        """One scenario, which depends on `rng` alone."""


@dataclass(frozen=True)
class RandomScenarios:
    """Scenarios whose parameters are uniform on ranges, each given as (low, high).

    Args:
        clients: how many clients every scenario has.
        capacity: slots × resource units as a multiple of Σ 1/p, the attempts that all packets need on
            average.
        reliability, weight, exponent: the range of each client's parameter.
        horizon: a number of periods, or a range on which it is log-uniform.
        narrowing: the probability, for each client parameter, that a scenario keeps to a random part
            of its range, so that its clients resemble each other.
        fading: the probability that a scenario has two-state fading, with random parameters.
        fading_speed: the range, on a log scale, of its `to_bad + to_good`.
        reporting: the probability that a fading scenario reports its channels.
        traffic: the probability that it has Bernoulli arrivals, on/off arrivals or churn.
        hopping: the probability that one without fading hops over channels, some poor for some clients.
        channels, holds: for hopping, the range of the number of channels, and the choices for how many
            periods each channel lasts.
        cycles: if given, scenarios have `Traffic`. Each client's cycle is one of these multiples of a base,
            which `capacity` sets, and its offset is random.
        deadline, arrival: with `cycles`, the range of each deadline as a share of its cycle, and of each
            chance of an arrival.
        objective: as for `Scenario`. Under "age", each client's drawn weight applies to its age.
        target_share: under "targets", the range of each target as a share of ratios that can be reached
            together; by default (0.5, 0.95).
        resource_units: how many every scenario has. More units mean fewer slots, by `capacity`.
        name: a label for results; by default `random-CLIENTS`.

    Example:
        >>> import numpy as np, wtgym
        >>> sampler = wtgym.RandomScenarios(3, reliability=(0.5, 0.9))
        >>> sampler.sample(np.random.default_rng(0)).reliability.round(2)
        array([0.61, 0.52, 0.51])
    """

    clients: int
    _: KW_ONLY
    capacity: tuple[float, float] = (0.3, 1.0)
    reliability: tuple[float, float] = (0.2, 1.0)
    weight: tuple[float, float] = (0.5, 10.0)
    exponent: tuple[float, float] = (0.0, 0.8)
    horizon: int | tuple[int, int] = DEFAULT_HORIZON
    narrowing: float = 0.0
    fading: float = 0.0
    reporting: float = 0.0
    traffic: float = 0.0
    hopping: float = 0.0
    cycles: tuple[int, ...] = ()
    deadline: tuple[float, float] = (0.15, 1.0)
    arrival: tuple[float, float] = (1.0, 1.0)
    fading_speed: tuple[float, float] = (0.02, 0.3)
    channels: tuple[int, int] = (2, 16)
    holds: tuple[int, ...] = (1,)
    objective: Objective | str | None = None
    target_share: tuple[float, float] | None = None
    resource_units: int = 1
    name: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "objective", as_objective(self.objective))
        if self.target_share is not None:
            if objective_name(self) != "targets":
                raise InputError('target_share would have no effect without objective="targets".')
            for end in _ends("target_share", self.target_share):
                checks.number("target_share", end, checks.Rule(lambda x: (x >= 0) & (x < 1), "in [0, 1)"))
        checks.whole_number("clients", self.clients, 1, checks.MAX_CLIENTS)
        object.__setattr__(self, "resource_units", units_of(self))
        rules = {
            "capacity": checks.POSITIVE,
            "reliability": checks.RELIABILITY,
            "weight": checks.POSITIVE,
            "exponent": checks.EXPONENT,
            "deadline": checks.Rule(lambda x: (x > 0) & (x <= MAX_BACKLOG), f"in (0, {MAX_BACKLOG}]"),
            "arrival": ARRIVAL,
            "fading_speed": checks.RELIABILITY,
        }
        for name, rule in rules.items():
            for end in _ends(name, getattr(self, name)):
                checks.number(name, end, rule)
        for end in self._horizons:
            checks.whole_number("horizon", end, 1, checks.MAX_HORIZON)
        for name in ("narrowing", "fading", "reporting", "traffic", "hopping"):
            checks.number(name, getattr(self, name), checks.PROBABILITY)
        for end in _ends("channels", self.channels):
            checks.whole_number("channels", end, 1, 1000)
        for name in ("cycles", "holds"):
            given = np.ravel(getattr(self, name)).tolist()
            object.__setattr__(self, name, tuple(checks.whole_number(f"a {name[:-1]}", n, 1) for n in given))
        if not self.holds:
            raise InputError("holds must have at least one number of periods, such as (1,).")
        defaults = RandomScenarios.deadline, RandomScenarios.arrival
        if not self.cycles and (tuple(self.deadline), tuple(self.arrival)) != defaults:
            raise InputError(
                "deadline and arrival would have no effect without cycles, such as cycles=(1, 2, 4)."
            )
        checks.whole_number("the largest number of slots", self.max_slots, 1, checks.MAX_SLOTS)

    @property
    def _horizons(self) -> tuple[float, float]:
        return _ends("horizon", self.horizon if np.ndim(self.horizon) else (self.horizon, self.horizon))

    @property
    def max_slots(self) -> int:
        """The most slots × resource units that a drawn scenario can have."""
        cycles, units = self.cycles or (1,), self.resource_units
        base = math.ceil(self.capacity[1] * self.clients / self.reliability[0] / min(cycles) / units)
        return base * math.lcm(*cycles) * units

    def sample(self, rng: np.random.Generator) -> Scenario:
        """One scenario."""
        scenario = draw_scenarios(self, [rng]).scenario(0)
        if isinstance(self.objective, Objective):
            return self.objective.drawn(scenario, rng, self.target_share or (0.5, 0.95))
        return scenario


@dataclass(frozen=True)
class _Altered:
    """A sampler under another name, or one whose scenarios all get one horizon."""

    sampler: Sampler
    horizon: int | None
    clients: int
    max_slots: int
    name: str
    objective: str
    resource_units: int = 1

    def sample(self, rng: np.random.Generator) -> Scenario:
        drawn = self.sampler.sample(rng)
        return drawn if self.horizon is None else drawn.replace(horizon=self.horizon)


def altered(sampler: Sampler, horizon: int | None, name: str = "") -> Sampler:
    """The sampler, with that horizon for all its scenarios and with that name, where they are given."""
    if horizon is not None:
        horizon = checks.whole_number("horizon", horizon, 1, checks.MAX_HORIZON)
    if type(sampler) is RandomScenarios:
        return replace(sampler, horizon=horizon or sampler.horizon, name=name or sampler.name)
    sizes = sampler.clients, sampler.max_slots
    return _Altered(
        sampler, horizon, *sizes, name or name_of(sampler), objective_name(sampler), units_of(sampler)
    )


def objective_name(source: Scenario | Sampler) -> str:
    """That of the scenario, or of all that the sampler draws."""
    objective = getattr(source, "objective", None)
    if isinstance(objective, Objective):
        return objective.name
    return objective if isinstance(objective, str) and objective in OBJECTIVES else "utility"


def units_of(source: Scenario | Sampler) -> int:
    """The resource units of the scenario, or of all that the sampler draws."""
    return checks.whole_number("resource_units", getattr(source, "resource_units", 1), 1, checks.MAX_CLIENTS)


def draws_traffic(sampler: Sampler) -> bool:
    """Whether it is known to draw cycles and deadlines, as ours do that have `cycles`."""
    ours = type(sampler).__module__.startswith("wtgym.") or isinstance(sampler, RandomScenarios)
    return ours and bool(getattr(sampler, "cycles", ()))


def name_of(source: Scenario | Sampler) -> str:
    """What results call it."""
    default = f"random-{source.clients}" if type(source) is RandomScenarios else type(source).__name__
    return source.name if isinstance(source, Scenario) else str(getattr(source, "name", "") or default)


@dataclass(frozen=True)
class Draws:
    """Scenarios as arrays with a row for each, since a `Scenario` costs more to build than 100 steps."""

    reliability: Floats
    weight: Floats
    exponent: Floats
    slots: Ints
    horizon: Ints
    reports: Bools
    conditions: dict[int, list[Condition]]
    traffic: list[Traffic]
    resource_units: int = 1

    def scenario(self, row: int) -> Scenario:
        """One of them."""
        return Scenario(
            self.reliability[row],
            slots=int(self.slots[row]),
            horizon=int(self.horizon[row]),
            utility=PowerUtility(self.weight[row], self.exponent[row]),
            conditions=self.conditions.get(row, ()),
            report_channels=bool(self.reports[row]),
            name="sampled",
            traffic=self.traffic[row] if self.traffic else None,
            resource_units=self.resource_units,
        )


def draw_scenarios(sampler: RandomScenarios, rngs: Sequence[np.random.Generator]) -> Draws:
    """A network from each generator, with no objective. The order of draws fixes every seeded trajectory."""
    clients, every = sampler.clients, np.arange(len(rngs))
    uniforms = _Uniforms(rngs, most=4 * (clients + 3) + 5)

    def spread(rows: Ints, ends: tuple[float, float]) -> Floats:
        low, high = np.full((2, len(rows), 1), np.reshape(ends, (2, 1, 1)), np.float64)
        if (narrow := uniforms.take(rows, 1)[:, 0] < sampler.narrowing).any():
            uniforms.draw(rows[narrow], 2)
            low[narrow, 0], high[narrow, 0] = np.sort(uniforms.take(rows[narrow], 2, *ends)).T
        return uniforms.take(rows, clients, low, high)

    uniforms.draw(every, 3 * (clients + 1) + 3)  # What every scenario needs up to its traffic.
    reliability, weight, exponent = (
        spread(every, e) for e in (sampler.reliability, sampler.weight, sampler.exponent)
    )
    slots = uniforms.take(every, 1, *sampler.capacity)[:, 0] * (1 / reliability).sum(axis=1)
    slots /= (units := sampler.resource_units)
    conditions: dict[int, list[Condition]] = {}
    if len(fading := every[uniforms.take(every, 1)[:, 0] < sampler.fading]):
        uniforms.draw(fading, clients + 3)
        bad = reliability[fading] * spread(fading, (0.0, 0.6))
        shares, speeds = uniforms.take(fading, 1, 0.4, 0.9), uniforms.take(fading, 1)
        for row, bad_row, share, speed in zip(fading.tolist(), bad, shares[:, 0], speeds[:, 0], strict=True):
            to_bad, to_good = _switching(speed, share, speeds=sampler.fading_speed)
            conditions[row] = [Fading(bad=bad_row, to_bad=to_bad, to_good=to_good)]
    for row in every[uniforms.take(every, 1)[:, 0] < sampler.traffic].tolist():
        share = rngs[row].uniform(0.3, 0.9)
        conditions.setdefault(row, []).append(_arrivals_or_churn(rngs[row], share))
        slots[row] *= share
    shortest, longest = map(math.log, sampler._horizons)
    horizon = np.exp(shortest + (longest - shortest) * np.array([rng.random() for rng in rngs]))
    reports = np.zeros(len(rngs), np.bool_)
    reports[fading] = [rngs[row].random() < sampler.reporting for row in fading.tolist()]
    for row in np.setdiff1d(every, fading).tolist() if sampler.hopping else ():
        if rngs[row].random() < sampler.hopping:
            conditions.setdefault(row, []).append(_hopping(sampler, rngs[row], reliability[row]))
    whole_slots, periods = np.maximum(np.rint(slots), 1).astype(np.int64), np.rint(horizon).astype(np.int64)
    traffic = []
    for row in every.tolist() if sampler.cycles else ():
        flows, whole_slots[row] = _flows(sampler, rngs[row], reliability[row], slots[row])
        traffic.append(flows)
    return Draws(reliability, weight, exponent, whole_slots, periods, reports, conditions, traffic, units)


class _Uniforms:
    """Each generator's next numbers. They are drawn ahead in few calls, but never more than are taken."""

    def __init__(self, rngs: Sequence[np.random.Generator], most: int) -> None:
        self._rngs, self._numbers = rngs, np.empty((len(rngs), most))
        self._drawn, self._taken = np.zeros((2, len(rngs)), np.int64)

    def draw(self, rows: Ints, count: int) -> None:
        for row, start in zip(rows.tolist(), self._drawn[rows].tolist(), strict=True):
            self._rngs[row].random(out=self._numbers[row, start : start + count])
        self._drawn[rows] += count

    def take(self, rows: Ints, count: int, low: Floats | float = 0.0, high: Floats | float = 1.0) -> Floats:
        """What `uniform(low, high, count)` would give for each row."""
        starts = self._taken[rows]
        self._taken[rows] += count
        if (starts == starts[0]).all():
            numbers = self._numbers[rows, starts[0] : starts[0] + count]
        else:
            numbers = self._numbers[rows[:, None], starts[:, None] + np.arange(count)]
        return np.asarray(low + (high - low) * numbers)


def _ends(name: str, given: object) -> tuple[float, float]:
    ends = checks.as_floats(name, given)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise InputError(f"{name} is {given!r}, but it must be a range (low, high).")
    return float(ends[0]), float(ends[1])


def _switching(uniform: float, share: float, speeds: tuple[float, float]) -> tuple[float, float]:
    """The probabilities of going down and up for a chain that is up for `share` of the time."""
    slowest, fastest = map(math.log, speeds)
    total = math.exp(slowest + (fastest - slowest) * uniform)
    return total * (1 - share), total * share


def _flows(
    sampler: RandomScenarios, rng: np.random.Generator, p: Floats, slots: float
) -> tuple[Traffic, int]:
    """Traffic with the load that the paper's has in `slots`, and the slots of its period."""
    multiples, arrival = rng.choice(sampler.cycles, len(p)), rng.uniform(*sampler.arrival, len(p))
    base = max(1, round(slots * float((arrival / multiples / p).sum() / (1 / p).sum())))
    cycle = base * multiples
    deadline = np.maximum(np.rint(cycle * rng.uniform(*sampler.deadline, len(p))), 1)
    return Traffic(cycle, deadline, rng.integers(cycle), arrival), base * math.lcm(*sampler.cycles)


def _hopping(sampler: RandomScenarios, rng: np.random.Generator, reliability: Floats) -> Hopping:
    """Each client has its reliability on most channels, and up to 60% of that on its own share of them."""
    shape = rng.integers(int(sampler.channels[0]), int(sampler.channels[1]) + 1), len(reliability)
    poor = rng.random(shape) < rng.uniform(0, 0.7, len(reliability))
    table = reliability * np.where(poor, rng.uniform(0, 0.6, shape), 1)
    return Hopping(table, hold=int(rng.choice(sampler.holds)) if len(sampler.holds) > 1 else sampler.holds[0])


def _arrivals_or_churn(rng: np.random.Generator, share: float) -> Condition:
    kind = rng.integers(3)
    if kind == 0:
        return BernoulliArrivals(share)
    if kind == 1:
        to_off, to_on = _switching(rng.random(), share, speeds=(0.05, 0.5))
        return OnOffArrivals(to_off=to_off, to_on=to_on)
    to_absent, to_present = _switching(rng.random(), share, speeds=(0.005, 0.05))
    return Churn(to_absent=to_absent, to_present=to_present)


def checked_draw(sampler: Sampler, rng: np.random.Generator, clients: int, max_slots: int) -> Scenario:
    """A sampler's next scenario, if it is what the sampler promises."""
    scenario = sampler.sample(rng)
    if isinstance(scenario, Scenario) and scenario.resource_units != units_of(sampler):
        raise InputError(
            f"the sampler drew a scenario with {scenario.resource_units} resource units, but it declares "
            f"{units_of(sampler)}. All its scenarios must have the same number. Declare that in an "
            f"attribute of the sampler, as in resource_units = {scenario.resource_units}."
        )
    if not isinstance(scenario, Scenario) or scenario.clients != clients or scenario.max_slots > max_slots:
        counted = " × resource units, which is its max_slots" if units_of(sampler) > 1 else ""
        raise InputError(
            f"the sampler drew {scenario!r:.100}, but it must draw a Scenario with {clients} clients and at "
            f"most {max_slots} slots{counted}."
        )
    if scenario.objective_name != objective_name(sampler):
        raise InputError(
            f'the sampler drew a scenario with the objective "{scenario.objective_name}", but it declares '
            f'"{objective_name(sampler)}". All its scenarios must have the same objective. Declare that in '
            f'an attribute of the sampler, as in objective = "{scenario.objective_name}".'
        )
    return scenario
