"""Forecasting each link's next reliability from outcomes alone. See docs/agents.md."""
