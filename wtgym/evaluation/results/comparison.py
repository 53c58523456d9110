"""The results of a comparison."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from wtgym._types import Floats, Ints
from wtgym.display.table import to_html
from wtgym.evaluation.results.groups import group_of
from wtgym.evaluation.results.leaderboard import leaderboard
from wtgym.evaluation.results.service import MEASURES
from wtgym.evaluation.results.statistics import mean_interval, run_seeds, runs_needed
from wtgym.model.scenario import Scenario

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False)
class AgentResult:
    """How one agent did. Intervals are 95% intervals of the mean.

    Attributes:
        told: what the agent declares that it uses, and whether it was seen to look at the channels.
        utility: mean total utility at the horizon, with channel luck (whose mean is 0) subtracted.
        utility_variance: the variance between runs of the raw total utility, as in the paper's Fig. 2b.
        regret, regret_ci: the optimum, or the bound, minus `utility`.
        difference, difference_ci: `utility` minus WT-Bid's on the same seeds; None if that failed.
        delivery_ratios: the mean over runs, (clients,).
        utilities: each run's raw total utility, (runs,).
        regrets: each run's regret, with luck subtracted, (runs,).
        utility_over_time, variance_over_time: of the raw utility after each of the comparison's `periods`.
        regret_over_time: the same for regret, with luck subtracted.
        bids_over_time: the first run's bids, (periods, clients), for an agent that has `bids`.
        warning: anything that the agent reports, such as bids that did not settle.
        mean_delay, delay_p99: the slots from a packet's arrival to the end of the one that delivers it, over
            all runs' delivered packets; (clients,), and NaN for a client that had none.
        longest_loss_run: the most packets lost in a row, as a mean over runs; (clients,).
        mean_age: the slots since the newest delivered packet arrived, as a mean over time and runs;
            (clients,).
        overall: those four for the whole network: over all packets, each run's worst client, and all clients.
            All five are None where release 0.1.0 played the runs.
        causal_regret, causal_regret_ci, causal_regrets: regret against the comparison's `causal_bound`, if it
            has one. The luck of the runs' channel states, whose mean is 0, is subtracted too.
        frame_counts: on ns-3, totals over the runs: `attempts`, data `frames` sent, those `received` and
            those `acknowledged`, slots `crowded_out` by a late attempt, and the attempts' `busy_us`.
        target_shortfall, target_shortfall_ci: if there are targets, by how much the clients' final delivery
            ratios fall short of them in all, as a mean over runs. Regret ignores it.
    """

    told: str
    utility: float
    utility_variance: float
    regret: float
    regret_ci: tuple[float, float]
    difference: float | None
    difference_ci: tuple[float, float] | None
    delivery_ratios: Floats
    utilities: Floats
    regrets: Floats
    utility_over_time: Floats
    variance_over_time: Floats
    regret_over_time: Floats
    bids_over_time: Floats | None
    warning: str | None
    mean_delay: Floats | None = None
    delay_p99: Floats | None = None
    longest_loss_run: Floats | None = None
    mean_age: Floats | None = None
    overall: dict[str, float] | None = None
    causal_regret: float | None = None
    causal_regret_ci: tuple[float, float] | None = None
    causal_regrets: Floats | None = None
    frame_counts: dict[str, float] | None = None
    target_shortfall: float | None = None
    target_shortfall_ci: tuple[float, float] | None = None

    @property
    def group(self) -> str:
        """The agents that it stands beside in tables, by what they are told."""
        return group_of(self.told)

    @property
    def runs_needed(self) -> int:
        """About how many runs regrets as skewed as these need, for an interval to cover 95%."""
        # Results that were stored by release 0.2.0 or before have Student's narrower interval.
        widened = math.isclose(self.regret_ci[1], mean_interval(self.regrets)[1], rel_tol=1e-9)
        return runs_needed(self.regrets, widened=widened)

    def __repr__(self) -> str:
        low, high = self.regret_ci
        return f"<AgentResult: utility {self.utility:.6g}, regret {self.regret:.4g} [{low:.4g}, {high:.4g}]>"


@dataclass(frozen=True, eq=False)
class Comparison(Mapping[str, AgentResult]):
    """Agents on the same networks and seeds: a mapping from names to results, which shows as a table.

    Attributes:
        bound: what regret is measured against: the exact optimum; for large traffic, the relaxed bound; or
            under changing conditions each run's hindsight bound, which for traffic is relaxed too. On
            physical links it is only a "reference": one of those, at the links' mean reliabilities.
        optimum: its total utility, as a mean over runs if each has its own.
        gap: the largest amount by which that can be off.
        optimal_ratios: the delivery ratios that achieve it, (clients,).
        warning: why regret may be negative here, or its networks not be unseen, if either is so.
        periods: when the agents' curves over time were recorded.
        agents: the results by name, in the order given.
        skipped: the reason for each default agent that does not support the scenario.
        failed: the error of each agent that raised.
        provenance: the command and the versions that made the results.
        causal_bound: on hidden fading, the most that a scheduler can expect that does not see the channels.
        causal_control: "period" if that is for orderings, or "slot" if any agent decides each slot.
        causal_missing: why a scenario with hidden fading has none.
        backend: what decided the attempts: "slot model", or "ns-3".
        ns3: its version and timing; on physical links, the `Radio` too, and each link's mean `reliability`.
        curve: the (signal, reliability) points, if a trace's reliabilities were made from signals.
        scenarios: on a sampler, each run's network; and otherwise None. Then `slots` and `horizon` are the
            most that any could have and has, and what is given for each client is a mean over the networks.
    """

    scenario: str
    client_names: tuple[str, ...]
    slots: int
    horizon: int
    runs: int
    seed: int
    bound: Literal["optimum", "relaxed", "hindsight", "relaxed-hindsight", "reference"]
    optimum: float
    gap: float
    optimal_ratios: Floats
    warning: str | None
    periods: Ints
    agents: dict[str, AgentResult]
    skipped: dict[str, str]
    failed: dict[str, str]
    provenance: dict[str, str]
    causal_bound: float | None = None
    causal_control: str | None = None
    causal_missing: str | None = None
    backend: Literal["slot model", "ns-3"] = "slot model"
    ns3: dict[str, Any] | None = None
    scenarios: Sequence[Scenario] | None = None
    curve: Floats | None = None

    @property
    def seeds(self) -> list[int]:
        """Each run's seed: `env.reset(seed=seeds[i])` replays run i, on a sampler in `scenarios[i]`."""
        return list(run_seeds(self.seed, self.runs).tolist())

    def __getitem__(self, agent: str) -> AgentResult:
        if agent in self.failed:
            raise KeyError(f"{agent} has no result, because it raised {self.failed[agent]}")
        return self.agents[agent]

    def __iter__(self) -> Iterator[str]:
        return iter(self.agents)

    def __len__(self) -> int:
        return len(self.agents)

    # A Mapping's own would compare arrays, and could not be hashed.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas DataFrame with a row for each agent, and a column for each end of an interval."""
        try:
            import pandas
        except ModuleNotFoundError as error:
            raise ModuleNotFoundError("to_frame needs pandas: pip install pandas", name=error.name) from error
        rows = [
            [
                r.regret,
                *r.regret_ci,
                r.difference,
                *(r.difference_ci or (None, None)),
                r.utility,
                r.utility_variance,
            ]
            for r in self.values()
        ]
        columns = [name + end for name in ("regret", "difference") for end in ("", "_low", "_high")]
        index = pandas.Index(list(self), name="agent")
        frame = pandas.DataFrame(rows, index, [*columns, "utility", "utility_variance"], float)
        estimates = [(r.causal_regret, *(r.causal_regret_ci or (None, None))) for r in self.values()]
        causal = {
            f"causal_regret{end}": [e[k] for e in estimates] for k, end in enumerate(("", "_low", "_high"))
        }
        return frame.assign(
            **{
                name: [getattr(r, name) for r in self.values()] for name in ("told", "runs_needed", "warning")
            },
            **{name: [(r.overall or {}).get(name, math.nan) for r in self.values()] for name in MEASURES},
            group=[r.group for r in self.values()],
            **causal if self.causal_bound is not None else {},
            **{"target_shortfall": short}
            if None not in (short := [r.target_shortfall for r in self.values()])
            else {},
        )

    def __repr__(self) -> str:
        from wtgym.display.terminal import to_text

        return to_text(leaderboard(self))

    def _repr_html_(self) -> str:
        return to_html(leaderboard(self))
