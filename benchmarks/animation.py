"""Draws the README's animation, docs/images/schedule.gif."""

from pathlib import Path

import gymnasium as gym
from PIL import Image

import wtagents

SHOWN = (1, 2, 3, 4, 5, 7, 10, 14, 20, 30, 40, 60, 80, 120, 160, 240, 320, 400, 500)

env, agent, frames = gym.make("WTBid-v0", render_mode="rgb_array"), wtagents.WTBid(), []
observation, _ = env.reset(seed=0)
agent.reset(env.scenario)
for period in range(1, SHOWN[-1] + 1):
    observation, *_ = env.step(agent.act(env.view(observation)))
    if period in SHOWN:
        frames.append(Image.fromarray(env.render()).quantize(64))
path = Path(__file__).parent.parent / "docs/images/schedule.gif"
frames[0].save(
    path, save_all=True, append_images=frames[1:], duration=[600] * len(frames[1:]) + [3000], loop=0
)
