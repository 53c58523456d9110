"""The gradient rule for required delivery ratios."""

import numpy as np

from wtagents.gradient import Gradient
from wtgym import Scenario, UnsupportedScenario
from wtgym.toolkit import Floats, View


class TargetGradient(Gradient):
    """The highest p̂·(U′(q̂) + λ·σ(debt ÷ width)) first, where σ rises from 0 to 1.

    A client's debt is t·(target − q), and λ is the penalty. So a delivery is worth up to λ more to a client
    that is behind, and the debt settles where that is its target's Lagrange multiplier.
    """

    told, made_for = "marginal utilities, targets", ("targets",)
    _width, _growth, _lead = 0.3, 1 / 3, 1.0
    """The width is `_width` · (1 + t)^`_growth` packets, and σ is ½ for a client that many `_lead`s ahead."""

    def reset(self, scenario: Scenario) -> None:
        if scenario.objective_name != "targets":
            raise UnsupportedScenario(
                'it needs the clients\' debts, which only the objective "targets" shows.'
            )
        self._cycles = scenario.cycles

    def log_worth(self, view: View) -> Floats:
        width = self._width * np.exp(self._growth * view.clock.astype(np.float64))
        log_share = -np.logaddexp(0, -self._lead - view.debt * self._cycles / width)
        log_extra = np.where(view.target > 0, view.log_penalty - np.log(self._cycles) + log_share, -np.inf)
        return np.asarray(np.logaddexp(view.log_marginal_utility, log_extra))
