"""Stock RecurrentPPO on "outcomes". Usage: python train/recurrent_ppo.py [STEPS] [SCENARIO]"""

import math
import sys

from sb3_contrib import RecurrentPPO
from stable_baselines3.common.vec_env import VecNormalize

import wtgym
from wttrain import WTBidVecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
scenario = sys.argv[2] if len(sys.argv) > 2 else "fading"

# The settings that train/stock_ppo.py succeeds with, and an LSTM that is small enough for one core.
lanes = WTBidVecEnv(64, scenario, observation_mode="outcomes", info=False, subtract_luck=True)
env = VecNormalize(lanes, gamma=0.0, clip_reward=math.inf)
model = RecurrentPPO(
    "MlpLstmPolicy",
    env,
    learning_rate=lambda remaining: 1e-3 * max(remaining, 0),
    gamma=0.0,
    n_steps=50,
    batch_size=800,
    n_epochs=4,
    policy_kwargs={"log_std_init": -2, "lstm_hidden_size": 128},
    seed=0,
)
model.learn(steps)

print(
    wtgym.compare(
        {"recurrent-ppo": model, "ppo-memory": "ppo-memory", "p-rand": "p-rand"}, scenario, runs=200
    )
)
