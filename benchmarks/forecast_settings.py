"""What each constant of `forecast` and `forecast-slot` is worth, on networks like those they were chosen on.

Each row changes one constant, and gives regret ÷ the shipped rule's on each kind of sampled network. No
built-in scenario is among them. Arguments name the constants to try; by default, all.
"""

import sys

import numpy as np

import wtagents
import wtgym
from wtgym.display.table import Column, Table, to_markdown
from wtgym.forecasting.assumptions import Assumptions
from wtgym.toolkit import Validator

SEED, NETWORKS = 777, 8
UTILITIES = {"weight": (1, 4), "exponent": (0, 0.7)}
CHANGING = {"reliability": (0.5, 1), "capacity": (0.45, 0.85), "horizon": 300}
DEADLINES = {"reliability": (0.5, 1), "capacity": (0.7, 1.2), "cycles": (1, 2, 4), "deadline": (0.3, 1.6)}
KINDS = {
    wtagents.Forecast: {
        "short": {"horizon": 20},
        "fixed": {"horizon": 400, "narrowing": 0.6},
        "fading": {**CHANGING, "fading": 1, "fading_speed": (0.01, 0.4), "traffic": 0.3},
        "hopping": {**CHANGING, "hopping": 1},
        "slow hopping": {**CHANGING, "hopping": 1, "channels": (3, 8), "holds": (3, 5, 8, 12)},
    },
    wtagents.ForecastSlot: {
        "short": {**DEADLINES, "horizon": 20},
        "fading": {**DEADLINES, "horizon": 80, "fading": 1},
        "hopping": {**DEADLINES, "horizon": 80, "hopping": 1, "channels": (2, 8)},
    },
}
TRIALS = {
    wtagents.Forecast: {
        "speeds": [(0.08,), (0.015, 0.04, 0.1, 0.25, 0.6)],
        "bad_levels": [(0.19,)],
        "prior_links": [8.0],
        "blur": [0.1],
        "longest_cycle": [24],
        "smoothings": [(0.0,), (0.0, 0.4, 0.75)],
        "cycle_memory": [1.0],
        "cycle_gain": [2.0, 4.0],
        "cycle_lag": [10.0],
        "_turn": [1, 5],
        "_optimism": [0.0, 0.2],
        "_patience": [0.0, 0.25],
    },
    wtagents.ForecastSlot: {"_optimism": [0.0, 0.7], "_patience": [0.0, 0.5], "_urgency": [0.5, 1.0]},
}


def changed(rule: type, name: str, value: object) -> type:
    def reset(self, scenario):
        rule.reset(self, scenario)
        self._forecaster._assumed = Assumptions(**{name: value})

    return type("Trial", (rule,), {"reset": reset} if name in Assumptions._fields else {name: value})


def validator(settings: dict) -> Validator:
    rng = np.random.default_rng(SEED)
    sizes = rng.integers(*(5, 11) if "cycles" in settings else (8, 28), NETWORKS).tolist()
    networks = [wtgym.RandomScenarios(n, **UTILITIES, **settings).sample(rng) for n in sizes]
    return Validator(networks, runs=max(4, 800 // settings["horizon"]), seed=SEED)


for rule, kinds in KINDS.items():
    trials = [(n, v) for n, values in TRIALS[rule].items() for v in values if n in (sys.argv[1:] or [n])]
    validators = [validator(settings) for settings in kinds.values()]
    shipped = np.array([each.regret(rule) for each in validators])
    rows = [
        [f"{name} = {value}", *([each.regret(changed(rule, name, value)) for each in validators] / shipped)]
        for name, value in trials
    ]
    columns = [Column("change"), *(Column(kind, ".2f") for kind in kinds)]
    print(to_markdown(Table(f"{rule.__name__}: regret ÷ the shipped rule's", columns, rows)))
