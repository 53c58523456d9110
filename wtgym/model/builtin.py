"""The scenarios that have names. They are frozen: published results depend on every number here."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wtgym._types import Floats
from wtgym.model.conditions import Churn, Fading, Hopping, OnOffArrivals
from wtgym.model.scenario import Objective, Scenario, objective_class, slots_in_period
from wtgym.model.traffic import Traffic
from wtgym.model.utility import PowerUtility

PERIOD_MS = 20
SLOT_US = 610
"""The timing of the paper's Table I."""


def _paper(clients: int = 30) -> Scenario:
    n = np.arange(clients) % 30 + 1  # The paper counts its 30 clients from 1.
    return Scenario(
        reliability=(50 + n) / 100,
        slots=slots_in_period(PERIOD_MS, SLOT_US),
        utility=PowerUtility(weight=n % 3 + 1, exponent=(3 + n % 5) / 10),
    )


def _paper_convergence() -> Scenario:
    bid = np.arange(1, 31) % 2 + 1
    # With these utilities, total utility is the ACCESS-POINT objective that Fig. 1 follows.
    return _paper().replace(bid=bid, utility=PowerUtility(weight=bid, exponent=0))


def _near_far() -> Scenario:
    reliability = np.concatenate([np.linspace(0.85, 0.99, 10), np.linspace(0.15, 0.35, 10)])
    return Scenario(reliability, slots=28, utility=PowerUtility(weight=np.arange(20) % 2 + 1))


def _light() -> Scenario:
    utility = PowerUtility(weight=np.geomspace(0.5, 10, 12)[np.arange(12) * 5 % 12])
    return Scenario(np.linspace(0.3, 0.85, 12), slots=24, utility=utility)


def _fading() -> Scenario:
    paper = _paper()
    good = np.minimum(paper.reliability + 0.15, 0.98)
    return paper.replace(conditions=Fading(good=good, bad=0.15, to_bad=0.03, to_good=0.07))


def _cell(slots_a_ms: int, counts: tuple[int, ...]) -> Scenario:
    """So many of each kind of flow. docs/slot-environment.md has the reasoning."""
    kinds = (  # A name, cycle and deadline in ms, arrival, weight, and the range of reliabilities.
        ("fast loop", 5, 2, 1.0, 4, (0.95, 0.85)),
        ("slow loop", 10, 5, 1.0, 3, (0.8, 0.7)),
        ("camera", 4, 8, 1.0, 2, (0.75, 0.65)),
        ("voice", 20, 20, 0.5, 1, (0.8, 0.5)),
    )
    rows = [
        (f"{name} {k + 1}", p, cycle * slots_a_ms, deadline * slots_a_ms, arrival, weight)
        for (name, cycle, deadline, arrival, weight, ends), count in zip(kinds, counts, strict=True)
        for k, p in enumerate(np.linspace(*ends, count).round(3))
    ]
    names, p, cycles, deadlines, arrivals, weights = zip(*rows, strict=True)
    offsets = (np.arange(len(rows)) * 0.618 % 1 * cycles).astype(int)  # Spread out, but not planned.
    traffic = Traffic(cycles, deadlines, offsets, arrivals)
    return Scenario(p, utility=PowerUtility(weights), client_names=names, traffic=traffic)


def _scattered(count: int, salt: int) -> Floats:
    """Numbers in [0, 1) that look random, from whole-number arithmetic that no library can change."""
    return np.array([pow(48_271, 7 * k + salt, 2**31 - 1) % 1000 / 1000 for k in range(1, count + 1)])


def _mixed(clients: int, slots: int, least: float, horizon: int) -> Scenario:
    """Clients whose reliabilities, from `least` to 1, say nothing of their utilities."""
    reliability = least + (1 - least) * _scattered(clients, 100)
    utility = PowerUtility(1 + 3 * _scattered(clients, 200), 0.7 * _scattered(clients, 300))
    return Scenario(reliability, slots, utility=utility, horizon=horizon)


def _hopping(scenario: Scenario, channels: int, hold: int) -> Scenario:
    """A third of each client's channels keep at most a third of its reliability."""
    quality = _scattered(channels * scenario.clients, 400).reshape(channels, -1)
    table = scenario.reliability * np.where(quality < 1 / 3, quality, 1)
    return scenario.replace(conditions=Hopping(table, hold=hold))


def _factory(horizon: int = 500) -> Scenario:
    return _cell(1, (2, 2, 1, 3)).replace(horizon=horizon)


def _aged(reliability: ArrayLike, weight: ArrayLike) -> Scenario:
    """One slot a period, so that every attempt has a fresh sample."""
    age: Callable[..., Objective] = objective_class("age")
    return Scenario(reliability, slots=1, objective=age(weight))


def _sensors(clients: int, least: float) -> Scenario:
    return _aged(least + (1 - least) * _scattered(clients, 100), 1 + 3 * _scattered(clients, 200))


_SLOW = Fading(bad=0.05, to_bad=0.005, to_good=0.01)
_FAST = Fading(bad=0.1, to_bad=0.08, to_good=0.17)
_BURSTS = OnOffArrivals(to_off=0.1, to_on=0.2)


