"""Distributions over scenarios, from which an environment draws at each reset."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from wtgym._errors import InputError
from wtgym._types import Floats
from wtgym.model import checks
from wtgym.model.conditions import BernoulliArrivals, Churn, Condition, Fading, OnOffArrivals
from wtgym.model.scenario import DEFAULT_HORIZON, Scenario
from wtgym.model.utility import PowerUtility


@runtime_checkable
class Sampler(Protocol):
    """Draws scenarios that all have `clients` clients and at most `max_slots` slots."""

    @property
    def clients(self) -> int: ...

    @property
    def max_slots(self) -> int: ...

    def sample(self, rng: np.random.Generator, /) -> Scenario:
        """One scenario, which depends on `rng` alone."""


@dataclass(frozen=True)
class RandomScenarios:
    """Scenarios whose parameters are uniform on ranges, each given as (low, high).

    Args:
        clients: how many clients every scenario has.
        capacity: slots as a multiple of Σ 1/p, the slots that all packets need on average.
        reliability, weight, exponent: the range of each client's parameter.
        horizon: a number of periods, or a range on which it is log-uniform.
        narrowing: the probability, for each client parameter, that a scenario keeps to a random part
            of its range, so that its clients resemble each other.
        fading: the probability that a scenario has two-state fading, with random parameters.
        reporting: the probability that a fading scenario reports its channels.
        traffic: the probability that it has Bernoulli arrivals, on/off arrivals or churn.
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

    def __post_init__(self) -> None:
        checks.whole_number("clients", self.clients, 1, checks.MAX_CLIENTS)
        rules = {
            "capacity": checks.POSITIVE,
            "reliability": checks.RELIABILITY,
            "weight": checks.POSITIVE,
            "exponent": checks.EXPONENT,
        }
        for name, rule in rules.items():
            for end in _ends(name, getattr(self, name)):
                checks.number(name, end, rule)
        for end in self._horizons:
            checks.whole_number("horizon", end, 1, checks.MAX_HORIZON)
        for name in ("narrowing", "fading", "reporting", "traffic"):
            checks.number(name, getattr(self, name), checks.PROBABILITY)
        checks.whole_number("the largest number of slots", self.max_slots, 1, checks.MAX_SLOTS)

    @property
    def _horizons(self) -> tuple[float, float]:
        return _ends("horizon", self.horizon if np.ndim(self.horizon) else (self.horizon, self.horizon))

    @property
    def max_slots(self) -> int:
        """The most slots that a drawn scenario can have."""
        return math.ceil(self.capacity[1] * self.clients / self.reliability[0])

    def sample(self, rng: np.random.Generator) -> Scenario:
        """One scenario."""
        reliability = self._spread(rng, self.reliability)
        utility = PowerUtility(self._spread(rng, self.weight), self._spread(rng, self.exponent))
        slots = rng.uniform(*self.capacity) * (1 / reliability).sum()
        conditions: list[Condition] = []
        fades = rng.random() < self.fading
        if fades:
            bad = reliability * self._spread(rng, (0.0, 0.6))
            to_bad, to_good = _switching(rng, share=rng.uniform(0.4, 0.9), speed=(0.02, 0.3))
            conditions.append(Fading(bad=bad, to_bad=to_bad, to_good=to_good))
        if rng.random() < self.traffic:
            share = rng.uniform(0.3, 0.9)
            conditions.append(_traffic(rng, share))
            slots *= share
        return Scenario(
            reliability,
            slots=max(1, round(slots)),
            horizon=round(_log_uniform(rng, self._horizons)),
            utility=utility,
            conditions=conditions,
            report_channels=fades and rng.random() < self.reporting,
            name="sampled",
        )

    def _spread(self, rng: np.random.Generator, ends: tuple[float, float]) -> Floats:
        low, high = sorted(rng.uniform(*ends, size=2)) if rng.random() < self.narrowing else ends
        return rng.uniform(low, high, self.clients)


def _ends(name: str, given: object) -> tuple[float, float]:
    ends = checks.as_floats(name, given)  # type: ignore[arg-type]
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise InputError(f"{name} is {given!r}, but it must be a range (low, high).")
    return float(ends[0]), float(ends[1])


def _log_uniform(rng: np.random.Generator, ends: tuple[float, float]) -> float:
    return math.exp(rng.uniform(math.log(ends[0]), math.log(ends[1])))


def _switching(rng: np.random.Generator, share: float, speed: tuple[float, float]) -> tuple[float, float]:
    """The probabilities of going down and up for a chain that is up for `share` of the time."""
    total = _log_uniform(rng, speed)
    return total * (1 - share), total * share


def _traffic(rng: np.random.Generator, share: float) -> Condition:
    kind = rng.integers(3)
    if kind == 0:
        return BernoulliArrivals(share)
    if kind == 1:
        to_off, to_on = _switching(rng, share, speed=(0.05, 0.5))
        return OnOffArrivals(to_off=to_off, to_on=to_on)
    to_absent, to_present = _switching(rng, share, speed=(0.005, 0.05))
    return Churn(to_absent=to_absent, to_present=to_present)
