"""The gradient and lead-time rules on a forecast of each link. docs/agents.md explains each term."""

import numpy as np

from wtagents._types import Array
from wtagents.history import Total
from wtgym import Agent, Briefing, ModeView, UnsupportedScenario
from wtgym.toolkit import Floats, Forecaster, Ints, LinkForecast

MOST_CLIENTS = 1000
"""A comparison plays 100 runs at once, and the forecaster follows 100,000 links."""


def deliveries_a_slot(forecast: LinkForecast, turn: int = 3) -> Floats:
    """What a client is expected to bring in a turn of at most that many slots, ÷ the slots that it takes."""
    deliveries = 1 - (1 - forecast.levels) ** turn  # At each level.
    return np.asarray(
        (forecast.probabilities @ deliveries) / (forecast.probabilities @ (deliveries / forecast.levels))
    )


class _OnForecast(Agent):
    """Told only its outcomes and the utilities' parameters. The constants were chosen on sampled networks."""

    observation_mode = "outcomes"
    _optimism: float
    """The standard deviations that are added to a link's forecast, for what trying it would teach."""
    _patience: float
    """How much a link is preferred for being better than usual: one that is worse can wait."""

    def reset(self, scenario: Briefing) -> None:
        if scenario.clients > MOST_CLIENTS:
            raise UnsupportedScenario(f"it serves at most {MOST_CLIENTS:,} clients.")
        self._forecaster, self._deliveries, self._steps = Forecaster(), Total(), Total()

    def _log_worth(self, view: ModeView, packets_a_step: Array | Ints) -> Floats:
        """Of a delivery: U′(q̂), shared among the client's packets."""
        deliveries = self._deliveries.add(view, view.delivered)
        packets = self._steps.add(view, 1) * packets_a_step
        ratio = (deliveries + 1) / (packets + 2)  # As if it had begun with one packet delivered and one lost.
        return np.asarray(view.log_weight + (view.exponent - 1) * np.log(ratio) - np.log(packets_a_step))

    def _log_rate(self, forecast: LinkForecast, expected: Floats) -> Floats:
        """Of the deliveries that a slot is taken to bring."""
        timing = self._patience * np.log(forecast.mean / forecast.usual)
        return np.log(expected + self._optimism * forecast.std) + timing


class Forecast(_OnForecast):
    """The highest worth of a delivery × forecast deliveries a slot first.

    It sees only the "outcomes" observation, and forecasts each link from those with a `Forecaster`.

    Example:
        >>> import wtagents, wtgym
        >>> results = wtgym.compare({"mine": wtagents.Forecast()}, "tiny", runs=100, seed=0)
        >>> round(results["mine"].regret, 2)
        0.01
    """

    told = "outcomes, utilities"
    _optimism, _patience = 0.1, 0.05
    _turn = 3
    """The slots that a client is taken to get at most. A link that is in a fade uses them all."""

    def reset(self, scenario: Briefing) -> None:
        super().reset(scenario)
        self._cycles = scenario.cycles

    def act(self, view: ModeView) -> Floats:
        forecast = self._forecaster.update(view)
        rate = deliveries_a_slot(forecast, self._turn)
        return self._log_worth(view, self._cycles) + self._log_rate(forecast, rate)


class ForecastSlot(_OnForecast):
    """The highest worth of a delivery × forecast reliability ÷ a power of the slots left first."""

    told, decides = "outcomes, utilities, deadlines", "slot"
    _optimism, _patience = 0.3, 0.3
    _urgency = 0.7

    def act(self, view: ModeView) -> Floats:
        forecast = self._forecaster.update(view)
        worth = self._log_worth(view, 1 / view.cycle.astype(np.float64))
        gain = worth + self._log_rate(forecast, forecast.mean)
        return gain - self._urgency * np.log(np.maximum(view.slots_left, 1), dtype=np.float64)
