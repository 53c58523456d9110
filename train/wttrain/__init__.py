"""Training on Stable-Baselines3. This is the only package that imports torch. See docs/training.md."""

from wttrain.client_ppo import ClientPPO
from wttrain.export import export_policy
from wttrain.set_policy import SetPolicy
from wttrain.trainer import train
from wttrain.vec_env import WTBidVecEnv

__all__ = ["ClientPPO", "SetPolicy", "WTBidVecEnv", "export_policy", "train"]
