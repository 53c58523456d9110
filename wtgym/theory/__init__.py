"""The paper's results, computed exactly and without its 2^N constraints. See docs/theory.md."""

from wtgym.theory.access_point import (
    AccessPointSolution,
    LimitPoint,
    limit_point,
    solve_access_point,
    wt_scores,
)
from wtgym.theory.bidding import BiddingGame, best_response, bid_movement, next_bids, play_bidding_game
from wtgym.theory.busy_time import idle_time, ordering_ratios, workload
from wtgym.theory.causal import causal_bound
from wtgym.theory.fairness import Fairness, check_max_min_fair, check_proportionally_fair
from wtgym.theory.feasibility import Feasibility, check_feasible, check_targets, fewest_slots
from wtgym.theory.hindsight import HindsightBound, hindsight_bound
from wtgym.theory.system import Solution, solve
from wtgym.theory.traffic.exact import OptimalPolicy, optimal_policy
from wtgym.theory.traffic.index import SlotIndex, slot_index

__all__ = [
    "AccessPointSolution",
    "BiddingGame",
    "Fairness",
    "Feasibility",
    "HindsightBound",
    "LimitPoint",
    "OptimalPolicy",
    "SlotIndex",
    "Solution",
    "best_response",
    "bid_movement",
    "causal_bound",
    "check_feasible",
    "check_max_min_fair",
    "check_proportionally_fair",
    "check_targets",
    "fewest_slots",
    "hindsight_bound",
    "idle_time",
    "limit_point",
    "next_bids",
    "optimal_policy",
    "ordering_ratios",
    "play_bidding_game",
    "slot_index",
    "solve",
    "solve_access_point",
    "workload",
    "wt_scores",
]
