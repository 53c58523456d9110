"""What every figure shares. No pyplot: drawing opens no window and touches no global state."""

import io
import warnings
from typing import Any, TypeAlias

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wtgym._errors import printable

LineStyle: TypeAlias = dict[str, Any]
# Okabe and Ito's colours stay distinct for colour-blind readers; dashes and markers do so in print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osv^DPX<>*hd"


def line_style(index: int) -> LineStyle:
    """The colour, dashes and marker of the figure's line number `index`."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 5,
        "markevery": (0.03 * (index % 4), 0.12),
        "linewidth": 1.5,
    }


def new_figure(width: float = 7.2, height: float = 4.2, rows: int = 1) -> tuple[Figure, Axes]:
    """A figure with `rows` axes, one above another, and the first of them; sizes are in inches."""
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.subplots(rows, sharex=True)
    for axes in figure.axes:
        tidy(axes)
    return figure, figure.axes[0]


def tidy(axes: Axes) -> Axes:
    """The axes, with a faint grid and no box."""
    axes.grid(color="#e4e4e4")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def literal(text: str, longest: int = 28) -> str:
    """A user's text as a label that Matplotlib will not read as mathematics."""
    text = printable(text)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def image_bytes(figure: Figure, kind: str) -> bytes:
    """The figure as "png" or "svg". The same figure gives the same bytes."""
    buffer = io.BytesIO()
    with rc_context({"svg.hashsalt": "wtgym"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in a script that the font lacks.
        figure.savefig(buffer, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()
