"""A batch of independent episodes, each in its own lane."""

import functools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from wtgym._errors import InputError
from wtgym._types import Bools, Floats, Floats32, Ints, Ints32
from wtgym.model.checks import MAX_BATCH_CELLS, whole_number
from wtgym.model.samplers import Sampler
from wtgym.model.scenario import Scenario
from wtgym.model.utility import PowerUtility, Utility, power_value, realised_utility
from wtgym.sim import kernel
from wtgym.sim.changes import Script, load_conditions

_LOG_MARGINAL = kernel.CLIENT_FEATURES.index("log_marginal_utility")


class Outcome(NamedTuple):
    """What a period produced, with a leading axis of lanes. All but the first are the env's info."""

    observation: Floats32  # (lanes, features)
    utility: Floats  # (lanes,)
    slot_client: Ints32  # (lanes, slots)
    slot_success: Bools  # (lanes, slots)
    attempts: Ints32  # (lanes, clients)
    delivered: Bools  # (lanes, clients)
    delivery_ratios: Floats  # (lanes, clients)


def observation_size(clients: int, slots: int) -> int:
    """The length of one observation."""
    return len(kernel.CLIENT_FEATURES) * clients + 2 * slots + 1


def most_slots(source: Scenario | Sampler) -> int:
    """The slots that an observation of `source` must have room for."""
    return source.slots if isinstance(source, Scenario) else source.max_slots


def _power_rows(utility: Utility, clients: int) -> Floats:
    """A utility as the kernel reads it. For a user's own, what the kernel computes is overwritten."""
    rows = np.zeros((kernel.POWER_ROWS, clients))
    if type(utility) is PowerUtility:
        # At an exponent this near 0, the power formula is the logarithm to the last digit.
        exponent = np.where(np.abs(utility.exponent) < 1e-100, -1e-99, utility.exponent)
        rows[kernel.SCALE], rows[kernel.EXPONENT] = utility.weight / exponent, exponent
        rows[kernel.LOG_WEIGHT] = np.log(utility.weight)
        rows[kernel.LOG_NONE] = np.where(exponent > 0, -np.inf, np.log(0.5))
    return rows


