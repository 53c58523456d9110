"""Trained policies that run on NumPy alone."""

from wtagents.learned import adaptive_inputs, memory_log, memory_network, set_network
from wtagents.learned.policies import LearnedAgent, load_policy, make_policy
from wtagents.learned.set_kernel import CompiledSetNetwork
from wtagents.learned.slot_inputs import INPUTS as SLOT_INPUTS

__all__ = [
    "SLOT_INPUTS",
    "CompiledSetNetwork",
    "LearnedAgent",
    "adaptive_inputs",
    "load_policy",
    "make_policy",
    "memory_log",
    "memory_network",
    "set_network",
]
