"""The optimum, or a bound on it, for flows with their own cycles and deadlines. See docs/theory.md."""
