"""The report in an output folder: one self-contained HTML page, and its tables and figures as files."""

import base64
import functools
import re
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TypeAlias

import jinja2
import matplotlib.style
from matplotlib.figure import Figure

from wtgym._errors import InputWarning, printable
from wtgym.display.drawing import image_bytes
from wtgym.display.styles import agent_styles
from wtgym.display.table import Table, to_csv, to_latex, to_markdown
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.leaderboard import leaderboard
from wtgym.evaluation.results.notes import BOUNDS, backend_name
from wtgym.evaluation.results.summaries import Summary, regret_grids
from wtgym.evaluation.results.sweep import Sweep
from wtgym.evaluation.results.sweep_table import SweepLayout, base_of, is_varied
from wtgym.evaluation.workers import OwnPool
from wtgym.files.storing import write_atomically
from wtgym.report import figures, result_tables

Files: TypeAlias = dict[str, str | bytes]
"""The content of each file, by its path in the folder."""
Parts: TypeAlias = Mapping[str, Table | Figure | None]
_PAGE, _OUR_PAGE = "report.html", b"<h2>How this was made</h2>"


def write_report(
    results: Sweep,
    folder: Path,
    title: str = "",
    summaries: Mapping[str, Summary] | None = None,
    executor: object = None,
) -> None:
    """Write report.html, tables/ and figures/. A benchmark gives its own `title`, and `summaries` by track.

    Our own pool of workers, as `executor`, shares the drawing.
    """
    styles, files = agent_styles(name for comparison in results.values() for name in comparison), Files()
    writers = []
    for number, comparison in enumerate(results.values(), 1):
        name = re.sub(r"[^A-Za-z0-9-]+", "_", comparison.scenario)[:40]
        prefix = f"{number}-{name}-" if len(results) > 1 else ""
        write = functools.partial(_section, prefix, comparison, styles)
        writers.append(executor.call(write).result if isinstance(executor, OwnPool) else write)
    varied = is_varied(results)
    if summaries is None:
        summaries = (
            {"": Summary(regret_grids(list(results.values())))} if len(results) > 1 and not varied else {}
        )
    with _plain_style():
        summary = [_summary(files, f"{t}-" if t else "", part, styles) for t, part in summaries.items()]
        sweep = _render(files, "", {"sweep": SweepLayout(results).table()}) if varied else {}
        curves = _render(files, "", {"sweep": results.plot()}) if varied else {}
    sections = []
    for finish in writers:
        section, its_files = finish()
        sections.append(section)
        files |= its_files
    first = next(iter(results.values()))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("wtgym.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["printable"] = printable
    names = dict.fromkeys(map(base_of, results.values()))
    files[_PAGE] = environment.get_template(_PAGE).render(
        title=title or f"wtgym: {', '.join(names)}",
        summary=summary,
        sweep=sweep.get("sweep"),
        curves=curves.get("sweep"),
        sections=sections,
        first=first,
        backend=backend_name(first),
    )
    _store(folder, files)


def _plain_style() -> AbstractContextManager[None]:
    """A report does not depend on the settings that the calling program has given Matplotlib."""
    return matplotlib.style.context("default")


def _store(folder: Path, files: Files) -> None:
    """Releases up to 0.2.0 wrote no report from Python, so such a folder's figures may be the user's own."""
    contents = {name: text.encode() if isinstance(text, str) else text for name, text in files.items()}
    if not ((folder / _PAGE).is_file() and _OUR_PAGE in (folder / _PAGE).read_bytes()):
        for name, content in contents.items():
            if (file := folder / name).exists() and not (file.is_file() and file.read_bytes() == content):
                warnings.warn(
                    f"no report was written, since it would replace {file}. The results are stored. Move "
                    "that file and repeat the call to get one.",
                    InputWarning,
                    stacklevel=4,
                )
                return
    for name, content in contents.items():
        write_atomically(folder / name, content)


def _summary(files: Files, prefix: str, summary: Summary, styles: figures.Styles) -> dict[str, object]:
    grids, overall, axis, logarithmic = summary
    _render(files, prefix, {f"regret-{number}": grid for number, grid in enumerate(grids, 1)})
    parts = {"overall": overall, "scores": overall and figures.scores(overall, axis, logarithmic, styles)}
    return {"grids": grids, **_render(files, prefix, parts)}


def _section(prefix: str, comparison: Comparison, styles: figures.Styles) -> tuple[dict[str, object], Files]:
    with _plain_style():
        parts: Parts = {
            "leaderboard": leaderboard(comparison),
            # A mean over networks evens out the clients, so that any agent would look fair.
            "fairness": result_tables.fairness(comparison) if comparison.scenarios is None else None,
            "clients": result_tables.client_ratios(comparison),
            "service": result_tables.service(comparison),
            "client-service": result_tables.client_service(comparison),
            "frames": result_tables.frames(comparison) if comparison.ns3 else None,
            "ranking": figures.ranking(comparison, styles),
            "regret": figures.regret_over_time(comparison, styles),
            "ratios": figures.ratios_against_optimum(comparison, styles),
            "bids": figures.bids_over_time(comparison),
        }
        shown = _render(files := Files(), prefix, parts)
    return {"comparison": comparison, "bound": BOUNDS[comparison.bound], **shown}, files


def _render(files: Files, prefix: str, parts: Parts) -> dict[str, object]:
    """Add the files of tables and figures. Returns what the page shows: each table, or an image's URL."""
    shown: dict[str, object] = dict(parts)
    for name, part in parts.items():
        if isinstance(part, Figure):
            files[f"figures/{prefix}{name}.png"] = image_bytes(part, "png")
            part.set_layout_engine("none")  # The layout is done, and doing it again would double the time.
            files[f"figures/{prefix}{name}.svg"] = svg = image_bytes(part, "svg")
            shown[name] = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
        elif part is not None:
            for suffix, write in (("csv", to_csv), ("md", to_markdown), ("tex", to_latex)):
                files[f"tables/{prefix}{name}.{suffix}"] = write(part)
    return shown
