"""Putting a scenario's changing conditions into the form that the kernel reads."""

from dataclasses import dataclass, field

import numpy as np

from wtgym._errors import InputError
from wtgym._types import Floats, Ints
from wtgym.model import conditions
from wtgym.model.checks import as_floats
from wtgym.model.scenario import Scenario
from wtgym.sim import kernel


@dataclass
class Script:
    """Conditions known in advance, each of shape (periods, clients). They repeat when they run out."""

    reliability: Floats | None = None
    waiting: list[Floats] = field(default_factory=list)
    start: int = 0
    hold: int = 1
    """The reliabilities begin at row `start`, and each row lasts `hold` periods."""

    def write(self, first_period: int, out: Floats) -> None:
        """Fill `out` (SCRIPT_PERIODS, 2, clients) from `first_period` on; reliability -1 is "unchanged"."""
        periods = np.arange(first_period, first_period + len(out))
        rows = self.start + periods // self.hold
        out[:, 0] = -1 if self.reliability is None else self.reliability[rows % len(self.reliability)]
        out[:, 1] = np.prod([waiting[periods % len(waiting)] for waiting in self.waiting], axis=0)


def load_conditions(scenario: Scenario, lane: Ints, chain: Floats) -> Script | None:
    """Write the two-state chains into a lane, and return the script of a trace or a user's process."""

    def use(row: int, go_down: Floats, come_up: Floats) -> None:
        lane[kernel.CHAINS] |= 1 << row
        chain[row + kernel.STAY_UP], chain[row + kernel.COME_UP] = 1 - go_down, come_up

    script, rng = Script(), None
    chain[kernel.JOIN], chain[kernel.LEAVE] = 0, np.inf
    for condition in scenario.conditions:
        match condition:
            case conditions.Fading():
                use(kernel.FADING, condition.to_bad, condition.to_good)
                chain[kernel.GOOD] = scenario.reliability if condition.good is None else condition.good
                chain[kernel.BAD] = condition.bad
            case conditions.BernoulliArrivals():
                use(kernel.ARRIVALS, 1 - condition.rate, condition.rate)
            case conditions.OnOffArrivals():
                use(kernel.ARRIVALS, condition.to_off, condition.to_on)
            case conditions.Churn():
                use(kernel.CHURN, condition.to_absent, condition.to_present)
            case conditions.Presence():
                chain[kernel.JOIN], chain[kernel.LEAVE] = condition.join, condition.leave
            case conditions.Trace():
                script.reliability = condition.reliability
                script.start = condition.first_period(
                    scenario.horizon, np.random.default_rng([lane[kernel.KEY], 1])
                )
            case conditions.Hopping():
                script.reliability, script.hold = condition.reliability, condition.hold
                script.start = int(lane[kernel.KEY] % len(condition.reliability))
            case conditions.Process():
                rng = rng or np.random.default_rng(lane[kernel.KEY])
                _draw(condition, scenario, rng, script)
    lane[kernel.CHANGES] = True
    lane[kernel.SCRIPTED] = script.reliability is not None or bool(script.waiting)
    return script if lane[kernel.SCRIPTED] else None


def _draw(process: conditions.Process, scenario: Scenario, rng: np.random.Generator, script: Script) -> None:
    name, shape = f"{type(process).__name__}.draw()", (scenario.horizon, scenario.clients)
    drawn, sets_reliability = process.draw(scenario, rng), conditions.role_of(process) == "reliabilities"
    try:
        reliability, waiting = drawn
        table = np.broadcast_to(as_floats("reliability", reliability if sets_reliability else 1), shape)
        flags = np.broadcast_to(np.array(waiting, dtype=np.float64), shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must return (reliability, waiting), each of shape {shape}: {error}"
        ) from None
    conditions.check_reliability_table(name, table)
    if not np.isin(flags, (0, 1)).all():
        raise InputError(f"{name} must return waiting flags that are true or false.")
    script.waiting.append(flags)
    if sets_reliability:
        script.reliability = table
