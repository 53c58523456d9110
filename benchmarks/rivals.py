"""What wtgym is measured against."""

from collections.abc import Callable

import gymnasium as gym


def stock_ppo(steps: int) -> Callable[[], object]:
    """Stable-Baselines3's PPO with its MLP, on 8 single envs and one thread."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv

    torch.set_num_threads(1)
    model = PPO(
        "MlpPolicy", DummyVecEnv([lambda: gym.make("WTBid-v0")] * 8), n_steps=256, seed=0, device="cpu"
    )
    return lambda: model.learn(steps)
