"""The observation as named blocks, with their sizes, bounds and meanings.

Kernels, views, spaces and the manual's tables all take their offsets from here. In the meanings, t periods
have been played, and a client has had D deliveries and u slots.
"""

import itertools
import math
from collections import Counter, namedtuple
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from wtgym._types import Floats32
from wtgym.model.checks import MAX_HORIZON
from wtgym.model.traffic import MAX_BACKLOG

Decides: TypeAlias = Literal["period", "slot"]
LOG_LIMIT = 100.0
"""Logarithms are shown within ± this."""


class Block(NamedTuple):
    """A named part of the flat observation.

    Attributes:
        name: the attribute by which a view gives it.
        meaning: what it holds, in a few words.
        low: its least value.
        high: its greatest value, or a function of the numbers of clients and slots that gives it.
        per: whether it has a value for each "client", for each "slot" of a period on each resource unit, or
            one for the "network".
    """

    name: str
    meaning: str = ""
    low: float = 0
    high: float | Callable[[int, int], float] = 1
    per: Literal["client", "slot", "network"] = "client"

    def highest(self, clients: int, slots: int) -> float:
        """`high`, for a network of this size."""
        return self.high(clients, slots) if callable(self.high) else self.high


def _slots(clients: int, slots: int) -> int:
    return slots


def _longest_deadline(clients: int, slots: int) -> int:
    return MAX_BACKLOG * slots


def log_block(name: str, meaning: str) -> Block:
    """One that holds a logarithm for each client."""
    return Block(name, f"{meaning}, within ±{LOG_LIMIT:g}", -LOG_LIMIT, LOG_LIMIT)


_ESTIMATED = Block("estimated_reliability", "(D + 1) / (u + 2)")
_RECENT = Block(
    "recent_reliability",
    "(recent deliveries + `estimated_reliability`) / (recent slots + 1), where both decay by 0.7 a period",
)
_REPORTED = Block(
    "reported_reliability",
    "its reliability in the coming step if the scenario has `report_channels`, or else 0",
)
_CLOCK = Block(
    "clock",
    "log(1 + t), which does not depend on the horizon",
    high=math.ceil(math.log1p(MAX_HORIZON)),
    per="network",
)

PERIOD_BLOCKS = (
    Block("attempts", "the slots spent on the client in the last period", high=_slots),
    Block("delivered", "1 if its packet got through in the last period"),
    Block("delivery_ratios", "D / t"),
    Block("slots_per_period", "u / t", high=_slots),
    _ESTIMATED,
    _RECENT,
    log_block("log_marginal_utility", "log U′(q) at q = (D + 0.5) / (t + 1)"),
    Block("waiting", "1 if a packet waits in the coming period"),
    _REPORTED,
    Block(
        "slot_client",
        "who was served in each slot of the last period, on each unit, or -1",
        -1,
        lambda n, _: n - 1,
        "slot",
    ),
    Block("slot_success", "1 where that transmission succeeded", per="slot"),
    _CLOCK,
)
"""WTBid-v0's. Its blocks for each client also begin WTSlot-v0's, so both kernels write them alike."""

SLOT_BLOCKS = (
    Block("attempts", "1 if the last slot served the client"),
    Block("delivered", "1 if that packet got through"),
    Block("delivery_ratios", "D ÷ its cycles begun before the coming slot"),
    Block("slots_per_period", "u / max(t, 1)", high=_slots),
    _ESTIMATED,
    _RECENT,
    log_block(
        "log_marginal_utility",
        "the log of a delivery's worth, U′(q) ÷ its cycles in a period, where q is (D + 0.5) ÷ its cycles "
        "begun, counting one that begins now, and at most 1",
    ),
    Block("waiting", "how many of its packets wait", high=MAX_BACKLOG),
    _REPORTED,
    Block(
        "slots_left",
        "the slots left for its oldest packet, counting the coming one; 0 if none waits",
        high=_longest_deadline,
    ),
    Block("next_arrival", "the slots until its next chance of an arrival, from 1 to its cycle", high=_slots),
    Block("backlog", "which packets wait: bit j is that of j cycles ago", high=2**MAX_BACKLOG - 1),
    Block("cycle", "the slots between its chances of an arrival", high=_slots),
    Block("deadline", "the slots that each of its packets may wait", high=_longest_deadline),
    Block("arrival", "the probability that a packet arrives in a cycle"),
    Block("slot", "the coming slot's place in its period, from 0", high=_slots, per="network"),
    _CLOCK,
)
"""WTSlot-v0's."""

FULL_BLOCKS: dict[Decides, tuple[Block, ...]] = {"period": PERIOD_BLOCKS, "slot": SLOT_BLOCKS}


def client_blocks(decides: Decides) -> tuple[str, ...]:
    """For compiled code, which has no view: the blocks with a value for each client, which come first.

    The clock comes last.

    Args:
        decides: "period" for WTBid-v0's full observation, or "slot" for WTSlot-v0's.

    Returns:
        Their names. With N clients, block k begins at k·N.
    """
    return tuple(block.name for block in FULL_BLOCKS[decides] if block.per == "client")


def slices(blocks: Sequence[Block], clients: int, slots: int) -> dict[str, slice]:
    """Where each block stands."""
    sizes = {"client": clients, "slot": slots, "network": 1}
    edges = itertools.pairwise(itertools.accumulate((sizes[block.per] for block in blocks), initial=0))
    return {block.name: slice(*edge) for block, edge in zip(blocks, edges, strict=True)}


def size_of(parts: dict[str, slice]) -> int:
    """The length of an observation whose blocks stand there."""
    return int(next(reversed(parts.values())).stop)


def bounds(blocks: Sequence[Block], clients: int, slots: int) -> tuple[Floats32, Floats32]:
    """The least and the greatest observation, at any horizon."""
    sizes = [part.stop - part.start for part in slices(blocks, clients, slots).values()]
    lows, highs = [block.low for block in blocks], [block.highest(clients, slots) for block in blocks]
    return np.repeat(lows, sizes).astype(np.float32), np.repeat(highs, sizes).astype(np.float32)


def _starts(name: str, blocks: Sequence[Block]) -> Any:
    earlier = (Counter(block.per for block in blocks[:index]) for index in range(len(blocks)))
    counts = ((count["client"], count["slot"], count["network"]) for count in earlier)
    return namedtuple(name, [block.name for block in blocks], module=__name__)(*counts)


PERIOD_STARTS, SLOT_STARTS = _starts("PeriodStarts", PERIOD_BLOCKS), _starts("SlotStarts", SLOT_BLOCKS)
"""For compiled code: by each block's name, how many blocks of each of the three sizes stand before it."""
