"""The effect on WT-Bid's regret of each choice that the paper leaves open."""

import numpy as np

import wtgym
from wtagents import AccessPoint, WTBid


class Windowed(WTBid):
    """Clients bid on their last interval alone; with `forget`, the access point resets its counts too."""

    def __init__(self, forget: bool) -> None:
        super().__init__()
        self.forget = forget

    def reset(self, scenario: wtgym.Scenario) -> None:
        super().reset(scenario)
        self.period, self.window = 0, 0.0

    def act(self, view: wtgym.ObservationView) -> np.ndarray:
        self.window = self.window + view.delivered
        if self.period and self.period % self.interval == 0:
            self.bids, self.window = self.clients.rebid(self.bids, self.window / self.interval), 0.0
            if self.forget:
                self.access_point = AccessPoint()
                view = wtgym.ObservationView(0 * view.observation, view.clients)
        self.period += 1
        return self.access_point.schedule(view, self.bids)

    def warning(self) -> None:
        return None


def show(agents: dict[str, wtgym.Agent], scenario: wtgym.Scenario, runs: int) -> None:
    for name, result in wtgym.compare(agents, scenario, runs=runs).agents.items():
        half = result.regret_ci[1] - result.regret
        print(f"| {name} | {result.regret:.3f} ± {half:.3f} |{' unsettled' * bool(result.warning)}")


paper = wtgym.load_scenario("paper")
choices = {
    "the defaults": WTBid(),
    "clients bid on the last 10 periods only": Windowed(forget=False),
    "that, and slots used are reset at each rebid": Windowed(forget=True),
    "step=0.2": WTBid(step=0.2),
    "step=0.8": WTBid(step=0.8),
    "interval=2": WTBid(interval=2),
    "interval=50": WTBid(interval=50),
    "bids=3": WTBid(bids=3),
    "capped=False": WTBid(capped=False),
    "zero_ratio=0.05": WTBid(zero_ratio=0.05),
}
show(choices, paper, runs=1000)
steep = paper.replace(utility=wtgym.PowerUtility(paper.utility.weight, 0.9), horizon=5000)
show(
    {f"all exponents 0.9, 5,000 periods, step={step}": WTBid(step=step) for step in (0.5, 0.2)},
    steep,
    runs=100,
)
