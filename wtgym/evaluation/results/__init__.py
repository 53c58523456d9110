"""What a comparison found: its fields and statistics, its table, and its JSON."""

from wtgym.evaluation.results.comparison import AgentResult, Comparison

__all__ = ["AgentResult", "Comparison"]  # Pickles name them here.
