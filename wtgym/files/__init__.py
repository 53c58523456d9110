"""Scenario and trace files, read as people really save them. See docs/scenario-files.md."""
