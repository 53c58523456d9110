"""The k7 format: a sender sends a burst on one channel, and each receiver that heard any of it has a row."""

import contextlib
import json

import numpy as np

from wtgym._types import Floats, Ints
from wtgym.files.logs.grid import new_table
from wtgym.files.logs.records import REPEATS, Store
from wtgym.files.text import TextFile


def k7_header(file: TextFile) -> dict[str, object] | None:
    """The line of JSON that stands above a k7 file's table."""
    first, _, rest = file.text.lstrip().partition("\n")
    second = rest.lstrip()[:200].lower()
    if not first.lstrip('"').startswith("{") or "datetime" not in second or second[0] == "{":
        return None
    with contextlib.suppress(ValueError, RecursionError, TypeError):
        return dict(json.loads(first.rstrip(",;\t ")))
    if first.rstrip(',;\t "').endswith("}"):
        cause = "the JSON above its table is damaged, as by a spreadsheet. Use the k7 file as it came."
        raise file.error(1, cause)
    return None


def lay_out_bursts(store: Store, columns: Ints) -> Floats:
    """A row for each burst, with NaN for the receivers that have none."""
    header, blocks = store.k7_header or {}, [(r.when, r.channels, r.links, r.values, r.lines) for r in store]
    if blocks[0][1] is None or store.clocks != {"time"}:
        raise store.error(
            "a k7 file needs the columns datetime, src, dst, channel and pdr.", about=["columns"]
        )
    if store.options.interval or store.options.align:
        cause = "a k7 file has a row for each burst, and takes no interval or align. window pools them."
        raise store.error(cause, about=["interval", "align"])
    store.note("a row is", "one burst, on one channel")
    times, channels, links, values, lines = map(np.concatenate, zip(*blocks, strict=True))
    longest = np.inf
    # Rows are stamped as they come in, to the second.
    with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):
        longest = 2 * float(header["tx_length"]) * float(header["interframe_duration"]) / 1000 + 2
    bursts, hops = np.empty(len(times), np.int64), list[float]()
    start, heard = -np.inf, dict[int, int]()
    for row in np.lexsort((channels, times)).tolist():
        time, link = times[row], links[row]
        if hops and channels[row] == hops[-1] and link in heard and times[heard[link]] == time:
            store.left_out[REPEATS] += 1
            if values[heard[link]] != values[row]:
                raise store.file.error(int(lines[row]), "another row has this one's time, link and channel.")
        elif not hops or channels[row] != hops[-1] or time - start > longest or link in heard:
            start, heard = time, {}
            hops.append(channels[row])
        bursts[row], heard[link] = len(hops) - 1, row
    rows = _rows_of_bursts(hops, header.get("channels"))
    table = new_table(store, rows[-1] + 1, len(columns))
    table[rows[bursts[links >= 0]], columns[links[links >= 0]]] = values[links >= 0]
    return table


def _rows_of_bursts(hops: list[float], cycle: object) -> Ints:
    """A burst that nobody heard has no rows, but shows as a channel left out of the cycle."""
    if isinstance(cycle, list) and all(hop in cycle for hop in hops):
        steps = (np.diff([cycle.index(hop) for hop in hops]) - 1) % len(cycle) + 1
        if np.count_nonzero(steps == 1) > len(steps) / 2:
            return np.append(0, np.cumsum(steps))
    return np.arange(len(hops))
