"""Reinforcement learning for wireless scheduling under deadlines, scored against the exact optimum.

Importing this package registers `WTBid-v0` with Gymnasium. Everything else loads on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

if TYPE_CHECKING:
    from wtgym import theory
    from wtgym._errors import InputError, UnsupportedScenario
    from wtgym.envs.bidding_game import BiddingEnv as BiddingEnv
    from wtgym.envs.observation import ObservationView
    from wtgym.envs.spaces import Permutation
    from wtgym.evaluation.agent import Agent
    from wtgym.evaluation.results import AgentResult, Comparison
    from wtgym.evaluation.stored import load_results
    from wtgym.evaluation.sweeps import compare, sweep
    from wtgym.model.conditions import (
        BernoulliArrivals,
        Churn,
        Fading,
        OnOffArrivals,
        Presence,
        Process,
        Trace,
    )
    from wtgym.model.files.trace_file import load_trace
    from wtgym.model.lookup import load_scenario
    from wtgym.model.samplers import RandomScenarios, Sampler
    from wtgym.model.scenario import Scenario
    from wtgym.model.utility import PowerUtility, Utility
    from wtgym.theory import check_feasible, solve, solve_access_point

__version__ = "0.1.0"

_HOMES = {
    "_errors": ("InputError", "UnsupportedScenario"),
    "envs.observation": ("ObservationView",),
    "envs.spaces": ("Permutation",),
    "evaluation.agent": ("Agent",),
    "evaluation.results": ("AgentResult", "Comparison"),
    "evaluation.stored": ("load_results",),
    "evaluation.sweeps": ("compare", "sweep"),
    "model.conditions": (
        "BernoulliArrivals",
        "Churn",
        "Fading",
        "OnOffArrivals",
        "Presence",
        "Process",
        "Trace",
    ),
    "model.files.trace_file": ("load_trace",),
    "model.lookup": ("load_scenario",),
    "model.samplers": ("RandomScenarios", "Sampler"),
    "model.scenario": ("Scenario",),
    "model.utility": ("PowerUtility", "Utility"),
    "theory": ("check_feasible", "solve", "solve_access_point"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = [
    "Agent",
    "AgentResult",
    "BernoulliArrivals",
    "Churn",
    "Comparison",
    "Fading",
    "InputError",
    "ObservationView",
    "OnOffArrivals",
    "Permutation",
    "PowerUtility",
    "Presence",
    "Process",
    "RandomScenarios",
    "Sampler",
    "Scenario",
    "Trace",
    "UnsupportedScenario",
    "Utility",
    "check_feasible",
    "compare",
    "load_results",
    "load_scenario",
    "load_trace",
    "solve",
    "solve_access_point",
    "sweep",
    "theory",
]


def __getattr__(name: str) -> Any:
    if name == "theory":
        return importlib.import_module("wtgym.theory")
    if name == "BiddingEnv":  # It needs an extra, so `from wtgym import *` must not load it.
        return (
            importlib.import_module("wtgym._errors")
            .import_extra("wtgym.envs.bidding_game", "multiagent")
            .BiddingEnv
        )
    if name not in _HOME_OF:
        raise AttributeError(f"module 'wtgym' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"wtgym.{_HOME_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# Strings let subprocesses find the env. There is no max_episode_steps: it would cut a longer horizon.
gymnasium.register(
    "WTBid-v0",
    entry_point="wtgym.envs.single:WTBidEnv",
    vector_entry_point="wtgym.envs.vector:WTBidVectorEnv",
)
