"""Wrappers as users write them, and the loop that a user would write to evaluate under them."""

import gymnasium as gym
import numpy as np
from gymnasium import wrappers
from gymnasium.spaces import Box, Dict, Discrete

import wtgym

SMALL = wtgym.Scenario([0.4, 0.6, 0.8, 0.9, 0.5, 0.7], 4, horizon=30)
SEEDS = [int(seed) for seed in np.random.SeedSequence(0).generate_state(5, np.uint64)]


def make(**arguments):
    return gym.make("WTBid-v0", scenario=SMALL, **arguments)


class Features(gym.Wrapper):
    """Its own state, from the info and the reward."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = Box(-np.inf, np.inf, (13,), np.float32)

    def reset(self, **arguments):
        self.used = np.zeros(6)
        return self.features(self.env.reset(**arguments)[0], 0), {}

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        self.used += info["attempts"]
        return self.features(observation, reward), reward, terminated, truncated, info

    def features(self, observation, reward):
        marginal = self.unwrapped.view(observation).log_marginal_utility
        return np.concatenate([marginal, self.used / 10, [reward]]).astype(np.float32)


class First(gym.ActionWrapper):
    """The action names the client to serve first."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space = Discrete(6)

    def action(self, action):
        return np.eye(6)[action]


class OneByOne(gym.Wrapper):
    """Three steps choose a period's first three clients."""

    def __init__(self, env):
        super().__init__(env)
        self.action_space = Discrete(6)

    def reset(self, **arguments):
        self.chosen, (self.last, info) = [], self.env.reset(**arguments)
        return self.last, info

    def step(self, action):
        self.chosen.append(int(action))
        if len(self.chosen) < 3:
            return self.last * (1 - len(self.chosen) / 4), 0.0, False, False, {}
        scores = np.zeros(6)
        scores[self.chosen], self.chosen = [3, 2, 1], []
        self.last, *rest = self.env.step(scores)
        return self.last, *rest


def named_parts(env):
    space = Dict(ratios=Box(0, 1, (6,)), marginal=Box(-100, 100, (6,)))

    def parts(observation):
        view = env.unwrapped.view(observation)
        return {"ratios": view.delivery_ratios, "marginal": view.log_marginal_utility}

    return wrappers.TransformObservation(env, parts, space)


WRAPPERS = {
    "none": lambda env: env,
    "normalise": lambda env: wrappers.NormalizeReward(wrappers.NormalizeObservation(env)),
    "rescale observations": lambda env: wrappers.RescaleObservation(env, np.float32(-1), np.float32(1)),
    "rescale actions": lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(10)),
    "frame stack": lambda env: wrappers.FrameStackObservation(env, 3),
    "normalise a frame stack": lambda env: wrappers.NormalizeObservation(
        wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2))
    ),
    "own features": Features,
    "a lambda on the env": lambda env: wrappers.TransformObservation(
        env, lambda o: o * np.float32(env.unwrapped.np_random.random()), env.observation_space
    ),
    "dict": named_parts,
    "time aware": lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 30)),
    "sticky and delayed": lambda env: wrappers.DelayObservation(wrappers.StickyAction(env, 0.4), 1),
    "skip": lambda env: wrappers.MaxAndSkipObservation(env, 4),
    "discrete": First,
    "several steps a period": OneByOne,
}


def warmed_up(env):
    """The env after some steps, as training would leave it."""
    env.reset(seed=1)
    env.action_space.seed(1)
    for _ in range(6):
        env.step(env.action_space.sample())
    return env


def by_hand(policy, env, begin=lambda seed: None, **arguments):
    """Each run's final utility in a Gymnasium loop."""
    layer = env
    while isinstance(layer, gym.Wrapper):
        layer.update_running_mean, layer = False, layer.env
    finals = []
    for seed in SEEDS:
        begin(seed)
        (observation, info), over = env.reset(seed=seed, **arguments), False
        while not over:
            observation, _, _, over, info = env.step(policy(observation))
        finals.append(np.asarray(info["utility"]).item())
    return finals
