"""Rules that were each written to beat one learned policy, where it had led all shipped rules.

They are told no more than that policy is. Each serves one setting, and a batch whose runs start together, so
they are not shipped. No constant was chosen on the networks that they are scored on.
"""

from types import SimpleNamespace

import numpy as np

import wtgym
from wtagents import Forecast, GradientPrice
from wtgym.adapters.entrants import find_agents
from wtgym.forecasting.assumptions import Assumptions


class Cautious(wtgym.Agent):
    """For measured links that change slowly: it counts the slots that a dead link would take from others.

    Each link has a belief over six levels of reliability, which drifts toward the link's usual levels. Its
    rate is expected deliveries ÷ expected slots if it may keep the whole period. The constants were chosen on
    Grenoble's senders 0 to 9.
    """

    told = "marginal utilities"
    levels, prior = np.array([[0.02, 0.2, 0.45, 0.7, 0.9, 0.995], [0.15, 0.1, 0.1, 0.1, 0.15, 0.4]])
    drift, prior_periods, fairness, patience, caution = 0.15, 15.0, 0.9, 0.2, 0.2

    def reset(self, scenario):
        self._in_a_turn = 1 - (1 - self.levels) ** scenario.slots
        self._belief, self._seen = self.prior, self.prior_periods * self.prior

    def act(self, view):
        levels, failures = self.levels, view.attempts - view.delivered
        belief = self._belief * (1 - levels) ** failures[..., None] * levels ** view.delivered[..., None]
        belief /= belief.sum(axis=-1, keepdims=True)
        self._seen = self._seen + belief
        usual = self._seen / self._seen.sum(axis=-1, keepdims=True)
        self._belief = belief = belief + self.drift * (usual - belief)
        rate, mean = (belief @ self._in_a_turn) / (belief @ (self._in_a_turn / levels)), belief @ levels
        doubt = np.sqrt(np.maximum(belief @ levels**2 / mean**2 - 1, 0))
        timing = self.patience * np.log(mean / (usual @ levels))
        return np.log(rate) - self.caution * doubt + timing + self.fairness * view.log_marginal_utility


class ForecastFading(Forecast):
    """For fading: `forecast` with more kinds of fade, and no optimism or cycles, as suited sampled ones."""

    _optimism = 0.0

    def reset(self, scenario):
        super().reset(scenario)
        kinds = {"speeds": (0.02, 0.05, 0.1, 0.2, 0.4), "bad_levels": (0.06, 0.15, 0.23, 0.35)}
        self._forecaster._assumed = Assumptions(**kinds, longest_cycle=2)


class Steady(wtgym.Agent):
    """For fixed links: `GradientBayes`, with constants from sampled networks and three changes.

    The prior's spread leaves out most of the sampling noise, and p̂ gains half a standard deviation.
    U′ is read at a ratio that early luck moves less. And a client near a ratio of 1 gets a fading bonus,
    since it can never make up for a lost packet.
    """

    told = "marginal utilities"
    optimism, noise_share, first_spread, spread_periods = 0.5, 0.7, 0.1**2, 4
    first_ratio, ratio_periods, bonus = 0.8, 3, 0.5

    def reliability(self, view, t):
        estimate, slots = view.estimated_reliability.astype(np.float64), view.slots_per_period * t
        mean = estimate.mean(axis=-1, keepdims=True)
        noise = (estimate * (1 - estimate) / (slots + 3)).mean(axis=-1, keepdims=True)
        spread = np.maximum(estimate.var(axis=-1, keepdims=True) - self.noise_share * noise, 0)
        spread = (t * spread + self.spread_periods * self.first_spread) / (t + self.spread_periods)
        prior = np.maximum(mean * (1 - mean) / np.maximum(spread, 0.02**2) - 1, 1)
        p = (view.delivery_ratios * t + prior * mean) / (slots + prior)
        return p + self.optimism * np.sqrt(p * (1 - p) / (slots + prior + 1))

    def log_worth_at(self, view, t, ratio):
        """log U′(ratio), on the line through the first marginal utility, at 0.5, and the latest."""
        if not t.any():
            self._first, self._slope = view.log_marginal_utility.astype(np.float64), 0.0
        shown = (view.delivery_ratios * t + 0.5) / (t + 1)
        run = np.log(2 * shown)
        far = abs(run) > 0.01
        self._slope = np.where(
            far, (view.log_marginal_utility - self._first) / np.where(far, run, 1), self._slope
        )
        return view.log_marginal_utility + self._slope * np.log(ratio / shown)

    def act(self, view):
        t = np.rint(np.expm1(view.clock, dtype=np.float64))
        ratio = (view.delivery_ratios * t + self.ratio_periods * self.first_ratio) / (t + self.ratio_periods)
        bonus = self.bonus * ratio**4 / np.sqrt(t + 1)
        return np.log(self.reliability(view, t)) + self.log_worth_at(view, t, ratio) + bonus


class SteadyPrice(Steady):
    """For bids: `Steady`, on the curve U′ that `GradientPrice` fits to the bids."""

    told, observation_mode = "bids", "bids"

    def reset(self, scenario):
        self._fit = GradientPrice()
        self._fit.reset(scenario)

    def log_worth_at(self, view, t, ratio):
        # GradientPrice reads its curve at bid ÷ price, so it is shown the price that would buy `ratio`.
        parts = {
            name: getattr(view, name) for name in ("clock", "log_bid", "log_previous_bid", "delivery_ratios")
        }
        return self._fit.log_worth(SimpleNamespace(**parts, log_price=view.log_bid - np.log(ratio)))


STEADY_PRICE, STEADY, FORECAST_FADING, CAUTIOUS = find_agents(
    {"steady-price": SteadyPrice, "steady": Steady, "forecast-fading": ForecastFading, "cautious": Cautious}
)
