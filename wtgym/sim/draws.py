"""Random numbers, as a hash of (key, stream, period, index).

So the channel never depends on the action, and a lane's trajectory never depends on its neighbours.
"""

import numpy as np

from wtgym._jit import helper
from wtgym._packs import Pack, pack_of
from wtgym._types import Ints
from wtgym.sim.rows import KEY, PERIOD

CHANNEL_STREAM, TIE_STREAM, ARRIVAL_STREAM = 16, 17, 18  # A chain's stream is its row.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@helper
def _mix(z: Pack) -> Pack:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@helper
def _hash(key: np.uint64, index: int) -> np.uint64:
    """Output number `index` of the SplitMix64 generator that starts at `key`."""
    return _mix(key + (np.uint64(index) + np.uint64(1)) * _GOLDEN)  # type: ignore[no-any-return]


@helper
def random_stream(lane: Ints, stream: int) -> np.uint64:
    """The key of one kind of draw in the lane's present period."""
    return _hash(_hash(np.uint64(lane[KEY]), stream), lane[PERIOD])


@helper
def uniform(stream: np.uint64, index: int) -> float:
    return float(np.int64(_hash(stream, index) >> np.uint64(11))) * 2.0**-53


@helper
def uniforms(streams: Pack, index: int) -> Pack:
    """`uniform` for a pack of streams."""
    return pack_of(pack_of(_hash(streams, index) >> np.uint64(11), np.int64), np.float64) * 2.0**-53
