"""Wins and losses: in each setting, the best learned policy against the best rule that is told no more."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pages import read_block, write_block

import wtgym
from wtagents.learned import LearnedAgent
from wtgym.adapters.entrants import find_agents
from wtgym.adapters.loaders import registered_agents
from wtgym.evaluation.results.groups import GROUPS, group_of
from wtgym.evaluation.results.statistics import mean_interval_over_seeds
from wtgym.studies.relative_score import relative_score

PLACE = "docs/results.md", "verdicts"
HEADER = """| setting | tuned WT | best hand-written rule | best learned policy | learning |
| --- | ---: | --- | --- | --- |"""
SETTINGS = {
    "bids": "the paper's network, seeing only bids",
    "paper": "the same, knowing the utilities",
    "fresh": "100 random networks with fixed links",
    "fading": "links that fade for a while",
    "hold=1": "[measured links](#measured-links), on a new frequency each period",
    "hold=10": "the same, on a new one every 10 periods",
    "orderings": "[suite v2](leaderboard.md): choosing an order for each period",
    "slots": "suite v2: choosing a client for each slot",
}
YARDSTICK = "wt-bid-tuned"


class Method(NamedTuple):
    """A rule or a learned policy, with its regrets by (scenario, training seed, run)."""

    told: str
    learned: bool
    regrets: np.ndarray

    @property
    def level(self) -> int:
        """How much it is told."""
        return GROUPS.index(group_of(self.told))

    @property
    def regret(self) -> float:
        """The geometric mean, over the scenarios, of its mean regret."""
        return float(np.exp(np.log(self.regrets.mean(axis=(1, 2))).mean()))


def methods_of(comparisons: Sequence[wtgym.Comparison], causal: Sequence[str] = ()) -> dict[str, Method]:
    """The agents that played all these scenarios. `NAME#1` is another training seed of `NAME`."""
    seeds: dict[str, list[str]] = {}
    for name in comparisons[0]:
        if all(name in comparison.agents for comparison in comparisons):
            seeds.setdefault(name.partition("#")[0], []).append(name)

    def regrets(c: wtgym.Comparison, name: str) -> np.ndarray:
        return c[name].causal_regrets if c.scenario in causal else c[name].regrets

    return {
        method: Method(
            comparisons[0][names[0]].told,
            method in registered_agents() and isinstance(find_agents(method)[0].build().policy, LearnedAgent),
            np.array([[regrets(c, name) for name in names] for c in comparisons]),
        )
        for method, names in seeds.items()
    }


def excess(learner: Method, rule: Method) -> tuple[float, float]:
    """The paired 95% interval of how much more regret the learner has, as a share of the rule's."""
    if len(rule.regrets) > 1:
        low, high = relative_score(learner.regrets, rule.regrets[:, 0])[1]
        return low - 1, high - 1
    low, high = mean_interval_over_seeds(learner.regrets[0] - rule.regrets[0])
    return low / rule.regret, high / rule.regret


def verdict(low: float, high: float) -> str:
    """In words, from that interval."""
    least, most = sorted([100 * abs(low), 100 * abs(high)])
    digits = ".1f" if most < 10 else ".0f"
    by = f"by {least:{digits}} to {most:{digits}}%"
    return f"**wins**, {by}" if high < 0 else f"loses, {by}" if low > 0 else "ties"


def row(setting: str, methods: Mapping[str, Method], most: str = "told utilities") -> str:
    """A setting's line, among agents that are told at most that. A suite's regrets are ÷ the yardstick's."""

    def best(learned: bool, level: int) -> str:
        entered = [name for name, m in methods.items() if m.learned == learned and m.level <= level]
        return min(entered, key=lambda name: methods[name].regret)

    learner = best(True, GROUPS.index(most))
    rule = best(False, methods[learner].level)
    unit = methods[YARDSTICK].regret if len(methods[YARDSTICK].regrets) > 1 else 1
    figures = [f"{methods[name].regret / unit:#.3g}" for name in (YARDSTICK, rule, learner)]
    outcome = verdict(*excess(methods[learner], methods[rule]))
    cells = SETTINGS[setting], figures[0], f"{figures[1]} `{rule}`", f"{figures[2]} `{learner}`", outcome
    return f"| {' | '.join(cells)} |"


def publish(*rows: str) -> None:
    """Write these lines into the table, in place of their settings' last ones."""
    lines = {
        line.split(" | ")[0].removeprefix("| "): line for line in (*read_block(*PLACE).splitlines(), *rows)
    }
    write_block(*PLACE, "\n".join([HEADER, *(lines[label] for label in SETTINGS.values() if label in lines)]))
