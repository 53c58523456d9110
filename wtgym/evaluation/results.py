"""The results of a comparison."""

from dataclasses import dataclass
from typing import Literal

from wtgym._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class AgentResult:
    """How one agent did. Intervals are 95% intervals of the mean.

    Attributes:
        told: what the agent declares that it uses.
        utility: mean total utility at the horizon, with channel luck (whose mean is 0) subtracted.
        utility_variance: the variance between runs of the raw total utility, as in the paper's Fig. 2b.
        regret, regret_ci: the optimum, or the hindsight bound, minus `utility`.
        difference, difference_ci: `utility` minus WT-Bid's on the same seeds; None if that failed.
        delivery_ratios: the mean over runs, (clients,).
        utilities: each run's raw total utility, (runs,).
        regrets: each run's regret, with luck subtracted, (runs,).
        utility_over_time, variance_over_time: of the raw utility after each of the comparison's `periods`.
        regret_over_time: the same for regret, with luck subtracted.
        bids_over_time: the first run's bids, (periods, clients), for an agent that has `bids`.
        warning: anything that the agent reports, such as bids that did not settle.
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

    def __repr__(self) -> str:
        low, high = self.regret_ci
        return f"<AgentResult: utility {self.utility:.6g}, regret {self.regret:.4g} [{low:.4g}, {high:.4g}]>"


@dataclass(frozen=True, eq=False)
class Comparison:
    """Agents on one scenario and the same seeds. Print it for the table; index it by an agent's name.

    Attributes:
        bound: what regret is measured against: the exact optimum, or each run's hindsight bound.
        optimum: its total utility, as a mean over runs for the hindsight bound.
        gap: the largest amount by which that can be off.
        optimal_ratios: the delivery ratios that achieve it, (clients,).
        warning: why regret may be negative here, if it may.
        periods: when the agents' curves over time were recorded.
        agents: the results by name, in the order given.
        skipped: the reason for each default agent that does not support the scenario.
        failed: the error of each agent that raised.
        provenance: the command and the versions that made the results.
    """

    scenario: str
    client_names: tuple[str, ...]
    slots: int
    horizon: int
    runs: int
    seed: int
    bound: Literal["optimum", "hindsight"]
    optimum: float
    gap: float
    optimal_ratios: Floats
    warning: str | None
    periods: Ints
    agents: dict[str, AgentResult]
    skipped: dict[str, str]
    failed: dict[str, str]
    provenance: dict[str, str]

    @property
    def seeds(self) -> list[int]:
        """Each run's seed: `env.reset(seed=seeds[i])` replays run i."""
        from wtgym.evaluation.chunks import run_seeds

        return list(run_seeds(self.seed, self.runs).tolist())

    def __getitem__(self, agent: str) -> AgentResult:
        if agent in self.failed:
            raise KeyError(f"{agent} has no result, because it raised {self.failed[agent]}")
        return self.agents[agent]

    def __repr__(self) -> str:
        import importlib

        # By name, because the report layer is built on this one.
        return str(importlib.import_module("wtgym.report.terminal").comparison_text(self))
