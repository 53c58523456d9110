"""The paper's results, computed exactly and without its 2^N constraints. See docs/theory.md."""

from wtgym.theory.access_point import AccessPointSolution, LimitPoint, limit_point, solve_access_point
from wtgym.theory.bidding import BiddingGame, best_response, play_bidding_game
from wtgym.theory.busy_time import idle_time, ordering_ratios, workload
from wtgym.theory.fairness import Fairness, check_max_min_fair, check_proportionally_fair
from wtgym.theory.feasibility import Feasibility, check_feasible, check_targets, fewest_slots
from wtgym.theory.hindsight import HindsightBound, hindsight_bound
from wtgym.theory.system import Solution, solve

__all__ = [
    "AccessPointSolution",
    "BiddingGame",
    "Fairness",
    "Feasibility",
    "HindsightBound",
    "LimitPoint",
    "Solution",
    "best_response",
    "check_feasible",
    "check_max_min_fair",
    "check_proportionally_fair",
    "check_targets",
    "fewest_slots",
    "hindsight_bound",
    "idle_time",
    "limit_point",
    "ordering_ratios",
    "play_bidding_game",
    "solve",
    "solve_access_point",
    "workload",
]
