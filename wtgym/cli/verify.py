"""wtgym verify"""

import contextlib
import secrets
from dataclasses import asdict
from pathlib import Path

from wtgym.cli import options, output
from wtgym.display.table import Cell, Column, Table


def run(
    entry: Path,
    /,
    *,
    seed: int | None = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
) -> int:
    """Check an entry to the leaderboard, by playing it on new networks. This runs the entry's code.

    Parameters
    ----------
    entry
        Its TOML file.
    seed
        The seed of the new networks, to repeat a check. By default it is drawn at random.
    """
    from wtgym.model.checks import whole_number
    from wtgym.studies.entries import read_entry
    from wtgym.studies.suites import SUITES
    from wtgym.studies.verification import LEADERBOARD_SEED, verify

    suite, seed = (
        SUITES["v3"],
        1 + secrets.randbelow(2**53 - 1) if seed is None else whole_number("seed", seed, 0),
    )
    submission = read_entry(entry, suite)
    output.tell(f"Playing {submission.name} on two seeds. This takes several minutes for each track.")
    with contextlib.ExitStack() as stack, output.results_only():
        verdicts = verify(
            suite, submission, seed, stack.enter_context(options.workers_for(workers, scheduler))
        )
    passes = all(verdict.passes for verdict in verdicts.values())
    if json:
        tracks = {name: asdict(verdict) for name, verdict in verdicts.items()}
        output.print_json(
            {"suite": suite.name, "entry": submission.name, "seed": seed, "passes": passes, "tracks": tracks}
        )
        return int(not passes)
    columns = [
        Column("track"),
        Column(f"score on seed {LEADERBOARD_SEED}", ".3f"),
        Column("on the new seed", ".3f"),
        Column("passes"),
    ]
    rows: list[list[Cell]] = [
        [name, v.score, v.new_score, "yes" if v.passes else "no"] for name, v in verdicts.items()
    ]
    notes = [f"{name}: {verdict.remark}" for name, verdict in verdicts.items() if verdict.remark]
    notes.append(f"The entry {'passes' if passes else 'does not pass'}. The new seed was {seed}.")
    output.print_tables([Table(f"{submission.name} on {suite.name}", columns, rows, notes)])
    return int(not passes)
