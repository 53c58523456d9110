"""WT and the bidding game. The clients keep their utilities; the access point sees bids and slot counts."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from wtagents.history import Total
from wtgym import Agent, Briefing, ModeView, ObservationView, Scenario, Utility
from wtgym.theory import bid_movement, next_bids, wt_scores
from wtgym.toolkit import POSITIVE, RELIABILITY, Floats, Floats32, View, number, per_client, whole_number

_UNSETTLED = 0.02
"""Best responses this far from the bids, as a share of their sum, are beyond the channel's noise."""


class AccessPoint:
    """The weighted transmission policy (WT): the fewest slots per unit bid first."""

    def __init__(self) -> None:
        self._slots_used = Total()

    def schedule(self, view: View, bids: Floats) -> Floats:
        """Count the last period's attempts, and return the scores for the next."""
        return wt_scores(self._slots_used.add(view, view.attempts), bids)


class BiddingClients:
    """Selfish clients that take their price as given. Each one's bid depends only on its own values.

    Args:
        utility: the clients' utilities.
        step: how far a bid moves toward the best response (the game's α).
        zero_ratio: what a delivery ratio of 0 counts as.
        capped: whether the best response stops at q = 1, as in CLIENT.
    """

    def __init__(
        self, utility: Utility, *, step: float = 0.5, zero_ratio: float = 0.001, capped: bool = True
    ) -> None:
        self.utility = utility
        self.step = number("step", step, RELIABILITY)
        self.zero_ratio = number("zero_ratio", zero_ratio, RELIABILITY)
        self.capped = capped

    def rebid(self, bids: ArrayLike, delivery_ratios: ArrayLike) -> Floats:
        """The next bids, from the present ones and the ratios that they have bought; (..., clients)."""
        ratios = np.asarray(delivery_ratios, np.float64)
        ratios = np.where(ratios > 0, ratios, self.zero_ratio)
        return next_bids(self.utility, np.asarray(bids, np.float64), ratios, self.step, self.capped)


class BestResponse:
    """The paper's clients as the policy of all agents of a `BiddingEnv`: `actions = policy(observations)`.

    Args:
        scenario: the env's, which has the clients' utilities.
        step, zero_ratio, capped: as for `BiddingClients`.
    """

    def __init__(
        self, scenario: Scenario, *, step: float = 0.5, zero_ratio: float = 0.001, capped: bool = True
    ) -> None:
        self._count = scenario.clients
        self._clients = BiddingClients(scenario.utility, step=step, zero_ratio=zero_ratio, capped=capped)

    def __call__(self, observations: Mapping[str, Floats32]) -> dict[str, Floats32]:
        """The bid of each client that has an observation, from that observation alone."""
        table = np.ones((self._count, 5))
        indices = [int(agent.removeprefix("client_")) for agent in observations]
        table[indices] = list(observations.values())
        ratios, _, _, bids, clock = table.T
        bids = np.where(clock > 0, self._clients.rebid(bids, ratios), bids)
        return dict(zip(observations, bids[indices, None].astype(np.float32), strict=True))


class WTNoBid(Agent):
    """WT with bids that never change.

    Args:
        bids: positive, one for all or (clients,); by default the scenario's.
    """

    told = "fixed bids"

    def __init__(self, bids: ArrayLike | None = None) -> None:
        self._given = bids

    def reset(self, scenario: Scenario) -> None:
        if not hasattr(self, "access_point"):  # Bids assigned before the first episode are the starting bids.
            self._given = getattr(self, "bids", self._given)
        given = scenario.bid if self._given is None else self._given
        self.bids = per_client("bids", given, POSITIVE, scenario.clients)
        self.access_point = AccessPoint()

    def act(self, view: ObservationView) -> Floats:
        return self.access_point.schedule(view, self.bids)


class WTBidTuned(Agent):
    """WT on the "bids" observation, whose clients have the settings that did best on sampled networks."""

    told, observation_mode = "bids", "bids"

    def reset(self, scenario: Briefing) -> None:
        self.access_point = AccessPoint()

    def act(self, view: ModeView) -> Floats:
        return self.access_point.schedule(view, np.exp(view.log_bid, dtype=np.float64))


class WTBid(WTNoBid):
    """WT, with selfish clients that rebid on their delivery ratios since the start.

    Args:
        bids: the starting bids, one for all or (clients,); by default the scenario's.
        interval: periods between rebids.
        step, zero_ratio, capped: as for `BiddingClients`.

    Example:
        >>> import wtagents, wtgym
        >>> results = wtgym.compare({"mine": wtagents.WTBid(interval=5)}, "tiny", runs=4, horizon=50, seed=0)
        >>> round(results["mine"].regret, 2)
        0.09
    """

    told = "bids"

    def __init__(
        self,
        bids: ArrayLike | None = None,
        *,
        interval: int = 10,
        step: float = 0.5,
        zero_ratio: float = 0.001,
        capped: bool = True,
    ) -> None:
        super().__init__(bids)
        self.interval = whole_number("interval", interval, 1)
        self.step = number("step", step, RELIABILITY)
        self.zero_ratio = number("zero_ratio", zero_ratio, RELIABILITY)
        self.capped = capped

    def reset(self, scenario: Scenario) -> None:
        super().reset(scenario)
        self.clients = BiddingClients(
            scenario.utility, step=self.step, zero_ratio=self.zero_ratio, capped=self.capped
        )
        self._starting_bids = self._earlier_bids = self.bids
        self._periods = Total()

    def act(self, view: ObservationView) -> Floats:
        periods = self._periods.add(view, 1)
        due = periods % self.interval == 0
        if np.count_nonzero(due):
            bids = self.bids if periods.any() else self._starting_bids
            rebids = np.where(
                periods > 0, self.clients.rebid(bids, view.delivery_ratios), self._starting_bids
            )
            self._earlier_bids, self.bids = bids, np.where(due, rebids, bids)
        return self.access_point.schedule(view, self.bids)

    def warning(self) -> str | None:
        distance = float(np.median(bid_movement(self._earlier_bids, self.bids))) / self.step
        if distance <= _UNSETTLED:
            return None
        return (
            f"the bids had not settled by the horizon: best responses were {distance:.0%} from the bids. "
            "A longer horizon, or a smaller step as in wtagents.WTBid(step=0.2), may settle them."
        )
