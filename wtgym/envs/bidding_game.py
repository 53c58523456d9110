"""The bidding game as a PettingZoo ParallelEnv: the clients are the agents, and the access point runs WT."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.utils import seeding
from numpy.typing import ArrayLike

from wtgym._errors import InputError, UnsupportedScenario, needs_extra
from wtgym._types import Floats, Floats32
from wtgym.envs.arguments import RENDER_FPS, RENDER_MODES, scenario_option, seed_number
from wtgym.envs.base import BaseEnv, Fixed
from wtgym.files.loading import ScenarioLike, load_scenario
from wtgym.model import checks
from wtgym.model.utility import realised_utility
from wtgym.sim.actions import ActionReader
from wtgym.sim.simulator import PeriodSimulator
from wtgym.task.control import Task
from wtgym.theory.access_point import wt_scores
from wtgym.theory.bidding import SMALLEST_BID

with needs_extra("multiagent"):
    from pettingzoo import ParallelEnv

_Infos: TypeAlias = dict[str, dict[str, float]]
_LARGEST = float(np.finfo(np.float32).max)


class BiddingEnv(BaseEnv, ParallelEnv):  # type: ignore[misc]
    """One step is a round: each client bids, and WT serves `interval` periods. See docs/bidding-game.md.

    Args:
        scenario: a `Scenario`, a built-in name or a file.
        slots, horizon, resource_units: overrides of the scenario's.
        interval: the periods in a round.
        max_bid: the top of each action space; by default ten times the greatest starting bid, or marginal
            utility at a delivery ratio of a half.
        render_mode: "ansi", "rgb_array" or "human".
    """

    metadata = {"name": "wtbid_game_v0", "render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    max_bid = Fixed[float]()

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        *,
        slots: int | None = None,
        horizon: int | None = None,
        resource_units: int | None = None,
        interval: int = 10,
        max_bid: float | None = None,
        render_mode: str | None = None,
    ) -> None:
        scenario = load_scenario(scenario, slots=slots, horizon=horizon, resource_units=resource_units)
        if scenario.objective:
            raise UnsupportedScenario(
                "in the bidding game each client has its own utility, so it cannot have the objective "
                f'"{scenario.objective_name}".'
            )
        self.interval, self.render_mode = interval, render_mode
        if max_bid is None:
            max_bid = 10 * max(
                scenario.utility.marginal(np.full(scenario.clients, 0.5)).max(), scenario.bid.max()
            )
        self.max_bid = checks.number("max_bid", max_bid, checks.POSITIVE)
        self.possible_agents = [f"client_{n}" for n in range(scenario.clients)]
        self.agents: list[str] = []
        self._highest_bid = max(self.max_bid, scenario.bid.max())
        high = np.array(
            [1, 1, scenario.slots, self._highest_bid, np.log1p(checks.MAX_HORIZON) + 1], np.float32
        )
        self.observation_spaces = {agent: Box(np.zeros_like(high), high) for agent in self.possible_agents}
        self.action_spaces = {
            agent: Box(0.0, self.max_bid, (1,), np.float32) for agent in self.possible_agents
        }
        self.state_space = Box(
            np.zeros(len(high) * scenario.clients, np.float32), np.tile(high, scenario.clients)
        )
        self._sim = PeriodSimulator(scenario, 1, Task())
        self._ranker = ActionReader("scores", (1, scenario.clients))
        self._rng: np.random.Generator | None = None

    @property
    def interval(self) -> int:
        """The periods in a round."""
        return self._interval

    @interval.setter
    def interval(self, periods: int) -> None:
        self._interval = checks.whole_number("interval", periods, 1)

    def observation_space(self, agent: str) -> Box:
        """A client's delivery ratio so far, its last round's ratio and slots, its bid, and the clock."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        """The client's bid. One above `max_bid` is taken, paid and observed as it is."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: object = None) -> tuple[dict[str, Floats32], _Infos]:
        """Start an episode, with the channel of WTBid-v0 on the same seed and with its options."""
        if (source := scenario_option(options)) is not None:
            scenario = load_scenario(source)  # type: ignore[arg-type]  # It refuses a sampler.
            if scenario.bid.max() > self._highest_bid:
                raise InputError(
                    f"the new scenario starts with a bid of {scenario.bid.max():g}, but this env's spaces "
                    f"hold up to {self._highest_bid:g}. Make the env with a larger max_bid."
                )
            self._sim.set_sources({0: scenario})
        if seed is not None or self._rng is None:
            self._rng, _ = seeding.np_random(seed_number(seed))
        self._sim.reset(self._sim.all_lanes, [self._rng])
        self.agents = list(self.possible_agents)
        self._potential = nothing = np.zeros(self.scenario.clients)
        return self._observations(nothing, nothing, self.scenario.bid), {agent: {} for agent in self.agents}

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, Floats32], dict[str, float], dict[str, bool], dict[str, bool], _Infos]:
        """Play a round. Invalid bids raise an error, and change nothing."""
        if not self.agents:
            raise ResetNeeded("no episode is under way: call reset() before step().")
        sim, agents, bids = self._sim, self.agents, self._read_bids(actions)
        periods = min(self.interval, self.scenario.horizon - int(sim.period[0]))
        deliveries, slots_used = sim.deliveries[0].copy(), sim.slots_used[0].copy()
        for _ in range(periods):
            scores = wt_scores(sim.slots_used, np.maximum(bids, SMALLEST_BID))
            sim.step(self._ranker.ranks(scores), sim.all_lanes)
        utilities = realised_utility(self.scenario.utility.value, sim.deliveries[0], sim.period[0])
        previous, self._potential = self._potential, sim.period[0] * utilities
        rewards = self._potential - previous - periods * bids
        ended = bool(sim.ended[0])
        if ended:
            self.agents = []
        return (
            self._observations(
                (sim.deliveries[0] - deliveries) / periods, (sim.slots_used[0] - slots_used) / periods, bids
            ),
            dict(zip(agents, rewards.tolist(), strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, ended),
            {agent: {"utility": value} for agent, value in zip(agents, utilities.tolist(), strict=True)},
        )

    def state(self) -> Floats32:
        """Every client's observation, one after another, for a central critic."""
        if self._rng is None:
            raise ResetNeeded("there is no state yet: call reset() before state().")
        return self._state.flatten()

    def render(self) -> object:
        """As for WTBid-v0."""
        if self._rng is None:
            raise ResetNeeded("there is nothing to draw: call reset() before render().")
        return self.render_mode and self._frames(1)[0]

    def close(self) -> None:
        """Close the window, if one is open."""
        self._close_viewer()

    def _read_bids(self, actions: Mapping[str, ArrayLike]) -> Floats:
        if wrong := sorted(set(self.agents).symmetric_difference(actions), key=str):
            fault = "has no bid" if wrong[0] in self.agents else "is not an agent"
            raise InputError(f"{wrong[0]} {fault}: each of client_0 to {self.agents[-1]} bids once.")
        bids = np.empty(len(self.agents))
        for n, agent in enumerate(self.agents):
            bid = checks.as_floats(f"the bid of {agent}", actions[agent])
            if bid.size != 1 or not 0 <= bid.item() <= _LARGEST:
                raise InputError(
                    f"the bid of {agent} is {bid}, but it must be one finite number, at least 0."
                )
            bids[n] = bid.item()
        return bids

    def _observations(self, round_ratios: Floats, round_slots: Floats, bids: Floats) -> dict[str, Floats32]:
        if self.render_mode == "human":
            self.render()
        clock = np.full(len(bids), np.log1p(self._sim.period[0]))
        table = np.column_stack(
            [self._sim.outcome.delivery_ratios[0], round_ratios, round_slots, bids, clock]
        )
        self._state = table.astype(np.float32)
        return dict(zip(self.possible_agents, self._state.copy(), strict=True))
