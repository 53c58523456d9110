"""What a fixed ordering achieves: the corners of the feasible region, and the busy time τ − I_S."""

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import InputError, UnsupportedScenario
from wtgym._jit import jit
from wtgym._types import Floats, Ints
from wtgym.files.loading import ScenarioLike, load_scenario
from wtgym.model.checks import PROBABILITY, per_client
from wtgym.model.scenario import Scenario, need_one_unit, need_paper_traffic, need_slot_model

_NEGLIGIBLE = 1e-30


def fixed_scenario(source: ScenarioLike, *, any_traffic: bool = False) -> Scenario:
    """The scenario, if it is in the paper's model; or with `any_traffic`, has fixed channels."""
    need_slot_model(scenario := load_scenario(source))
    if not any_traffic:
        advice = "solve, check_feasible and compare take any traffic and resource units."
        need_paper_traffic(scenario, "this result of the paper", advice)
        need_one_unit(scenario, "this result of the paper", advice)
    if scenario.conditions:
        changing = " and ".join(type(condition).__name__ for condition in scenario.conditions)
        raise UnsupportedScenario(
            f"the exact theory needs fixed channels and a packet for each client in each period, but "
            f"{scenario.name!r} has {changing}. compare scores such scenarios against a hindsight bound."
        )
    return scenario


@jit
def all_delivered(reliability: Floats, slots: int) -> Floats:
    """g of each prefix: the probability that clients 0 to n, served in turn, all get through."""
    used = np.zeros(slots + 1)  # The distribution of slots used so far, which is zero outside low..high.
    used[0] = 1.0
    low = high = 0
    prefixes = np.zeros(len(reliability))
    for n, p in enumerate(reliability):
        before, after, total = used[low], 0.0, 0.0
        low += 1
        k = low
        while k <= slots and (k <= high + 1 or after > _NEGLIGIBLE):
            after = (1 - p) * after + p * before
            before = used[k] if k <= high else 0.0
            used[k] = after
            total += after
            k += 1
        high = k - 1
        # With nothing cut off at τ the total is 1, and saying so keeps rounding from building up.
        prefixes[n] = 1.0 if high < slots and total > 0.5 else min(total, 1.0)
        while low <= high and used[low] < _NEGLIGIBLE:
            low += 1
        if low > high:
            break
        while used[high] < _NEGLIGIBLE and high < slots:
            high -= 1
    return prefixes


def corner(scenario: Scenario, order: Ints) -> Floats:
    """Each client's delivery ratio when those in `order` are always served in that order, and no others."""
    ratios = np.zeros(scenario.clients)
    ratios[order] = all_delivered(scenario.reliability[order], scenario.slots)
    return ratios


def best_order(scenario: Scenario, prices: Floats) -> Ints:
    """The ordering that maximises prices · q: by falling price per slot."""
    return np.argsort(-prices * scenario.reliability, kind="stable")


def best_corner(scenario: Scenario, prices: Floats) -> Floats:
    """The feasible ratios that maximise prices · q."""
    return corner(scenario, best_order(scenario, prices))


def ordering_ratios(scenario: ScenarioLike, order: ArrayLike) -> Floats:
    """The exact delivery ratios when clients are served in the same order in every period.

    A client's ratio is the chance that it and all before it get through within the period's slots.

    Args:
        scenario: a `Scenario`, a built-in name or a file, with fixed channels and the paper's traffic.
        order: distinct indices of clients, first served first. Clients that are left out get 0.

    Returns:
        The ratios, by client and not by place in the order; (clients,).

    Example:
        >>> import wtgym
        >>> wtgym.theory.ordering_ratios(wtgym.Scenario([0.5, 0.5], slots=2), [1, 0]).round(3).tolist()
        [0.25, 0.75]
    """
    scenario = fixed_scenario(scenario)
    return corner(scenario, _distinct_clients(scenario, order))


def workload(scenario: ScenarioLike, ratios: ArrayLike) -> Floats:
    """The slots that each client needs for its delivery ratio: q / p in each cycle of its traffic (Lemma 1).

    Args:
        scenario: a `Scenario`, a built-in name or a file, with fixed channels and any traffic.
        ratios: q, in [0, 1]; (clients,), or one number for all.

    Returns:
        The mean slots in a period; (clients,).
    """
    scenario = fixed_scenario(scenario, any_traffic=True)
    q = per_client("ratios", ratios, PROBABILITY, scenario.clients)
    return q * scenario.cycles / scenario.reliability


def idle_time(scenario: ScenarioLike, clients: ArrayLike | set[int] | None = None) -> float:
    """The paper's I_S: the slots left idle if only a set S of clients is served, each until it gets through.

    Args:
        scenario: a `Scenario`, a built-in name or a file, with fixed channels and the paper's traffic.
        clients: the distinct indices of S; by default, all.

    Returns:
        The expected idle slots in a period.
    """
    scenario = fixed_scenario(scenario)
    served = np.arange(scenario.clients) if clients is None else _distinct_clients(scenario, clients)
    return max(0.0, scenario.slots - float((corner(scenario, served) / scenario.reliability).sum()))


def _distinct_clients(scenario: Scenario, clients: ArrayLike | set[int]) -> Ints:
    indices = np.asarray(sorted(clients) if isinstance(clients, set | frozenset) else clients)
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise InputError(f"clients must be a list of indices, but it is {clients!r:.80}.")
    if ((indices < 0) | (indices >= scenario.clients)).any() or len(np.unique(indices)) < len(indices):
        raise InputError(f"clients must be distinct and from 0 to {scenario.clients - 1}: {clients!r:.80}.")
    return indices.astype(np.int64)
