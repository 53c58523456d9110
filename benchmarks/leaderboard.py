"""Runs both suites and writes docs/leaderboard.md, its figure and its lines in the README.

Run it with `make leaderboard`.
"""

import shutil
import tempfile
from pathlib import Path

from timing import hardware, python
from verdicts import methods_of, publish, row

import wtgym
from wtgym.studies.suites import V2

DOCS = Path(__file__).parent.parent / "docs"
PAGE = """# Leaderboard

`make leaderboard` writes this page ({hardware}). [The benchmark](benchmark.md) defines the suites.

![Each agent's regret on the paper's scenario, in groups by what they are told](images/regret.png)
"""
SUITE = """
## wtgym-suite-{suite}

From `wtgym benchmark --suite {suite} --workers 2 --out DIR`.

{tables}"""
TABLES = {
    "v2": ("*-overall.md", "orderings-regret-*.md", "slots-regret-*.md"),
    "v1": ("overall.md", "regret-*.md"),
}
FIGURES = {"v2": {}, "v1": {"1-paper-ranking.png": "regret.png"}}

page = PAGE.format(hardware=hardware())
for suite, patterns in TABLES.items():
    with tempfile.TemporaryDirectory() as folder:
        python("-m", "wtgym", "benchmark", "--suite", suite, "--workers", "2", "--out", folder)
        out = Path(folder)
        files = [file for pattern in patterns for file in sorted(out.glob(f"tables/{pattern}"))]
        tables = "\n".join(file.read_text(encoding="utf-8") for file in files)
        page += SUITE.format(suite=suite, tables=tables)
        for name, image in FIGURES[suite].items():
            shutil.copy(out / "figures" / name, DOCS / "images" / image)
        if suite == "v2":
            results = wtgym.load_results(out)
            for name, track in V2.tracks.items():
                publish(row(name, methods_of([results[s] for s in track.scenarios], track.score.causal)))
(DOCS / "leaderboard.md").write_text(page, encoding="utf-8")
