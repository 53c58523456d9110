"""What `Wrapped` is made of: a user's wrappers are saved, and a copy is put around each run's env."""
