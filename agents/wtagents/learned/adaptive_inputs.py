"""What the adaptive policies are given of the "outcomes" observation. Policy files fix every line here.

All of it is hand-made: the forecaster's output, a memory of fading sums, a delivery's worth under the
objective, and how crowded the network is. Only what is done with it is learned.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from wtagents._types import Array
from wtagents.forecast import deliveries_a_slot
from wtagents.learned import slot_inputs
from wtgym import SlotView
from wtgym.toolkit import Floats, Forecaster, View, client_blocks, packs

_SHARED = 32
INPUTS = {"period": _SHARED, "slot": _SHARED + slot_inputs.INPUTS + 2}
"""How many each client has, by what the policy decides."""
VALUE, TIMING, LOG_SLOTS_LEFT = 0, 1, _SHARED + 12
"""The places of those that the hand-written rules add up. The last is half the logarithm."""
_DECAYS = np.array([0.5, 0.85, 0.97, 1.0])[:, None, None]
"""What a period leaves of each of the memory's sums."""
_DEAD_LEVELS = 4


class Links(NamedTuple):
    """What is believed of each link; (lanes, clients)."""

    mean: Floats
    std: Floats
    usual: Floats
    short_turn: Floats  # Deliveries a slot, in a turn of at most 3 slots.
    long_turn: Floats  # The same for 12.
    dead: Floats  # The chance that its reliability is under 1/6.
    repeats: Floats  # 1 if the links seem to follow a cycle.


