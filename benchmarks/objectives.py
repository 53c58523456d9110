"""Trains each objective's recipe on two scenarios, and writes its table beside the rules into the manual.

    python benchmarks/objectives.py FOLDER

The trainings are kept in FOLDER, and the same command resumes them.
"""

import sys
from pathlib import Path

from pages import write_block
from timing import hardware

import wtagents
import wtgym
import wttrain
from wtgym.display.table import to_markdown
from wtgym.evaluation.results.leaderboard import leaderboard

RUNS = 500
TOLD = {"whittle, told p": wtagents.Whittle(true_reliabilities=True)}
RULES = {
    "targets": ["target-gradient", "time-debt", "gradient"],
    "targets-fading": ["target-gradient", "time-debt", "forecast"],
    "age": ["whittle", "max-weight", "oldest-first", "round-robin"],
    "age-fading": ["whittle", "max-weight", "oldest-first", "round-robin"],
}

if __name__ == "__main__":
    for name, rules in RULES.items():
        recipe, folder = f"ppo-{name.partition('-')[0]}", Path(sys.argv[1]) / name
        training = wttrain.train(recipe, folder, scenario=name)
        agents = {rule: rule for rule in rules} | (TOLD if name == "age" else {}) | {recipe: folder}
        table = leaderboard(wtgym.compare(agents, name, runs=RUNS))
        note = f"`{recipe}` trained for {training.seconds:.0f} s on one core of: {hardware()}."
        write_block("docs/objectives.md", f"results on {name}", f"{to_markdown(table)}\n{note}")
