"""The least mean age of information, or a bound on it. See docs/objectives.md."""
