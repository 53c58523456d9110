"""The entry points of the shipped policies: `ppo_set` here is weights/ppo-set.npz."""

from pathlib import Path

from wtagents.learned.policies import LearnedAgent, load_policy


def __getattr__(name: str) -> LearnedAgent:
    file = Path(__file__).parent / "weights" / f"{name.replace('_', '-')}.npz"
    if not file.is_file():
        raise AttributeError(f"no shipped policy is called {name!r}")
    return load_policy(file)
