"""Reference agents and learned policies for wtgym. See docs/agents.md."""

from wtagents.bidding import AccessPoint, BestResponse, BiddingClients, WTBid, WTNoBid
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
    "Gradient",
    "GradientBelief",
    "GradientOracle",
    "GradientPeriodic",
    "GradientRecent",
    "PRand",
    "Rand",
    "RoundRobin",
    "TimeDebt",
    "TransmissionTime",
    "WTBid",
    "WTNoBid",
    "load_policy",
]
