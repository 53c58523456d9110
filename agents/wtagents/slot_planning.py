"""A rule that plans the coming slots, to find which packets can afford to wait.

An attempt on a packet gains p · (W − V): p is the chance of a success, W is a delivery's worth, and V is what
the packet would still add if it were left waiting. V is near W if later slots are likely to be free, and 0 in
the packet's last slot. A dynamic program over all sets of waiting packets would give V exactly, but there are
too many sets. The plan here treats packets as independent (a mean-field approximation), in two passes:

1. Forwards: the chance that each client has a packet waiting in each coming slot, if every slot serves the
   highest gains first, by the ranking that the last plan left.
2. Backwards: a slot adds to a packet's V the expected excess of its gain over that of the packet which it
   would displace. This gives the gains of the slot before, and a new ranking.

A plan of up to 16 slots is made again in every slot. To save time, a longer one is used for two or three.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wtagents.forecast import MOST_CLIENTS
from wtagents.history import Total
from wtagents.link_models import LinkModels
from wtgym import Agent, Briefing, ModeView, UnsupportedScenario
from wtgym.toolkit import Floats, Ints, inline, jit

_LONGEST_PLAN = 48
"""In slots. A later deadline is treated as if it came at the plan's end."""
_PLANNED_A_STEP = 16
"""A plan is used for one slot for each so many of its own."""


class _Packets(NamedTuple):
    """What a plan is made from; each (lanes, clients). The first five are as in the observation."""

    slots_left: Ints
    next_arrival: Ints
    cycle: Ints
    deadline: Ints
    arrival: Floats
    worth: Floats
    chance: Floats  # (lanes, clients, 2): of a success in this period, and in later ones


