"""From a wrapped env to a row in the table. Usage: python train/wrapped_ppo.py [STEPS]"""

import sys

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

import wtgym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 40_000

env = gym.make("WTBid-v0", scenario="tiny", horizon=200)
env = gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(env, 2))
env = normaliser = gym.wrappers.NormalizeObservation(env)
env = gym.wrappers.NormalizeReward(env, gamma=0.0)
model = PPO("MlpPolicy", env, gamma=0.0, batch_size=256, policy_kwargs={"log_std_init": -1}, seed=0)
model.learn(steps)

# The model brings its wrappers, so its row needs nothing more.
results = wtgym.compare({"my-ppo": model, "wt-bid": "wt-bid", "rand": "rand"}, "tiny", horizon=200, runs=50)
print(results)

# The same runs by hand, to show that the row is this model's.
normaliser.update_running_mean = False
by_hand = []
for seed in results.seeds:
    (observation, info), truncated = env.reset(seed=seed), False
    while not truncated:
        observation, _, _, truncated, info = env.step(model.predict(observation, deterministic=True)[0])
    by_hand.append(info["utility"])
print(
    f"Mean raw utility: {results['my-ppo'].utilities.mean():.4f} in compare, {np.mean(by_hand):.4f} by hand."
)
