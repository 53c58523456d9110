"""Rules that value a delivery by where each client will end the episode, and not by where it is now."""

import numpy as np

from wtagents.forecast import MOST_CLIENTS
from wtagents.history import Total
from wtagents.link_mixture import LEVELS, LinkMixture, Outlook
from wtgym import Agent, Briefing, ModeView, UnsupportedScenario
from wtgym.toolkit import Floats

_NEWTON_STEPS = 1
"""In each period, from the last period's plan."""
_MOMENTS = np.stack([LEVELS, LEVELS**2], axis=1).astype(np.float32)
_PER_TURN = np.stack([np.ones_like(LEVELS), 1 / LEVELS], axis=1).astype(np.float32)
"""The deliveries and the slots that serving one packet is expected to bring and to take, at each level."""


class Planner(Agent):
    """DOC"""

    told, observation_mode = "outcomes, utilities", "outcomes"
    _sharpness, _fading_sharpness, _hopping_sharpness = 3.3, 1.5, 3.5
    _patience = 0.25
    _curiosity, _most_doubt = 3.4, 0.55
    _optimism = 0.15

    def reset(self, scenario: Briefing) -> None:
        if scenario.clients > MOST_CLIENTS:
            raise UnsupportedScenario(f"it serves at most {MOST_CLIENTS:,} clients.")
        self._horizon, self._cycles = scenario.horizon, np.asarray(scenario.cycles, np.float64)
        self._links, self._steps, self._deliveries, self._arrivals = LinkMixture(), Total(), Total(), Total()
        self._log_worth, self._log_price, self._capacity = np.zeros((3, 1, 1))

    def act(self, view: ModeView) -> Floats:
        periods = _by_lane(self._steps.add(view, 1))
        left = np.maximum(self._horizon - periods, 1)
        links = self._links.update(view, left)
        self._plan(view, links, periods, left)

        mean, square = np.moveaxis(links.coming @ _MOMENTS, -1, 0).astype(np.float64)
        doubt = np.sqrt(np.maximum(square / mean**2 - 1, 0))
        timing = self._patience * np.log(mean / (links.later @ _MOMENTS[:, 0]))
        exploring = links.fixed * self._curiosity * np.minimum(doubt, self._most_doubt) ** 3
        exploring += links.hopping * self._optimism * doubt
        return np.reshape(self._log_worth + np.log(mean) + timing + exploring, view.attempts.shape)

    def _plan(self, view: ModeView, links: Outlook, periods: Floats, left: Floats) -> None:
        """Move the worths and the price toward those at which the plan is consistent and uses all slots."""
        starting = periods == 0
        if starting.all():
            self._log_worth, self._log_price, self._capacity = np.zeros((3, 1, 1))
        used = _by_lane(view.attempts).sum(axis=1, keepdims=True)
        self._capacity = np.where(starting, 0, np.maximum(self._capacity, used))
        capacity = np.where(self._capacity > 0, self._capacity, view.clients)
        arrival = (_by_lane(self._arrivals.add(view, np.minimum(view.waiting, 1))) + 1) / (periods + 1)
        packets = (periods + left) * self._cycles
        so_far = (_by_lane(self._deliveries.add(view, view.delivered)) + 0.01) / packets
        to_come = arrival * (left - 0.4) / (periods + left)

        first = _by_lane(view.log_weight) + (_by_lane(view.exponent) - 1) * np.log(0.5) - np.log(self._cycles)
        worth = np.where(starting, first, self._log_worth)
        price = np.where(starting, first.mean(axis=1, keepdims=True) + np.log(0.6), self._log_price)
        fading = 1 - links.fixed - links.hopping
        sharpness = self._sharpness**links.fixed * self._hopping_sharpness**links.hopping
        sharpness = sharpness * self._fading_sharpness**fading
        by_level = (LEVELS**-sharpness).astype(np.float32)[:, None]
        for _ in range(_NEWTON_STEPS):
            odds_against = np.exp(np.clip(sharpness * (price - worth), -30, 30)).astype(np.float32)
            chance = 1 / (1 + odds_against[..., None] * by_level)
            served = links.later * chance
            rate, slots = np.moveaxis(served @ _PER_TURN, -1, 0)
            d_rate, d_slots = sharpness * np.moveaxis((served - served * chance) @ _PER_TURN, -1, 0)
            wanted, fall = self._final_worth(view, so_far + to_come * rate, links, left, packets)
            give = 1 / (1 + fall * to_come * d_rate)
            move = np.clip(give * (wanted - worth), -1.2 / sharpness, 1.2 / sharpness)
            load = arrival * self._cycles
            excess = (load * (slots + d_slots * move)).sum(axis=1, keepdims=True) - capacity
            rise = excess / ((load * d_slots * give).sum(axis=1, keepdims=True) + 0.5)
            rise = np.clip(rise, -1.2 / sharpness, 1.2 / sharpness)
            worth = worth + move + (1 - give) * rise
            price = np.maximum(price + rise, worth.min(axis=1, keepdims=True) - 10)
        self._log_worth, self._log_price = worth, price

    def _final_worth(
        self, view: ModeView, ratio: Floats, links: Outlook, left: Floats, packets: Floats
    ) -> tuple[Floats, Floats]:
        """The log worth of a delivery to clients that end at `ratio`, and how fast it falls as that rises."""
        curvature = 1 - _by_lane(view.exponent)
        return _by_lane(view.log_weight) - curvature * np.log(ratio) - np.log(self._cycles), curvature / ratio


class TargetPlanner(Planner):
    """DOC"""

    told, made_for = "outcomes, utilities, targets", ("targets",)
    _least_width, _width, _fading_width, _hopping_width = 0.15, 0.1, 0.7, 0.2

    def reset(self, scenario: Briefing) -> None:
        if scenario.objective_name != "targets":
            raise UnsupportedScenario('it needs the clients\' targets, which only the objective "targets" shows.')
        super().reset(scenario)

    def _final_worth(
        self, view: ModeView, ratio: Floats, links: Outlook, left: Floats, packets: Floats
    ) -> tuple[Floats, Floats]:
        utility, fall = super()._final_worth(view, ratio, links, left, packets)
        fading = 1 - links.fixed - links.hopping
        spread = links.fixed * self._width + fading * self._fading_width + links.hopping * self._hopping_width
        width = (self._least_width + spread * np.sqrt(left * self._cycles)) / packets
        target = _by_lane(view.target)
        log_miss = -np.logaddexp(0, (ratio - target) / width)
        penalty = np.where(target > 0, _by_lane(view.log_penalty) - np.log(self._cycles) + log_miss, -np.inf)
        worth = np.logaddexp(utility, penalty)
        share = np.exp(utility - worth)
        return worth, share * fall - (1 - share) * np.expm1(log_miss) / width


def _by_lane(part: np.typing.ArrayLike) -> Floats:
    """A part of one observation or of a batch, as (lanes, its size)."""
    part = np.asarray(part, np.float64)
    return part.reshape(-1, part.shape[-1])
