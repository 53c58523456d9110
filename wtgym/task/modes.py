"""The observation modes: what is shown of the full observation, and what is worked out beside it."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Literal, Self, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from wtgym._errors import InputError, UnsupportedScenario, unknown_name
from wtgym._types import Floats, Floats32, Ints
from wtgym.model.scenario import OBJECTIVES, Scenario
from wtgym.model.utility import PowerUtility
from wtgym.task.episodes import Episodes
from wtgym.task.layout import FULL_BLOCKS, Block, Decides, log_block, size_of, slices
from wtgym.task.objectives import full_blocks
from wtgym.task.told import Knowledge, Told
from wtgym.task.views import View

BID_STEP, ZERO_RATIO = 0.35, 0.3
"""The "bids" clients' settings. They rebid each period, uncapped: see benchmarks/bid_settings.py."""

_F = TypeVar("_F", bound=Callable[..., object])
_FULL_NAMES = tuple(dict.fromkeys(block.name for blocks in FULL_BLOCKS.values() for block in blocks))
_VIEW_NAMES = ("observation", "observation_mode", "clients", "slots", "parts", "age", "objective")
_TRAFFIC = ("slots_left", "next_arrival", "backlog", "cycle", "deadline", "arrival")
_ENDING = (*_TRAFFIC, "slot", "slot_client", "slot_success", "clock")


def _checked_name(mode: str, part: object) -> str:
    if not isinstance(part, Block):
        if part not in _FULL_NAMES:  # Only then are the objectives imported.
            names = dict.fromkeys(
                [*_FULL_NAMES, *(b.name for name in OBJECTIVES for b in full_blocks("slot", name))]
            )
            if part not in list(names):
                raise unknown_name(f"block in {mode}.shows:", str(part), names)
        return str(part)
    if part.name in _VIEW_NAMES or not str(part.name).isidentifier() or part.name.startswith("_"):
        raise InputError(f"a view cannot have a part called {part.name!r}. Give {mode}'s block another name.")
    if part.per not in (sizes := ("client", "slot", "network")):
        raise unknown_name(f"per, in {mode}'s block {part.name!r}:", str(part.per), sizes)
    if not isinstance(part.meaning, str) or not (callable(part.high) or part.low <= part.high):
        raise InputError(f"{mode}'s block {part.name!r} must be like Block(name, meaning, low=0, high=9).")
    return part.name


class Observer:
    """An observation mode. Subclass it, and give the class as an env's or an agent's `observation_mode`.

    One is made for each batch of episodes. It is shown only the full observation, so it cannot pass on hidden
    channels. docs/observation-modes.md has an example.

    Args:
        lanes: how many parallel environments (lanes) there are; 1 in a single env.
        clients: how many clients each has.

    Attributes:
        shows: the observation's parts, in order. A name stands for that block of the full observation, and is
            left out on an env that lacks it. A `Block` is a new part, which `values` gives.
        told: what tables say that an agent in this mode is told, as for `Agent.told`.
    """

    shows: ClassVar[Sequence[str | Block]] = ()
    told: ClassVar[str] = "the observation"
    _briefed: ClassVar[tuple[str, ...]] = ()
    """The scenario's fields that an agent's `Briefing` has, besides its sizes and traffic."""

    def __init__(self, lanes: int, clients: int) -> None:
        self.lanes, self.clients = lanes, clients

    def __init_subclass__(cls) -> None:
        if not isinstance(cls.told, str):
            raise InputError(
                f'{cls.__name__}.told is {cls.told!r:.80}, but it must be text, such as "outcomes".'
            )
        if isinstance(cls.shows, str | Block) or not isinstance(cls.shows, Sequence):
            raise InputError(f'{cls.__name__}.shows must be a tuple of parts, such as ("waiting",).')
        names = [_checked_name(cls.__name__, part) for part in cls.shows]
        if len(set(names)) < len(names):
            raise InputError(f"{cls.__name__}.shows must give each block once.")
        if "log_marginal_utility" in cls.shows and Told.parse(cls.told).most < Knowledge.UTILITIES:
            cls.told += ", marginal utilities"

    def reset(self, lanes: Ints) -> None:
        """The lanes with these indices have begun new episodes."""

    def update(self, full: View, lanes: Ints) -> None:
        """The lanes with these indices have taken a step. `full` is every lane's full observation."""

    def values(self, full: View) -> Mapping[str, ArrayLike]:
        """Each new block by its name, of shape (lanes, its size). They must be within its bounds."""
        return {}

    @classmethod
    def _of(cls, episodes: Episodes) -> Self:
        return cls(episodes.lanes, episodes.clients)

    @staticmethod
    def _check(source: object) -> None:
        """Raise if this is a scenario that the mode cannot show."""


