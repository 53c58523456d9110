"""Identity through behaviour: an agent is known by what it does on a few seeded runs.

That finds changed weights, attributes, code, imports and installs alike, and touches nothing of the agent's.
"""

import contextlib
import hashlib
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from wtgym.adapters.runs import Moment, Runs
from wtgym.evaluation.playing import play
from wtgym.sim.slot_simulator import SlotSimulator

PROBE_RUNS, LEAST_PERIODS, MOST_PERIODS = 8, 30, 5000
"""Format 2 of a sweep's folder fixes these, and what a tape holds."""


class _Tape:
    """A digest of each run's orderings and outcomes."""

    def __init__(self, runs: int, periods: int) -> None:
        self.periods = range(1, periods + 1)
        self.runs = [hashlib.sha256() for _ in range(runs)]

    def watch(self, agent: Any, moment: Moment) -> None:
        served, successes = moment.sim.period_slots(moment.out)
        choices = served if isinstance(moment.sim, SlotSimulator) else moment.ranks
        for lane in moment.lanes.tolist():
            if moment.index == 0:
                self.runs[moment.first + lane] = hashlib.sha256()
            self.runs[moment.first + lane].update(
                choices[lane].astype("<i4").tobytes() + successes[lane].tobytes()
            )


def _digest(build: Callable[[], Any], runs: Runs, periods: int, singly: bool) -> str:
    play(build, runs, tape := _Tape(len(runs), min(periods, runs.horizon)), singly)
    return hashlib.sha256(b"".join(run.digest() for run in tape.runs)).hexdigest()[:32]


def _identity(build: Callable[[], Any], runs: Runs, singly: bool) -> str:
    digest = _digest(build, runs, MOST_PERIODS, singly)
    if runs.horizon < LEAST_PERIODS:  # Too few to show such settings as how WT-Bid rebids.
        with contextlib.suppress(Exception):  # The agent or a trace may be made for this horizon alone.
            longer = tuple(network.replace(horizon=LEAST_PERIODS) for network in runs.networks)
            digest += _digest(build, replace(runs, networks=longer), LEAST_PERIODS, singly)
    return digest


_CHECKED: dict[str, bool] = {}
"""Whether each probe has come out the same in this process."""


@dataclass(frozen=True)
class Probe:
    """What an agent did in the first runs of a comparison, in the process that set it up."""

    runs: Runs
    digest: str
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def take(cls, build: Callable[[], Any], runs: Runs, singly: bool) -> "Probe":
        """Play the probe."""
        probe = cls(runs[:PROBE_RUNS], _identity(build, runs[:PROBE_RUNS], singly))
        _CHECKED[probe.token] = True
        return probe

    def holds_here(self, build: Callable[[], Any], singly: bool) -> bool:
        """Whether the agent does the same in this process. A worker plays each probe once."""
        if self.token not in _CHECKED:
            build()  # Whatever it imports, torch above all, is then there to be seeded.
            _CHECKED[self.token] = self.digest == _identity(build, self.runs, singly)
        return _CHECKED[self.token]
