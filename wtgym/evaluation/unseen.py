"""The networks of a comparison on a sampler: a fresh one for each run, which no training can have met."""

from collections import Counter

import numpy as np

from wtgym._errors import InputError
from wtgym.adapters.copies import own_copy
from wtgym.adapters.generators import borrowed, generators, global_generators
from wtgym.adapters.runs import Runs, longest_deadline
from wtgym.evaluation.randomness import borrowed_globals
from wtgym.evaluation.results.statistics import run_seeds
from wtgym.model.fingerprint import fingerprint
from wtgym.model.loading import name_of
from wtgym.model.samplers import RandomScenarios, Sampler, checked_draw, draw_scenarios
from wtgym.model.scenario import Scenario

MAX_NETWORKS, MAX_NETWORK_CLIENTS = 100_000, 10_000_000
"""Runs, and runs × clients. The results hold every network."""
_STREAM, _AT_ONCE, _MOST_COMPARED = 0x77746779, 100, 500


def network_generator(seed: int, run: int) -> np.random.Generator:
    """What a run's network is drawn from.

    NumPy hashes a seed's 32-bit words followed by the spawn key's. No whole number has a last word of 0, so
    no `reset(seed=…)` reaches this stream.
    """
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM, run, 0)))


def unseen_runs(sampler: Sampler, runs: int, seed: int) -> Runs:
    """The networks are drawn once, here, so every agent and worker meets the same ones."""
    if runs > (most := min(MAX_NETWORKS, MAX_NETWORK_CLIENTS // sampler.clients)):
        raise InputError(f"runs is {runs:,}, but with this sampler the limit is {most:,}.")
    if type(sampler) is RandomScenarios:
        networks: list[Scenario] = []
        for first in range(0, runs, _AT_ONCE):
            rngs = [network_generator(seed, run) for run in range(first, min(first + _AT_ONCE, runs))]
            networks += map(draw_scenarios(sampler, rngs).scenario, range(len(rngs)))
    else:
        networks = _from_own_sampler(sampler, runs, seed)
    longest = max(map(longest_deadline, networks))
    return Runs(name_of(sampler), tuple(networks), run_seeds(seed, runs), True, sampler.max_slots, longest)


def _from_own_sampler(sampler: Sampler, runs: int, seed: int) -> list[Scenario]:
    """From a copy. If it changes as it draws, as a curriculum does, each network gets a copy of its own."""

    shared = own_copy(sampler)

    def draw(run: int, anew: bool) -> Scenario:
        source = own_copy(sampler) if anew else shared
        # It may draw from a generator of its own, or a global one, which training has used.
        with borrowed([*generators(source), *global_generators()], _STREAM, seed, run):
            return checked_draw(source.sample(network_generator(seed, run)), source.clients, source.max_slots)

    with borrowed_globals():
        for anew in (False, True):
            networks = [draw(run, anew) for run in range(runs)]
            if all(fingerprint(draw(run, anew)) == fingerprint(networks[run]) for run in (0, runs - 1)):
                return networks
    raise InputError(
        f"{name_of(sampler)} drew two different networks from the same generator, so its results could not "
        "be repeated. Have its sample(rng) draw from rng alone."
    )


def few_networks(runs: Runs) -> str | None:
    """The warning that is due if the sampler repeats itself, judged on the first runs."""
    first = runs.networks[:_MOST_COMPARED]
    hashes = Counter(map(hash, first))  # Quicker than a fingerprint, but blind to utilities and conditions.
    distinct = len({fingerprint(n.replace(name="")) if hashes[hash(n)] > 1 else id(n) for n in first})
    if distinct == len(first):
        return None
    return (
        f"{runs.name} gave only {distinct:,} different networks in {len(first):,} runs. It draws from a "
        "small set, so an agent that was trained on it has seen these networks. Keep some out of training."
    )
