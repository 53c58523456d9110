"""Rules that value a delivery by where each client will end the episode, and not by where it is now."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wtagents.forecast import MOST_CLIENTS
from wtagents.history import Total
from wtagents.link_mixture import LEVELS, LinkMixture, Outlook
from wtgym import Agent, Briefing, ModeView, UnsupportedScenario
from wtgym.toolkit import Floats, Floats32, jit

_NEWTON_STEPS = 2
"""In each period, starting from the last period's plan."""
_LONGEST_STEP = 1.2
"""The most that a worth or the price changes the log odds of being served in one of those steps."""
_PER_PACKET = np.stack([np.ones_like(LEVELS), 1 / LEVELS], axis=1).astype(np.float32)
"""The deliveries that serving a packet brings, and the slots that it takes, at each level of reliability."""
_TURNS = np.arange(1, 17)
"""A client's turn lasts until it succeeds or the slots run out. Longer ones count as the last of these."""
_TURN_DELIVERIES = (1 - (1 - LEVELS[:, None]) ** _TURNS).astype(np.float32)
_TURN_SLOTS = (_TURN_DELIVERIES / LEVELS[:, None]).astype(np.float32)


class _Progress(NamedTuple):
    """How far an episode has come. Each is (lanes, clients) or (lanes, 1)."""

    periods: Floats  # Those that have been played.
    left: Floats  # Those that remain, with the coming one.
    deliveries: Floats
    arrival: Floats  # The share of the periods in which a packet has waited.
    capacity: Floats  # The attempts that a period holds.


