"""Forecasting each link's next reliability from outcomes alone. docs/forecasting.md has the mathematics."""
