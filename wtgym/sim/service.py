"""What a network engineer asks besides utility: delays, runs of losses and the age of information.

Times are in slots from the episode's start. A packet is born at the start of a slot, and delivered at the end
of one. Only evaluation keeps these books, so the envs pay nothing for them.
"""

from typing import NamedTuple

import numpy as np

from wtgym._jit import inline, jit
from wtgym._types import Bools, Floats, Ints, Ints32

# Columns of `Books.clients`. AREA is the age's integral until DELIVERED_AT, when the packet BORN got through.
DELAYS, LOSSES, MOST_LOSSES, AREA, DELIVERED_AT, BORN = range(6)
_MOST_BINS = 250_000


class Books(NamedTuple):
    """The running totals of some lanes."""

    clients: Floats  # (lanes, clients, 6)
    delays: Ints  # (clients, bins): packets delivered, in all lanes, by their delay
    bin_slots: int  # How many delays share a bin: 1, unless the network is huge.


def new_books(lanes: int, clients: int, longest_delay: int) -> Books:
    """Books in which nothing has happened."""
    bin_slots = min(-(-clients * longest_delay // _MOST_BINS), longest_delay)
    return Books(
        np.zeros((lanes, clients, 6)),
        np.zeros((clients, -(-longest_delay // bin_slots)), np.int64),
        bin_slots,
    )


def mean_ages(books: Books, now: Ints) -> Floats:
    """Each client's age of information, averaged over time until `now`, (lanes, 1); (lanes, clients)."""
    since, born = books.clients[..., DELIVERED_AT], books.clients[..., BORN]
    return (books.clients[..., AREA] + (now - since) * ((now + since) / 2 - born)) / now


@inline
def note_delivery(books: Books, lane: int, n: int, born: int, now: int) -> None:
    """Client n's packet has got through."""
    book, delay = books.clients[lane, n], now - born
    books.delays[n, delay - 1 if books.bin_slots == 1 else (delay - 1) // books.bin_slots] += 1
    book[AREA] += (now - book[DELIVERED_AT]) * ((now + book[DELIVERED_AT]) / 2 - book[BORN])
    book[DELAYS], book[LOSSES], book[DELIVERED_AT], book[BORN] = book[DELAYS] + delay, 0, now, born


@inline
def note_losses(books: Books, lane: int, n: int, count: float) -> None:
    """That many of its packets have passed their deadline."""
    book = books.clients[lane, n]
    book[LOSSES] += count
    book[MOST_LOSSES] = max(book[MOST_LOSSES], book[LOSSES])


@jit
def note_period(
    clients: Floats,
    delays: Ints,
    bin_slots: int,
    lanes: Ints,
    starts: Ints,
    waited: Floats,
    slot_client: Ints32,
    slot_success: Bools,
    delivered: Bools,
) -> None:
    """Enter a period of the paper's traffic for each of `lanes`, which began it at `starts[lane]`."""
    books, slots = Books(clients, delays, bin_slots), np.empty(slot_client.shape[1] + 1, np.uint32)
    for lane in lanes:
        count, start = 0, starts[lane]
        for slot in range(slot_client.shape[1]):  # Without a branch, since outcomes cannot be predicted.
            slots[count] = slot
            count += slot_success[lane, slot]
        for slot in slots[:count]:
            note_delivery(books, lane, np.uint32(slot_client[lane, slot]), start, start + slot + 1)  # type: ignore[arg-type]
        for n in range(waited.shape[1]):
            note_losses(books, lane, n, waited[lane, n] - delivered[lane, n])
