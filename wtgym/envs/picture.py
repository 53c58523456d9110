"""A frame as pixels. Axes, ticks and legends are drawn once, and each frame is drawn over a copy of them."""

import functools
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.textpath import TextPath, text_to_path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

from wtgym._types import Floats
from wtgym.envs.frames import Frame

_SLOT_COLOURS = {"idle, or to come": "#eeeeee", "lost": "#F0B27A", "delivered": "#0072B2"}
_FILLS, _INKS = to_rgba_array(list(_SLOT_COLOURS.values())), to_rgba_array(["none", "black", "white"])
_BAR_COLOUR = "#56B4E9"
_LABELLED_SLOTS, _LABELLED_UNITS, _SEPARATE_BARS = 48, 10, 100


class Picture:
    """Draws the frames of one size of network, 800 pixels by 480."""

    def __init__(self, clients: int, slots: int, units: int, bound: str) -> None:
        figure = Figure(figsize=(8, 4.8), dpi=100)
        self._labelled = slots <= _LABELLED_SLOTS and units <= _LABELLED_UNITS
        ink = rcParams["text.color"]
        canvas: Any = FigureCanvasAgg(figure)
        taller = min(0.04 * (units - 1), 0.2)
        timeline = figure.add_axes((0.08, 0.74 - taller, 0.9, 0.1 + taller))
        bars = figure.add_axes((0.08, 0.11, 0.9, 0.44 - taller))
        caption = "slot, with the client served" if self._labelled else "slot"
        timeline.set(xlim=(-0.5, slots - 0.5), ylim=(units, 0), yticks=[], xlabel=caption)
        timeline.set_ylabel("resource unit" if units > 1 else "")
        bars.set(xlim=(-0.6, clients - 0.4), ylim=(0, 1.03), xlabel="client", ylabel="delivery ratio")
        keys: list[Artist] = [Patch(color=colour, label=kind) for kind, colour in _SLOT_COLOURS.items()]
        marks: list[Artist] = [
            Patch(color=_BAR_COLOUR, label="running"),
            Line2D([], [], color=ink, label=bound),
        ]
        for axes, handles in ((timeline, keys), (bars, marks[: 1 + bool(bound)])):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            axes.legend(
                handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0
            )
        canvas.draw()
        self._canvas, self._background = canvas, canvas.copy_from_bbox(figure.bbox)

        edges = "white" if self._labelled else "none"
        cells = (_boxes(np.ones(slots), 1)[:, None] + np.outer(range(units), [0, 1])[:, None]).reshape(
            -1, 4, 2
        )
        self._cells = PolyCollection(list(cells), edgecolors=edges, antialiaseds=False)
        centres = cells.mean(axis=1)
        self._numbers = PathCollection([], offsets=centres, offset_transform=timeline.transData, linewidths=0)
        self._bars = PathPatch(Path([(0, 0)]), color=_BAR_COLOUR, linewidth=0, snap=True)
        timeline.add_collection(self._cells, autolim=False)
        timeline.add_collection(self._numbers, autolim=False)
        self._numbers.set_transform(Affine2D())
        bars.add_artist(self._bars)
        (self._optimum,) = bars.plot([], [], color=ink, solid_capstyle="butt", scalex=False, scaley=False)
        # Matplotlib takes longer over a new line of text than over all the rest, so letters are shapes.
        self._title = figure.add_artist(PathCollection([], facecolors=ink, linewidths=0))
        self._title.set_transform(Affine2D())
        self._outlines = [*timeline.spines.values(), bars.spines["bottom"]]

    def draw(self, frame: Frame) -> NDArray[np.uint8]:
        """The frame, of shape (480, 800, 3)."""
        kinds = ((frame.slot_client >= 0).astype(int) + frame.slot_success).ravel()
        letters, widths = zip(*map(_letter, frame.title), strict=True)
        lefts = np.cumsum(widths) - widths + 400 - sum(widths) / 2
        self._title.set(paths=letters, offsets=np.column_stack([lefts, np.full(len(lefts), 456)]))
        self._cells.set_facecolor(_FILLS[kinds])
        if self._labelled:
            self._numbers.set_paths([_numeral(max(n, 0)) for n in frame.slot_client.ravel().tolist()])
            self._numbers.set_facecolor(_INKS[kinds])
        width = 0.8 if len(frame.ratios) <= _SEPARATE_BARS else 1
        self._bars.set_path(Path.make_compound_path_from_polys(_boxes(frame.ratios, width)))
        if frame.optimal_ratios is not None:
            tops = _boxes(frame.optimal_ratios, 0.9)[:, :3]
            tops[:, 0] = np.nan  # A gap before each client's mark.
            self._optimum.set_data(tops.reshape(-1, 2).T)
        self._canvas.restore_region(self._background)
        for artist in (self._title, self._cells, self._numbers, self._bars, self._optimum, *self._outlines):
            artist.draw(self._canvas.get_renderer())
        pixels = np.asarray(self._canvas.buffer_rgba())
        return np.stack([pixels[..., channel] for channel in range(3)], axis=-1)  # Quicker than [..., :3].


def _boxes(heights: Floats, width: float) -> Floats:
    """The corners of a bar at 0, 1, …, clockwise from its lower left; (bars, 4, 2)."""
    x = np.arange(len(heights))[:, None] + np.array([-1, -1, 1, 1]) * width / 2
    return np.stack([x, heights[:, None] * [0, 1, 1, 0]], axis=-1)


@functools.cache
def _letter(letter: str) -> tuple[Path, float]:
    """Its outline in pixels, and how far the next one stands from it."""
    font = FontProperties(size=16.5)
    longer, shorter = (
        text_to_path.get_text_width_height_descent(t, font, False)[0] for t in (f"|{letter}|", "||")
    )
    return Path([(0, 0)]) if letter == " " else TextPath((0, 0), letter, prop=font), longer - shorter


@functools.lru_cache(4096)
def _numeral(number: int) -> Path:
    """Its outline in pixels, centred on 0."""
    path = TextPath((0, 0), str(number), size=11.5 if number < 100 else 8)
    left, right = path.get_extents().intervalx
    return Affine2D().translate(-(left + right) / 2, -4).transform_path(path)
