"""From whatever a user calls an agent to something that can play: names, files, models and wrappers."""
