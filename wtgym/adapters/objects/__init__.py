"""Looking into users' objects and copying them, so that scoring changes none, and runs share nothing."""