class Builtin(NamedTuple):
    about: str
    build: Callable[[], Scenario]


BUILTIN = {
    "paper": Builtin("the paper's section VII-B", _paper),
    "paper-convergence": Builtin("the paper's section VII-A, with bids of 1 and 2", _paper_convergence),
    "tiny": Builtin(
        "five clients",
        lambda: Scenario([0.5, 0.6, 0.7, 0.8, 0.9], slots=4, utility=PowerUtility([3, 1, 2, 1, 2])),
    ),
    "light": Builtin("light load, whose optimum has many tiers", _light),
    "overload": Builtin("the paper's clients with a quarter of the slots", lambda: _paper().replace(slots=8)),
    "near-far": Builtin("ten good channels and ten poor ones", _near_far),
    "logarithmic": Builtin(
        "the paper's clients with logarithmic utilities",
        lambda: _paper().replace(utility=PowerUtility(np.arange(1, 31) % 3 + 1, exponent=0)),
    ),
    "large": Builtin("ten copies of the paper's clients and slots", lambda: _paper(300).replace(slots=320)),
    "fading": Builtin("the paper's clients on two-state fading channels", _fading),
    "fading-reported": Builtin(
        "fading, with each period's channels reported", lambda: _fading().replace(report_channels=True)
    ),
    "bursty": Builtin(
        "on/off traffic, on for 10 periods and off for 10 on average",
        lambda: _paper().replace(slots=16, conditions=OnOffArrivals(to_off=0.1, to_on=0.1)),
    ),
    "churn": Builtin(
        "clients stay for 200 periods and are away for 100 on average",
        lambda: _paper().replace(slots=21, conditions=Churn(to_absent=0.005, to_present=0.01)),
    ),
    "factory": Builtin("control loops, video and voice in one cell, for WTSlot-v0", _factory),
    "factory-overload": Builtin("the same cell with twice what it can carry", lambda: _cell(1, (3, 3, 2, 4))),
    "factory-large": Builtin(
        "50 such clients on a link six times as fast", lambda: _cell(6, (12, 12, 6, 20))
    ),
    "cold-start": Builtin("40 very different clients, for only 20 periods", lambda: _mixed(40, 44, 0.2, 20)),
    "fading-slow": Builtin(
        "deep fades that last 100 periods", lambda: _mixed(16, 12, 0.6, 500).replace(conditions=_SLOW)
    ),
    "fading-bursty": Builtin(
        "fades of 6 periods, and on/off traffic",
        lambda: _mixed(24, 16, 0.6, 300).replace(conditions=(_FAST, _BURSTS)),
    ),
    "fading-small": Builtin(
        "12 clients in fades of 6 periods", lambda: _mixed(12, 12, 0.6, 200).replace(conditions=_FAST)
    ),
    "hopping": Builtin(
        "a new one of 13 channels each period", lambda: _hopping(_mixed(18, 16, 0.7, 400), 13, 1)
    ),
    "hopping-slow": Builtin(
        "8 periods on each of 5 channels", lambda: _hopping(_mixed(14, 12, 0.5, 400), 5, 8)
    ),
    "hopping-small": Builtin("10 clients on 7 channels", lambda: _hopping(_mixed(10, 10, 0.6, 200), 7, 1)),
    "factory-start": Builtin("the factory's first 20 periods", lambda: _factory(20)),
    "factory-fading": Builtin(
        "the factory in fades of 6 periods", lambda: _factory(100).replace(conditions=_FAST)
    ),
    "factory-hopping": Builtin("the factory on 4 channels", lambda: _hopping(_factory(100), 4, 1)),
    "targets": Builtin(
        "the paper's clients, each of which needs half its packets",
        lambda: _paper().replace(target=0.5, objective="targets"),
    ),
    "targets-fading": Builtin(
        "12 clients in fades of 6 periods, which need 45% of their packets",
        lambda: _mixed(12, 12, 0.6, 500).replace(conditions=_FAST, target=0.45, objective="targets"),
    ),
    "age": Builtin(
        "the ages of three sensors, with an exact optimum", lambda: _aged([0.9, 0.6, 0.3], [3, 2, 1])
    ),
    "age-large": Builtin("the ages of 30 sensors", lambda: _sensors(30, 0.3)),
    "age-fading": Builtin(
        "the ages of 6 sensors, in fades of 25 periods",
        lambda: _sensors(6, 0.6).replace(conditions=Fading(bad=0.05, to_bad=0.02, to_good=0.04)),
    ),
    "units": Builtin(
        "six clients on 3 resource units, with an exact optimum",
        lambda: Scenario(
            [0.95, 0.9, 0.7, 0.5, 0.35, 0.3], 4, utility=PowerUtility([5, 5, 3, 3, 2, 2], 0), resource_units=3
        ),
    ),
    "wifi6": Builtin(
        "40 clients on the 9 resource units of a 20 MHz Wi-Fi 6 channel",
        lambda: _mixed(40, 6, 0.3, 500).replace(resource_units=9),
    ),
}
