"""The state of a batch of episodes, and loading scenarios into its lanes."""

from collections.abc import Iterator, Mapping
from typing import TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import InputError
from wtgym._jit import need_compiler
from wtgym._packs import PACK, aligned_zeros, padded
from wtgym._types import Bools, Floats, Ints
from wtgym.model.checks import MAX_BATCH_CELLS, whole_number
from wtgym.model.samplers import (
    Draws,
    RandomScenarios,
    Sampler,
    checked_draw,
    draw_scenarios,
    objective_name,
    units_of,
)
from wtgym.model.scenario import Scenario, need_slot_model
from wtgym.model.utility import PowerUtility, Utility, power_utilities
from wtgym.sim import rows
from wtgym.sim.changes import Script, load_conditions, redraw_processes, replay_conditions


def _can_draw_together(source: object) -> TypeGuard[RandomScenarios]:
    """Whether none of its draws has an objective, or needs `Scenario`'s check of the utilities' size."""
    return (
        type(source) is RandomScenarios
        and not source.objective
        and source.exponent[0] > -10
        and source.weight[1] < 1e30
    )


def _power_rows(weight: Floats, exponent: Floats) -> Floats:
    """Power utilities of shape (..., clients) as the kernel reads them, (..., POWER_ROWS, clients)."""
    table = np.empty((*weight.shape[:-1], rows.POWER_ROWS, weight.shape[-1]))
    # At an exponent this near 0, the power formula is the logarithm to the last digit.
    exponent = np.where(np.abs(exponent) < 1e-100, -1e-99, exponent)
    table[..., rows.SCALE, :], table[..., rows.EXPONENT, :] = weight / exponent, exponent
    table[..., rows.LOG_WEIGHT, :] = np.log(weight)
    table[..., rows.LOG_NONE, :] = np.where(exponent > 0, -np.inf, np.log(0.5))
    return table