class Planner(Agent):
    """Plans the rest of the episode, and serves first the clients that bring the most worth for their slots.

    Only the delivery ratios at the end of the episode count. So a delivery's *worth* W is the marginal
    utility at the ratio that the client is planned to end with, and a client that is behind because of a
    fade is not hurried if there is time to catch up. Each period has three steps.

    1. **Forecast.** A `LinkMixture` gives each link's distribution of reliability p, for the coming period
       and for a later one, and the probabilities that the links are fixed, fading or hopping.
    2. **Plan.** In a later period, a client is taken to be served with the odds (W·p ÷ price)^sharpness. That
       gives its final ratio, and so its W. The *price* of a slot is the one at which the plan uses all slots.
       Newton's method solves for the worths and the price together.
    3. **Order.** The ordering is filled from the front. The next client is the one with the highest

           W · (r + optimism·s) · (m ÷ m̄)^patience · exp(curiosity · (s ÷ m)³).

       Here m and s are the mean and standard deviation of the coming p, and m̄ is the mean of the later p.
       The rate r is expected deliveries ÷ expected slots, if the client may use all the slots that are
       expected to remain. So a link that may be in a fade goes late in the period, where it can waste few.
       The terms in s pay for what an attempt teaches, and the one in m̄ lets a link wait for better times.

    The constants were chosen on sampled networks of the suite's training families.

    Example:
        >>> import wtagents, wtgym
        >>> results = wtgym.compare({"mine": wtagents.Planner()}, "tiny", runs=4, horizon=50, seed=0)
        >>> results["mine"].regret < 0.2
        True
    """

    told, observation_mode = "outcomes, utilities", "outcomes"
    _sharpness, _fading_sharpness = 3.5, 1.0
    """Under fading the plan is softer, since the states that it counts on will not be known for sure."""
    _patience, _fading_patience = 0.3, 0.6
    """At the start of the episode. It falls to half of that by the end."""
    _optimism = 0.2
    _curiosity, _most_doubt = 3.4, 0.55
    """For fixed links, where early failures could shut a client out for good. s ÷ m is capped."""

    def reset(self, scenario: Briefing) -> None:
        if scenario.clients > MOST_CLIENTS:
            raise UnsupportedScenario(f"it serves at most {MOST_CLIENTS:,} clients.")
        self._horizon, self._units = scenario.horizon, scenario.resource_units
        self._cycles = np.asarray(scenario.cycles, np.float64)
        self._links, self._periods, self._deliveries, self._arrivals = (
            LinkMixture(),
            Total(),
            Total(),
            Total(),
        )
        self._forget_plan()

    def act(self, view: ModeView) -> Floats:
        if not view.clock.any():  # The number of lanes may have changed.
            self._forget_plan()
        progress = self._progress(view)
        links = self._links.update(view, progress.left)
        self._plan(view, links, progress)

        mean = links.coming @ LEVELS
        std = np.sqrt(np.maximum(links.coming @ LEVELS**2 - mean**2, 0))
        patience = self._patience + links.fading * (self._fading_patience - self._patience)
        patience *= (1 + progress.left / (progress.periods + progress.left)) / 2
        value = self._log_worth + patience * np.log(mean / (links.later @ LEVELS))
        value += links.fixed * self._curiosity * np.minimum(std / mean, self._most_doubt) ** 3

        slots = links.coming @ _TURN_SLOTS
        rate = (links.coming @ _TURN_DELIVERIES) / slots + (self._optimism * std[..., None]).astype(
            np.float32
        )
        load = np.minimum(_by_lane(view.waiting), 1) * self._cycles / self._units
        scores = _fill_ordering(value, np.log(rate), slots, load, progress.capacity.ravel() / self._units)
        return scores.reshape(view.attempts.shape)

    def _forget_plan(self) -> None:
        self._log_worth: Floats = np.zeros((1, 1))
        self._log_price: Floats = np.zeros((1, 1))
        self._most_attempts: Floats = np.zeros((1, 1))

    def _progress(self, view: ModeView) -> _Progress:
        periods = _by_lane(self._periods.add(view, 1))
        attempts = _by_lane(view.attempts).sum(axis=1, keepdims=True)
        self._most_attempts = np.where(periods > 0, np.maximum(self._most_attempts, attempts), 0)
        return _Progress(
            periods=periods,
            left=np.maximum(self._horizon - periods, 1),
            deliveries=_by_lane(self._deliveries.add(view, view.delivered)),
            arrival=(_by_lane(self._arrivals.add(view, np.minimum(view.waiting, 1))) + 1) / (periods + 1),
            capacity=np.where(self._most_attempts > 0, self._most_attempts, view.clients),
        )

    def _plan(self, view: ModeView, links: Outlook, progress: _Progress) -> None:
        """Move the log worths and the log price toward those that agree with the plan that they imply."""
        # The final ratio is so_far + to_come × the chance of being served. Half of the coming period is
        # counted, since its delivery is the one that is being valued.
        horizon, load = progress.periods + progress.left, progress.arrival * self._cycles
        so_far = np.maximum(progress.deliveries, 0.01) / (horizon * self._cycles)
        to_come = progress.arrival * (progress.left - 0.5) / horizon

        guess = self._log_utility_worth(view, np.full(so_far.shape, 0.5))
        worth = np.where(progress.periods > 0, self._log_worth, guess)
        price = np.where(
            progress.periods > 0, self._log_price, np.log(0.5) + guess.mean(axis=1, keepdims=True)
        )
        sharpness = self._sharpness * (self._fading_sharpness / self._sharpness) ** links.fading
        by_level, limit = (LEVELS**-sharpness).astype(np.float32)[:, None], _LONGEST_STEP / sharpness
        for _ in range(_NEWTON_STEPS):
            odds_against = np.exp(np.clip(sharpness * (price - worth), -30, 30)).astype(np.float32)
            chance = 1 / (1 + odds_against[..., None] * by_level)
            served = links.later * chance
            share, slots = np.moveaxis(served @ _PER_PACKET, -1, 0)
            # Their derivatives with respect to the log worth.
            d_share, d_slots = sharpness * np.moveaxis((served - served * chance) @ _PER_PACKET, -1, 0)
            implied, fall = self._final_worth(view, so_far + to_come * share, links, progress)
            # A higher worth raises the final ratio, which lowers the implied worth and so damps the step.
            damping = 1 / (1 + fall * to_come * d_share)
            step = np.clip(damping * (implied - worth), -limit, limit)
            excess = (load * (slots + d_slots * step)).sum(axis=1, keepdims=True) - progress.capacity
            response = (load * d_slots * damping).sum(axis=1, keepdims=True)
            rise = np.clip(excess / (response + 0.5), -limit, limit)
            worth = worth + step + (1 - damping) * rise
            # Where slots are left over at any price, it stops falling once it is too low to matter.
            price = np.maximum(price + rise, worth.min(axis=1, keepdims=True) - 10)
        self._log_worth, self._log_price = worth, price

    def _log_utility_worth(self, view: ModeView, ratio: Floats) -> Floats:
        """log U′(ratio), shared among the client's packets of a period."""
        log_marginal = _by_lane(view.log_weight) + (_by_lane(view.exponent) - 1) * np.log(ratio)
        return np.asarray(log_marginal - np.log(self._cycles))

    def _final_worth(
        self, view: ModeView, ratio: Floats, links: Outlook, progress: _Progress
    ) -> tuple[Floats, Floats]:
        """The log worth of a delivery to clients that end at `ratio`, and how fast it falls as that rises."""
        return self._log_utility_worth(view, ratio), (1 - _by_lane(view.exponent)) / ratio


