"""The gradient rule for required delivery ratios."""

import numpy as np

from wtagents.forecast import MOST_CLIENTS, deliveries_a_slot
from wtagents.gradient import Gradient
from wtgym import Scenario, UnsupportedScenario
from wtgym.toolkit import Floats, Forecaster, View


class TargetGradient(Gradient):
    """The gradient rule, with a bonus for clients that are behind their targets.

    It serves the highest p̂·(U′(q̂) + λ·σ(debt ÷ width)) first, where σ is the logistic function and p̂ is a
    `Forecaster`'s estimate of the reliability. A client's debt is t·(target − q), and λ is the penalty. So a
    delivery is worth up to λ more to a client that is behind, and the debt settles where that is its target's
    Lagrange multiplier.
    """

    told, made_for = "marginal utilities, targets", ("targets",)
    _width = 0.1
    """The width is this · (1 + t)^⅓ packets. See benchmarks/target_settings.py."""

    def reset(self, scenario: Scenario) -> None:
        if scenario.objective_name != "targets":
            raise UnsupportedScenario(
                'it needs the clients\' debts, which only the objective "targets" shows.'
            )
        if scenario.clients > MOST_CLIENTS:
            raise UnsupportedScenario(f"it serves at most {MOST_CLIENTS:,} clients.")
        self._cycles, self._forecaster = scenario.cycles, Forecaster()

    def reliability(self, view: View) -> Floats:
        return deliveries_a_slot(self._forecaster.update(view))

    def log_worth(self, view: View) -> Floats:
        width = self._width * np.exp(view.clock.astype(np.float64) / 3)
        log_share = -np.logaddexp(0, -view.debt * self._cycles / width)
        log_extra = np.where(view.target > 0, view.log_penalty - np.log(self._cycles) + log_share, -np.inf)
        return np.asarray(np.logaddexp(view.log_marginal_utility, log_extra))
