"""Trained policies that run on NumPy alone."""

from wtagents.learned.policies import LearnedAgent, load_policy

__all__ = ["LearnedAgent", "load_policy"]
