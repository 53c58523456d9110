"""Stepping a batch of runs under an agent that has `act`."""

from collections import defaultdict
from typing import Any

import numpy as np

from wtgym._types import Ints
from wtgym.adapters.agent import declared_mode
from wtgym.adapters.runs import Moment, Runs, Watcher, watched_periods, with_room_for
from wtgym.envs.control import Control, control_of, steps_a_period
from wtgym.sim.simulator import Simulator
from wtgym.sim.slot_simulator import SimulatorFor


def control_for(agent: Any) -> Control:
    """The kind of env that the agent says it plays."""
    return control_of(getattr(agent, "decides", "period"), declared_mode(agent) or "full")


def step_runs(agent: Any, runs: Runs, watcher: Watcher, first: int, backend: SimulatorFor) -> bool:
    """Play the runs as far as they are watched. One that has ended shows its last observation from then on.

    Returns whether the agent ever chose a client that had no packet, while another had one.
    """
    control, shape = control_for(agent), (len(runs), runs.first.clients)
    mode: Any = getattr(agent, "action_mode", "scores")
    # By the action's axes: in a slot, a client may stand for scores.
    readers = {2: control.reader(mode, shape)}
    if control.decides == "slot":
        readers[1] = control.reader("client", shape)
    sim = _simulator(runs, control, backend)
    out, observer = sim.new_outcome(), control.observer(control, sim)
    sim.reset(sim.all_lanes, map(np.random.default_rng, runs.seeds.tolist()), out)
    observer.restarted(sim.all_lanes)
    sim.keep_books(runs.longest_deadline)
    playing, taken, wasted = sim.all_lanes, 0, False
    for steps, stops in _stops(runs, control, watcher):
        for _ in range(steps - taken):
            view = control.view(observer.show(out), sim.clients, sim.slots)
            action = agent.act(view)
            reader = readers.get(np.ndim(action) if len(readers) > 1 else 2, readers[2])
            ranks = reader.ranks(action)
            if reader is not readers[2] and not wasted:
                waiting = sim.has_packet[playing]
                wasted = bool(waiting[np.take_along_axis(waiting, ranks[playing], 1)[:, 0] == 0].any())
            fresh = np.empty_like if playing is sim.all_lanes else np.copy  # The agent may keep the last.
            out = out._replace(observation=fresh(out.observation))
            sim.step(ranks, out, playing)
            observer.stepped(out)
        taken = steps
        for lanes, index, last in stops:
            playing = np.setdiff1d(playing, lanes) if last else playing
            watcher.watch(agent, Moment(first, lanes, index, last, not len(playing), sim, out, ranks))
    return wasted


def _simulator(runs: Runs, control: Control, backend: SimulatorFor) -> Simulator:
    sim = backend(runs.first, control.decides)(with_room_for(runs.max_slots, runs.first), len(runs))
    if runs.unseen:
        sim.set_sources(dict(enumerate(runs.networks)))
    return sim


def _stops(runs: Runs, control: Control, watcher: Watcher) -> list[tuple[int, list[tuple[Ints, int, bool]]]]:
    """After how many steps which lanes reach a watched period, its index, and whether it is their last."""
    alike, stops = defaultdict(list), defaultdict(list)
    for lane, network in enumerate(runs.each):
        alike[steps_a_period(control.decides, network.slots), network.horizon].append(lane)
    for (a_period, horizon), some in alike.items():
        periods, lanes = watched_periods(watcher.periods, horizon), np.array(some)
        for index, period in enumerate(periods):
            stops[period * a_period].append((lanes, index, index == len(periods) - 1))
    return sorted(stops.items())
