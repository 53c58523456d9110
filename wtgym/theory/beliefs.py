"""Each client's own problem under hidden two-state fading: how many attempts to allow, given its belief.

A client's state is whether its packet waits, and the chance that its channel is good. Its value is convex in
that belief, so on a grid of beliefs, linear interpolation never lowers it.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from wtgym._types import Floats, Ints
from wtgym.model.conditions import BernoulliArrivals, Churn, Fading, OnOffArrivals
from wtgym.model.scenario import Scenario

_MOST_SWEEPS = 1000


class MarkovChains(NamedTuple):
    """A scenario's chains, with a leading axis of clients. In state 0 of the traffic, a packet waits."""

    reliability: Floats  # (clients, 2): when good, and when bad
    next_good: Floats  # (clients, 2): the chance of being good a period later
    good: Floats  # (clients,): the stationary chance
    traffic: Floats  # (clients, states, states)
    first: Floats  # (clients, states): the traffic's stationary law


def chains_of(scenario: Scenario, fading: Fading) -> MarkovChains:
    """Other conditions only take packets away, so a bound may leave them out."""
    each = functools.partial(np.full, scenario.clients, dtype=np.float64)
    traffic, first = np.ones((scenario.clients, 1, 1)), np.ones((scenario.clients, 1))
    for condition in scenario.conditions:
        if isinstance(condition, BernoulliArrivals):
            down, up = each(1 - condition.rate), each(condition.rate)
        elif isinstance(condition, OnOffArrivals | Churn):
            down, up = (each(getattr(condition, field.name)) for field in dataclasses.fields(condition))
        else:
            continue
        moves, states = np.array([[1 - down, down], [up, 1 - up]]), 2 * first.shape[1]
        traffic = np.einsum("nab,cdn->nacbd", traffic, moves).reshape(-1, states, states)
        first = np.einsum("na,cn->nac", first, np.array([up, down]) / (up + down)).reshape(-1, states)
    good = scenario.reliability if fading.good is None else fading.good
    return MarkovChains(
        np.column_stack([each(good), each(fading.bad)]),
        np.column_stack([each(1 - fading.to_bad), each(fading.to_good)]),
        each(fading.to_good / (fading.to_good + fading.to_bad)),
        traffic,
        first,
    )


class Response(NamedTuple):
    """What the clients do at some prices, in a period on average."""

    profit: Floats  # (clients,)
    choices: Floats  # (clients, 2, slots + 1): the chance of each channel and each allowance of attempts


