"""What a network engineer asks besides utility: delays, runs of losses and the age of information.

Times are in slots from the episode's start. A packet is born at the start of a slot, and delivered at the end
of one. Only evaluation keeps this log, so the envs pay nothing for them.
"""

from typing import NamedTuple

import numpy as np

from wtgym._jit import helper, jit
from wtgym._types import Bools, Floats, Ints
from wtgym.sim.rows import PERIOD, SLOTS, BatchState, given

# Columns of `clients`. AREA is the age's integral until DELIVERED_AT, when the packet BORN got through.
DELAYS, LOSSES, MOST_LOSSES, AREA, DELIVERED_AT, BORN = range(6)
_MOST_BINS = 250_000


class ServiceLog(NamedTuple):
    """The running totals of some lanes."""

    clients: Floats  # (lanes, clients, 6)
    delays: Ints  # (clients, bins): packets delivered, in all lanes, by their delay
    bin_slots: int  # How many delays share a bin: 1, unless the network is huge.


def new_log(lanes: int, clients: int, longest_delay: int) -> ServiceLog:
    """A log in which nothing has happened."""
    bin_slots = min(-(-clients * longest_delay // _MOST_BINS), longest_delay)
    return ServiceLog(
        np.zeros((lanes, clients, 6)),
        np.zeros((clients, -(-longest_delay // bin_slots)), np.int64),
        bin_slots,
    )


def mean_ages(log: ServiceLog, now: Ints) -> Floats:
    """Each client's age of information, averaged over time until `now`, (lanes, 1); (lanes, clients)."""
    since, born = log.clients[..., DELIVERED_AT], log.clients[..., BORN]
    return (log.clients[..., AREA] + (now - since) * ((now + since) / 2 - born)) / now


@helper
def note_delivery(log: ServiceLog, lane: int, n: int, born: int, now: int) -> None:
    """Client n's packet has got through."""
    entry, delay = log.clients[lane, n], now - born
    log.delays[n, delay - 1 if log.bin_slots == 1 else (delay - 1) // log.bin_slots] += 1
    entry[AREA] += (now - entry[DELIVERED_AT]) * ((now + entry[DELIVERED_AT]) / 2 - entry[BORN])
    entry[DELAYS], entry[LOSSES], entry[DELIVERED_AT], entry[BORN] = entry[DELAYS] + delay, 0, now, born


@helper
def note_losses(log: ServiceLog, lane: int, n: int, count: float) -> None:
    """That many of its packets have passed their deadline."""
    entry = log.clients[lane, n]
    entry[LOSSES] += count
    entry[MOST_LOSSES] = max(entry[MOST_LOSSES], entry[LOSSES])


@jit
def note_period(log: ServiceLog, chosen: Ints, batch: BatchState, waited: Floats, delivered: Bools) -> None:
    """Enter the period of the paper's traffic that the `chosen` lanes have just played."""
    served, slots = batch.slot_client, np.empty(batch.slot_client.shape[1] + 1, np.uint32)
    for lane in chosen:
        count, start = 0, (batch.lanes[lane, PERIOD] - 1) * batch.lanes[lane, SLOTS]
        for slot in range(served.shape[1]):  # Without a branch, since outcomes cannot be predicted.
            slots[count] = slot
            count += batch.slot_success[lane, slot]
        for slot in slots[:count]:
            now = start + slot // np.uint32(given(batch.units, 1)) + 1
            note_delivery(log, lane, np.uint32(served[lane, slot]), start, now)  # type: ignore[arg-type]
        for n in range(waited.shape[1]):
            note_losses(log, lane, n, waited[lane, n] - delivered[lane, n])
