"""Runs the benchmark and writes docs/leaderboard.md and its figure. Run it with `make leaderboard`."""

import shutil
import tempfile
import time
from pathlib import Path

from timing import hardware, python

DOCS = Path(__file__).parent.parent / "docs"
PAGE = """# Leaderboard

`make leaderboard` writes this page from `wtgym benchmark --workers 2 --out DIR`, which took {seconds:.0f} s
({hardware}). [The benchmark](benchmark.md) defines the suite and the score.

{tables}"""

with tempfile.TemporaryDirectory() as folder:
    start = time.perf_counter()
    python("-m", "wtgym", "benchmark", "--workers", "2", "--out", folder)
    seconds, out = time.perf_counter() - start, Path(folder)
    files = [out / "tables/overall.md", *sorted(out.glob("tables/regret-*.md"))]
    tables = "\n".join(file.read_text(encoding="utf-8") for file in files)
    page = PAGE.format(seconds=seconds, hardware=hardware(), tables=tables)
    (DOCS / "leaderboard.md").write_text(page, encoding="utf-8")
    shutil.copy(out / "figures/1-paper-regret.png", DOCS / "images/regret.png")