class TargetPlanner(Planner):
    """`Planner` for required delivery ratios: a delivery is worth more to a client that may miss its target.

    A worth is U′(q) + λ·σ((target − q) ÷ width), where q is the planned final ratio, λ the penalty and σ the
    logistic function, so the second term is λ times the chance of missing the target. The *width* says how
    far the final ratio may stray from the plan. It shrinks with the square root of the packets to come, so a
    client can lag early on, but not near the end.
    """

    told, made_for = "outcomes, utilities, targets", ("targets",)
    _fixed_width, _fading_width, _hopping_width = 0.1, 1.0, 0.2
    """In packets, for each unit of 1 + √(the packets to come)."""

    def reset(self, scenario: Briefing) -> None:
        if scenario.objective_name != "targets":
            raise UnsupportedScenario(
                'it needs the clients\' targets, which only the objective "targets" shows.'
            )
        super().reset(scenario)

    def _final_worth(
        self, view: ModeView, ratio: Floats, links: Outlook, progress: _Progress
    ) -> tuple[Floats, Floats]:
        utility, fall = super()._final_worth(view, ratio, links, progress)
        width = links.fixed * self._fixed_width + links.hopping * self._hopping_width
        width = (width + links.fading * self._fading_width) * (1 + np.sqrt(progress.left * self._cycles))
        width /= (progress.periods + progress.left) * self._cycles
        target = _by_lane(view.target)
        log_miss = -np.logaddexp(0, (ratio - target) / width)
        penalty = np.where(target > 0, _by_lane(view.log_penalty) - np.log(self._cycles) + log_miss, -np.inf)
        worth = np.logaddexp(utility, penalty)
        from_utility = np.exp(utility - worth)
        return worth, from_utility * fall - (1 - from_utility) * np.expm1(log_miss) / width


def _by_lane(part: ArrayLike) -> Floats:
    """A part of one observation or of a batch, as (lanes, its size)."""
    values = np.asarray(part, np.float64)
    return values.reshape(-1, values.shape[-1])


@jit
def _fill_ordering(value: Floats, log_rate: Floats32, slots: Floats32, load: Floats, room: Floats) -> Floats:
    """Scores that order the clients greedily, each by its rate in the slots that those before it leave.

    Args:
        value: the log of all factors of a client's index but its rate; (lanes, clients).
        log_rate, slots: its rate and the slots that it takes, by the longest turn; (lanes, clients, turns).
        load: its packets in the period, for each resource unit; (lanes, clients).
        room: the slots of a period; (lanes,).
    """
    lanes, clients, turns = slots.shape
    scores = np.zeros((lanes, clients))
    for lane in range(lanes):
        remaining = room[lane]
        for place in range(clients):
            turn, best, highest = min(max(round(remaining), 1), turns) - 1, -1, -np.inf
            for n in range(clients):
                if scores[lane, n] == 0 and (best < 0 or value[lane, n] + log_rate[lane, n, turn] > highest):
                    best, highest = n, value[lane, n] + log_rate[lane, n, turn]
            scores[lane, best] = clients - place
            remaining -= load[lane, best] * slots[lane, best, turn]
    return scores
