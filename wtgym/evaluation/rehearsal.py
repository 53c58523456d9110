"""Having one worker compile what a sweep needs, while the process that leads it finds the bounds."""

import contextlib
import gc

from wtgym.adapters.entrants import Entrant
from wtgym.adapters.runs import PeriodEnd, Runs
from wtgym.evaluation.playing import play
from wtgym.model.scenario import Scenario
from wtgym.sim.starting import finish_compiling


class _FirstPeriod:
    periods = (1,)

    def watch(self, agent: object, end: PeriodEnd) -> None:
        pass


def rehearse(scenario: Scenario, entrants: list[Entrant]) -> None:
    """Play a period of each. Their code is then in Numba's cache, and no other worker need compile it."""
    gc.disable()  # Looking for garbage takes a sixth of the time to compile.
    for entrant in entrants:
        with contextlib.suppress(Exception):  # The sweep itself will say why.
            if not entrant.build().declared().lists_channels:  # Those may first solve the network.
                play(entrant, Runs.of(scenario, [0]), _FirstPeriod(), one_by_one=False)
    gc.enable()
    finish_compiling()
