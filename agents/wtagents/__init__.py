"""Reference agents and learned policies for wtgym. See docs/agents.md."""

from wtagents.age import MaxWeight, OldestFirst, Whittle
from wtagents.bidding import AccessPoint, BestResponse, BiddingClients, WTBid, WTBidTuned, WTNoBid
from wtagents.deadlines import EarliestDeadline, LeadTime, Optimal, SlotBelief, SlotIndex
from wtagents.forecast import Forecast, ForecastSlot
from wtagents.gradient import Gradient, GradientBayes, GradientBelief, GradientOracle, GradientRecent
from wtagents.learned import load_policy
from wtagents.periodic import GradientPeriodic
from wtagents.price import GradientPrice
from wtagents.simple import PRand, Rand, RoundRobin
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
    "MaxWeight",
    "OldestFirst",
    "Optimal",
    "PRand",
    "Rand",
    "RoundRobin",
    "SlotBelief",
    "SlotIndex",
    "TargetGradient",
    "TimeDebt",
    "TransmissionTime",
    "WTBid",
    "WTBidTuned",
    "WTNoBid",
    "Whittle",
    "load_policy",
]
