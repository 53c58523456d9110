"""Identity through behaviour: an agent is known by what it does on a few seeded runs.

That finds changed weights, attributes, code, imports and installs alike, and touches nothing of the agent's.
"""

import contextlib
import hashlib
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from wtgym._types import Ints32
from wtgym.evaluation.playing import play, play_together
from wtgym.model.scenario import Scenario
from wtgym.sim.simulator import Outcome, Simulator
from wtgym.sim.slot_simulator import SlotSimulator

PROBE_RUNS, LEAST_PERIODS, MOST_PERIODS = 8, 30, 5000
"""Format 2 of a sweep's folder fixes these, and what a tape holds."""
_GLANCE_PERIODS = 20


class _Tape:
    """A digest of each run's orderings and outcomes."""

    def __init__(self, runs: int, periods: int) -> None:
        self.periods = range(1, periods + 1)
        self.runs = [hashlib.sha256() for _ in range(runs)]

    def watch(self, agent: Any, runs: slice, index: int, sim: Simulator, out: Outcome, ranks: Ints32) -> None:
        served, successes = sim.period_slots(out)
        choices = served if isinstance(sim, SlotSimulator) else ranks
        for lane, run in enumerate(range(runs.start, runs.stop)):
            if index == 0:
                self.runs[run] = hashlib.sha256()
            self.runs[run].update(choices[lane].astype("<i4").tobytes() + successes[lane].tobytes())


def _digest(
    build: Callable[[], Any], scenario: Scenario, seeds: list[int], periods: int, singly: bool
) -> str:
    tape = _Tape(len(seeds), min(periods, scenario.horizon))
    play(build, scenario, seeds, tape, singly)
    return hashlib.sha256(b"".join(run.digest() for run in tape.runs)).hexdigest()[:32]


def _identity(build: Callable[[], Any], scenario: Scenario, seeds: list[int], singly: bool) -> str:
    digest = _digest(build, scenario, seeds, MOST_PERIODS, singly)
    if scenario.horizon < LEAST_PERIODS:  # Too few to show such settings as how WT-Bid rebids.
        with contextlib.suppress(Exception):  # The agent or a trace may be made for this horizon alone.
            digest += _digest(build, scenario.replace(horizon=LEAST_PERIODS), seeds, LEAST_PERIODS, singly)
    return digest


class Manner(NamedTuple):
    """Whether an agent's runs must be played one by one, and whether the same seeds give the same runs."""

    singly: bool = False
    repeats: bool = True


def manner_of(build: Callable[[], Any], scenario: Scenario) -> Manner:
    """Found from a few periods: the first run must depend neither on its companions nor on the copy."""
    periods, firsts = min(_GLANCE_PERIODS, scenario.horizon), set()
    runs = 3 + (scenario.clients == 3)
    for trial in (1, 2):
        tape, seeds = _Tape(runs, periods), [0, *range(trial * runs, (trial + 1) * runs - 1)]
        # Another thread may happen to draw from Python's generator, but not every time.
        shared = all(
            play_together(build, scenario, seeds, tape, build_seed=trial, stop_if_shared=True, python=True)[1]
            for _ in range(5)
        )
        firsts.add(tape.runs[0].digest())
        if shared or len(firsts) > 1:
            again = {_digest(build, scenario, list(range(runs)), periods, singly=True) for _ in range(3)}
            return Manner(singly=True, repeats=len(again) == 1)
    return Manner()


_CHECKED: dict[str, bool] = {}
"""Whether each probe has come out the same in this process."""


@dataclass(frozen=True)
class Probe:
    """What an agent did in the first runs of a comparison, in the process that set it up."""

    seeds: list[int]
    digest: str
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def take(cls, build: Callable[[], Any], scenario: Scenario, seeds: list[int], singly: bool) -> "Probe":
        """Play the probe."""
        probe = cls(seeds[:PROBE_RUNS], _identity(build, scenario, seeds[:PROBE_RUNS], singly))
        _CHECKED[probe.token] = True
        return probe

    def holds_here(self, build: Callable[[], Any], scenario: Scenario, singly: bool) -> bool:
        """Whether the agent does the same in this process. A worker plays each probe once."""
        if self.token not in _CHECKED:
            build()  # Whatever it imports, torch above all, is then there to be seeded.
            _CHECKED[self.token] = self.digest == _identity(build, scenario, self.seeds, singly)
        return _CHECKED[self.token]
