"""Changing conditions: putting a scenario's into a lane, and moving them on a period."""

from dataclasses import dataclass, field

import numpy as np

from wtgym._errors import InputError
from wtgym._jit import helper, jit
from wtgym._types import Floats, Ints
from wtgym.model import conditions
from wtgym.model.checks import as_floats
from wtgym.model.radio import Radio
from wtgym.model.scenario import BuiltInCondition, Scenario, role_of
from wtgym.sim import rows
from wtgym.sim.draws import random_stream, uniform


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
        held = self.start + periods // self.hold
        out[:, 0] = -1 if self.reliability is None else self.reliability[held % len(self.reliability)]
        out[:, 1] = np.prod([waiting[periods % len(waiting)] for waiting in self.waiting], axis=0)


def load_conditions(scenario: Scenario, lane: Ints, chain: Floats) -> Script | None:
    """Write the two-state chains into a lane, and return the script of a trace or a user's process."""

    def use(row: int, go_down: Floats, come_up: Floats) -> None:
        lane[rows.CHAINS] |= 1 << row
        chain[row + rows.STAY_UP], chain[row + rows.COME_UP] = 1 - go_down, come_up

    script = Script()
    chain[rows.JOIN], chain[rows.LEAVE] = 0, np.inf
    for condition in scenario.conditions:
        match condition:
            case conditions.Fading():
                use(rows.FADING, condition.to_bad, condition.to_good)
                chain[rows.GOOD] = scenario.reliability if condition.good is None else condition.good
                chain[rows.BAD] = condition.bad
            case conditions.BernoulliArrivals():
                use(rows.ARRIVALS, 1 - condition.rate, condition.rate)
            case conditions.OnOffArrivals():
                use(rows.ARRIVALS, condition.to_off, condition.to_on)
            case conditions.Churn():
                use(rows.CHURN, condition.to_absent, condition.to_present)
            case conditions.Presence():
                chain[rows.JOIN], chain[rows.LEAVE] = condition.join, condition.leave
            case conditions.Trace():
                script.reliability = condition.reliability
                script.start = condition.first_period(
                    scenario.horizon, np.random.default_rng([lane[rows.KEY], 1])
                )
            case conditions.Hopping():
                script.reliability, script.hold = condition.reliability, condition.hold
                script.start = int(lane[rows.KEY] % len(condition.reliability))
    redraw_processes(scenario, lane, script)
    lane[rows.CHANGES] = True
    lane[rows.SCRIPTED] = script.reliability is not None or bool(script.waiting)
    return script if lane[rows.SCRIPTED] else None


def redraw_processes(scenario: Scenario, lane: Ints, script: Script) -> None:
    """Have the user's processes write their part of the script, from the lane's key."""
    if processes := [c for c in scenario.conditions if not isinstance(c, BuiltInCondition | Radio)]:
        script.waiting, rng = [], np.random.default_rng(lane[rows.KEY])
        for process in processes:
            _draw(process, scenario, rng, script)


def _draw(process: conditions.Process, scenario: Scenario, rng: np.random.Generator, script: Script) -> None:
    name, shape = f"{type(process).__name__}.draw()", (scenario.horizon, scenario.clients)
    drawn, sets_reliability = process.draw(scenario, rng), role_of(process) == "reliabilities"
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


@helper
def _switch(chain: Floats, lane: Ints, row: int) -> None:
    """Move one two-state chain a period on, for every client; period 0 draws from its stationary law."""
    stream = random_stream(lane, row)
    if lane[rows.PERIOD] == 0:
        for n in range(chain.shape[1]):
            come_up = chain[row + rows.COME_UP, n]
            chain[row, n] = uniform(stream, n) * (come_up + 1 - chain[row + rows.STAY_UP, n]) < come_up
    else:
        for n in range(chain.shape[1]):
            stay_up, come_up = chain[row + rows.STAY_UP, n], chain[row + rows.COME_UP, n]
            chain[row, n] = uniform(stream, n) < (stay_up if chain[row, n] > 0 else come_up)


@helper
def change_conditions(state: Floats, lane: Ints, chain: Floats, script: Floats) -> None:
    """Set the reliabilities and the waiting packets of the coming period."""
    period, clients = lane[rows.PERIOD], chain.shape[1]
    for n in range(clients):
        state[rows.WAITING, n] = (chain[rows.JOIN, n] <= period) & (period < chain[rows.LEAVE, n])
    for row in (rows.FADING, rows.ARRIVALS, rows.CHURN):
        if lane[rows.CHAINS] & (1 << row):
            _switch(chain, lane, row)
            if row == rows.FADING:
                for n in range(clients):
                    good, bad = chain[rows.GOOD, n], chain[rows.BAD, n]
                    state[rows.RELIABILITY, n] = good if chain[rows.FADING, n] > 0 else bad
            else:
                for n in range(clients):
                    state[rows.WAITING, n] *= chain[row, n]
    if lane[rows.SCRIPTED]:
        for n in range(clients):
            if script[period % rows.SCRIPT_PERIODS, 0, n] >= 0:
                state[rows.RELIABILITY, n] = script[period % rows.SCRIPT_PERIODS, 0, n]
            state[rows.WAITING, n] *= script[period % rows.SCRIPT_PERIODS, 1, n]


@jit
def replay_conditions(batch: rows.BatchState, out: Floats) -> None:
    """Move lane 0's conditions on, serving nobody, and write (reliability, waiting) for each period."""
    state, lane = batch.clients[0], batch.lanes[0]
    for row in out:
        change_conditions(state, lane, batch.chains[0], batch.scripts[0])
        row[0], row[1] = state[rows.RELIABILITY, : row.shape[1]], state[rows.WAITING, : row.shape[1]]
        lane[rows.PERIOD] += 1
