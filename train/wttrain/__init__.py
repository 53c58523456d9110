"""Training on Stable-Baselines3. This is the only package that imports torch. See docs/training.md."""

import lazy_loader

# Scoring a user's own model needs `adapters` alone, and none of the trainer's requirements.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
