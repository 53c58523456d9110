"""Section VII of the paper, run again: the data of its figures, and a verdict on each of its claims."""

from dataclasses import dataclass

import numpy as np

from wtgym._types import Floats
from wtgym.adapters.entrants import find_agents
from wtgym.adapters.runs import PeriodEnd, Runs
from wtgym.display.progress import progress_bar
from wtgym.evaluation import chunks
from wtgym.evaluation.experiment import Experiment
from wtgym.evaluation.playing import play
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.statistics import mean_interval, run_seeds
from wtgym.evaluation.sweeps import run_experiments
from wtgym.files.loading import load_scenario
from wtgym.model.builtin import PERIOD_MS
from wtgym.model.checks import MAX_RUNS, whole_number
from wtgym.model.scenario import Scenario
from wtgym.ns3.backend import Ns3
from wtgym.theory.access_point import solve_access_point

POLICIES = {"wt-bid": "WT-Bid", "wt-nobid": "WT-NoBid", "p-rand": "P-Rand", "rand": "Rand"}
_EARLY = 200 // PERIOD_MS - 1  # The index of the period that ends at 0.2 s.
_ZERO_RATIO = 0.001


@dataclass(frozen=True)
class Claim:
    """A claim, what was measured, and whether the 95% interval says "holds", "fails" or "unsettled"."""

    claim: str
    measured: str
    value: float
    verdict: str


@dataclass(frozen=True, eq=False)
class Reproduction:
    """The paper's experiments. The arrays have an entry for each period.

    Attributes:
        objective: WT's mean Σ ρ log q on `paper-convergence` (Fig. 1).
        run_difference: the mean distance of a single run's objective from its own value at 10 s.
        access_point_optimum: the exact maximum of that objective.
        comparison: the paper's four policies on `paper` (Fig. 2).
    """

    seconds: Floats
    objective: Floats
    run_difference: Floats
    access_point_optimum: float
    comparison: Comparison
    claims: list[Claim]


def reproduce(runs: int, seed: int, progress: bool = False, ns3: bool = False) -> Reproduction:
    """Run both experiments of section VII."""
    runs, seed = whole_number("runs", runs, 2, MAX_RUNS), whole_number("seed", seed, 0)
    paper = load_scenario("paper")
    periods = np.arange(1, paper.horizon + 1)
    experiment = Experiment(paper, find_agents(list(POLICIES)), runs, seed, periods, ns3=ns3)
    run_experiments([experiment], None, None, progress)
    comparison = experiment.comparison({})
    objective, difference, early, final = _convergence(runs, seed, ns3, progress)
    claims = _convergence_claims(early, final) + _utility_claims(comparison)
    optimum = solve_access_point("paper-convergence").objective
    return Reproduction(periods * PERIOD_MS / 1000, objective, difference, optimum, comparison, claims)


class _Objectives:
    """Watches runs for Σ ρ log q, (periods, runs)."""

    def __init__(self, scenario: Scenario, runs: int) -> None:
        self.periods, self._bids = range(1, scenario.horizon + 1), scenario.bid
        self.path = np.empty((scenario.horizon, runs))

    def watch(self, agent: object, end: PeriodEnd) -> None:
        ratios = end.sim.outcome.delivery_ratios
        self.path[end.index, end.runs] = np.log(np.where(ratios > 0, ratios, _ZERO_RATIO)) @ self._bids


def _convergence(runs: int, seed: int, on_ns3: bool, progress: bool) -> tuple[Floats, Floats, Floats, Floats]:
    """The mean objective and difference by period, and each run's objective at 0.2 s and at 10 s."""
    every = Runs.of(scenario := load_scenario("paper-convergence"), run_seeds(seed, runs))
    entrant, ns3 = find_agents("wt-nobid")[0], Ns3.of(scenario) if on_ns3 else None
    objective, difference = np.zeros((2, scenario.horizon))
    early, final = np.empty((2, runs))
    with progress_bar("Following WT", len(cuts := chunks.cut_runs(every, ns3)), progress) as tick:
        for cut in cuts:
            with chunks.backend_of(ns3) as backend:
                play(entrant, every[cut], seen := _Objectives(scenario, len(every[cut])), False, backend)
            objective += seen.path.sum(axis=1) / runs
            difference += np.abs(seen.path - seen.path[-1]).sum(axis=1) / runs
            early[cut], final[cut] = seen.path[_EARLY], seen.path[-1]
            tick(1)
    return objective, difference, early, final


def verdict(*margins: Floats) -> str:
    """Whether every one of these per-run margins has a positive mean, by its 95% interval."""
    intervals = [mean_interval(margin) for margin in margins]
    if all(low > 0 for low, _ in intervals):
        return "holds"
    return "fails" if any(high < 0 for _, high in intervals) else "unsettled"


def _convergence_claims(early: Floats, final: Floats) -> list[Claim]:
    """The paper's results are averages over runs, so its difference is read as that of the mean objective."""
    rise = final - early
    distance, share = abs(float(rise.mean())), abs(float(rise.mean() / final.mean()))
    return [
        Claim(
            "At 0.2 s, WT's mean objective is within 1.4 of its value at 10 s",
            f"{distance:.2f} (a single run: {np.abs(rise).mean():.2f})",
            distance,
            verdict(1.4 - rise, 1.4 + rise),
        ),
        Claim(
            "That is less than 10% of the final value",
            f"{share:.1%}",
            share,
            verdict(-0.1 * final - rise, -0.1 * final + rise),
        ),
    ]


def _utility_claims(comparison: Comparison) -> list[Claim]:
    results = comparison.agents
    regret = {name: result.regrets for name, result in results.items()}
    spread = {name: (r.utilities - r.utilities.mean()) ** 2 for name, r in results.items()}
    ours, p_rand, nobid, rand = (results[name] for name in ("wt-bid", "p-rand", "wt-nobid", "rand"))
    others = [name for name in results if name != "wt-bid"]
    next_mean = max(results[name].utility for name in others)
    next_variance = min(results[name].utility_variance for name in others)
    return [
        Claim(
            "WT-Bid has the highest mean utility",
            f"{ours.utility:.2f}; next {next_mean:.2f}",
            ours.utility,
            verdict(*(regret[name] - regret["wt-bid"] for name in others)),
        ),
        Claim(
            "WT-Bid has the smallest variance",
            f"{ours.utility_variance:.3f}; next {next_variance:.3f}",
            ours.utility_variance,
            verdict(*(spread[name] - spread["wt-bid"] for name in others)),
        ),
        Claim(
            "WT-NoBid is unsatisfactory (read as: over half Rand's regret)",
            f"regret {nobid.regret:.2f}; Rand {rand.regret:.2f}",
            nobid.regret,
            verdict(regret["wt-nobid"] - regret["rand"] / 2),
        ),
        Claim(
            "P-Rand is much better than WT-NoBid and Rand (read as: under half their regret)",
            f"regret {p_rand.regret:.2f}",
            p_rand.regret,
            verdict(*(regret[name] / 2 - regret["p-rand"] for name in ("wt-nobid", "rand"))),
        ),
        Claim(
            "P-Rand is suboptimal (read as: more regret than WT-Bid)",
            f"regret {p_rand.regret:.2f}; WT-Bid {ours.regret:.2f}",
            p_rand.regret,
            verdict(regret["p-rand"] - regret["wt-bid"]),
        ),
    ]