class Simulator:
    """Lanes that each play a scenario, or a sampler's draws: `reset` a lane, then `step` it."""

    def __init__(self, source: Scenario | Sampler, lanes: int) -> None:
        self.clients = source.clients
        self.slots = most_slots(source)
        most = max(1, MAX_BATCH_CELLS // (self.clients + self.slots))
        self.lanes = whole_number("num_envs", lanes, 1, most)
        self.all_lanes = np.arange(self.lanes)
        self.sources = [source] * self.lanes
        self.scenarios: dict[int, Scenario] = {}
        self._clients = np.zeros((self.lanes, kernel.CLIENT_ROWS, self.clients))
        self.varies = not isinstance(source, Scenario)
        """Whether lanes and episodes may play different scenarios."""
        if isinstance(source, Scenario):
            self._powers = _power_rows(source.utility, self.clients)[None]
        else:
            self._powers = np.zeros((self.lanes, kernel.POWER_ROWS, self.clients))
        self._lanes = np.zeros((self.lanes, kernel.LANE_COLUMNS), np.int64)
        # These two get their size when a lane first needs them.
        self._chains = np.zeros((self.lanes, 0, self.clients))
        self._script_rows = np.zeros((self.lanes, 0, 2, self.clients))
        self._scripts: dict[int, Script] = {}
        self._own_utilities: dict[int, Utility] = {}
        self._no_ranks = np.zeros((self.lanes, self.clients), np.int32)

    def new_outcome(self) -> Outcome:
        """Fresh, unfilled arrays for `step` to write."""
        by_slot, by_client = (self.lanes, self.slots), (self.lanes, self.clients)
        return Outcome(
            np.empty((self.lanes, observation_size(self.clients, self.slots)), np.float32),
            np.empty(self.lanes),
            np.empty(by_slot, np.int32),
            np.empty(by_slot, np.bool_),
            np.empty(by_client, np.int32),
            np.empty(by_client, np.bool_),
            np.empty(by_client),
        )

    def set_sources(self, sources: Mapping[int, Scenario | Sampler]) -> None:
        """Have these lanes play other sources from their next reset on. If one does not fit, none is set."""
        for source in sources.values():
            if source.clients != self.clients or most_slots(source) > self.slots:
                raise InputError(
                    f"the new scenario has {source.clients} clients and up to {most_slots(source)} slots, "
                    f"but this env's spaces hold {self.clients} clients and up to {self.slots} slots. Make "
                    "the env with the most slots that it will need; other numbers of clients need another "
                    "env."
                )
        if sources and not self.varies:
            self.varies, self._powers = True, self._powers.repeat(self.lanes, axis=0)
        for lane, source in sources.items():
            self.sources[lane] = source

    def scenario(self, lane: int) -> Scenario | None:
        """What the lane is playing or, before its first reset, is sure to play."""
        scenario = self.scenarios.get(lane, self.sources[lane])
        return scenario if isinstance(scenario, Scenario) else None

    def reset(self, lanes: Ints, rngs: Iterable[np.random.Generator], out: Outcome) -> None:
        """Start an episode in each of `lanes`, from its generator, and write its rows of `out`."""
        for lane, rng in zip(lanes.tolist(), rngs, strict=True):
            self._load(lane, rng)
        self.step(self._no_ranks, out, lanes)

    def step(self, ranks: Ints32, out: Outcome, lanes: Ints) -> int:
        """Play a period in each of `lanes` and write its rows of `out`. Returns how many episodes ended."""
        if self._scripts and len(ranks):
            self._feed_scripts(lanes)
        ended = kernel.step(
            ranks, self._clients, self._powers, self._lanes, self._chains, self._script_rows, *out, lanes
        )
        if self._own_utilities:
            self._apply_own_utilities(out, lanes)
        return ended

    def last_outcome(self, slot_client: Ints32, slot_success: Bools) -> Outcome:
        """What the last step wrote for all lanes, made anew from its slots."""
        out = self.new_outcome()
        out.slot_client[:], out.slot_success[:], out.attempts[:], out.delivered[:] = (
            slot_client,
            slot_success,
            0,
            False,
        )
        lanes, slots = np.nonzero(slot_client >= 0)
        np.add.at(out.attempts, (lanes, slot_client[lanes, slots]), 1)
        out.delivered[np.nonzero(slot_success)[0], slot_client[slot_success]] = True
        self.step(self._no_ranks[:0], out, self.all_lanes)
        return out

    def run_conditions(self, rng: np.random.Generator) -> tuple[Floats, Bools]:
        """The reliabilities and waiting packets, each (horizon, clients), of an episode reset with `rng`.

        This uses lane 0, which must be reset afterwards.
        """
        self._load(0, rng)
        horizon = self.scenarios[0].horizon
        out = np.empty((horizon, 2, self.clients))
        out[:] = self.reliability[0], self.waiting[0]
        if self.scenarios[0].conditions:
            for start in range(0, horizon, kernel.SCRIPT_PERIODS):
                self._feed_scripts(self.all_lanes[:1])
                lane = self._clients[0], self._lanes[0], self._chains[0], self._script_rows[0]
                kernel.replay_conditions(*lane, out[start : start + kernel.SCRIPT_PERIODS])
        return out[:, 0], out[:, 1] > 0

    @property
    def period(self) -> Ints:
        """Periods played in each lane."""
        return self._lanes[:, kernel.PERIOD]

    @property
    def ended(self) -> Bools:
        """Which lanes have reached their horizon."""
        return self.period >= self._lanes[:, kernel.HORIZON]

    @property
    def lane_slots(self) -> Ints:
        """Each lane's slots, which under a sampler may be fewer than `slots`."""
        return self._lanes[:, kernel.SLOTS]

    @property
    def reliability(self) -> Floats:
        """The true reliabilities in the coming period, (lanes, clients)."""
        return self._clients[:, kernel.RELIABILITY]

    @property
    def waiting(self) -> Floats:
        """1 where a packet waits in the coming period, (lanes, clients)."""
        return self._clients[:, kernel.WAITING]

    @property
    def deliveries(self) -> Floats:
        """Packets delivered so far (D), (lanes, clients)."""
        return self._clients[:, kernel.DELIVERIES]

    @property
    def slots_used(self) -> Floats:
        """Slots spent so far (u), (lanes, clients)."""
        return self._clients[:, kernel.SLOTS_USED]

    @property
    def luck(self) -> Floats:
        """Deliveries beyond those expected of the slots spent (D − p·u). Its mean is 0 under any policy."""
        counted, fixed = self._clients[:, kernel.EXPECTED_DELIVERIES], self.reliability * self.slots_used
        return self.deliveries - np.where(self._lanes[:, kernel.CHANGES, None], counted, fixed)

    def next_potentials(self) -> Floats:
        """t·U_n(D_n/t) after the coming period, without and with a delivery; (2, lanes, clients)."""
        periods, deliveries = self.period[:, None] + 1, np.stack([self.deliveries, self.deliveries + 1])
        exponent = self._powers[:, kernel.EXPONENT]
        power = functools.partial(power_value, self._powers[:, kernel.SCALE] * exponent, exponent)
        values = realised_utility(power, deliveries, periods)
        for lane, utility in self._own_utilities.items():
            values[:, lane] = realised_utility(utility.value, deliveries[:, lane], periods[lane])
        return periods * values

    def _draw_scenario(self, source: Scenario | Sampler, rng: np.random.Generator) -> Scenario:
        if isinstance(source, Scenario):
            return source
        scenario = source.sample(rng)
        if (
            not isinstance(scenario, Scenario)
            or scenario.clients != self.clients
            or scenario.slots > self.slots
        ):
            raise InputError(
                f"the sampler drew {scenario!r:.100}, but it must draw a Scenario with {self.clients} "
                f"clients and at most {self.slots} slots."
            )
        return scenario

    def _load(self, index: int, rng: np.random.Generator) -> None:
        """Put a lane at period -1 of a new episode."""
        scenario = self._draw_scenario(self.sources[index], rng)
        state, lane = self._clients[index], self._lanes[index]
        if self.scenarios.get(index) is not scenario:
            self._load_parameters(index, scenario)
        state[kernel.DELIVERIES :] = 0
        lane[kernel.PERIOD], lane[kernel.KEY] = -1, rng.bit_generator.random_raw() >> 1
        if scenario.conditions:
            if not self._chains.size:
                self._chains = np.zeros((self.lanes, kernel.CHAIN_ROWS, self.clients))
            script = load_conditions(scenario, lane, self._chains[index])
            if script is not None:
                self._scripts[index] = script

    def _load_parameters(self, index: int, scenario: Scenario) -> None:
        state, lane = self._clients[index], self._lanes[index]
        self.scenarios[index] = scenario
        self._scripts.pop(index, None)
        self._own_utilities.pop(index, None)
        lane[:] = 0
        lane[kernel.SLOTS], lane[kernel.HORIZON] = scenario.slots, scenario.horizon
        lane[kernel.REPORTS] = scenario.report_channels
        state[kernel.RELIABILITY], state[kernel.WAITING] = scenario.reliability, 1
        utility = scenario.utility
        if type(utility) is not PowerUtility:
            self._own_utilities[index] = utility
        elif self.varies:
            self._powers[index] = _power_rows(utility, self.clients)

    def _feed_scripts(self, lanes: Ints) -> None:
        if self._scripts and not self._script_rows.size:
            self._script_rows = np.zeros((self.lanes, kernel.SCRIPT_PERIODS, 2, self.clients))
        coming = self.period + 1
        for lane in lanes[coming[lanes] % kernel.SCRIPT_PERIODS == 0].tolist():
            if lane in self._scripts:
                self._scripts[lane].write(coming[lane], self._script_rows[lane])

    def _apply_own_utilities(self, out: Outcome, lanes: Ints) -> None:
        """Overwrite what the kernel, which knows only the power family, wrote for users' utilities."""
        sharing: dict[int, list[int]] = {}
        for lane in lanes.tolist():
            if lane in self._own_utilities:
                sharing.setdefault(id(self._own_utilities[lane]), []).append(lane)
        columns = slice(_LOG_MARGINAL * self.clients, (_LOG_MARGINAL + 1) * self.clients)
        limit = kernel.LOG_MARGINAL_LIMIT
        for rows in sharing.values():
            utility = self._own_utilities[rows[0]]
            deliveries, periods = self.deliveries[rows], self.period[rows, None]
            out.utility[rows] = realised_utility(utility.value, deliveries, np.maximum(periods, 1)).sum(
                axis=1
            )
            marginal = utility.marginal((deliveries + 0.5) / (periods + 1))
            out.observation[rows, columns] = np.log(np.clip(marginal, np.exp(-limit), np.exp(limit)))
