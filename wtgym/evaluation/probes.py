"""Identity through behaviour: an agent is known by what it does on a few seeded runs.

That finds changed weights, attributes, code, imports and installs alike, and touches nothing of the agent's.
"""

import contextlib
import hashlib
import uuid
from dataclasses import dataclass, field, replace

from wtgym.adapters.entrants import Entrant
from wtgym.adapters.runs import PeriodEnd, Runs
from wtgym.evaluation.playing import play

PROBE_RUNS, LEAST_PERIODS, MOST_PERIODS = 8, 30, 5000
"""Format 2 of a sweep's folder fixes these, and what goes into a digest."""


class _Digests:
    """A digest of each run's orderings and outcomes."""

    def __init__(self, runs: int, periods: int) -> None:
        self.periods = range(1, periods + 1)
        self.runs = [hashlib.sha256() for _ in range(runs)]

    def watch(self, agent: object, end: PeriodEnd) -> None:
        served, successes = end.sim.state.slot_client, end.sim.state.slot_success
        choices = served if end.sim.task.decides == "slot" else end.ranks
        for lane in end.lanes.tolist():
            if end.index == 0:
                self.runs[end.first + lane] = hashlib.sha256()
            self.runs[end.first + lane].update(
                choices[lane].astype("<i4").tobytes() + successes[lane].tobytes()
            )


def _digest(entrant: Entrant, runs: Runs, periods: int, one_by_one: bool) -> str:
    play(entrant, runs, digests := _Digests(len(runs), min(periods, runs.horizon)), one_by_one)
    return hashlib.sha256(b"".join(run.digest() for run in digests.runs)).hexdigest()[:32]


def _identity(entrant: Entrant, runs: Runs, one_by_one: bool) -> str:
    digest = _digest(entrant, runs, MOST_PERIODS, one_by_one)
    if runs.horizon < LEAST_PERIODS:  # Too few to show such settings as how WT-Bid rebids.
        with contextlib.suppress(Exception):  # The agent or a trace may be made for this horizon alone.
            longer = tuple(network.replace(horizon=LEAST_PERIODS) for network in runs.networks)
            digest += _digest(entrant, replace(runs, networks=longer), LEAST_PERIODS, one_by_one)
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
    def take(cls, entrant: Entrant, runs: Runs, one_by_one: bool) -> "Probe":
        """Play the probe."""
        probe = cls(runs[:PROBE_RUNS], _identity(entrant, runs[:PROBE_RUNS], one_by_one))
        _CHECKED[probe.token] = True
        return probe

    def holds_here(self, entrant: Entrant, one_by_one: bool) -> bool:
        """Whether the agent does the same in this process. A worker plays each probe once."""
        if self.token not in _CHECKED:
            entrant.build()  # Whatever it imports, torch above all, is then there to be seeded.
            _CHECKED[self.token] = self.digest == _identity(entrant, self.runs, one_by_one)
        return _CHECKED[self.token]
