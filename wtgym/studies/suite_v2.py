"""wtgym-suite-v2: its tracks, and who enters them. Any change to the tracks makes a new suite."""

from collections.abc import Mapping
from dataclasses import replace

from wtgym._errors import InputError
from wtgym.adapters.entrants import Entrant, find_agents, shipped_agents, shipped_seed
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.sweeps import distinct_scenarios
from wtgym.files.loading import load_scenario
from wtgym.model.scenario import Scenario
from wtgym.studies.relative_score import Track, causal_is_tighter, score_track

SUITE_NAME = "wtgym-suite-v2"
TRACKS = {
    "orderings": (
        "cold-start",
        "fading",
        "fading-slow",
        "fading-bursty",
        "hopping",
        "hopping-slow",
        "bursty",
    ),
    "slots": ("factory-start", "factory-fading", "factory-hopping", "fading-small", "hopping-small"),
}
CAUSAL = ("fading", "fading-bursty", "fading-small")
"""Where the causal bound is the tighter. On fading-slow, the hindsight bound is."""
RUNS, QUICK_RUNS = 500, 20
REFERENCE = "wt-bid-tuned"
_SLOT_AGENTS = (
    "earliest-deadline",
    "lead-time",
    "slot-index",
    "optimal",
    "slot-belief",
    "forecast-slot",
    "ppo-slot",
)
_RULES = (
    "rand", "wt-bid", REFERENCE, "gradient", "gradient-bayes", "gradient-recent", "gradient-periodic",
    "gradient-belief", "gradient-oracle", "gradient-price", "forecast", "ppo-set-dynamic", *_SLOT_AGENTS,
)  # fmt: skip
_TRAINED_THRICE = ("ppo-bids", "ppo-memory")


def methods(agents: list[str], seeded: Mapping[str, list[str]]) -> dict[str, list[Entrant]]:
    """The shipped methods and a user's, each with an entrant for each of its training seeds."""
    shipped = {entrant.name: replace(entrant, needs_traffic=False) for entrant in shipped_agents()}
    found = {name: [shipped[name]] for name in _RULES}
    found |= {
        name: [shipped[name], *(shipped_seed(name, seed) for seed in (1, 2))] for name in _TRAINED_THRICE
    }
    own = [(entrant.name, [entrant]) for entrant in (find_agents(agents) if agents else [])]
    own += [(name, find_agents(seeds)) for name, seeds in seeded.items()]
    for name, entrants in own:
        if name in found and not (len(entrants) == 1 and entrants[0].shipped and entrants[0].name == name):
            raise InputError(f"two methods are called {name!r}. Give yours another name.")
        found.setdefault(name, entrants)
    named = {
        method: [
            replace(entrant, name=method if len(entrants) == 1 else f"{method}#{seed}", optional=True)
            for seed, entrant in enumerate(entrants)
        ]
        for method, entrants in found.items()
    }
    names = [entrant.name for entrants in named.values() for entrant in entrants]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two agents would be called {twice[0]!r}. Give yours another name.")
    return named


def plan(entered: dict[str, list[Entrant]], unranked: list[Scenario]) -> list[tuple[Scenario, list[Entrant]]]:
    """Each scenario of the tracks, and then a user's own, with who plays it."""
    entrants = [entrant for seeds in entered.values() for entrant in seeds]
    orderings = [replace(e, orderings_only=True) for e in entrants if e.name not in _SLOT_AGENTS]
    defaults = [replace(e, needs_traffic=e.name in _SLOT_AGENTS) for e in entrants]
    planned = [(load_scenario(name), orderings) for name in TRACKS["orderings"]]
    planned += [(load_scenario(name), entrants) for name in TRACKS["slots"]]
    planned += [(scenario, defaults) for scenario in unranked]
    distinct_scenarios([scenario for scenario, _ in planned])
    return planned


def tracks(results: dict[str, Comparison], entered: dict[str, list[Entrant]]) -> dict[str, Track]:
    """Each track's scores; and under "unranked", the regrets on any other scenarios."""
    names = {method: [entrant.name for entrant in seeds] for method, seeds in entered.items()}
    found = {
        track: score_track([results[s] for s in each], CAUSAL, names, REFERENCE)
        for track, each in TRACKS.items()
    }
    others = [c for name, c in results.items() if not any(name in each for each in TRACKS.values())]
    causal = [comparison.scenario for comparison in others if causal_is_tighter(comparison)]
    return found | {"unranked": score_track(others, causal, names, None)} if others else found
