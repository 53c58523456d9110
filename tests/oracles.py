"""Slow, independent ways to the right answer, and strategies for small scenarios."""

import itertools
from pathlib import Path

import gymnasium as gym
import numpy as np
from hypothesis import reject
from hypothesis import strategies as st

import wtgym

ROOT = Path(__file__).parent.parent


def subsets(clients):
    return [s for size in range(1, clients + 1) for s in itertools.combinations(range(clients), size)]


def idle(reliability, slots):
    """E[(τ − the sum of the clients' geometric service times)⁺], by convolution."""
    used = np.eye(1, slots + 1)[0]
    for p in reliability:
        used = np.convolve(used, [0, *(p * (1 - p) ** np.arange(slots))])[: slots + 1]
    return used @ np.arange(slots, -1, -1)


def all_constraints(reliability, slots):
    """Theorem 1 written out: matrix @ q <= busy, with a row for every subset."""
    p = np.asarray(reliability)
    sets = subsets(len(p))
    matrix = np.array([[(n in s) / p[n] for n in range(len(p))] for s in sets])
    return matrix, np.array([slots - idle(p[list(s)], slots) for s in sets])


def cvxpy_utility(utility, q):
    import cvxpy as cp

    weights, exponents = (np.broadcast_to(x, q.shape) for x in (utility.weight, utility.exponent))
    return sum(
        w * (cp.log(q[n]) if a == 0 else (cp.power(q[n], a) - 1) / a)
        for n, (w, a) in enumerate(zip(weights, exponents, strict=True))
    )


def cvxpy_optimum(scenario, least=0, objective=None):
    import cvxpy as cp

    matrix, busy = all_constraints(scenario.reliability, scenario.slots)
    q = cp.Variable(scenario.clients)
    goal = cvxpy_utility(scenario.utility, q) if objective is None else objective(q)
    problem = cp.Problem(cp.Maximize(goal), [matrix @ q <= busy, q >= least])
    problem.solve(solver="CLARABEL")
    if problem.status != "optimal":  # By its own account, cvxpy is no reference for this case.
        reject()
    return problem.solution.opt_val, q.value  # Its `value` is NaN if some q is a hair below 0.


def hundredths(low, high):
    return st.integers(low, high).map(lambda x: x / 100)


@st.composite
def scenarios(draw, most_clients=6):
    clients = draw(st.integers(1, most_clients))

    def each(values):
        return draw(st.lists(values, min_size=clients, max_size=clients))

    exponents = st.sampled_from([-1, -0.5, 0, 0.25, 0.5, 0.75])
    return wtgym.Scenario(
        each(hundredths(10, 100)),
        slots=draw(st.integers(1, 12)),
        horizon=draw(st.integers(1, 25)),
        utility=wtgym.PowerUtility(each(hundredths(50, 500)), each(exponents)),
        bid=each(hundredths(20, 500)),
    )


class Saturating:
    """A user's utility outside the power family, with a finite slope at 0: w · (1 − exp(−3q))."""

    def __init__(self, weight):
        self.weight = np.asarray(weight, float)

    def value(self, q):
        return self.weight * (1 - np.exp(-3 * q))

    def marginal(self, q):
        return 3 * self.weight * np.exp(-3 * q)


class Disguised:
    """A power utility that the package cannot recognise, and so must treat as a user's."""

    def __init__(self, utility):
        self.value, self.marginal = utility.value, utility.marginal


def play(agent, scenario, seed):
    """The last info of one episode of a plain Gymnasium loop."""
    env = gym.make("WTBid-v0", scenario=scenario)
    observation, info = env.reset(seed=seed)
    agent.reset(env.unwrapped.scenario)
    truncated = False
    while not truncated:
        observation, _, _, truncated, info = env.step(agent.act(env.unwrapped.view(observation)))
    return info


def assert_same(ours, theirs):
    """Exact equality of nested tuples, dicts and arrays."""
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for key in theirs:
            assert_same(ours[key], theirs[key])
    elif isinstance(theirs, tuple | list) or getattr(theirs, "dtype", None) == np.dtype(object):
        for mine, other in zip(ours, theirs, strict=True):
            assert_same(mine, other)
    else:
        np.testing.assert_array_equal(ours, theirs)
