"""A batch of independent episodes, each in its own lane."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeGuard, cast

import numpy as np

from wtgym._errors import InputError, UnsupportedScenario
from wtgym._packs import aligned_zeros, padded
from wtgym._types import Bools, Floats, Floats32, Ints, Ints32
from wtgym.model.checks import MAX_BATCH_CELLS, whole_number
from wtgym.model.samplers import Draws, RandomScenarios, Sampler, draw_scenarios
from wtgym.model.scenario import Scenario, need_paper_traffic, need_slot_model
from wtgym.model.utility import PowerUtility, Utility, power_utilities, power_value, realised_utility
from wtgym.sim import kernel, service
from wtgym.sim.changes import Script, load_conditions
from wtgym.sim.ranking import Scores
from wtgym.sim.threads import MAX_THREADS, step_on_threads

_FOR_TRAFFIC = 'Use gym.make("WTSlot-v0"). In compare, an agent that decides each period plays any traffic.'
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


def _can_draw_together(source: object) -> TypeGuard[RandomScenarios]:
    """Whether none of its draws needs `Scenario`'s check that the utilities can be computed with."""
    return type(source) is RandomScenarios and source.exponent[0] > -10 and source.weight[1] < 1e30


def _power_rows(weight: Floats, exponent: Floats) -> Floats:
    """Power utilities of shape (..., clients) as the kernel reads them, (..., POWER_ROWS, clients)."""
    rows = np.empty((*weight.shape[:-1], kernel.POWER_ROWS, weight.shape[-1]))
    # At an exponent this near 0, the power formula is the logarithm to the last digit.
    exponent = np.where(np.abs(exponent) < 1e-100, -1e-99, exponent)
    rows[..., kernel.SCALE, :], rows[..., kernel.EXPONENT, :] = weight / exponent, exponent
    rows[..., kernel.LOG_WEIGHT, :] = np.log(weight)
    rows[..., kernel.LOG_NONE, :] = np.where(exponent > 0, -np.inf, np.log(0.5))
    return rows


