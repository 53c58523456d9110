"""How a scenario is played on ns-3, and what its links are like in the slot model."""

import contextlib
import dataclasses
import functools
import platform
from collections.abc import Iterator

import numpy as np

from wtgym._errors import InputError, Ns3Error, UnsupportedScenario
from wtgym._types import Floats
from wtgym.display.progress import progress_bar
from wtgym.files.loading import ScenarioLike, load_scenario
from wtgym.model.radio import Radio
from wtgym.model.scenario import NO_OFDMA, Scenario, need_one_unit
from wtgym.ns3 import build
from wtgym.ns3.process import COUNTS, Cells, settings
from wtgym.ns3.simulators import Ns3HeldSimulator, Ns3SlotSimulator
from wtgym.sim.simulator import Simulator
from wtgym.sim.slot_simulator import Backend
from wtgym.task.control import Task

MAX_CLIENTS, MAX_SLOTS = 1000, 4000
"""With these, a round of measuring fits a pipe's buffer, and a period takes about a second."""
_RUNS, _ROUNDS = 8, 500
MEASURED_ATTEMPTS = _RUNS * _ROUNDS


@dataclasses.dataclass(frozen=True)
class Ns3:
    """The back end for one scenario. Unless the links are `physical`, the radio gives only their timing."""

    radio: Radio
    physical: bool
    slots: int

    @classmethod
    def of(cls, scenario: Scenario) -> "Ns3":
        """Raise unless ns-3 is there, and can play the scenario."""
        need_one_unit(scenario, "ns-3", NO_OFDMA)
        for name, size, most in (
            ("clients", scenario.clients, MAX_CLIENTS),
            ("slots", scenario.slots, MAX_SLOTS),
        ):
            if size > most:
                raise UnsupportedScenario(
                    f"{scenario.name} has {size:,} {name}, but ns-3's limit is {most:,}."
                )
        build.program()
        if scenario.radio:
            return cls(scenario.radio, True, scenario.slots)
        table_1 = Radio(np.ones(scenario.clients))
        period_ms = max(table_1.period_ms, scenario.slots * table_1.slot_us / 1000)
        return cls(table_1.replace(period_ms=period_ms), False, scenario.slots)

    def description(self) -> dict[str, object]:
        """As plain values, for results and folders."""
        timing = ("payload", "data_rate", "period_ms")
        shown = {name: value for name, value in vars(self.radio).items() if self.physical or name in timing}
        links = {"distance": self.radio.distance.tolist()} if self.physical else {}
        return {"version": build.VERSION, **shown, **links, "slot_us": self.radio.slot_us}

    @contextlib.contextmanager
    def simulators(self, *, overhear: bool = False) -> Iterator[Backend]:
        """What stands in for `slot_model`. Afterwards, none of its processes is left."""
        try:
            program = build.program()
        except InputError as error:
            raise Ns3Error(f"on the worker {platform.node()}, {error}") from None
        shared = settings(self.radio, self.physical, self.slots, overhear=overhear)
        with contextlib.ExitStack() as stack:

            def open_cells(keys: list[int]) -> Cells:
                return stack.enter_context(contextlib.closing(Cells(program, keys, shared)))

            def on_ns3(scenario: Scenario, lanes: int, task: Task, max_slots: int) -> Simulator:
                kind = Ns3SlotSimulator if task.decides == "slot" else Ns3HeldSimulator
                return kind(scenario, lanes, task, max_slots, open_cells, self.physical)

            yield on_ns3


def measure_links(scenario: ScenarioLike, *, progress: bool = False) -> Scenario:
    """The scenario in the slot model, with its `Radio`'s links replaced by their mean reliabilities in ns-3.

    Each is the share of 4,000 attempts that were acknowledged, so it is known to about ±0.015. The random
    streams are always the same, and are not those of any comparison.

    Args:
        scenario: anything that `load_scenario` takes. One without a `Radio` is returned as it is.
        progress: whether to show a progress bar.

    Returns:
        A scenario that the envs and the solvers take.
    """
    scenario = load_scenario(scenario)
    if not (radio := scenario.radio):
        return scenario
    Ns3.of(scenario)
    others = [condition for condition in scenario.conditions if condition is not radio]
    return scenario.replace(reliability=_mean_reliabilities(radio, progress), conditions=others)


@functools.lru_cache(maxsize=32)
def _mean_reliabilities(radio: Radio, progress: bool) -> Floats:
    """Attempts are spaced, so that none holds up the next, and a link's fading moves on between its own."""
    clients, slot_us = len(radio.distance), 2 * radio.slot_us
    period_us = max(clients * slot_us, round(1.37e6 / (radio.doppler_hz or np.inf)))
    spaced = settings(radio, True, clients, slot_us=slot_us, period_us=period_us)
    round_robin = np.array([(1, 1, 1, client, 1, 1) for client in range(clients)], np.float64).tobytes()
    acknowledged, size = np.zeros(clients), 8 * clients * (1 + len(COUNTS))
    with contextlib.ExitStack() as stack:
        cells = [
            stack.enter_context(contextlib.closing(Cells(build.program(), [run], spaced)))
            for run in range(_RUNS)
        ]
        tick = stack.enter_context(progress_bar("Measuring the links", _ROUNDS, progress))
        for _ in range(_ROUNDS):
            tick(1)
            for cell in cells:
                cell.send(round_robin)
            for cell in cells:
                acknowledged += np.frombuffer(cell.receive(size)).reshape(clients, -1)[:, 0] > 0
    return np.maximum(acknowledged, 0.5) / MEASURED_ATTEMPTS
