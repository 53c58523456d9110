"""A rule for the age of information that plans each client's coming periods on a forecast of its link.

The clients are decoupled as for a Whittle index: an attempt has a price, and each client buys attempts for
itself. A short dynamic program then gives J(h), a client's cost to go from the next period at age h. A
delivery now saves J(h + 1) − J(1), which is much if the link is about to turn poor, and little if the client
can be served as well in a moment.
"""

import numpy as np

from wtagents.forecast import MOST_CLIENTS
from wtagents.link_models import LinkModels
from wtgym import Agent, Briefing, ModeView, UnsupportedScenario
from wtgym.toolkit import Floats, inline, jit

_PERIODS = 8
"""The length of a plan, counting the present period."""


class LookaheadAge(Agent):
    """The highest forecast reliability × cost saved by a delivery first, by a plan of the coming periods.

    With p a link's forecast from `LinkModels`, h its client's age, and f the share of the episode that is
    left, the score is the product of:

    - p + 0.6 f · std, where the second term pays for what an attempt on an uncertain link teaches.
    - J(h + 1) − J(1), the cost that a delivery saves.
    - (p ÷ usual p)^0.9, which lets a link wait while it is worse than usual. The plan undervalues waiting,
      since it does not foresee that a failure lowers the forecast.
    - weight · p · h², about `MaxWeight`'s index. The plan's savings alone are nearly equal among the clients
      that are due, and this tells them apart.

    An attempt's mean price is (Σ √(weight ÷ usual p) ÷ a period's attempts)² ÷ 2. On fixed links, that is
    about the price at which the clients would together buy all attempts. The constants were tuned on the
    training families of the suite's age track.

    Example:
        >>> import wtagents, wtgym
        >>> from wtagents.age_planning import LookaheadAge
        >>> results = wtgym.compare([LookaheadAge, "max-weight"], "v3-age-hopping", runs=12, seed=5)
        >>> results["LookaheadAge"].regret < results["max-weight"].regret
        True
    """

    told, decides, made_for = "outcomes, weights", "period", ("age",)
    observation_mode = "outcomes"
    _optimism, _patience = 0.6, 0.9

    def reset(self, scenario: Briefing) -> None:
        if scenario.objective_name != "age":
            raise UnsupportedScenario('it needs the clients\' ages, which only the objective "age" shows.')
        if scenario.clients > MOST_CLIENTS:
            raise UnsupportedScenario(f"it forecasts at most {MOST_CLIENTS:,} clients' links.")
        self._horizon, self._units = scenario.horizon, scenario.resource_units
        self._links, self._capacity = LinkModels(_PERIODS), np.ones((1, 1))

    def act(self, view: ModeView) -> Floats:
        links = self._links.update(view)
        p, clock = links.ahead[..., 0], view.clock.reshape(-1, 1)
        left = np.maximum(self._horizon - np.rint(np.expm1(clock, dtype=np.float64)), 1)
        # The observation does not give a period's attempts, but they show as soon as all are used.
        used = view.attempts.reshape(p.shape).sum(axis=1, keepdims=True, dtype=np.float64)
        earlier = self._capacity if clock.any() else 1.0
        self._capacity = np.where(clock > 0, np.maximum(earlier, used), 1)
        age = np.maximum(view.client_age.reshape(p.shape) / np.maximum(self._capacity / self._units, 1), 1)

        # Under the exponent k, an index grows as w·h^(k + 1), which is this power of one for linear costs.
        power = (view.age_exponent.reshape(-1, 1).astype(np.float64) + 1) / 2
        weight = np.maximum(view.age_weight.reshape(p.shape), 1e-30, dtype=np.float64) ** (1 / power)
        demand = np.sqrt(weight / links.usual).sum(axis=1) / self._capacity[:, 0]
        price = demand**2 / 2
        saved = _savings(age, weight, links.ahead, links.usual, price, left[:, 0])

        optimism = self._optimism * left / self._horizon
        scores = power * np.log(saved * weight * age**2)
        scores += np.log(p * (p + optimism * links.std))
        scores += self._patience * np.log(p / links.usual)
        return np.asarray(scores.reshape(view.attempts.shape))


@jit
def _savings(
    age: Floats, weight: Floats, ahead: Floats, usual: Floats, price: Floats, left: Floats
) -> Floats:
    """J(h + 1) − J(1) for each client; (lanes, clients).

    Args:
        age, weight, usual: in periods; of a period of age; a link's long-run reliability; (lanes, clients).
        ahead: a link's reliability in each period of the plan; (lanes, clients, periods).
        price, left: an attempt's mean price, and the episode's remaining periods; (lanes,).
    """
    saved = np.empty(age.shape)
    cost = np.empty(_PERIODS + 1)  # By the period that followed its last delivery, or 0 if that is past.
    for lane in range(len(age)):
        end = min(_PERIODS, int(left[lane]))
        for n in range(age.shape[1]):
            h, p, fee = age[lane, n], usual[lane, n], price[lane] / weight[lane, n]
            served_at = np.sqrt(2 * fee / p)
            for since in range(end + 1):
                final = end - since + (1 if since else h)
                cost[since] = _cost_after_plan(final, served_at, p) if end < left[lane] else 0
            for period in range(end - 1, 0, -1):
                for since in range(period + 1):
                    gain = ahead[lane, n, period] * (cost[since] - cost[period + 1])
                    cost[since] += period - since + (1 if since else h) - _surplus(gain, fee)
            saved[lane, n] = weight[lane, n] * max(cost[0] - cost[1], 1e-9)
    return saved


@inline
def _cost_after_plan(age: float, served_at: float, p: float) -> float:
    """Up to a constant. A unit of age lasts until the age `served_at`, and then for 1/p attempts."""
    early = min(age, served_at)
    return age / p + early * (served_at - early / 2)


@inline
def _surplus(gain: float, fee: float) -> float:
    """The mean of max(gain − price, 0). Rivals come and go, so the price is uniform from 0 to 2 · fee."""
    within = min(max(gain, 0), 2 * fee)
    return within * within / (4 * fee) + max(gain - 2 * fee, 0)