ObservationMode: TypeAlias = Literal["full", "bids", "outcomes"] | type[Observer]


class _Full(Observer):
    """The simulator's own observation, which needs no observer to be made."""


class _WithUtilities(Observer):
    """Our own modes read the clients' utilities, which the full observation does not give."""

    _episodes: Episodes

    @classmethod
    def _of(cls, episodes: Episodes) -> Self:
        observer = super()._of(episodes)
        observer._episodes = episodes
        return observer


class _Outcomes(_WithUtilities):
    """Shows the last step, and the utilities' parameters."""

    shows = (
        *("attempts", "delivered", "waiting"),
        log_block("log_weight", "the log of its utility's weight"),
        # Below this exponent, no scenario's utilities can be computed with.
        Block("exponent", "its utility's exponent", low=-1024),
        *_ENDING,
    )
    told, _briefed = "outcomes, utilities", ("utility",)

    @staticmethod
    def _check(source: object) -> None:
        if isinstance(source, Scenario) and type(source.utility) is not PowerUtility:
            raise UnsupportedScenario(
                f'observation_mode "outcomes" shows the weights and exponents of a PowerUtility, which a '
                f'{type(source.utility).__name__} is not. "full" shows any utility\'s marginals.'
            )

    def reset(self, lanes: Ints) -> None:
        for lane in set(lanes.tolist()) & self._episodes.own_utilities.keys():
            self._check(self._episodes.scenario(lane))

    def values(self, full: View) -> dict[str, Floats]:
        log_weight, exponent = self._episodes.power_parameters
        return {"log_weight": log_weight, "exponent": exponent}


class _Bids(_WithUtilities):
    """Holds the selfish clients, and shows only their bids."""

    shows = (
        *("attempts", "delivered", "delivery_ratios", "slots_per_period"),
        *("estimated_reliability", "recent_reliability", "waiting"),
        log_block("log_bid", "log ρ, its bid after the last rebid"),
        log_block("log_previous_bid", "the same before that rebid"),
        log_block("log_price", "log(ρ / q) at q = (D + 0.5) / (t + 1)"),
        *_ENDING,
    )
    told, _briefed = "bids", ("bid",)

    def __init__(self, lanes: int, clients: int) -> None:
        self._bids, self._previous = np.ones((2, lanes, clients))
        self._rebid_after = np.zeros(lanes, np.int64)

    def reset(self, lanes: Ints) -> None:
        self._bids[lanes] = self._previous[lanes] = list(map(self._episodes.starting_bids, lanes.tolist()))
        self._rebid_after[lanes] = 0

    def update(self, full: View, lanes: Ints) -> None:
        from wtgym.theory.bidding import next_bids  # Other modes start sooner without the solvers.

        period, ratios = self._episodes.period, self._episodes.outcome.delivery_ratios
        if not np.count_nonzero(due := period > self._rebid_after):
            return
        ratios, rebids = np.where(ratios > 0, ratios, ZERO_RATIO), np.empty_like(ratios)
        for rows, utility in self._episodes.utilities():
            rebids[rows] = next_bids(utility, self._bids[rows], ratios[rows], BID_STEP, capped=False)
        self._previous[due], self._bids[due], self._rebid_after[:] = self._bids[due], rebids[due], period

    def values(self, full: View) -> dict[str, Floats]:
        log_bid, ratios = (
            np.log(self._bids),
            (self._episodes.deliveries + 0.5) / (self._episodes.time[:, None] + 1),
        )
        return {
            "log_bid": log_bid,
            "log_previous_bid": np.log(self._previous),
            "log_price": log_bid - np.log(ratios),
        }


MODES: dict[ObservationMode, type[Observer]] = {"full": _Full, "bids": _Bids, "outcomes": _Outcomes}


def _cached(function: _F) -> _F:
    """mypy takes a class for unhashable, and so would refuse a mode as a cached function's argument."""
    return cast(_F, functools.lru_cache(256)(function))


def is_observer(mode: object) -> bool:
    """Whether it is a user's own mode."""
    return isinstance(mode, type) and issubclass(mode, Observer)


