"""Section VI-A's generalized transmission time policies, and the two largest-debt-first policies."""

from numpy.typing import ArrayLike

from wtagents.history import Total
from wtgym import Agent, ObservationView, Scenario, UnsupportedScenario, solve
from wtgym.toolkit import NON_NEGATIVE, POSITIVE, PROBABILITY, Floats, per_client


class TransmissionTime(Agent):
    """The lowest a·u − b·t first, with t in slots. WT is a = 1/ρ and b = 0.

    u is the slots that a client has used so far, and ρ its bid.

    Args:
        a: what a slot used counts against each client; positive, one for all or (clients,).
        b: what each slot that passes counts for it; not negative, and of the same shape.
    """

    told = "a and b"

    def __init__(self, a: ArrayLike, b: ArrayLike = 0.0) -> None:
        self.a, self.b = a, b

    def reset(self, scenario: Scenario) -> None:
        self._a = per_client("a", self.a, POSITIVE, scenario.clients)
        self._b = per_client("b", self.b, NON_NEGATIVE, scenario.clients)
        self._slots = scenario.slots
        self._slots_used, self._time = Total(), Total()

    def act(self, view: ObservationView) -> Floats:
        u, t = self._slots_used.add(view, view.attempts), self._time.add(view, self._slots)
        return -(self._a * u - self._b * t)


class TimeDebt(TransmissionTime):
    """The largest debt in slots first: those that a client's target needs so far, minus those it has used.

    That is t·q/p − u, where t is the periods played, p a client's reliability, and u its slots used.

    Args:
        targets: the delivery ratios q to reach, one for all or (clients,). By default they are the
            scenario's, or else the optimum's.
    """

    told, made_for = "targets, reliabilities", ("utility", "targets")

    def __init__(self, targets: ArrayLike | None = None) -> None:
        super().__init__(a=1.0)
        self.targets = targets

    def reset(self, scenario: Scenario) -> None:
        self.b = _targets(scenario, self.targets) * scenario.cycles / (scenario.reliability * scenario.slots)
        super().reset(scenario)


class DeliveryDebt(Agent):
    """The largest weighted debt in packets first: how far a client is behind its target ÷ its reliability.

    That is (t·q − D)/p, where t is the periods played, p a client's reliability, and D its deliveries so far.

    Args:
        targets: the delivery ratios q to reach, one for all or (clients,). By default they are the
            scenario's, or else the optimum's.
    """

    told, made_for = "targets, reliabilities", ("utility", "targets")

    def __init__(self, targets: ArrayLike | None = None) -> None:
        self.targets = targets

    def reset(self, scenario: Scenario) -> None:
        self._q, self._p = _targets(scenario, self.targets) * scenario.cycles, scenario.reliability
        self._deliveries, self._periods = Total(), Total()

    def act(self, view: ObservationView) -> Floats:
        deliveries, t = self._deliveries.add(view, view.delivered), self._periods.add(view, 1)
        return (t * self._q - deliveries) / self._p


def _targets(scenario: Scenario, given: ArrayLike | None) -> Floats:
    """The targets given, or else the scenario's, or else the optimum's ratios."""
    if given is not None:
        return per_client("targets", given, PROBABILITY, scenario.clients)
    if scenario.target is not None:
        return scenario.target
    if scenario.conditions:
        raise UnsupportedScenario(
            "it needs targets, and changing conditions have no exact optimum to aim at."
        )
    return solve(scenario).delivery_ratios
