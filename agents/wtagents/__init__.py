"""Reference agents and learned policies for wtgym. See docs/agents.md."""

from wtagents.age import MaxWeight, OldestFirst, Whittle
from wtagents.age_planning import LookaheadAge
from wtagents.bidding import AccessPoint, BestResponse, BiddingClients, WTBid, WTBidTuned, WTNoBid
from wtagents.deadlines import EarliestDeadline, LeadTime, Optimal, SlotBelief, SlotIndex
from wtagents.forecast import Forecast, ForecastSlot
from wtagents.gradient import Gradient, GradientBayes, GradientBelief, GradientOracle, GradientRecent
from wtagents.learned import load_policy
from wtagents.periodic import GradientPeriodic
from wtagents.planning import Planner, TargetPlanner
from wtagents.price import GradientPrice
from wtagents.simple import PRand, Rand, RoundRobin
from wtagents.slot_planning import LookaheadSlot
from wtagents.targets import TargetGradient
from wtagents.transmission_time import DeliveryDebt, TimeDebt, TransmissionTime

__all__ = [
    "AccessPoint",
    "BestResponse",
    "BiddingClients",
    "DeliveryDebt",
    "EarliestDeadline",
    "Forecast",
    "ForecastSlot",
    "Gradient",
    "GradientBayes",
    "GradientBelief",
    "GradientOracle",
    "GradientPeriodic",
    "GradientPrice",
    "GradientRecent",
    "LeadTime",
    "LookaheadAge",
    "LookaheadSlot",
    "MaxWeight",
    "OldestFirst",
    "Optimal",
    "PRand",
    "Planner",
    "Rand",
    "RoundRobin",
    "SlotBelief",
    "SlotIndex",
    "TargetGradient",
    "TargetPlanner",
    "TimeDebt",
    "TransmissionTime",
    "WTBid",
    "WTBidTuned",
    "WTNoBid",
    "Whittle",
    "load_policy",
]
