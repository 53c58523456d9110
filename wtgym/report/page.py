"""The report in an output folder: one self-contained HTML page, and its tables and figures as files."""

import base64
import functools
import re
from collections.abc import Mapping
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from wtgym._errors import printable
from wtgym.display.drawing import image_bytes
from wtgym.display.table import Table, to_csv, to_latex, to_markdown
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.leaderboard import leaderboard
from wtgym.evaluation.results.notes import BOUNDS, backend_name
from wtgym.evaluation.results.summaries import Summary, regret_grids
from wtgym.evaluation.workers import OwnPool
from wtgym.files.storing import write_atomically
from wtgym.report import figures, result_tables


def write_report(
    results: dict[str, Comparison],
    folder: Path,
    title: str = "",
    summaries: Mapping[str, Summary] | None = None,
    executor: object = None,
) -> None:
    """Write report.html, tables/ and figures/. A benchmark gives its own `title`, and `summaries` by track.

    Our own pool of workers, as `executor`, shares the drawing.
    """
    if summaries is None:
        summaries = {"": Summary(regret_grids(list(results.values())))} if len(results) > 1 else {}
    summary = [_summary(folder, f"{track}-" if track else "", part) for track, part in summaries.items()]
    writers = []
    for number, comparison in enumerate(results.values(), 1):
        name = re.sub(r"[^A-Za-z0-9-]+", "_", comparison.scenario)[:40]
        prefix = f"{number}-{name}-" if len(results) > 1 else ""
        write = functools.partial(_section, folder, prefix, comparison)
        writers.append(executor.call(write).result if isinstance(executor, OwnPool) else write)
    sections = [write() for write in writers]
    first = next(iter(results.values()))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("wtgym.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["printable"] = printable
    title = title or f"wtgym: {', '.join(results)}"
    page = environment.get_template("report.html").render(
        title=title, summary=summary, sections=sections, first=first, backend=backend_name(first)
    )
    write_atomically(folder / "report.html", page)


def _summary(folder: Path, prefix: str, summary: Summary) -> dict[str, object]:
    grids, overall, axis, logarithmic = summary
    parts = {"overall": overall, "scores": overall and figures.scores(overall, axis, logarithmic)}
    for number, grid in enumerate(grids, 1):
        _write(folder, f"{prefix}regret-{number}", grid)
    return {"grids": grids} | {name: _write(folder, prefix + name, part) for name, part in parts.items()}


def _section(folder: Path, prefix: str, comparison: Comparison) -> dict[str, object]:
    parts: dict[str, Table | Figure | None] = {
        "leaderboard": leaderboard(comparison),
        # A mean over networks evens out the clients, so that any agent would look fair.
        "fairness": result_tables.fairness(comparison) if comparison.scenarios is None else None,
        "clients": result_tables.client_ratios(comparison),
        "service": result_tables.service(comparison),
        "client-service": result_tables.client_service(comparison),
        "frames": result_tables.frames(comparison) if comparison.ns3 else None,
        "ranking": figures.ranking(comparison),
        "regret": figures.regret_over_time(comparison),
        "ratios": figures.ratios_against_optimum(comparison),
        "bids": figures.bids_over_time(comparison),
    }
    shown = {name: _write(folder, prefix + name, part) for name, part in parts.items()}
    return {"comparison": comparison, "bound": BOUNDS[comparison.bound], **shown}


def _write(folder: Path, name: str, part: Table | Figure | None) -> Table | str | None:
    """Write a table's or a figure's files. Returns what the page shows: the table, or an image's URL."""
    if isinstance(part, Figure):
        write_atomically(folder / "figures" / f"{name}.png", image_bytes(part, "png"))
        part.set_layout_engine("none")  # The layout is done, and doing it again would double the time.
        svg = image_bytes(part, "svg")
        write_atomically(folder / "figures" / f"{name}.svg", svg)
        return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    if part is not None:
        for suffix, write in (("csv", to_csv), ("md", to_markdown), ("tex", to_latex)):
            write_atomically(folder / "tables" / f"{name}.{suffix}", write(part))
    return part
