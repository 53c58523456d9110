"""The state of a batch of episodes, with the names of its rows and columns.

A lane is one episode of the batch. Rows of clients are padded to whole packs, so that eight clients are
worked on at once. A cell is one resource unit in one slot: with M units, slot s has cells s·M to s·M + M − 1.
"""

from typing import NamedTuple

import numpy as np

from wtgym._jit import helper
from wtgym._packs import PACK, shaped
from wtgym._types import Bools, Floats, Ints, Ints32


class BatchState(NamedTuple):
    """What both kernels play on, for N clients."""

    clients: Floats  # (lanes, CLIENT_ROWS, N): each client's present conditions and running totals
    powers: Floats  # (lanes or 1, POWER_ROWS, N): the power utilities, which lanes of one scenario share
    lanes: Ints  # (lanes, LANE_COLUMNS): each lane's clock, random key and switches
    chains: Floats  # (lanes, CHAIN_ROWS, N): the parameters and states of changing conditions
    scripts: Floats  # (lanes, SCRIPT_PERIODS, 2, N): the reliabilities and packets that are known in advance
    slot_client: Ints32  # (lanes, cells): who was served in each cell of the period last played in, or -1
    slot_success: Bools  # (lanes, cells): whether that attempt got through
    # In the usual cases these are None. The kernels are then compiled for just that, which is quicker.
    units: int | None  # The resource units in every slot, unless there is one.
    room: int | None  # The length of a row of clients, unless it is one pack.


# What a kernel is to do before it writes its outcome: begin an episode, take a step, play a whole period of
# slots under one ordering, or nothing.
RESET, STEP, HOLD, OBSERVE = range(4)

# Rows of `clients`. The first two describe the coming period, and the rest start at zero.
RELIABILITY, WAITING, DELIVERIES, SLOTS_USED, RECENT_DELIVERIES, RECENT_SLOTS, EXPECTED_DELIVERIES = range(7)
CLIENT_ROWS = 7

# Rows of `powers`. U(q) is SCALE · expm1(EXPONENT · log q), and LOG_NONE stands in for log D at D = 0.
SCALE, EXPONENT, LOG_WEIGHT, LOG_NONE = range(4)
POWER_ROWS = 4

# Columns of `lanes`. CHAINS has one bit for each chain in use.
PERIOD, KEY, SLOTS, HORIZON, REPORTS, CHANGES, CHAINS, SCRIPTED, SLOT = range(9)
LANE_COLUMNS = 9

# Rows of `chains`: three two-state chains (each a row of states, then its chances of staying up and of
# coming up), the reliabilities of the fading chain's states, and the periods of joining and leaving.
FADING, ARRIVALS, CHURN = 0, 3, 6
STAY_UP, COME_UP = 1, 2
GOOD, BAD, JOIN, LEAVE = range(9, 13)
CHAIN_ROWS = 13

SCRIPT_PERIODS = 32
"""Traces and users' processes reach the kernel this many periods at a time."""


@helper
def given(value: int | None, usual: int) -> int:
    """The `units` or the `room` of a `BatchState`."""
    return usual if value is None else value


@helper
def with_known_shapes(batch: BatchState) -> BatchState:
    """The same, for the compiler to find each row without reading the arrays' shapes."""
    room, cells = given(batch.room, PACK), batch.slot_client.shape[1]
    return BatchState(
        shaped(batch.clients, (CLIENT_ROWS, room)),
        shaped(batch.powers, (POWER_ROWS, room)),
        shaped(batch.lanes, (LANE_COLUMNS,)),
        batch.chains,
        batch.scripts,
        shaped(batch.slot_client, (cells,)),
        shaped(batch.slot_success, (cells,)),
        batch.units,
        batch.room,
    )


@helper
def power_row(batch: BatchState, i: int) -> int:
    """Lane i's place in `powers`."""
    return i * np.uint64(len(batch.powers) > 1)  # type: ignore[return-value]