class LookaheadSlot(Agent):
    """Plans the coming slots, and serves the client with the most to gain from an attempt now.

    The gain is p · (a delivery's worth − its packet's value if it waits). It is `SlotIndex` for links that
    are not known: the reliability p comes from `LinkModels`, and the value of waiting from the packets that
    wait now and those that are due. With f the share of the episode that is left, the worth of a delivery is
    the product of:

    - weight · q̂^((exponent − 1)(1 − 0.4 f)) ÷ the client's packets in a period. At f = 0 this is the
      marginal utility at its delivery ratio q̂. Earlier, q̂ counts for less, since there is time to change it.
    - 1 + 0.15 · std ÷ p, which pays for what an attempt on an uncertain link teaches.
    - (p ÷ usual p)^(0.07 + 0.16 f), which lets a link wait while it is worse than usual.

    The constants were tuned on the training families of the suite's slots track.

    Example:
        >>> import wtagents, wtgym
        >>> from wtagents.slot_planning import LookaheadSlot
        >>> results = wtgym.compare([LookaheadSlot, "forecast-slot"], "units", runs=8, horizon=100, seed=1)
        >>> results["LookaheadSlot"].regret < results["forecast-slot"].regret / 2
        True
    """

    told, decides, made_for = "outcomes, utilities, deadlines", "slot", ("utility",)
    observation_mode = "outcomes"
    _prior_packets = 8.0
    """Besides the real ones, q̂ counts 1 + this × f imagined packets, of which half were delivered."""
    _flattening, _optimism, _patience = 0.4, 0.15, (0.07, 0.16)
    _urgency = 0.06
    """Scores are divided by this power of the slots left, which settles near ties."""

    def reset(self, scenario: Briefing) -> None:
        if scenario.clients > MOST_CLIENTS:
            raise UnsupportedScenario(f"it serves at most {MOST_CLIENTS:,} clients.")
        self._horizon, self._units = scenario.horizon, min(scenario.resource_units, scenario.clients)
        self._links, self._deliveries, self._steps = LinkModels(periods=2), Total(), Total()
        self._rankings: NDArray[np.int16] = np.empty((0, 0, 0), np.int16)

    def act(self, view: ModeView) -> Floats:
        links, clients = self._links.update(view), view.clients
        steps = self._steps.add(view, 1).reshape(-1, 1)
        periods = np.expm1(view.clock.reshape(-1, 1), dtype=np.float64)
        to_come, p = np.maximum(1 - periods / self._horizon, 0), links.ahead[..., 0]
        traffic = np.array([view.slots_left, view.next_arrival, view.cycle, view.deadline], np.int64)
        slots_left, next_arrival, cycle, deadline = traffic.reshape(4, -1, clients)

        imagined = 1 + self._prior_packets * to_come
        deliveries = self._deliveries.add(view, view.delivered).reshape(p.shape)
        ratio = (deliveries + imagined / 2) / (steps / cycle + imagined)
        power = (view.exponent.reshape(p.shape) - 1) * (1 - self._flattening * to_come)
        log_worth = view.log_weight.reshape(p.shape) + power * np.log(ratio) + np.log(cycle)
        log_worth += np.log1p(self._optimism * links.std / p)
        log_worth += (self._patience[0] + self._patience[1] * to_come) * np.log(p / links.usual)

        worth = np.exp(np.maximum(log_worth - log_worth.max(axis=1, keepdims=True), -200))
        arrival = view.arrival.reshape(p.shape).astype(np.float64)
        packets = _Packets(slots_left, next_arrival, cycle, deadline, arrival, worth, links.ahead)
        # The observation does not give a period's slots, but after the first step it implies them.
        period_left = np.rint(steps / np.maximum(periods, 1e-30)) - view.slot.reshape(-1, 1)
        if len(self._rankings) != len(p):
            self._rankings = np.empty((len(p), _LONGEST_PLAN, clients), np.int16)
            self._shares = np.empty((len(p), _LONGEST_PLAN // _PLANNED_A_STEP, clients))
        clock = steps.ravel().astype(np.int64), period_left.ravel().astype(np.int64)
        if_waiting = _values_of_waiting(packets, self._units, *clock, self._rankings, self._shares)

        gain = p * np.maximum(1 - if_waiting, 1e-12)
        scores = log_worth + np.log(gain) - self._urgency * np.log(np.maximum(slots_left, 1))
        return np.asarray(scores.reshape(view.attempts.shape))


@jit
def _values_of_waiting(
    packets: _Packets, units: int, steps: Ints, period_left: Ints, rankings: NDArray[np.int16], shares: Floats
) -> Floats:
    """V ÷ W of each client's oldest packet; (lanes, clients).

    Args:
        packets: the clients' traffic, worths and links.
        units: how many clients a slot serves.
        steps, period_left: the slots that each lane has played, and those left of its period; (lanes,).
        rankings: the clients by falling gain in each planned slot, in a ring that is kept between calls.
        shares: the result for each slot that a plan is used for, which is also kept.
    """
    lanes, clients = packets.worth.shape
    result, value = np.empty((lanes, clients)), np.empty(clients)
    waiting, ages = np.empty((_LONGEST_PLAN + 1, clients)), np.empty((_LONGEST_PLAN, clients), np.int64)
    gain, ahead, rivals = np.empty(clients), np.empty(units), np.empty((clients + 1, units))
    for lane in range(lanes):
        if steps[lane] == 0:
            rankings[lane] = np.arange(clients)
        length = min(max(packets.cycle[lane].max(), packets.deadline[lane].max()), _LONGEST_PLAN)
        uses = -(-length // _PLANNED_A_STEP)
        if steps[lane] % uses:
            result[lane] = shares[lane, steps[lane] % uses]
            continue
        _lay_out(packets, lane, length, ages)
        value[:] = 0
        for n in range(clients):
            waiting[0, n] = packets.slots_left[lane, n] > 0
        for slot in range(length):
            for n in range(clients):
                if ages[slot, n] <= 0:
                    waiting[slot, n] = packets.arrival[lane, n] if ages[slot, n] == 0 else 0
            chance = packets.chance[lane, :, int(slot >= period_left[lane])]
            ranking = rankings[lane, (steps[lane] + slot) % length]
            _serve(ranking, chance, waiting[slot], waiting[slot + 1], ahead)
        for slot in range(length - 1, -1, -1):
            chance = packets.chance[lane, :, int(slot >= period_left[lane])]
            for n in range(clients):
                gain[n] = chance[n] * (packets.worth[lane, n] - value[n]) * (ages[slot, n] >= 0)
            ranking = rankings[lane, (steps[lane] + slot) % length]
            _sort(ranking, gain)
            if slot < uses:
                for n in range(clients):
                    shares[lane, slot, n] = value[n] / packets.worth[lane, n]
            if slot:
                _add_excess(ranking, gain, waiting[slot], value, ahead, rivals)
                for n in range(clients):
                    value[n] *= ages[slot, n] != 0  # Before it arrived, the client had another packet.
        result[lane] = shares[lane, 0]
    return result


@inline
def _lay_out(packets: _Packets, lane: int, length: int, ages: Ints) -> None:
    """For each planned slot and client: 0 if a packet may arrive, above 0 if one may be left, or else −1.

    A client has one packet at a time. One that overlaps the last is taken to arrive when that one expires.
    """
    for n in range(ages.shape[1]):
        cycle, deadline = packets.cycle[lane, n], packets.deadline[lane, n]
        age = (-packets.next_arrival[lane, n] - max(deadline - cycle, 0)) % cycle
        for slot in range(length):
            if slot < packets.slots_left[lane, n]:
                ages[slot, n] = 1
            else:
                ages[slot, n] = age if slot and age < deadline else -1
            age = age + 1 if age + 1 < cycle else 0


@inline
def _serve(ranking: NDArray[np.int16], chance: Floats, waiting: Floats, after: Floats, ahead: Floats) -> None:
    """From each client's chance of having a packet at a slot's start, that at its end."""
    _clear(ahead)
    for n in ranking:
        after[n] = waiting[n]
        if waiting[n]:
            after[n] *= 1 - chance[n] * _pass(ahead, waiting[n])


@inline
def _add_excess(
    ranking: NDArray[np.int16], gain: Floats, waiting: Floats, value: Floats, ahead: Floats, rivals: Floats
) -> None:
    """Add to each packet's value what it brings in one slot: its gain, less that of the one it displaces."""
    clients, units = len(ranking), len(ahead)
    for k in range(units):
        rivals[clients, k] = 0
    # rivals[place, k] is the expected gain of the (k + 1)th waiting packet from that place on.
    for place in range(clients - 1, -1, -1):
        n = ranking[place]
        if_waiting = gain[n]
        for k in range(units):
            otherwise = rivals[place + 1, k]
            rivals[place, k] = otherwise + waiting[n] * (if_waiting - otherwise)
            if_waiting = otherwise
    _clear(ahead)
    for place in range(clients):
        n = ranking[place]
        if gain[n] <= 0:
            break
        for k in range(units):
            value[n] += ahead[k] * (gain[n] - rivals[place + 1, units - 1 - k])
        _pass(ahead, waiting[n])


@inline
def _clear(ahead: Floats) -> None:
    """Start at the top of a ranking. ahead[k] is the chance that just k of the clients passed are waiting."""
    for k in range(len(ahead)):
        ahead[k] = k == 0


@inline
def _pass(ahead: Floats, waiting: float) -> float:
    """Pass a client that waits with this chance. Returns the chance that a unit was still free for it."""
    free = fewer = 0.0
    for k in range(len(ahead)):
        before = ahead[k]
        ahead[k] += waiting * (fewer - before)
        free, fewer = free + before, before
    return free


@inline
def _sort(ranking: NDArray[np.int16], gain: Floats) -> None:
    """By falling gain. An insertion sort is quick here, since the last plan's ranking is nearly right."""
    for start in range(1, len(ranking)):
        n, place = ranking[start], start
        while place and gain[ranking[place - 1]] < gain[n]:
            ranking[place] = ranking[place - 1]
            place -= 1
        ranking[place] = n
