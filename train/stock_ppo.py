"""Stock Stable-Baselines3 PPO on the paper's scenario. Usage: python train/stock_ppo.py [STEPS]"""

import math
import sys

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import wtgym
from wttrain import WTBidVecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000
scenario = "paper"

# A period's reward already holds what its deliveries add to the objective, so the discount can be 0.
# Without luck, rewards lie many standard deviations from 0, so clipping would make them all alike.
lanes = WTBidVecEnv(16, scenario, info=False, subtract_luck=True)
env = VecNormalize(lanes, gamma=0.0, clip_reward=math.inf)
model = PPO(
    "MlpPolicy",
    env,
    gamma=0.0,
    n_steps=500,
    batch_size=500,
    n_epochs=4,
    policy_kwargs={"log_std_init": -2},
    seed=0,
)
model.learn(steps)

print(wtgym.compare({"my-ppo": model, "wt-bid": "wt-bid"}, scenario))
