"""The numbers that a comparison finds, apart from how they are shown."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from wtgym._types import Floats, Ints
from wtgym.evaluation.results.groups import group_of
from wtgym.evaluation.results.statistics import mean_interval, run_seeds, runs_needed
from wtgym.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class AgentResult:
    """How one agent did in a `Comparison`. Each `_ci` is the (low, high) 95% interval of a mean over runs.

    A run's total utility is Σ U_n(q_n), where q_n is the share of client n's packets delivered by the end.
    Part of it is channel luck: deliveries beyond what the links' reliabilities predict for the attempts made.
    Luck has mean 0 under every policy, so subtracting it narrows intervals and adds no bias. "Raw" figures
    still include it.

    Attributes:
        told: what the agent declares that it uses, and whether it was seen to look at the channels.
        utility, utility_ci: mean total utility, or that of the scenario's objective, with luck subtracted.
            Results that were stored before release 0.3.0 have no interval.
        utility_variance: the variance between runs of the raw total utility, as in the paper's Fig. 2b.
        regret, regret_ci: the comparison's `optimum` minus `utility`. Lower is better.
        difference, difference_ci: `utility` minus WT-Bid's on the same seeds; None if WT-Bid failed, or the
            objective is not total utility.
        delivery_ratios: each client's final q, as a mean over runs; (clients,).
        utilities: each run's raw total utility; (runs,).
        regrets: each run's regret, with luck subtracted; (runs,).
        utility_over_time, variance_over_time: the mean and variance of the raw utility after each of the
            comparison's `periods`; (len(periods),).
        regret_over_time: mean regret at those times, with luck subtracted; (len(periods),).
        bids_over_time: WT-Bid's bids in the first run, (len(periods), clients); None for other agents.
        warning: anything that the agent reports, such as bids that did not settle.
        mean_delay, delay_p99: the mean and 99th percentile of the slots from a packet's arrival to the end of
            the slot that delivers it, over all delivered packets; (clients,), NaN for a client that had none.
        longest_loss_run: the most packets lost in a row, as a mean over runs; (clients,).
        mean_age: the age of information, which is the slots since the newest delivered packet arrived, as a
            mean over time and runs; (clients,).
        overall: those four by name for the whole network: delays over all packets, losses of each run's worst
            client, and age over all clients. All five fields are None where release 0.1.0 played the runs.
        causal_regret, causal_regret_ci, causal_regrets: regret against the comparison's `causal_bound`, or
            None if it has none. The luck of the runs' channel states, whose mean is 0, is subtracted too.
        frame_counts: on ns-3, totals over the runs: `attempts`, data `frames` sent, those `received` and
            those `acknowledged`, slots `crowded_out` by a late attempt, and the attempts' `busy_us`.
        target_shortfall, target_shortfall_ci: if there are targets, how far the clients' final delivery
            ratios fall below them, summed over clients, as a mean over runs. Regret ignores it, unless
            the objective is "targets".
        unpenalised_utility, share_missing, client_shortfalls: under that objective, the mean total utility
            before the penalty, with luck left in; the share of the clients with a target that end below it;
            and each client's mean shortfall, (clients,). Otherwise None.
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
    unpenalised_utility: float | None = None
    share_missing: float | None = None
    client_shortfalls: Floats | None = None
    utility_ci: tuple[float, float] | None = None

    @property
    def group(self) -> str:
        """Its group in tables. Agents are grouped by what they are told, so compare within a group."""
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
class Results(Mapping[str, AgentResult]):
    """Agents scored on the same networks and seeds: a mapping from each one's name to its `AgentResult`.

    Attributes:
        scenario: the name of the scenario, or of the sampler.
        client_names: a label for each client.
        slots: the slots in a period.
        horizon: the periods in a run.
        runs: the episodes that each agent played.
        seed: the seed from which the runs' `seeds` are drawn.
        bound: what regret is measured against. "optimum" is exact. "relaxed" is an upper bound, for a network
            too large to solve. Under changing conditions, "hindsight" or "relaxed-hindsight" is the best
            given each run's conditions. On ns-3's physical links, "reference" is one of those at the links'
            mean reliabilities, and is no bound.
        optimum: its total utility, as a mean over runs if each has its own.
        gap: the largest amount by which that can be off.
        optimal_ratios: the delivery ratios that achieve it; (clients,).
        warning: a caveat, if any: why regret may be negative here, or why a sampler's networks may have been
            seen in training.
        periods: the periods after which the agents' curves over time were recorded.
        agents: the results by name, in the order given.
        skipped: the reason for each default agent that does not support the scenario.
        failed: the error of each agent that raised.
        provenance: the command and the versions that made the results.
        causal_bound: on hidden fading, the most that a scheduler can expect that does not see the channels.
        causal_control: "period" if that bound is for orderings, or "slot" if any agent decides each slot.
        causal_missing: why a scenario with hidden fading has no such bound.
        backend: what decided the attempts: "slot model", or "ns-3".
        ns3: its version and timing; on physical links, the `Radio` too, and each link's mean `reliability`.
        scenarios: on a sampler, each run's network; and otherwise None. Then `slots` is the most that a
            network could have, `horizon` is the longest that was drawn, and what is given for each client is
            a mean over the networks.
        curve: if a trace's reliabilities were made from signals, the (signal, reliability) points used.
        objective: None for total utility. Otherwise its "name", a sentence "about" it, and its settings, such
            as the "penalty": one number, or on a sampler one for each run.
        resource_units: the clients that a slot can serve.
        varied: under `sweep(vary=…)`, the name of the "scenario" that was varied, and this comparison's
            "values" by field; and otherwise None.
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
    objective: dict[str, Any] | None = None
    resource_units: int = 1
    varied: dict[str, Any] | None = None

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
