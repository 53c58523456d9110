"""Envs that were pickled by release 0.2.0, which go on with their episodes."""

from typing import Any

import numpy as np

from wtgym.model.scenario import Scenario
from wtgym.sim.actions import action_reader
from wtgym.sim.rows import BatchState
from wtgym.sim.simulator import PeriodSimulator
from wtgym.sim.slot_simulator import SlotSimulator
from wtgym.task.control import Task


def upgrade(env: Any) -> None:
    """Give it today's simulator, in the state of the one that it has."""
    own, old = vars(env), vars(env._sim)
    task = Task(env.decides, own.get("observation_mode", "full"), own.get("action_mode"))
    kind = SlotSimulator if task.decides == "slot" else PeriodSimulator
    sim = kind(Scenario(np.ones(old["clients"]), old["slots"]), old["lanes"], task, old["threads"])
    vars(sim).update(
        {name: old[name] for name in ("sources", "varies", "_playing", "_scripts", "own_utilities")}
    )
    begun = bool(own.get("_last_slots") or own.get("_running") or own.get("_steps") or own.get("_rng"))
    if isinstance(sim, SlotSimulator):  # Each slot was stored as 2 · client + success, or -1.
        slots = old["_history"] >> 1, (old["_history"] >= 0) & (old["_history"] % 2 == 1)
        sim.packets = sim.packets._replace(queues=old["_queues"])
    else:
        slots = (
            (own.get("_last_slots") or own["_out"][2:4])
            if begun
            else (sim.state.slot_client, sim.state.slot_success)
        )
    arrays = (old[name] for name in ("_clients", "_powers", "_lanes", "_chains", "_script_rows"))
    sim.state = BatchState._make([*arrays, *slots, None, sim.state.room])
    sim.renew_outcome(filled=begun)
    if task.observation_mode == "bids":
        vars(sim._observer).update(
            {name: vars(env._observer)[name] for name in ("_bids", "_previous", "_rebid_after")}
        )
    own["_sim"] = sim
    if "_ranker" in own:  # The bidding game's.
        own["_ranker"] = action_reader("scores", (1, sim.clients))
    elif "num_envs" in own:
        own.update(_actions=action_reader(task.action_mode, (sim.lanes, sim.clients)), _begun=begun)
        own["_returns"] = own.pop("_potential")
    else:
        own.update(_actions=action_reader(task.action_mode, (sim.clients,)), _reseeded=False)
        own["_return"] = own.pop("_potential")
    for name in ("_control", "_observer", "_out", "_last_slots"):
        own.pop(name, None)