class BeliefGrid:
    """The clients' problems on a grid. Prices reach it as `gains`, shaped like `Response.choices`."""

    def __init__(self, chains: MarkovChains, slots: int, horizon: int, points: int) -> None:
        self._chains, self._horizon, self._points = chains, horizon, points
        clients, states = chains.first.shape
        low, high = np.sort(chains.next_good).T[..., None, None]
        self._low, self._step = low, np.maximum(high - low, 1e-9) / (points - 1)
        belief = np.minimum(low[:, 0] + self._step[:, 0] * np.arange(points), 1)
        self._channel = np.stack([belief, 1 - belief], axis=-1)  # (clients, points, 2)
        # The joint chances of each channel with k failures, and with success at attempt k.
        misses = (1 - chains.reliability[:, None, :, None]) ** np.arange(slots + 1)
        failing = self._channel[..., None] * misses
        succeeding = -np.diff(failing, prepend=failing[..., :1])
        self._outcomes = self._onto_grid(succeeding), self._onto_grid(failing)
        below, lower, upper = self._outcomes[1]
        self._untried = below[..., :1], lower[..., :1], upper[..., :1]  # With no attempt at all.
        start = np.stack([chains.good, 1 - chains.good], axis=-1)[:, None, :, None]
        below, lower, upper = self._onto_grid(start)
        first = np.zeros(clients * points)
        first[below], first[below + 1] = lower, upper
        self._first = chains.first[:, :, None] * first.reshape(clients, 1, points)
        self._values = np.zeros((clients, states, points))

    def _onto_grid(self, joint: Floats) -> tuple[Ints, Floats, Floats]:
        """For each outcome: the grid point below the next belief, and the chances of it and the next."""
        chance = joint.sum(axis=2)
        belief = np.einsum("ngck,nc->ngk", joint, self._chains.next_good) / np.maximum(chance, 1e-300)
        place = np.clip((belief - self._low) / self._step, 0, self._points - 1)
        below = np.minimum(place.astype(np.int64), self._points - 2)
        upper = chance * (place - below)
        return below + self._points * np.arange(len(joint))[:, None, None], chance - upper, upper

    def _worths(self, rewards: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Of each allowance while a packet waits, (clients, points, slots + 1); and of doing nothing."""
        later = self._chains.traffic @ values
        flat = later[:, 0].ravel()
        won, lost = (lower * flat[below] + upper * flat[below + 1] for below, lower, upper in self._outcomes)
        below, lower, upper = self._untried
        rows = later.transpose(0, 2, 1).reshape(len(flat), -1)
        idle = lower * rows[below[..., 0]] + upper * rows[below[..., 0] + 1]
        return rewards + won.cumsum(axis=-1) + lost, idle.transpose(0, 2, 1)

    def most_profit(self, gains: Floats) -> Floats:
        """No policy earns more in a period of the run, on average; (clients,)."""
        rewards, values = self._channel @ gains, np.zeros(self._values.shape)
        for sweep in range(1, self._horizon + 1):
            worths, after = self._worths(rewards, values)
            after[:, 0] = worths.max(axis=-1)
            rise, values = after - values, after
            # No later sweep adds more than this one's most.
            most, left = rise.max(axis=(1, 2)), self._horizon - sweep
            if sweep == _MOST_SWEEPS or (most - rise.min(axis=(1, 2))).sum() <= 1e-5 * np.abs(most).sum():
                break
        return np.asarray(((self._first * values).sum(axis=(1, 2)) + left * most) / self._horizon)

    def respond(self, gains: Floats, softness: float) -> Response:
        """With soft choices, and a run that ends at random. That is smooth in the prices, but no bound."""
        rewards, discount = self._channel @ gains, 1 - 1 / self._horizon
        clients, size = len(gains), self._values[0].size
        for _ in range(30):  # Policy iteration, from the last prices' values.
            worths, after = self._worths(rewards, discount * self._values)
            best = worths.max(axis=-1, keepdims=True)
            policy = np.exp(np.maximum((worths - best) / softness, -40))
            total = policy.sum(axis=-1, keepdims=True)
            policy /= total
            after[:, 0] = (best + softness * np.log(total))[..., 0]
            system = np.eye(size) - discount * self._moves(policy)
            change = np.linalg.solve(system, (after - self._values).reshape(clients, size, 1))
            self._values += change.reshape(after.shape)
            if np.ptp(change, axis=1).max() <= 0.03 * softness:
                break
        visits = np.linalg.solve(system.transpose(0, 2, 1), self._first.reshape(clients, size, 1))
        waiting = visits[:, : self._points] / self._horizon
        profit = (self._first * self._values).sum(axis=(1, 2)) / self._horizon
        return Response(profit, (waiting * self._channel).transpose(0, 2, 1) @ policy)

    def _moves(self, policy: Floats) -> Floats:
        """From each state to each, (clients, states × points, states × points)."""
        clients, states, points = self._values.shape
        rows = points * np.arange(clients * points).reshape(clients, points, 1)

        def spread(shares: Floats, below: Ints, lower: Floats, upper: Floats) -> Floats:
            cells, size = (rows + below % points).ravel(), clients * points**2
            moves = np.bincount(cells, (shares * lower).ravel(), size)
            moves += np.bincount(cells + 1, (shares * upper).ravel(), size)
            return np.asarray(moves, np.float64).reshape(clients, points, points)

        won, lost = self._outcomes
        allowing = policy[..., ::-1].cumsum(axis=-1)[..., ::-1]
        beliefs = [spread(allowing, *won) + spread(policy, *lost)]
        if states > 1:
            beliefs += [spread(np.ones(1), *self._untried)] * (states - 1)
        moves = self._chains.traffic[:, :, None, :, None] * np.stack(beliefs, axis=1)[:, :, :, None]
        return np.asarray(moves.reshape(clients, states * points, -1))
