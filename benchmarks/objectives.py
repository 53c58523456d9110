"""Trains each objective's recipe on two scenarios, and writes its table beside the rules into the manual.

    python benchmarks/objectives.py FOLDER

The trainings are kept in FOLDER, and the same command resumes them.
"""

import sys
from pathlib import Path

from pages import write_block

import wtagents
import wtgym
import wttrain
from wtgym.display.table import to_markdown
from wtgym.evaluation.results.sweep_table import SweepLayout

RUNS = 500
TOLD = {"whittle, told p": wtagents.Whittle(true_reliabilities=True)}
RULES = {
    "targets": ["target-gradient", "time-debt"],
    "targets-fading": ["target-gradient", "time-debt"],
    "age": ["whittle", "max-weight", "oldest-first", "round-robin"],
    "age-fading": ["whittle", "max-weight", "oldest-first", "round-robin"],
}


def played(name: str) -> wtgym.Comparison:
    recipe, folder = f"ppo-{name.partition('-')[0]}", Path(sys.argv[1]) / name
    wttrain.train(recipe, folder, scenario=name)
    agents = {rule: rule for rule in RULES[name]} | (TOLD if name == "age" else {}) | {recipe: folder}
    return wtgym.compare(agents, name, runs=RUNS)


if __name__ == "__main__":
    for objective in ("targets", "age"):
        results = {name: played(name) for name in (objective, f"{objective}-fading")}
        write_block("docs/results.md", objective, to_markdown(SweepLayout(results).table()))
