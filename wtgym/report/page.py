"""The report in an output folder: one self-contained HTML page, and its tables and figures as files."""

import base64
import functools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from wtgym._errors import printable
from wtgym.display.drawing import image_bytes
from wtgym.display.table import Table, to_csv, to_latex, to_markdown
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.leaderboard import backend_name, leaderboard
from wtgym.evaluation.workers import OwnPool
from wtgym.files.storing import write_atomically
from wtgym.report import figures, result_tables
from wtgym.report.summaries import Summary, of_sweep


def write_report(
    results: dict[str, Comparison],
    folder: Path,
    title: str = "",
    summaries: Sequence[Summary] = (),
    executor: object = None,
) -> None:
    """Write report.html, tables/ and figures/. A benchmark gives its own `title` and `summaries`.

    Our own pool of workers, as `executor`, shares the drawing.
    """
    files = _Files(folder)
    summary = [_summary(files, part) for part in summaries or [of_sweep(results)] * (len(results) > 1)]
    writers: list[Callable[[], dict[str, Any]]] = []
    for number, comparison in enumerate(results.values(), 1):
        prefix = f"{number}-{re.sub(r'[^A-Za-z0-9-]+', '_', comparison.scenario)[:40]}-" * (len(results) > 1)
        write = functools.partial(_section, files, prefix, comparison)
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


def _summary(files: "_Files", summary: Summary) -> dict[str, Any]:
    prefix, grids, overall, axis = summary
    return {
        "grids": [files.table(f"{prefix}regret-{number}", grid) for number, grid in enumerate(grids, 1)],
        "overall": overall and files.table(f"{prefix}overall", overall),
        "scores": overall and files.figure(f"{prefix}scores", figures.scores(overall, axis)),
    }


def _section(files: "_Files", prefix: str, comparison: Comparison) -> dict[str, Any]:
    bids = figures.bids_over_time(comparison)
    # A mean over networks evens out the clients, so that any agent would look fair.
    fairness = result_tables.fairness(comparison) if comparison.scenarios is None else None
    return {
        "comparison": comparison,
        "leaderboard": files.table(f"{prefix}leaderboard", leaderboard(comparison)),
        "fairness": fairness and files.table(f"{prefix}fairness", fairness),
        "clients": files.table(f"{prefix}clients", result_tables.client_ratios(comparison)),
        "service": files.table(f"{prefix}service", result_tables.service(comparison)),
        "client_service": files.table(f"{prefix}client-service", result_tables.client_service(comparison)),
        "frames": comparison.ns3 and files.table(f"{prefix}frames", result_tables.frames(comparison)),
        "ranking": files.figure(f"{prefix}ranking", figures.ranking(comparison)),
        "regret": files.figure(f"{prefix}regret", figures.regret_over_time(comparison)),
        "ratios": files.figure(f"{prefix}ratios", figures.ratios_against_optimum(comparison)),
        "bids": None if bids is None else files.figure(f"{prefix}bids", bids),
    }


class _Files:
    """Writes each table and figure, and hands back what the page needs to show it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def table(self, name: str, table: Table) -> Table:
        for suffix, write in (("csv", to_csv), ("md", to_markdown), ("tex", to_latex)):
            write_atomically(self._folder / "tables" / f"{name}.{suffix}", write(table))
        return table

    def figure(self, name: str, figure: Figure) -> str:
        write_atomically(self._folder / "figures" / f"{name}.png", image_bytes(figure, "png"))
        figure.set_layout_engine("none")  # The layout is done, and doing it again would double the time.
        svg = image_bytes(figure, "svg")
        write_atomically(self._folder / "figures" / f"{name}.svg", svg)
        return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
