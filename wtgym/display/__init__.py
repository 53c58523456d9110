"""Showing things on a terminal, in a notebook and in figures. It knows nothing of what it shows."""
