"""wtgym reproduce"""

from pathlib import Path

from wtgym.cli import options, output
from wtgym.display.table import Column, Table
from wtgym.evaluation import default_runs
from wtgym.files.storing import refuse_to_replace, write_atomically


def run(
    *,
    runs: options.OptionalCount = None,
    seed: options.Seed = 0,
    out: Path | None = None,
    overwrite: bool = False,
    ns3: options.Ns3 = False,
    json: options.Json = False,
) -> None:
    """Redraw the paper's figures, and test each claim of its section VII.

    Parameters
    ----------
    runs
        Episodes for each policy; by default 2,000, or with --ns3 the paper's 20, which are too few to settle
        its claim about variance.
    out
        The folder for the figures and their data; by default results/reproduce-RUNS, or reproduce-ns3-RUNS.
    overwrite
        Replace files there that differ from the new ones.
    """
    from wtgym.evaluation.results.notes import runs_of
    from wtgym.report.paper_figures import paper_files
    from wtgym.studies.reproduction import reproduce

    if runs is None:
        runs = default_runs.REPRODUCE_ON_NS3 if ns3 else default_runs.REPRODUCE
    folder = out or Path("results") / (f"reproduce-ns3-{runs}" if ns3 else f"reproduce-{runs}")
    refuse_to_replace(folder, [])
    result = reproduce(runs, seed, progress=True, ns3=ns3)
    files = paper_files(result)
    if not overwrite:
        changed = [n for n in files if not (folder / n).is_file() or (folder / n).read_bytes() != files[n]]
        refuse_to_replace(folder, changed, "Choose another --out, or add --overwrite.")
    for name, content in files.items():
        write_atomically(folder / name, content)
    if json:
        paths = [str(folder / name) for name in files]
        setting = {"runs": runs, "seed": seed, "backend": result.comparison.backend}
        output.print_json({**setting, "claims": list(map(vars, result.claims)), "files": paths})
    else:
        columns = [Column("verdict"), Column("claim"), Column("measured")]
        note = (
            "A claim holds or fails when its 95% interval says so; otherwise these runs leave it unsettled."
        )
        title = f"Section VII of the paper, on {runs_of(result.comparison)} with seed {seed}"
        rows = [[claim.verdict, claim.claim, claim.measured] for claim in result.claims]
        output.print_tables([Table(title, columns, rows, [note])])
    output.tell(f"Wrote fig1, fig2a and fig2b to {folder}, as PNG, SVG and CSV.")
