"""Reference agents and learned policies for wtgym. See docs/agents.md."""

from wtagents.bidding import AccessPoint, BestResponse, BiddingClients, WTBid, WTNoBid
from wtagents.deadlines import EarliestDeadline, LeadTime, Optimal, SlotBelief, SlotIndex
from wtagents.gradient import Gradient, GradientBelief, GradientOracle, GradientRecent
from wtagents.learned import load_policy
from wtagents.periodic import GradientPeriodic
from wtagents.simple import PRand, Rand, RoundRobin
from wtagents.transmission_time import DeliveryDebt, TimeDebt, TransmissionTime

__all__ = [
    "AccessPoint",
    "BestResponse",
    "BiddingClients",
    "DeliveryDebt",
    "EarliestDeadline",
    "Gradient",
    "GradientBelief",
    "GradientOracle",
    "GradientPeriodic",
    "GradientRecent",
    "LeadTime",
    "Optimal",
    "PRand",
    "Rand",
    "RoundRobin",
    "SlotBelief",
    "SlotIndex",
    "TimeDebt",
    "TransmissionTime",
    "WTBid",
    "WTNoBid",
    "load_policy",
]
