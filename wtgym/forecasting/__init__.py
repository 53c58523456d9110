"""Forecasting each link's next reliability from outcomes alone. docs/agents.md has the mathematics."""