class Batch:
    """Lanes that each hold a scenario, or a sampler's draws, and its running totals."""

    def __init__(self, source: Scenario | Sampler, lanes: int, max_slots: int | None = None) -> None:
        need_compiler()
        self.objective, self.units = objective_name(source), units_of(source)
        self._check(source)
        self.clients = source.clients
        self.slots = max_slots or source.max_slots
        """The cells that a period has room for."""
        most = max(1, MAX_BATCH_CELLS // (self.clients + self.slots))
        self.lanes = whole_number("num_envs", lanes, 1, most)
        self.all_lanes = np.arange(self.lanes)
        self.sources = [source] * self.lanes
        self.varies = not isinstance(source, Scenario)
        """Whether lanes and episodes may play different scenarios."""
        self._playing: list[Scenario | tuple[Draws, int] | None] = [None] * self.lanes
        self.state = rows.BatchState(
            clients=aligned_zeros((self.lanes, rows.CLIENT_ROWS, padded(self.clients))),
            powers=aligned_zeros((self.lanes if self.varies else 1, rows.POWER_ROWS, padded(self.clients))),
            lanes=np.zeros((self.lanes, rows.LANE_COLUMNS), np.int64),
            # These two get their size when a lane first needs them.
            chains=np.zeros((self.lanes, 0, self.clients)),
            scripts=np.zeros((self.lanes, 0, 2, self.clients)),
            slot_client=np.full((self.lanes, self.slots), -1, np.int32),
            slot_success=np.zeros((self.lanes, self.slots), np.bool_),
            units=self.units if self.units > 1 else None,
            room=padded(self.clients) if self.clients > PACK else None,
        )
        self._scripts: dict[int, Script] = {}
        self.own_utilities: dict[int, Utility] = {}

    def _check(self, source: Scenario | Sampler) -> None:
        """Raise unless it can be played."""
        if objective_name(source) != self.objective:
            raise InputError(
                f'the new scenario has the objective "{objective_name(source)}", but this env\'s spaces are '
                f'those of "{self.objective}". Make another env.'
            )
        if units_of(source) != self.units:
            raise InputError(
                f"the new scenario has {units_of(source)} resource units, but this env has {self.units}. "
                "Make another env."
            )
        if isinstance(source, Scenario):
            need_slot_model(source)

    def set_sources(self, sources: Mapping[int, Scenario | Sampler]) -> None:
        """Have these lanes play other sources from their next reset on. If one does not fit, none is set."""
        for source in sources.values():
            self._check(source)
            if source.clients != self.clients or source.max_slots > self.slots:
                raise InputError(
                    f"the new scenario has {source.clients} clients and up to "
                    f"{source.max_slots // self.units} slots, but this env's spaces hold {self.clients} "
                    f"clients and up to {self.slots // self.units} slots. Make the env with the most slots "
                    "that it will need; other numbers of clients need another env."
                )
        if sources and not self.varies:
            self.varies = True
            self.state = self.state._replace(powers=self.state.powers.repeat(self.lanes, axis=0))
        for lane, source in sources.items():
            self.sources[lane] = source

    def scenario(self, lane: int) -> Scenario | None:
        """What the lane is playing or, before its first reset, is sure to play."""
        playing = self._playing[lane] or self.sources[lane]
        if isinstance(playing, tuple):
            playing = self._playing[lane] = playing[0].scenario(playing[1])
        return playing if isinstance(playing, Scenario) else None

    def run_conditions(self, rng: np.random.Generator) -> tuple[Floats, Bools]:
        """The reliabilities and waiting packets, each (horizon, clients), of an episode reset with `rng`.

        This uses lane 0, which must be reset afterwards.
        """
        self._load(self.all_lanes[:1], [rng])
        horizon = int(self.state.lanes[0, rows.HORIZON])
        out = np.empty((horizon, 2, self.clients))
        out[:] = self.reliability[0], self.waiting[0]
        if self.state.lanes[0, rows.CHANGES]:
            for start in range(0, horizon, rows.SCRIPT_PERIODS):
                if 0 in self._scripts:
                    self._scripts[0].write(start, self.state.scripts[0])
                replay_conditions(self.state, out[start : start + rows.SCRIPT_PERIODS])
        return out[:, 0], out[:, 1] > 0

    def reseed(self, lane: int, rng: np.random.Generator) -> None:
        """Give the lane another future. Its present state stays, with the channels of the coming step."""
        # Hashed, since the episode's own key is the first draw of a generator that may have the same seed.
        key = np.random.SeedSequence([rng.bit_generator.random_raw(), 1]).generate_state(1, np.uint64)[0]
        self.state.lanes[lane, rows.KEY] = int(key) >> 1
        if (script := self._scripts.get(lane)) is not None:
            redraw_processes(cast(Scenario, self.scenario(lane)), self.state.lanes[lane], script)
            block = self.period[lane] // rows.SCRIPT_PERIODS * rows.SCRIPT_PERIODS
            script.write(block, self.state.scripts[lane])

    @property
    def keys(self) -> Ints:
        """What each lane's draws are derived from."""
        return self.state.lanes[:, rows.KEY]

    @property
    def period(self) -> Ints:
        """Periods played in each lane."""
        return self.state.lanes[:, rows.PERIOD]

    @property
    def ended(self) -> Bools:
        """Which lanes have reached their horizon."""
        return self.period >= self.state.lanes[:, rows.HORIZON]

    @property
    def lane_slots(self) -> Ints:
        """Each lane's slots, in a period."""
        return self.state.lanes[:, rows.SLOTS]

    @property
    def reliability(self) -> Floats:
        """The true reliabilities in the coming period, (lanes, clients)."""
        return self.state.clients[:, rows.RELIABILITY, : self.clients]

    @property
    def waiting(self) -> Floats:
        """1 where a packet waits in the coming period, (lanes, clients)."""
        return self.state.clients[:, rows.WAITING, : self.clients]

    @property
    def deliveries(self) -> Floats:
        """Packets delivered so far (D), (lanes, clients)."""
        return self.state.clients[:, rows.DELIVERIES, : self.clients]

    @property
    def slots_used(self) -> Floats:
        """Slots spent so far (u), (lanes, clients)."""
        return self.state.clients[:, rows.SLOTS_USED, : self.clients]

    @property
    def luck(self) -> Floats:
        """Deliveries beyond those expected of the slots spent (D − p·u). Its mean is 0 under any policy."""
        counted = self.state.clients[:, rows.EXPECTED_DELIVERIES, : self.clients]
        fixed = self.reliability * self.slots_used
        return self.deliveries - np.where(self.state.lanes[:, rows.CHANGES, None], counted, fixed)

    @property
    def power_parameters(self) -> tuple[Floats, Floats]:
        """The log weights and the exponents, (lanes or 1, clients), of lanes without `own_utilities`."""
        powers = self.state.powers[..., : self.clients]
        return powers[:, rows.LOG_WEIGHT], powers[:, rows.EXPONENT]

    def utilities(self) -> Iterator[tuple[slice | list[int], Utility]]:
        """Lanes with their utilities, for arrays of shape (those lanes, clients). Later ones overrule."""
        log_weight, exponent = self.power_parameters
        yield slice(None), power_utilities(np.exp(log_weight), exponent.copy())
        yield from self._sharing_own_utilities(self.all_lanes)

    def starting_bids(self, lane: int) -> Floats:
        """Those of the scenario that the lane is playing."""
        playing = self._playing[lane]
        return playing.bid if isinstance(playing, Scenario) else np.ones(self.clients)

    def _load(self, lanes: Ints, rngs: list[np.random.Generator]) -> None:
        """Put new episodes in these lanes, for the kernel to reset."""
        indices = lanes.tolist()
        source = self.sources[indices[0]] if indices else None
        if _can_draw_together(source) and all(self.sources[index] is source for index in indices):
            draws = draw_scenarios(source, rngs)
            self._load_draws(lanes, draws)
            changing = [indices[row] for row in draws.conditions]
        else:
            changing = []
            for index, rng in zip(indices, rngs, strict=True):
                if not isinstance(scenario := self.sources[index], Scenario):
                    scenario = checked_draw(scenario, rng, self.clients, self.slots)
                if self._playing[index] is not scenario:
                    self._load_scenario(index, scenario)
                if scenario.conditions:
                    changing.append(index)
        self.state.clients[lanes, rows.DELIVERIES :] = 0
        self.state.slot_client[lanes], self.state.slot_success[lanes] = -1, False
        self.state.lanes[lanes, rows.PERIOD] = self.state.lanes[lanes, rows.SLOT] = 0
        self.state.lanes[lanes, rows.KEY] = [rng.bit_generator.random_raw() >> 1 for rng in rngs]
        for index in changing:
            self._load_conditions(index)

    def _load_scenario(self, index: int, scenario: Scenario) -> None:
        self._check(scenario)
        self._playing[index] = scenario
        self._load_parameters(
            [index], scenario.reliability, scenario.slots, scenario.horizon, scenario.report_channels
        )
        utility = scenario.utility
        if type(utility) is not PowerUtility:  # What the kernel computes is then overwritten.
            self.own_utilities[index] = utility
        elif self.varies or not self.state.powers.any():
            weight, exponent = np.full(self.clients, utility.weight), np.full(self.clients, utility.exponent)
            self.state.powers[index if self.varies else 0, :, : self.clients] = _power_rows(weight, exponent)

    def _load_draws(self, lanes: Ints, draws: Draws) -> None:
        for row, index in enumerate(indices := lanes.tolist()):
            self._playing[index] = draws, row
        self._load_parameters(indices, draws.reliability, draws.slots, draws.horizon, draws.reports)
        self.state.powers[lanes, :, : self.clients] = _power_rows(draws.weight, draws.exponent)

    def _load_parameters(self, lanes: list[int], reliability: Floats, *settings: ArrayLike) -> None:
        """`settings` are their slots, horizons and reporting."""
        for lane in lanes if self._scripts or self.own_utilities else ():
            self._scripts.pop(lane, None)
            self.own_utilities.pop(lane, None)
        some = np.array(lanes)
        self.state.lanes[some] = 0
        for column, setting in zip((rows.SLOTS, rows.HORIZON, rows.REPORTS), settings, strict=True):
            self.state.lanes[some, column] = setting
        self.reliability[some], self.waiting[some] = reliability, 1

    def _load_conditions(self, lane: int) -> None:
        if not self.state.chains.size:
            self.state = self.state._replace(chains=np.zeros((self.lanes, rows.CHAIN_ROWS, self.clients)))
        scenario = cast(Scenario, self.scenario(lane))
        if script := load_conditions(scenario, self.state.lanes[lane], self.state.chains[lane]):
            if not self.state.scripts.size:
                self.state = self.state._replace(
                    scripts=np.zeros((self.lanes, rows.SCRIPT_PERIODS, 2, self.clients))
                )
            self._scripts[lane] = script
            script.write(0, self.state.scripts[lane])

    def _feed_scripts(self, lanes: Ints) -> None:
        """Before these lanes end a period."""
        coming = self.period + 1
        for lane in lanes[coming[lanes] % rows.SCRIPT_PERIODS == 0].tolist():
            if lane in self._scripts:
                self._scripts[lane].write(coming[lane], self.state.scripts[lane])

    def _sharing_own_utilities(self, lanes: Ints) -> list[tuple[list[int], Utility]]:
        sharing: dict[int, list[int]] = {}
        for lane in lanes.tolist() if self.own_utilities else ():
            if lane in self.own_utilities:
                sharing.setdefault(id(self.own_utilities[lane]), []).append(lane)
        return [(some, self.own_utilities[some[0]]) for some in sharing.values()]
