"""The networks of a comparison on a sampler: a fresh one for each run, which no training can have met."""

from collections import Counter

import numpy as np

from wtgym._errors import InputError
from wtgym.adapters.objects.copies import own_copy
from wtgym.adapters.objects.generators import generators, global_generators, restoring
from wtgym.adapters.runs import Runs, longest_deadline
from wtgym.evaluation.randomness import restoring_globals
from wtgym.evaluation.results.statistics import run_seeds
from wtgym.model.fingerprint import fingerprint
from wtgym.model.samplers import RandomScenarios, Sampler, checked_draw, draw_scenarios, name_of
from wtgym.model.scenario import Scenario, role_of

MAX_NETWORKS, MAX_NETWORK_CLIENTS = 100_000, 10_000_000
"""Runs, and runs × clients. The results hold every network."""
_STREAM, _AT_ONCE, _COMPARED = 0x77746779, 100, 200
_CHANGES = (
    "{} changes as it draws, so each network was drawn from a fresh copy of it, in its present state. To "
    "mix kinds of network, choose the kind with rng, not by taking turns."
)


def network_generator(seed: int, run: int) -> np.random.Generator:
    """What a run's network is drawn from.

    NumPy hashes a seed's 32-bit words followed by the spawn key's. No whole number has a last word of 0, so
    no `reset(seed=…)` reaches this stream.
    """
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAM, run, 0)))


def unseen_runs(sampler: Sampler, runs: int, seed: int) -> tuple[Runs, list[str]]:
    """The runs, and any warnings. The networks are drawn once, here, so every agent meets the same ones."""
    if runs > (most := min(MAX_NETWORKS, MAX_NETWORK_CLIENTS // sampler.clients)):
        raise InputError(f"runs is {runs:,}, but with this sampler the limit is {most:,}.")
    name, networks, changes = name_of(sampler), list[Scenario](), False
    if type(sampler) is RandomScenarios and sampler.objective:
        networks = [sampler.sample(network_generator(seed, run)) for run in range(runs)]
    elif type(sampler) is RandomScenarios:
        for first in range(0, runs, _AT_ONCE):
            rngs = [network_generator(seed, run) for run in range(first, min(first + _AT_ONCE, runs))]
            networks += map(draw_scenarios(sampler, rngs).scenario, range(len(rngs)))
    else:
        networks, changes = _from_own_sampler(sampler, max(runs, _COMPARED), seed)
    warnings = [_CHANGES.format(name)] * changes + _repeated_channels(name, networks[:_COMPARED])
    longest = max(map(longest_deadline, played := tuple(networks[:runs])))
    return Runs(name, played, run_seeds(seed, runs), True, sampler.max_slots, longest), warnings


def _from_own_sampler(sampler: Sampler, count: int, seed: int) -> tuple[list[Scenario], bool]:
    """From a copy; and whether that changes as it draws, so that each network needed a copy of its own."""
    shared = own_copy(sampler)

    def draw(run: int, anew: bool) -> Scenario:
        source = own_copy(sampler) if anew else shared
        # It may draw from a generator of its own, or a global one, which training has used.
        with restoring([*generators(source), *global_generators()], _STREAM, seed, run):
            return checked_draw(source, network_generator(seed, run), source.clients, source.max_slots)

    with restoring_globals():
        for anew in (False, True):
            networks = [draw(run, anew) for run in range(count)]
            if all(fingerprint(draw(run, anew)) == fingerprint(networks[run]) for run in (1, 0, count - 1)):
                return networks, anew
    raise InputError(
        f"{name_of(sampler)} drew two different networks from the same generator, so its results could not "
        "be repeated. Have its sample(rng) draw from rng alone."
    )


def _repeated_channels(name: str, networks: list[Scenario]) -> list[str]:
    """Networks that differ only in utilities or traffic count as one: it is channels that are memorised."""
    counts = Counter(network.reliability.tobytes() for network in networks)
    alike = [network for network in networks if counts[network.reliability.tobytes()] > 1]
    channels = {fingerprint(_channels_of(network)) for network in alike}
    if len(channels) == len(alike):
        return []
    return [
        f"{name} gave only {len(networks) - len(alike) + len(channels)} different sets of channels in "
        f"{len(networks)} draws. An agent that was trained on it has seen them: keep some out of training."
    ]


def _channels_of(network: Scenario) -> Scenario:
    conditions = [part for part in network.conditions if role_of(part) == "reliabilities"]
    return Scenario(network.reliability, network.slots, horizon=network.horizon, conditions=conditions)
