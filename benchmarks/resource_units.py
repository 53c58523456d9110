"""Writes the manual's tables of agents on the built-in scenarios with several resource units."""

from pages import write_block

import wtgym
from wtgym.display.table import to_markdown
from wtgym.evaluation.results.sweep_table import SweepLayout

AGENTS = ["rand", "wt-bid", "forecast", "forecast-slot", "lookahead-slot", "gradient-oracle", "slot-index"]

if __name__ == "__main__":
    results = {
        name: wtgym.compare(AGENTS + exact, name, runs=1000)
        for name, exact in (("units", ["optimal"]), ("wifi6", []))
    }
    write_block("docs/results.md", "units", to_markdown(SweepLayout(results).table()))
