"""Rendering: making an env's frames, and showing them."""

import base64
import contextlib
import functools
import io
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from wtgym._errors import UnsupportedScenario
from wtgym.display.notebook import LiveOutput, in_notebook
from wtgym.envs.arguments import RENDER_FPS
from wtgym.envs.frames import Frame, as_text
from wtgym.model.scenario import Scenario, client_labels
from wtgym.sim.simulator import Simulator
from wtgym.theory.age.problem import AgeSolution
from wtgym.theory.system import Solution, solve

Rendering: TypeAlias = str | NDArray[np.uint8] | None
_LAYOUTS = 128
"""How many pictures' backgrounds are kept, for lanes and episodes that differ in their slots."""


class Viewer:
    """Draws one env's frames in one mode."""

    def __init__(self, mode: str) -> None:
        self._mode, self._output = mode, LiveOutput() if mode == "human" and in_notebook() else None
        self._solved: tuple[Scenario, Solution | AgeSolution | None] | None = None
        self._pictures: Any = None
        self._shown: Any = None

    def render(self, sim: Simulator, lanes: int) -> tuple[Rendering, ...]:
        """For each of the first lanes: text, an array (height, width, 3), or None once it is shown."""
        out, frames = sim.outcome, []
        for lane in range(lanes):
            scenario = cast(Scenario, sim.scenario(lane))
            optimum, slot = self._optimum(scenario), round(float(sim.time[lane] % 1) * scenario.slots)
            name = "" if optimum is None else "optimum" if optimum.bound == "optimum" else "relaxed bound"
            title = f"period {sim.period[lane]} of {scenario.horizon}" + (
                f", and {slot} slots" if slot else ""
            )
            frame = Frame(
                f"{title}: utility {out.utility[lane]:.3f}"
                + (f", {name} {optimum.utility:.3f}" if optimum else ""),
                client_labels(scenario),
                sim.state.slot_client[lane, : scenario.max_slots].reshape(scenario.slots, -1),
                sim.state.slot_success[lane, : scenario.max_slots].reshape(scenario.slots, -1),
                out.delivery_ratios[lane],
                optimum.delivery_ratios if optimum else None,
                name,
            )
            frames.append(self._draw(frame))
        return tuple(frames)

    def _optimum(self, scenario: Scenario) -> Solution | AgeSolution | None:
        if self._solved is None or self._solved[0] is not scenario:
            self._solved = scenario, None
            with contextlib.suppress(UnsupportedScenario):
                self._solved = scenario, solve(scenario)
        return self._solved[1]

    def _draw(self, frame: Frame) -> Rendering:
        if self._mode == "ansi":
            return as_text(frame)
        if self._pictures is None:
            from wtgym.envs.picture import Picture

            self._pictures = functools.lru_cache(_LAYOUTS)(Picture)
        image: NDArray[np.uint8] = self._pictures(
            len(frame.ratios), *frame.slot_client.shape, frame.bound
        ).draw(frame)
        if self._mode == "rgb_array":
            return image
        if self._output is None:
            self._show_in_window(image)
        else:
            from matplotlib.image import imsave

            imsave(png := io.BytesIO(), image, format="png")
            self._output.show(
                {"image/png": base64.b64encode(png.getvalue()).decode(), "text/plain": frame.title}
            )
        return None

    def _show_in_window(self, image: NDArray[np.uint8]) -> None:
        if self._shown is None:
            from matplotlib import pyplot

            window = pyplot.figure(figsize=(image.shape[1] / 100, image.shape[0] / 100), dpi=100)
            axes = window.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._shown = axes.imshow(image)
            window.show()
        self._shown.set_data(image)
        self._shown.figure.canvas.draw()
        self._shown.figure.canvas.start_event_loop(1 / RENDER_FPS)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._shown is not None:
            from matplotlib import pyplot

            pyplot.close(self._shown.figure)
        self._shown = self._pictures = None
