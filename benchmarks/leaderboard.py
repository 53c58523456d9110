"""Runs the suites, and writes docs/leaderboard.md and the README's table of scores.

`make leaderboard` runs it for all suites. Name some, as in `python benchmarks/leaderboard.py v3`, for fewer.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from pages import ROOT, write_block
from timing import python
from verdicts import methods_of, publish, row

import wtgym
from wtgym.display.table import Column, Table, to_markdown
from wtgym.studies.entries import read_entries
from wtgym.studies.suite import TRANSFER
from wtgym.studies.suites import SUITES, V2, V3, YARDSTICKS

LEARNERS = {
    "orderings": "ppo-adaptive",
    "slots": "ppo-adaptive-slot",
    "age": "ppo-adaptive-age",
    "targets": "ppo-adaptive-targets",
}
TASKS = {
    "orderings": "an order for each period",
    "slots": "a choice in each slot, with deadlines",
    "age": "age of information",
    "targets": "required delivery ratios",
}


def tables(suite: str, out: Path) -> str:
    """Each track's scores, and for the suite to publish on its regrets. No note is repeated."""
    prefixes = [f"{track}-" if track else "" for track in SUITES[suite].tracks]
    files = [out / "tables" / f"{prefix}overall.md" for prefix in prefixes]
    if suite == "v3":
        files += [file for prefix in prefixes for file in sorted(out.glob(f"tables/{prefix}regret-*.md"))]
    parts = [part.strip() for file in files for part in file.read_text(encoding="utf-8").split("\n\n")]
    parts = [part for part in parts if "The objective is" not in part]  # The manual defines them.
    return "\n\n".join(part for n, part in enumerate(parts) if part not in parts[:n] or "against" in part)


def cell(entry: dict) -> str:
    """A score with its interval, and what that shows."""
    low, high = entry["score_ci"]
    verdict = "**wins**" if high < 1 else "loses" if low > 1 else "ties"
    return f"{entry['score']:.3f} [{low:.3f}, {high:.3f}] {verdict}"


def readme_table(scores: dict) -> str:
    lines = ["| track | best rule | learned policy | training seeds | its score | on transfer |"]
    lines.append("| --- | --- | --- | ---: | --- | --- |")
    for track, learner in LEARNERS.items():
        main, transfer = (scores["tracks"][name]["agents"][learner] for name in (track, track + TRANSFER))
        cells = TASKS[track], f"`{YARDSTICKS[track]}`", f"`{learner}`", main["training_seeds"]
        lines.append(f"| {' | '.join(map(str, cells))} | {cell(main)} | {cell(transfer)} |")
    return "\n".join(lines)


def entries_table() -> str:
    rows = [[e.name, e.authors, e.about, e.url] for e in read_entries([ROOT / "entries"], V3)]
    return to_markdown(Table("Entries", list(map(Column, ("entry", "by", "what it is", "more"))), rows))


def run(suite: str, out: Path) -> None:
    entered = ["--entry", str(ROOT / "entries")] if suite == "v3" else []
    python("-m", "wtgym", "benchmark", "--suite", suite, *entered, "--workers", "2", "--out", str(out))
    command = f"wtgym benchmark --suite {suite}{' --entry entries' * bool(entered)} --workers 2 --out DIR"
    text = f"From `{command}`, whose report has more.\n\n{tables(suite, out)}\n"
    if suite == "v1":
        shutil.copy(out / "figures/1-paper-ranking.png", ROOT / "docs/images/regret.png")
    elif suite == "v2":
        results = wtgym.load_results(out)
        for name, track in V2.tracks.items():
            publish(row(name, methods_of([results[s] for s in track.scenarios], track.score.causal)))
    else:
        text += f"\n{entries_table()}"
        write_block("README.md", "scores", readme_table(json.loads((out / "score.json").read_text("utf-8"))))
    write_block("docs/leaderboard.md", suite, text)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or SUITES:
        with tempfile.TemporaryDirectory() as folder:
            run(chosen, Path(folder))
