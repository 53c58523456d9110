"""What the set network is given of an observation of WTSlot-v0. Policy files fix every line here.

Each client gets its own part of the observation, and measures of how crowded the slots before its deadline
are.
"""

import math

import numpy as np

from wtagents._types import Array
from wtagents.learned.set_inputs import log, mean_of, store_inputs
from wtgym.toolkit import Floats, client_blocks, inline, jit, packs

PACK = packs.PACK
INPUTS = 20
_RATIO, _SLOTS, _ESTIMATE, _WORTH, _PACKETS, _LEFT, _UNTIL, _CYCLE, _DEADLINE, _ARRIVAL = range(10)
_NAMES = ("delivery_ratios", "slots_per_period", "estimated_reliability", "log_marginal_utility", "waiting")
_BLOCKS = tuple(
    map(client_blocks("slot").index, (*_NAMES, "slots_left", "next_arrival", "cycle", "deadline", "arrival"))
)
"""Where those stand in the observation."""
_LOG_ESTIMATE, _VALUE, _NEED, _NEXT_NEED, _PER_LEFT, _PER_DEADLINE, _PER_CYCLE = range(10, 17)


@inline
def _clip_to_unit(x: packs.Pack) -> packs.Pack:
    return min(max(x, 0), 1)


@inline
def _crowding(own: Floats, clients: int, n: int) -> tuple[packs.Pack, ...]:
    """The slots that other packets need before each client's deadline.

    Of those that wait: the more urgent; the more valuable; and the more valuable, as if spread evenly up to
    their own deadlines. Of those to come, spread likewise: all, and the more valuable.
    """
    left, value = max(packs.load(own[_LEFT], n), 1), packs.load(own[_VALUE], n)
    urgent = valuable = spread = coming = coming_valuable = packs.pack_of(0, np.float64)
    for m in range(clients):
        more = _clip_to_unit(own[_VALUE, m] - value + 0.5)
        is_another = packs.magnitude(packs.pack_of(packs.counting(n) - m, np.float64)) > 0
        need = packs.where(is_another, packs.pack_of(own[_NEED, m], np.float64), 0)
        urgent += packs.where(left > own[_LEFT, m] - 0.5, need, 0)
        valuable += need * more
        spread += need * more * _clip_to_unit(left * own[_PER_LEFT, m])
        open_for = left - own[_UNTIL, m]
        next_packet = _clip_to_unit(open_for * own[_PER_DEADLINE, m])
        later = next_packet + max(open_for - own[_DEADLINE, m], 0) * own[_PER_CYCLE, m]
        coming += later * own[_NEXT_NEED, m]
        coming_valuable += later * own[_NEXT_NEED, m] * more
    return urgent, valuable, spread, coming, coming_valuable


@jit
def fill_inputs(observations: Array, clients: int, inputs: Array, units: int) -> None:
    """Write the inputs of rows of observations, as (lanes, INPUTS, clients in whole packs).

    The slots that a packet needs are divided by `units`, for a policy that was trained with several.
    """
    own = np.ones((17, inputs.shape[2]))
    for lane in range(len(observations)):
        observation, out = observations[lane], inputs[lane]
        for row, block in enumerate(_BLOCKS):
            for m in range(clients):
                own[row, m] = observation[block * clients + m]
        periods = max(math.expm1(np.float64(observation[-1])), 1.0)
        for n in range(0, clients, PACK):
            p = packs.load(own[_ESTIMATE], n)
            left = packs.load(own[_LEFT], n)
            deadline = packs.load(own[_DEADLINE], n)
            packs.store(own[_LOG_ESTIMATE], n, log(p))
            packs.store(own[_VALUE], n, packs.load(own[_LOG_ESTIMATE], n) + packs.load(own[_WORTH], n))
            packs.store(own[_NEED], n, min(1 / p, left) * packs.load(own[_PACKETS], n) / units)
            packs.store(own[_NEXT_NEED], n, min(1 / p, deadline) * packs.load(own[_ARRIVAL], n) / units)
            packs.store(own[_PER_LEFT], n, 1 / max(left, 1))
            packs.store(own[_PER_DEADLINE], n, 1 / deadline)
            packs.store(own[_PER_CYCLE], n, 1 / packs.load(own[_CYCLE], n))
        mean, best = mean_of(own[_VALUE], clients), -np.inf
        for m in range(clients):
            best = max(best, own[_VALUE, m] if own[_PACKETS, m] else -np.inf)
        for n in range(0, clients, PACK):
            p = packs.load(own[_ESTIMATE], n)
            value = packs.load(own[_VALUE], n)
            packets = packs.load(own[_PACKETS], n)
            left = max(packs.load(own[_LEFT], n), 1)
            until = packs.load(own[_UNTIL], n)
            waits = min(packets, 1)
            urgent, valuable, spread, coming, coming_valuable = _crowding(own, clients, n)
            # The deliveries that the slots left to it would make.
            spare = p * (left - valuable - coming_valuable)
            values = (
                min(max(value - mean, -4), 4),
                max(min(value - best, 0), -4) * waits,
                packs.load(own[_LOG_ESTIMATE], n),
                2 / packs.sqrt(packs.load(own[_SLOTS], n) * periods + 2),
                packs.load(own[_RATIO], n),
                packs.load(own[_ARRIVAL], n),
                log(packs.load(own[_CYCLE], n)) / 2 - 1.5,
                2 / (1 + p * packs.load(own[_DEADLINE], n)),
                3 / (2 + until),
                waits,
                min(packets - waits, 3),
                waits * packs.load(own[_PER_LEFT], n),
                waits * log(left) / 2,
                waits * 2 / (1 + p * left),
                waits * 2 * urgent / (left + urgent),
                waits * 2 * valuable / (left + valuable),
                waits * 2 * spread / (left + spread),
                waits * 2 * coming / (left + coming),
                waits * 2 * coming_valuable / (left + coming_valuable),
                waits * 2 * spare / (2 + packs.magnitude(spare)),
            )
            store_inputs(values, n, clients, out)
