"""What every figure shares. No pyplot: drawing opens no window and touches no global state."""

import io
import math
import warnings
from typing import Literal

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from wtgym._errors import printable
from wtgym._types import Floats

_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")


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


def regret_scale(axes: Axes, axis: Literal["x", "y"], values: Floats, smallest: float) -> None:
    """Logarithmic; or if some `values` are not positive, linear up to about the size of `smallest`."""
    set_scale, ticks = (axes.set_xscale, axes.xaxis) if axis == "x" else (axes.set_yscale, axes.yaxis)
    if values.min() > 0:
        set_scale("log")
        # Powers of ten alone would label one tick, or none.
        if values.max() < 2 * values.min():
            ticks.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        elif values.max() < 100 * values.min():
            ticks.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
    else:
        linear = max(smallest, np.abs(values).max() / 1e4, 1e-9)
        set_scale("symlog", linthresh=10 ** math.floor(math.log10(linear)), linscale=0.6)
    ticks.set_major_formatter(_PLAIN)
    ticks.set_minor_formatter(NullFormatter())


def literal(text: str, longest: int = 28) -> str:
    """A user's text as a label that Matplotlib will not read as mathematics."""
    text = printable(text)
    if len(text) > longest:  # Names often differ only at their ends.
        text = f"{text[: longest // 2]}…{text[-((longest - 1) // 2) :]}"
    return text.replace("$", r"\$")


def image_bytes(figure: Figure, kind: str) -> bytes:
    """The figure as "png" or "svg". The same figure gives the same bytes."""
    buffer = io.BytesIO()
    with rc_context({"svg.hashsalt": "wtgym"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in a script that the font lacks.
        figure.savefig(buffer, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()
