"""The user's code behind sweep-1-own-code and run-1-own-code."""

import numpy as np

import wtgym


class Bent:
    def __init__(self, bend=3):
        self.bend = bend

    def value(self, q):
        return 1 - np.exp(-self.bend * q)

    def marginal(self, q):
        return self.bend * np.exp(-self.bend * q)


class Greedy:
    def __init__(self, sign=1):
        self.sign = sign

    def act(self, view):
        return self.sign * view.log_marginal_utility


class Drawn(wtgym.Agent):
    def reset(self, scenario):
        self.scores = self.rng.random(scenario.clients)

    def act(self, view):
        return np.broadcast_to(self.scores, view.attempts.shape)


class Noisy(wtgym.Agent):
    def act(self, view):
        return self.rng.random(view.attempts.shape)


def scenario(bend=3):
    return wtgym.Scenario([0.4, 0.6, 0.8, 0.9], 3, horizon=12, utility=Bent(bend))


def agents(sign=1):
    return {"greedy": Greedy(sign), "drawn": Drawn, "noisy": Noisy}
