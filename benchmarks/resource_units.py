"""Writes the manual's tables of agents on the built-in scenarios with several resource units."""

from pages import write_block

import wtgym
from wtgym.display.table import to_markdown
from wtgym.evaluation.results.leaderboard import leaderboard

AGENTS = ["rand", "wt-bid", "forecast", "forecast-slot", "gradient-oracle", "slot-index"]

if __name__ == "__main__":
    for name, exact in (("units", ["optimal"]), ("wifi6", [])):
        table = leaderboard(wtgym.compare(AGENTS + exact, name, runs=1000))
        write_block("docs/resource-units.md", f"results on {name}", to_markdown(table))
