"""Scenario and trace files, read as people really save them. See docs/scenarios.md."""