def names_an_observer(mode: object) -> bool:
    """Whether it is an instance of a user's mode, or the name of one, where the class itself is needed."""
    kinds = [Observer]
    for kind in kinds:
        kinds += kind.__subclasses__()
    return isinstance(mode, Observer) or (isinstance(mode, str) and mode in [kind.__name__ for kind in kinds])


def observer_for(mode: ObservationMode) -> type[Observer]:
    """The class behind a mode."""
    if isinstance(mode, type) and is_observer(mode):
        return mode
    if not isinstance(mode, str) or mode not in MODES:
        advice = "A subclass of wtgym.toolkit.Observer also works: give the class itself."
        raise unknown_name("observation_mode", str(mode)[:80], map(str, MODES), advice)
    return MODES[mode]


@_cached
def blocks_of(decides: Decides, mode: ObservationMode, objective: str) -> tuple[Block, ...]:
    """What an observation is made of."""
    if mode == "full":
        return full_blocks(decides, objective)
    observer, full = observer_for(mode), {block.name: block for block in full_blocks(decides, objective)}
    blocks = tuple(full.get(p, p) for p in observer.shows if isinstance(p, Block) or p in full)  # type: ignore[arg-type]
    if issubclass(observer, _WithUtilities):  # Ours show all of an objective's own blocks, before the clock.
        blocks = (*blocks[:-1], *list(full.values())[len(FULL_BLOCKS[decides]) - 1 :])
    if not blocks:
        raise InputError(f"{observer.__name__}.shows must give at least one of this env's blocks.")
    return blocks


@_cached
def parts_of(
    decides: Decides, mode: ObservationMode, objective: str, clients: int, slots: int
) -> dict[str, slice]:
    """Where each of an observation's blocks stands."""
    return slices(blocks_of(decides, mode, objective), clients, slots)


def mode_name(mode: object) -> str:
    """For messages."""
    return str(getattr(mode, "__name__", mode))


def show(mode: ObservationMode, decides: Decides, observer: Observer, full: View, slots: int) -> Floats32:
    """Every lane's observation in that mode."""
    parts, values = parts_of(decides, mode, full.objective, full.clients, slots), observer.values(full)
    new = [block for block in observer.shows if isinstance(block, Block)]
    if not isinstance(values, Mapping) or values.keys() != {block.name for block in new}:
        raise InputError(
            f"{mode_name(mode)}.values() must return a dict of just its new blocks, {[b.name for b in new]}, "
            f"but it returned {list(values) if isinstance(values, Mapping) else type(values).__name__}."
        )
    shown = np.empty((len(full.observation), size_of(parts)), np.float32)
    for name in parts.keys() - values.keys():
        shown[:, parts[name]] = getattr(full, name)
    for block in new:
        part, high = shown[:, parts[block.name]], block.highest(full.clients, slots)
        if isinstance(observer, _WithUtilities):
            part[:] = np.clip(values[block.name], block.low, high)
            continue
        if (shape := np.shape(values[block.name])) != part.shape:
            raise InputError(
                f"{mode_name(mode)}'s {block.name!r} has shape {shape}, but it must be {part.shape}."
            )
        part[:] = values[block.name]
        if not (within := (part >= np.float32(block.low)) & (part <= np.float32(high))).all():
            raise InputError(
                f"{mode_name(mode)}'s {block.name!r} is {part[~within][0]:g}, but its Block has "
                f"low={block.low:g} and high={high:g}. Widen those, or clip it in values()."
            )
    return shown


class ModeView(View):
    """Names the parts of an observation in any mode but "full". docs/observation-modes.md defines them.

    Args:
        mode: the env's `observation_mode`.
        decides: "period" for WTBid-v0, or "slot" for WTSlot-v0.
        observation: one, or a batch with any leading axes.
        clients, slots: how many the network has.
        objective: the scenario's `objective_name`.
    """

    def __init__(
        self,
        mode: ObservationMode,
        decides: Decides,
        observation: ArrayLike,
        clients: int,
        slots: int,
        *,
        objective: str = "utility",
    ) -> None:
        super().__init__(observation, clients, objective)
        self.observation_mode, self.slots = mode, slots
        self.parts = parts_of(decides, mode, objective, clients, slots)
        if self._size != (size := size_of(self.parts)):
            raise InputError(
                f'an array of shape {self.observation.shape} is not a "{mode_name(mode)}" observation of '
                f"{clients} clients and {slots} slots, which has {size} values."
            )

    def _lacks(self, name: str) -> str:
        mode = mode_name(self.observation_mode)
        return f'a "{mode}" observation has no {name!r}. Its parts are {", ".join(self.parts)}.'
