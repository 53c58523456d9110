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


def env_of(agent):
    return "WTSlot-v0" if getattr(agent, "decides", "") == "slot" else "WTBid-v0"


def mode_of(agent):
    return getattr(agent, "observation_mode", "full")


def play(agent, scenario, seed):
    """The last info of one episode of a plain Gymnasium loop."""
    env = gym.make(env_of(agent), scenario=scenario, action_mode="scores", observation_mode=mode_of(agent))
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


@st.composite
def traffic_scenarios(draw, most_clients=3):
    scenario = draw(scenarios(most_clients))
    base = draw(st.integers(1, 3))
    flows = []
    for _ in range(scenario.clients):
        cycle = base * draw(st.sampled_from([1, 2]))
        deadline, offset = draw(st.integers(1, 2 * cycle)), draw(st.integers(0, cycle - 1))
        flows.append((cycle, deadline, offset, draw(st.sampled_from([1, 1, 0.4, 0.8]))))
    return scenario.replace(slots=2 * base, traffic=wtgym.Traffic(*zip(*flows, strict=True)))


def traffic_program(scenario, groups):
    """The long-run chances of (slot, waiting packets, client served), as cvxpy's ratios and constraints.

    A packet is the slots that it has left. Each group of clients is a chain of its own, and together they
    serve at most a client for each resource unit on average: so one group is exact, and a group for each
    client is the
    relaxation.
    """
    import cvxpy as cp

    flows, p, slots, units = scenario.flows, scenario.reliability, scenario.slots, scenario.resource_units

    def successors(slot, queues, served, group):
        options = []
        for n, queue in zip(group, queues, strict=True):
            sent = [(queue[1:], p[n]), (queue, 1 - p[n])] if n in served else [(queue, 1)]
            due = (slot + 1) % flows.cycle[n] == flows.offset[n]
            new = [((flows.deadline[n],), flows.arrival[n] * due), ((), 1 - flows.arrival[n] * due)]
            pairs = itertools.product(sent, new)
            options.append(
                [(tuple(k - 1 for k in q if k > 1) + more, a * b) for (q, a), (more, b) in pairs if a * b]
            )
        for parts in itertools.product(*options):
            yield ((slot + 1) % slots, tuple(q for q, _ in parts)), np.prod([chance for _, chance in parts])

    q, busy, constraints = 0, 0, []
    for group in groups:
        states, moves = [(0, ((),) * len(group))], []
        for slot, queues in states:
            waiting = [n for n, queue in zip(group, queues, strict=True) if queue]
            for served in (s for k in range(units + 1) for s in itertools.combinations(waiting, k)):
                following = list(successors(slot, queues, served, group))
                states += dict.fromkeys(state for state, _ in following if state not in states)
                moves.append((slot, queues, served, following))
        flow, x = np.zeros((len(states), len(moves))), cp.Variable(len(moves), nonneg=True)
        for column, (slot, queues, _, following) in enumerate(moves):
            flow[states.index((slot, queues)), column] -= 1
            for state, chance in following:
                flow[states.index(state), column] += chance
        constraints += [flow @ x == 0, cp.sum(x) == slots]
        tries = np.array([[n in served for _, _, served, _ in moves] for n in range(len(p))])
        q += (tries * (p / scenario.cycles)[:, None]) @ x
        busy += np.array([[(m[0] == s) * len(m[2]) for m in moves] for s in range(slots)], float) @ x
    return q, [*constraints, busy <= units]


def traffic_optimum(scenario, relaxed=False, least=0):
    import cvxpy as cp

    clients = range(scenario.clients)
    q, constraints = traffic_program(scenario, [[n] for n in clients] if relaxed else [clients])
    problem = cp.Problem(cp.Maximize(cvxpy_utility(scenario.utility, q)), [*constraints, q >= least])
    problem.solve(solver="CLARABEL")
    if problem.status != "optimal":
        reject()
    return problem.solution.opt_val