class Simulator:
    """Lanes that each play a scenario, or a sampler's draws: `reset` a lane, then `step` it a period on.

    It plays the paper's traffic. Those in `slot_simulator` play any.
    """

    def __init__(self, source: Scenario | Sampler, lanes: int, threads: int = 1) -> None:
        self._check(source)
        self.clients = source.clients
        self.slots = most_slots(source)
        most = max(1, MAX_BATCH_CELLS // (self.clients + self.slots))
        self.lanes = whole_number("num_envs", lanes, 1, most)
        self.all_lanes = np.arange(self.lanes)
        self.sources = [source] * self.lanes
        self.threads = whole_number("threads", threads, 1, MAX_THREADS)
        self.varies = not isinstance(source, Scenario)
        """Whether lanes and episodes may play different scenarios."""
        self._playing: list[Scenario | tuple[Draws, int] | None] = [None] * self.lanes
        self._clients = aligned_zeros((self.lanes, kernel.CLIENT_ROWS, padded(self.clients)))
        self._powers = aligned_zeros(
            (self.lanes if self.varies else 1, kernel.POWER_ROWS, padded(self.clients))
        )
        self._lanes = np.zeros((self.lanes, kernel.LANE_COLUMNS), np.int64)
        # These two get their size when a lane first needs them.
        self._chains = np.zeros((self.lanes, 0, self.clients))
        self._script_rows = np.zeros((self.lanes, 0, 2, self.clients))
        self._scripts: dict[int, Script] = {}
        self.own_utilities: dict[int, Utility] = {}
        self.books: service.Books | None = None
        """If set, they are kept up. All lanes must then play one scenario, in step."""
        self._no_ranks = np.zeros((self.lanes, self.clients), np.int32)

    def _check(self, source: Scenario | Sampler) -> None:
        if isinstance(source, Scenario):
            need_slot_model(source)
        self._check_traffic(source)

    def _check_traffic(self, source: Scenario | Sampler) -> None:
        if isinstance(source, Scenario):
            need_paper_traffic(source, "an env of whole periods", _FOR_TRAFFIC)
        elif isinstance(source, RandomScenarios) and source.cycles:
            raise UnsupportedScenario(f"this sampler draws cycles and deadlines. {_FOR_TRAFFIC}")

    def new_outcome(self) -> Any:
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
            self._check(source)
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
        playing = self._playing[lane] or self.sources[lane]
        if isinstance(playing, tuple):
            playing = self._playing[lane] = playing[0].scenario(playing[1])
        return playing if isinstance(playing, Scenario) else None

    def reset(self, lanes: Ints, rngs: Iterable[np.random.Generator], out: Any) -> None:
        """Start an episode in each of `lanes`, from its generator, and write its rows of `out`."""
        self._load(lanes, list(rngs))
        self.step(self._no_ranks, out, lanes)

    def step(self, ranks: Ints32, out: Any, lanes: Ints, scores: Scores | None = None) -> int:
        """Play a period in each of `lanes` and write its rows of `out`. Returns how many episodes ended.

        With `scores` from `ActionReader.unranked`, the threads rank and play the lanes, which must be rising.
        """
        if self._scripts and len(ranks):
            self._feed_scripts(lanes)
        arrays = (self._clients, self._powers, self._lanes, self._chains, self._script_rows) + out  # noqa: RUF005
        if self.books is not None and ranks is not self._no_ranks and len(ranks):
            start, waited = (
                int(self._lanes[0, kernel.PERIOD] * self._lanes[0, kernel.SLOTS]),
                self.waiting.copy(),
            )
            ended = kernel.step(lanes, ranks, *arrays)
            service.note_period(*self.books, start, waited, out.slot_client, out.slot_success, out.delivered)
        elif scores is None:
            ended = kernel.step(lanes, ranks, *arrays)
        else:
            ended = step_on_threads(
                self.threads, self.clients + self.slots, scores, ranks, arrays, None, lanes
            )
        if self.own_utilities:
            self._apply_own_utilities(out, lanes)
        return ended

    def keep_books(self) -> None:
        """Open new `books`, for the episodes that have just been reset."""
        self.books = service.new_books(
            self.lanes, self.clients, int(cast(Scenario, self.scenario(0)).flows.deadline.max())
        )

    def frame_counts(self) -> dict[str, Floats]:
        """What a packet simulator, if one plays the attempts, has counted in all lanes."""
        return {}

    def last_outcome(self, slot_client: Ints32, slot_success: Bools) -> Any:
        """What the last step wrote for all lanes, made anew from its slots."""
        out = self.new_outcome()
        out.slot_client[:], out.slot_success[:] = slot_client, slot_success
        out.attempts[:], out.delivered[:] = 0, False
        np.add.at(out.attempts, (np.nonzero(slot_client >= 0)[0], slot_client[slot_client >= 0]), 1)
        out.delivered[np.nonzero(slot_success)[0], slot_client[slot_success]] = True
        self.step(self._no_ranks[:0], out, self.all_lanes)
        return out

    def period_slots(self, out: Any) -> tuple[Ints32, Bools]:
        """Who was served in each slot of the period last played in, and whether it got through."""
        return out.slot_client, out.slot_success

    def run_conditions(self, rng: np.random.Generator) -> tuple[Floats, Bools]:
        """The reliabilities and waiting packets, each (horizon, clients), of an episode reset with `rng`.

        This uses lane 0, which must be reset afterwards.
        """
        self._load(self.all_lanes[:1], [rng])
        horizon = int(self._lanes[0, kernel.HORIZON])
        out = np.empty((horizon, 2, self.clients))
        out[:] = self.reliability[0], self.waiting[0]
        if self._lanes[0, kernel.CHANGES]:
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
    def time(self) -> Any:
        """The same, with any part of one."""
        return self.period

    @property
    def steps(self) -> Ints:
        """Steps taken in each lane."""
        return self.period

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
        return self._clients[:, kernel.RELIABILITY, : self.clients]

    @property
    def waiting(self) -> Floats:
        """1 where a packet waits in the coming period, (lanes, clients)."""
        return self._clients[:, kernel.WAITING, : self.clients]

    @property
    def has_packet(self) -> Floats:
        """The same for the coming step."""
        return self.waiting.copy()

    @property
    def deliveries(self) -> Floats:
        """Packets delivered so far (D), (lanes, clients)."""
        return self._clients[:, kernel.DELIVERIES, : self.clients]

    @property
    def slots_used(self) -> Floats:
        """Slots spent so far (u), (lanes, clients)."""
        return self._clients[:, kernel.SLOTS_USED, : self.clients]

    @property
    def luck(self) -> Floats:
        """Deliveries beyond those expected of the slots spent (D − p·u). Its mean is 0 under any policy."""
        counted, fixed = (
            self._clients[:, kernel.EXPECTED_DELIVERIES, : self.clients],
            self.reliability * self.slots_used,
        )
        return self.deliveries - np.where(self._lanes[:, kernel.CHANGES, None], counted, fixed)

    @property
    def power_parameters(self) -> tuple[Floats, Floats]:
        """The log weights and the exponents, (lanes or 1, clients), of lanes without `own_utilities`."""
        powers = self._powers[..., : self.clients]
        return powers[:, kernel.LOG_WEIGHT], powers[:, kernel.EXPONENT]

    def utilities(self) -> Iterator[tuple[Any, Utility]]:
        """Lanes with their utilities, for arrays of shape (those lanes, clients). Later ones overrule."""
        log_weight, exponent = self.power_parameters
        yield slice(None), power_utilities(np.exp(log_weight), exponent.copy())
        yield from self._sharing_own_utilities(self.all_lanes)

    def starting_bids(self, lane: int) -> Floats:
        """Those of the scenario that the lane is playing."""
        playing = self._playing[lane]
        return playing.bid if isinstance(playing, Scenario) else np.ones(self.clients)

    def next_potentials(self) -> Floats:
        """t·U_n(D_n/t) after the coming period, without and with a delivery; (2, lanes, clients)."""
        periods = self.period[:, None] + 1
        return periods * self._next_utilities(periods)

    def _next_utilities(self, cycles: Any) -> Floats:
        deliveries, exponent = (
            np.stack([self.deliveries, self.deliveries + 1]),
            self._powers[:, kernel.EXPONENT, : self.clients],
        )
        power = functools.partial(
            power_value, self._powers[:, kernel.SCALE, : self.clients] * exponent, exponent
        )
        values = realised_utility(power, deliveries := np.minimum(deliveries, cycles), cycles)
        for lane, utility in self.own_utilities.items():
            values[:, lane] = realised_utility(utility.value, deliveries[:, lane], cycles[lane])
        return values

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

    def _load(self, lanes: Ints, rngs: list[np.random.Generator]) -> None:
        """Put lanes at period -1 of new episodes."""
        indices = lanes.tolist()
        source = self.sources[indices[0]] if indices else None
        if _can_draw_together(source) and all(self.sources[index] is source for index in indices):
            draws = draw_scenarios(source, rngs)
            self._load_draws(lanes, draws)
            changing = [indices[row] for row in draws.conditions]
        else:
            changing = []
            for index, rng in zip(indices, rngs, strict=True):
                scenario = self._draw_scenario(self.sources[index], rng)
                if self._playing[index] is not scenario:
                    self._load_scenario(index, scenario)
                changing += [index] * bool(scenario.conditions)
        self._clients[lanes, kernel.DELIVERIES :] = 0
        self._lanes[lanes, kernel.PERIOD] = -1
        self._lanes[lanes, kernel.KEY] = [rng.bit_generator.random_raw() >> 1 for rng in rngs]
        if changing and not self._chains.size:
            self._chains = np.zeros((self.lanes, kernel.CHAIN_ROWS, self.clients))
        for index in changing:
            script = load_conditions(
                cast(Scenario, self.scenario(index)), self._lanes[index], self._chains[index]
            )
            if script is not None:
                self._scripts[index] = script

    def _load_scenario(self, index: int, scenario: Scenario) -> None:
        self._check(scenario)
        self._playing[index] = scenario
        self._load_parameters(
            [index], index, scenario.reliability, scenario.slots, scenario.horizon, scenario.report_channels
        )
        utility = scenario.utility
        if type(utility) is not PowerUtility:  # What the kernel computes is then overwritten.
            self.own_utilities[index] = utility
        elif self.varies or not self._powers.any():
            weight, exponent = np.full(self.clients, utility.weight), np.full(self.clients, utility.exponent)
            self._powers[index * self.varies, :, : self.clients] = _power_rows(weight, exponent)

    def _load_draws(self, lanes: Ints, draws: Draws) -> None:
        for row, index in enumerate(indices := lanes.tolist()):
            self._playing[index] = draws, row
        self._load_parameters(indices, lanes, draws.reliability, draws.slots, draws.horizon, draws.reports)
        self._powers[lanes, :, : self.clients] = _power_rows(draws.weight, draws.exponent)

    def _load_parameters(self, indices: list[int], rows: Any, reliability: Floats, *settings: Any) -> None:
        """`rows` indexes those lanes, and `settings` are their slots, horizons and reporting."""
        for index in indices if self._scripts or self.own_utilities else ():
            self._scripts.pop(index, None)
            self.own_utilities.pop(index, None)
        self._lanes[rows] = 0
        for column, setting in zip((kernel.SLOTS, kernel.HORIZON, kernel.REPORTS), settings, strict=True):
            self._lanes[rows, column] = setting
        self.reliability[rows], self.waiting[rows] = reliability, 1

    def _feed_scripts(self, lanes: Ints) -> None:
        if self._scripts and not self._script_rows.size:
            self._script_rows = np.zeros((self.lanes, kernel.SCRIPT_PERIODS, 2, self.clients))
        coming = self.period + 1
        for lane in lanes[coming[lanes] % kernel.SCRIPT_PERIODS == 0].tolist():
            if lane in self._scripts:
                self._scripts[lane].write(coming[lane], self._script_rows[lane])

    def _sharing_own_utilities(self, lanes: Ints) -> list[tuple[list[int], Utility]]:
        sharing: dict[int, list[int]] = {}
        for lane in lanes.tolist() if self.own_utilities else ():
            if lane in self.own_utilities:
                sharing.setdefault(id(self.own_utilities[lane]), []).append(lane)
        return [(rows, self.own_utilities[rows[0]]) for rows in sharing.values()]

    def _apply_own_utilities(self, out: Any, lanes: Ints) -> None:
        """Overwrite what the kernel, which knows only the power family, wrote for users' utilities."""
        columns = slice(_LOG_MARGINAL * self.clients, (_LOG_MARGINAL + 1) * self.clients)
        limit = kernel.LOG_MARGINAL_LIMIT
        for rows, utility in self._sharing_own_utilities(lanes):
            deliveries, (closed, begun, a_period) = self.deliveries[rows], self._cycles(rows)
            out.utility[rows] = realised_utility(utility.value, deliveries, np.maximum(closed, 1)).sum(axis=1)
            marginal = utility.marginal(np.minimum((deliveries + 0.5) / np.maximum(begun, 1), 1)) / a_period
            out.observation[rows, columns] = np.log(np.clip(marginal, np.exp(-limit), np.exp(limit)))

    def _cycles(self, rows: Any) -> tuple[Any, Any, Any]:
        """Those begun before the coming slot, those with any that begins in it, and those in a period."""
        return self.period[rows, None], self.period[rows, None] + 1, 1