class AdaptiveInputs:
    """Follows the episodes of one env, and makes each observation into the set network's inputs.

    Args:
        units: the env's resource units.
        forecaster: whether to use one. Without it, links are judged by the memory's own averages.

    Attributes:
        log_worth: that of a delivery at the last observation, by the objective's hand-written rule;
            (lanes, clients).
        doubt: the variance of each link's forecast × the share of the episode that is left; likewise.
    """

    def __init__(self, units: int, *, forecaster: bool = True) -> None:
        self._units, self._forecaster = units, Forecaster() if forecaster else None
        self._shape: tuple[int, ...] = ()

    def add(
        self, view: View, horizon: ArrayLike, cycles: ArrayLike = 1, dtype: DTypeLike = np.float32
    ) -> Array:
        """The inputs after one more observation, as (lanes, inputs, clients in whole packs).

        Args:
            view: of the "outcomes" observation. Give it every one, in order.
            horizon: the episode's periods: one number, or (lanes, 1).
            cycles: each client's packets in a period. On WTSlot-v0 the observation tells them.
            dtype: of the result.
        """
        rows = view.observation.reshape(-1, view.observation.shape[-1]).astype(np.float64)
        seen = {name: rows[:, part] for name, part in view.parts.items()}
        by_slot = "slot" in seen
        packets_a_step = 1 / seen["cycle"] if by_slot else np.asarray(cycles, np.float64)
        self._remember(seen, by_slot)
        t, (attempts, deliveries) = self._time, self._sums
        overall = (deliveries[-1] + 1) / (attempts[-1] + 2)
        recent = (deliveries[:-1] + overall) / (attempts[:-1] + 1)
        links = self._links(view, recent[1], overall)

        packets = self._steps * packets_a_step
        ratio = (deliveries[-1] + 1) / (packets + 2)
        lately = (deliveries[1:3] + ratio) / (self._recent_steps[1:3] * packets_a_step + 1)
        utility = seen["log_weight"] + (seen["exponent"] - 1) * np.log(ratio) - np.log(packets_a_step)
        self.log_worth, of_objective = _worth(view.objective, seen, utility, t, cycles)

        rate = links.mean + 0.3 * links.std if by_slot else links.short_turn + 0.1 * links.std
        value, log_mean = self.log_worth + np.log(rate), np.log(links.mean)
        load = packets_a_step * (seen["arrival"] if by_slot else seen["waiting"]) / links.long_turn
        ahead, price = _queue(value, load / (self._units if by_slot else self._capacity(view.clients)))
        self._usual_price += np.maximum(1 / (self._steps + 1), 0.02 * self._elapsed) * (
            price - self._usual_price
        )
        left = np.maximum(np.asarray(horizon) - t, 0)
        to_come = left / horizon
        self.doubt = links.std**2 * to_come
        # The ratio that a client would buy at the usual price, and so the one at which it would end.
        curvature = np.maximum(1 - seen["exponent"], 0.05)
        margin = utility + curvature * np.log(ratio) + np.log(links.usual) - self._usual_price
        at_end = ratio + to_come * (np.exp(np.clip(margin / curvature, -5, 0)) - ratio)
        shared = [
            _softly_within(value - price, 8),
            log_mean - np.log(links.usual),
            log_mean,
            4 * links.std,
            np.log(links.short_turn) - log_mean,
            np.log(links.long_turn) - log_mean,
            2 * links.dead,
            links.repeats,
            np.tanh(2 * (value - price)),
            _softly_within(price - self._usual_price, 2),
            np.tanh(ahead - 1),
            *(np.log(recent) - log_mean) / 2,
            np.log(overall) - log_mean,
            2 / np.sqrt(attempts[-1] + 2),
            1 / (1 + attempts[0]),
            2 / (2 + attempts[1]),
            2 * ratio - 1,
            *(2 * (lately - ratio)),
            np.maximum(seen["exponent"], -1),
            3 / np.sqrt(t + 9),
            to_come,
            to_come * (log_mean - np.log(links.usual)),
            to_come * links.std / links.mean,
            _softly_within(curvature * np.log(ratio / at_end), 3) * (view.objective != "age"),
            2 / np.sqrt(left + 4),
            np.minimum(seen["waiting"], 1),
            *of_objective,
        ]
        inputs = np.zeros(
            (len(rows), INPUTS["slot" if by_slot else "period"], packs.padded(view.clients)), dtype
        )
        for place, values in zip(range(_SHARED), shared, strict=True):
            inputs[:, place, : view.clients] = values
        if by_slot:
            known = {"delivery_ratios": ratio, "slots_per_period": attempts[-1] / np.maximum(t, 1)}
            known |= {"estimated_reliability": links.mean, "log_marginal_utility": self.log_worth}
            inputs[:, _SHARED:-2] = self._deadline_inputs(seen | known, inputs[:, _SHARED:-2])
            inputs[:, -2:, : view.clients] = self._risk_of_waiting(seen, links.mean)
        return inputs

    def _remember(self, seen: dict[str, Floats], by_slot: bool) -> None:
        """Fade the memory by the time that has passed, and add the last step's outcomes."""
        if seen["attempts"].shape != self._shape:
            self._shape = lanes, _ = seen["attempts"].shape
            self._sums, self._recent_steps = np.zeros((2, 4, *self._shape)), np.zeros((4, lanes, 1))
            self._time, self._usual_price, self._most_attempts = np.zeros((3, lanes, 1))
        time, going = np.expm1(seen["clock"]), seen["clock"] > 0
        time = time if by_slot else np.rint(time)
        self._elapsed, self._time = np.maximum(time - self._time, 0), time
        kept = _DECAYS**self._elapsed * going
        self._sums *= kept
        self._sums[0] += seen["attempts"]
        self._sums[1] += seen["delivered"]
        self._recent_steps = self._recent_steps * kept + going
        self._steps = self._recent_steps[-1]
        self._usual_price *= going
        self._most_attempts = np.maximum(
            self._most_attempts * going, seen["attempts"].sum(axis=1, keepdims=True)
        )

    def _capacity(self, clients: int) -> Floats:
        """The attempts that a period holds, which the observation shows only when they are all used."""
        return np.where(self._most_attempts > 0, self._most_attempts, clients)

    def _links(self, view: View, recent: Floats, overall: Floats) -> Links:
        if self._forecaster is None:
            std, nothing = np.sqrt(recent * (1 - recent) / (self._sums[0, 1] + 2)), np.zeros(self._shape)
            return Links(recent, std, overall, recent, recent, nothing, nothing)
        forecast = self._forecaster.update(view)
        parts = (
            *(forecast.mean, forecast.std, forecast.usual),
            *(deliveries_a_slot(forecast, turn) for turn in (3, 12)),
            forecast.probabilities @ (np.arange(len(forecast.levels)) < _DEAD_LEVELS).astype(np.float64),
            (forecast.cycle > 0) * 1.0,
        )
        return Links._make(part.reshape(self._shape[0], -1) for part in parts)

    def _risk_of_waiting(self, seen: dict[str, Floats], p: Floats) -> Floats:
        """The log chance that all a packet's later slots fail; and that × the share of them that is free."""
        left = np.maximum(seen["slots_left"], 1)
        risk = _softly_within((left - 1) * np.log1p(-p), 6) / 2
        needed = (np.minimum(1 / p, left) * seen["waiting"]).sum(axis=1, keepdims=True) / self._units
        return np.stack([risk, risk * left**2 / (left**2 + needed**2)], axis=1)

    def _deadline_inputs(self, parts: dict[str, Floats], like: Array) -> Array:
        """`slot_inputs`, of a full observation that has our own estimates in it."""
        lanes, clients = self._shape
        full = SlotView(np.zeros((lanes, len(client_blocks("slot")) * clients + 2), np.float32), clients)
        for name in full.parts.keys() & parts.keys():
            full.observation[:, full.parts[name]] = parts[name]
        inputs = np.empty(like.shape, like.dtype)
        slot_inputs.fill_inputs(full.observation, clients, inputs, self._units)
        return inputs


