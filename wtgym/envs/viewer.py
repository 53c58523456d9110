"""Rendering: the last period's slots, and each client's running delivery ratio against its optimum."""

import base64
import io
from typing import Any, NamedTuple

import numpy as np

from wtgym._errors import printable
from wtgym._types import Bools, Floats, Ints32
from wtgym.display.notebook import LiveOutput, in_notebook
from wtgym.envs.arguments import RENDER_FPS
from wtgym.model.scenario import Scenario, client_labels
from wtgym.sim.simulator import Outcome
from wtgym.theory.system import Solution, solve

_BAR = 40


class _Frame(NamedTuple):
    title: str
    labels: tuple[str, ...]
    slot_client: Ints32
    slot_success: Bools
    ratios: Floats
    optimal_ratios: Floats | None


class Viewer:
    """Draws one env's frames in one mode."""

    def __init__(self, mode: str) -> None:
        self._output = LiveOutput() if mode == "human" and in_notebook() else None
        self._mode = "rgb_array" if self._output else mode
        self._solved: tuple[Scenario, Solution] | None = None
        self._figure: Any = None

    def render(self, scenario: Scenario, period: int, out: Outcome, lane: int) -> Any:
        """Text, an array of shape (height, width, 3), or nothing once the window is drawn."""
        if not scenario.conditions and (self._solved is None or self._solved[0] is not scenario):
            self._solved = scenario, solve(scenario)
        optimum = None if scenario.conditions or self._solved is None else self._solved[1]
        title = f"period {period} of {scenario.horizon}: utility {out.utility[lane]:.3f}"
        frame = _Frame(
            title + (f", optimum {optimum.utility:.3f}" if optimum else ""),
            client_labels(scenario),
            out.slot_client[lane, : scenario.slots],
            out.slot_success[lane, : scenario.slots],
            out.delivery_ratios[lane],
            optimum.delivery_ratios if optimum else None,
        )
        if self._mode == "ansi":
            return _text(frame)
        if self._figure is None:
            self._figure = self._open()
        _draw(self._figure, frame)
        canvas = self._figure.canvas
        canvas.draw()
        if self._output is not None:
            canvas.print_png(image := io.BytesIO())
            self._output.show(
                {"image/png": base64.b64encode(image.getvalue()).decode(), "text/plain": frame.title}
            )
            return None
        if self._mode == "rgb_array":
            return np.array(canvas.buffer_rgba())[..., :3].copy()
        canvas.start_event_loop(1 / RENDER_FPS)
        return None

    def _open(self) -> Any:
        if self._mode == "human":
            from matplotlib import pyplot

            window = pyplot.figure(figsize=(8, 4.8), dpi=100)
            window.show()
            return window
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        return FigureCanvasAgg(Figure(figsize=(8, 4.8), dpi=100)).figure

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._mode == "human" and self._figure is not None:
            from matplotlib import pyplot

            pyplot.close(self._figure)
        self._figure = None


def _text(frame: _Frame) -> str:
    slots = zip(frame.slot_client.tolist(), frame.slot_success.tolist(), strict=True)
    timeline = " ".join("." if n < 0 else f"{n}{'+' if success else 'x'}" for n, success in slots)
    key = "running delivery ratio" + ("" if frame.optimal_ratios is None else " (| is the optimum)")
    lines = [frame.title, f"slots (+ delivered, x lost, . idle): {timeline}", key]
    labels = [printable(label)[:20] for label in frame.labels]
    width = max(map(len, labels))
    for n, (label, ratio) in enumerate(zip(labels, frame.ratios, strict=True)):
        bar, optimum = list(("#" * round(ratio * _BAR)).ljust(_BAR + 1)), ""
        if frame.optimal_ratios is not None:
            bar[round(frame.optimal_ratios[n] * _BAR)], optimum = "|", f" of {frame.optimal_ratios[n]:.3f}"
        lines.append(f"{label:>{width}} {''.join(bar)} {ratio:.3f}{optimum}")
    return "\n".join(lines) + "\n"


def _draw(figure: Any, frame: _Frame) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    figure.clear()
    timeline, bars = figure.add_axes((0.08, 0.74, 0.9, 0.1)), figure.add_axes((0.08, 0.11, 0.9, 0.44))
    figure.suptitle(frame.title)
    legend = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 3, "frameon": False, "borderpad": 0}

    colours = {"idle": "#eeeeee", "lost": "#F0B27A", "delivered": "#0072B2"}
    kinds, slots = (frame.slot_client >= 0).astype(int) + frame.slot_success, len(frame.slot_client)
    few = slots <= 48
    cells = np.arange(slots + 1) - 0.5, [0, 1], kinds[None]
    palette = ListedColormap(list(colours.values()))
    timeline.pcolormesh(*cells, cmap=palette, vmin=0, vmax=2, edgecolors="white" if few else "none")
    for slot in np.flatnonzero(kinds) if few else ():
        ink = "white" if frame.slot_success[slot] else "black"
        timeline.text(slot, 0.5, frame.slot_client[slot], ha="center", va="center", color=ink, size=8)
    timeline.set(yticks=[], xlabel="slot, with the client served" if few else "slot")
    timeline.legend(handles=[Patch(color=colour, label=kind) for kind, colour in colours.items()], **legend)

    clients = np.arange(len(frame.ratios))
    if len(clients) <= 100:
        bars.bar(clients, frame.ratios, color="#56B4E9", label="running")
    else:
        bars.stairs(
            frame.ratios, np.append(clients, len(clients)) - 0.5, fill=True, color="#56B4E9", label="running"
        )
    if frame.optimal_ratios is not None:
        bars.hlines(frame.optimal_ratios, clients - 0.45, clients + 0.45, color="black", label="optimum")
    bars.set(xlim=(-0.6, len(clients) - 0.4), ylim=(0, 1.03), xlabel="client", ylabel="delivery ratio")
    bars.legend(**legend)
    for axes in (timeline, bars):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
