"""From what the simulator writes to what an observation mode shows."""

from typing import Any

import numpy as np

from wtgym._errors import UnsupportedScenario
from wtgym._types import Floats, Floats32, Ints
from wtgym.envs.modes import OWN_BOUNDS, layout
from wtgym.model.scenario import Scenario
from wtgym.model.utility import PowerUtility
from wtgym.sim.simulator import Simulator
from wtgym.theory.bidding import next_bids

BID_STEP, ZERO_RATIO = 0.35, 0.3
"""The "bids" clients' settings. They rebid each period, uncapped: see benchmarks/bid_settings.py."""


class Observer:
    """Shows the full observation. It is told of every reset and step of the simulator's lanes."""

    def __init__(self, control: Any, sim: Simulator) -> None:
        self._control, self._sim = control, sim

    @staticmethod
    def check(source: object) -> None:
        """Raise if this is a scenario that the mode cannot show."""

    def restarted(self, lanes: Ints) -> None:
        """These lanes have begun new episodes."""

    def stepped(self, out: Any) -> None:
        """Some lanes have moved on, and `out` holds every lane's outcome."""

    def show(self, out: Any) -> Floats32:
        """Every lane's observation."""
        return out.observation  # type: ignore[no-any-return]


class _Partial(Observer):
    def show(self, out: Any) -> Floats32:
        sim, control = self._sim, self._control
        parts = layout(control.observation_mode, control.decides, sim.clients, sim.slots)
        full = control.observing("full").view(out.observation, sim.clients, sim.slots)
        own, shown = self._own_parts(full), np.empty((sim.lanes, parts["age"].stop), np.float32)
        for name, part in parts.items():
            shown[:, part] = own[name].clip(*OWN_BOUNDS[name]) if name in own else getattr(full, name)
        return shown

    def _own_parts(self, full: Any) -> dict[str, Floats]:
        raise NotImplementedError


class OutcomesObserver(_Partial):
    """Shows the last step, and the utilities' parameters."""

    @staticmethod
    def check(source: object) -> None:
        if isinstance(source, Scenario) and type(source.utility) is not PowerUtility:
            raise UnsupportedScenario(
                f'observation_mode "outcomes" shows the weights and exponents of a PowerUtility, which a '
                f'{type(source.utility).__name__} is not. "full" shows any utility\'s marginals.'
            )

    def restarted(self, lanes: Ints) -> None:
        for lane in set(lanes.tolist()) & self._sim.own_utilities.keys():
            self.check(self._sim.scenario(lane))

    def _own_parts(self, full: Any) -> dict[str, Floats]:
        log_weight, exponent = self._sim.power_parameters
        return {"log_weight": log_weight, "exponent": exponent}


class BidsObserver(_Partial):
    """Holds the selfish clients, and shows only their bids."""

    def __init__(self, control: Any, sim: Simulator) -> None:
        super().__init__(control, sim)
        self._bids, self._previous = np.ones((2, sim.lanes, sim.clients))
        self._rebid_after = np.zeros(sim.lanes, np.int64)

    def restarted(self, lanes: Ints) -> None:
        self._bids[lanes] = self._previous[lanes] = [self._sim.starting_bids(lane) for lane in lanes.tolist()]
        self._rebid_after[lanes] = 0

    def stepped(self, out: Any) -> None:
        sim = self._sim
        if not np.count_nonzero(due := sim.period > self._rebid_after):
            return
        ratios = np.where(out.delivery_ratios > 0, out.delivery_ratios, ZERO_RATIO)
        rebids = np.empty_like(ratios)
        for rows, utility in sim.utilities():
            rebids[rows] = next_bids(utility, self._bids[rows], ratios[rows], BID_STEP, capped=False)
        self._previous[due], self._bids[due], self._rebid_after[:] = self._bids[due], rebids[due], sim.period

    def _own_parts(self, full: Any) -> dict[str, Floats]:
        log_bid, a_period = np.log(self._bids), (self._sim.deliveries + 0.5) / (self._sim.time[:, None] + 1)
        return {
            "log_bid": log_bid,
            "log_previous_bid": np.log(self._previous),
            "log_price": log_bid - np.log(a_period),
        }