def _worth(
    objective: str, seen: dict[str, Floats], utility: Floats, t: Floats, cycles: ArrayLike
) -> tuple[Floats, list[Floats | float]]:
    """The log worth of a delivery as `max-weight` or `target-gradient` has it, and three inputs on that."""
    if objective == "age":
        age, log_weight = seen["client_age"], np.log(np.maximum(seen["age_weight"], 1e-30))
        worth = log_weight + np.log((age + 1) ** (seen["age_exponent"] + 1) - 1)
        return worth, [_centred(np.log(age)), _centred(log_weight), 2 / (1 + age)]
    if objective == "targets":
        debt, asks = seen["debt"] * np.asarray(cycles), seen["target"] > 0
        penalty = np.where(asks, seen["log_penalty"] - np.log(cycles), -np.inf)
        worth = np.logaddexp(utility, penalty - np.logaddexp(0, -debt / (0.1 * np.cbrt(1 + t))))
        behind = np.where(asks, _softly_within(debt / np.sqrt(1 + t), 3), -3)
        return worth, [behind, _softly_within(worth - utility, 4), np.clip(penalty - utility, -4, 4) / 2]
    return utility, [_softly_within(_centred(utility), 4), 0.0, 0.0]


def _queue(value: Floats, load: Floats) -> tuple[Floats, Floats]:
    """The load of those of more value than each client; and the price, or the value at which it passes 1."""
    lanes, order = np.arange(len(value))[:, None], np.argsort(-value, axis=1, kind="stable")
    own, ahead = load[lanes, order], np.empty(value.shape)
    through = own.cumsum(axis=1)
    ahead[lanes, order] = through - own / 2
    last = np.minimum((through < 1).sum(axis=1, keepdims=True), value.shape[1] - 1)
    return ahead, value[lanes, order[lanes, last]]


def _centred(values: Floats) -> Floats:
    return np.asarray(values - values.mean(axis=1, keepdims=True))


def _softly_within(values: Floats, limit: float) -> Floats:
    """Bounded, but with no two made equal."""
    return np.asarray(values / np.sqrt(1 + (values / limit) ** 2))
