"""What a benchmark suite is, and the one way in which any is entered, played and scored."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

from wtgym._errors import InputError, unknown_name
from wtgym.adapters.entrants import Entrant, find_agents, shipped_agents, shipped_seed
from wtgym.evaluation.results import Comparison
from wtgym.evaluation.results.summaries import Summary
from wtgym.evaluation.sweeps import distinct_scenarios
from wtgym.files.loading import load_source
from wtgym.model.samplers import Sampler, name_of
from wtgym.model.scenario import Scenario

Methods: TypeAlias = dict[str, list[Entrant]]
"""Each method by name, with an entrant for each of its training seeds. A hand-written rule has one."""
Document: TypeAlias = Mapping[str, object]
"""A part of score.json."""
TRANSFER = "-transfer"
"""Ends the name of a track's transfer families, which are scored as a track of their own."""


class PlayedTrack(NamedTuple):
    """What a score is made from."""

    name: str
    title: str  # Of its table of scores.
    comparisons: list[Comparison]
    methods: dict[str, list[str]]  # The names that each method's seeds have in the comparisons.


@dataclass(frozen=True)
class Track:
    """Scenarios that are scored together.

    Attributes:
        scenarios: built-in names, scenarios or samplers.
        score: from the results, makes the track's part of score.json and its tables.
        decides: "period" admits only agents that choose an ordering, and "slot" admits all. With None, as in
            a default comparison, the shipped agents that decide each slot play only where there is `Traffic`.
    """

    scenarios: Sequence[str | Scenario | Sampler]
    score: Callable[[PlayedTrack], tuple[Document, Summary]]
    decides: Literal["period", "slot"] | None = None

    def admitted(self, entrants: list[Entrant]) -> list[Entrant]:
        """Those that play this track."""
        if self.decides == "period":
            return [replace(e, orderings_only=True) for e in entrants if not e.needs_traffic]
        return [replace(e, needs_traffic=False) for e in entrants] if self.decides == "slot" else entrants


@dataclass(frozen=True)
class Suite:
    """A frozen benchmark.

    Attributes:
        name: as in score.json and in titles.
        tracks: by name. If the only one is called "", its scores stand at the top of score.json.
        shipped: the shipped methods that play, each with its number of training seeds.
        runs, quick_runs: the episodes of each agent in each scenario, in full and with --quick.
        single_agents: whether a user can add only single agents, and no methods or scenarios.
    """

    name: str
    tracks: Mapping[str, Track]
    shipped: Mapping[str, int]
    runs: int = 500
    quick_runs: int = 20
    single_agents: bool = False

    @property
    def main_tracks(self) -> list[str]:
        """The names of those that can be chosen. Each brings its transfer families, if it has any."""
        return [name for name in self.tracks if name and not name.endswith(TRANSFER)]

    def with_tracks(self, names: Collection[str]) -> "Suite":
        """With only these of its `main_tracks`."""
        for name in names or [""]:
            if name not in self.main_tracks:
                raise unknown_name(f"track of {self.name}:", name, self.main_tracks)
        return replace(
            self, tracks={n: t for n, t in self.tracks.items() if n.removesuffix(TRANSFER) in names}
        )

    def enter(self, agents: list[str], seeded: Mapping[str, list[str]]) -> Methods:
        """The shipped methods, a user's `agents`, and a user's methods that have several training seeds."""
        ours = {entrant.name: entrant for entrant in shipped_agents()}
        found = {
            name: [ours[name], *(_other_seed(ours[name], seed) for seed in range(1, seeds))]
            for name, seeds in self.shipped.items()
        }
        singles = find_agents(agents) if agents else []
        if self.single_agents:  # Here a name that is taken gets a number, and is not refused.
            singles = find_agents(
                [*map(ours.get, self.shipped), *(e for e in singles if not (e.shipped and e.name in found))]
            )
        own = [(entrant.name, [entrant]) for entrant in singles]
        own += [(name, find_agents(seeds)) for name, seeds in seeded.items()]
        for name, entrants in own:
            is_ours = len(entrants) == 1 and entrants[0].shipped and entrants[0].name == name
            if name in found and not is_ours:
                raise InputError(f"two methods are called {name!r}. Give yours another name.")
            found.setdefault(name, entrants)
        for method, entrants in found.items():
            for seed, entrant in enumerate(entrants):
                name = method if len(entrants) == 1 else f"{method}#{seed}"
                entrants[seed] = replace(entrant, name=name, optional=True)
        names = [entrant.name for entrants in found.values() for entrant in entrants]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"two agents would be called {twice[0]!r}. Give yours another name.")
        return found

    def plan(
        self, methods: Methods, only: Mapping[str, Collection[str]] | None = None
    ) -> list[tuple[Scenario | Sampler, list[Entrant]]]:
        """Each scenario with who plays it, for `run_plan`. `only` keeps some methods to some tracks."""
        scenarios = distinct_scenarios([s for track in self.tracks.values() for s in track.scenarios])
        players = []
        for name, track in self.tracks.items():
            main = name.removesuffix(TRANSFER)
            entered = [seeds for method, seeds in methods.items() if main in (only or {}).get(method, [main])]
            players += [track.admitted([entrant for seeds in entered for entrant in seeds])] * len(
                track.scenarios
            )
        return list(zip(scenarios, players, strict=True))

    def comparisons(self, track: str, results: dict[str, Comparison]) -> list[Comparison]:
        """That track's, among the results of `plan`."""
        return [results[name_of(load_source(scenario))] for scenario in self.tracks[track].scenarios]

    def score(self, results: dict[str, Comparison], methods: Methods) -> tuple[Document, dict[str, Summary]]:
        """The scores for score.json and each track's tables, from the results of `plan`."""
        names = {method: [entrant.name for entrant in seeds] for method, seeds in methods.items()}
        documents, summaries = {}, {}
        for name, track in self.tracks.items():
            played = self.comparisons(name, results)
            kind = "scenarios" if played[0].scenarios is None else "families"
            heading = f"{self.name}, {name}" if name else self.name
            title = f"{heading}: {len(played)} {kind}, {played[0].runs:,} runs each, seed {played[0].seed}"
            documents[name], summaries[name] = track.score(PlayedTrack(name, title, played, names))
        return documents.get("", {"tracks": documents}), summaries


def _other_seed(first: Entrant, seed: int) -> Entrant:
    """It plays wherever the first does."""
    return replace(
        shipped_seed(first.name, seed), needs_traffic=first.needs_traffic, objectives=first.objectives
    )
