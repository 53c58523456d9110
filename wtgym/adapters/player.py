"""What scoring plays, and how an agent with `act` is played. The other kind of `Player` is `Wrapped`."""

from collections import defaultdict
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from wtgym._errors import InputError
from wtgym._types import Ints
from wtgym.adapters.agent import Agent, PolicyAgent, declared_mode
from wtgym.adapters.briefing import Briefing
from wtgym.adapters.other_envs import watching_other_envs
from wtgym.adapters.runs import PeriodEnd, Runs, Watcher, watched_periods
from wtgym.model.disclosure import ChannelAccess, ShownScenario
from wtgym.sim.actions import action_reader
from wtgym.sim.slot_simulator import Backend
from wtgym.task.control import Task, check_action_mode
from wtgym.task.told import Told


class Player(Protocol):
    """Plays runs, whatever kind of agent it stands for.

    Attributes:
        policy: the object that decides, in which scoring looks for random generators and for the channels.
        plays_one_by_one: whether it is known beforehand that its runs cannot be played as one batch.
    """

    policy: object
    plays_one_by_one: bool

    def declared(self) -> Told:
        """What it says that it is told, with what its observation mode hands it."""

    def prepare(self, runs: Runs, access: ChannelAccess) -> None:
        """Get ready for these runs, or raise `UnsupportedScenario`. `access` notes looks at the channels."""

    def play(self, runs: Runs, access: ChannelAccess, watcher: Watcher, first: int, backend: Backend) -> bool:
        """Play the runs, which the watcher knows by indices from `first`, as far as it watches.

        Returns whether it ever chose a client that had no packet, while another had one.
        """

    def warning(self) -> str | None:
        """As for `Agent`."""


def is_shipped_class(agent: object) -> bool:
    """Whether all its code is ours. Our tests show that such an agent keeps the runs of a batch apart."""
    kind = type(agent)
    return kind.__module__.partition(".")[0] == "wtagents" and not any(
        callable(getattr(kind, name, None))
        for name in vars(agent)  # A method that the user has replaced.
    )


def task_of(agent: object) -> Task:
    """The one that an agent with `act` declares, but for its action mode."""
    return Task(getattr(agent, "decides", "period"), declared_mode(agent) or "full")


class AgentPlayer:
    """The `Player` of anything with `act`, which is given all its runs' observations at once."""

    plays_one_by_one = False

    def __init__(self, agent: object) -> None:
        self.policy: Any = agent

    def declared(self) -> Told:
        text, task = str(getattr(self.policy, "told", Agent.told)), task_of(self.policy)
        told, by_mode = Told.parse(text), Told.parse(task.observer.told)
        if task.observation_mode != "full":
            told = by_mode if text == Agent.told else told.shown(by_mode)
        return replace(told, each_slot=task.decides == "slot")

    def prepare(self, runs: Runs, access: ChannelAccess) -> None:
        agent = self.policy
        shown = ShownScenario(runs.networks, runs.max_slots, access, is_shipped_class(agent))
        if isinstance(agent, PolicyAgent):
            agent.reset(shown)
            for network in runs.networks:
                task_of(agent).observer._check(network)
            return
        mode = task_of(agent).observation_mode
        given = shown if mode == "full" else Briefing(shown, mode)
        if hasattr(agent, "reset"):
            with watching_other_envs(agent, runs, access):
                agent.reset(given)
        if task_of(agent).observation_mode != mode:
            raise InputError(
                "it set its observation_mode in reset(). Set it on the class or in __init__, since it "
                "decides what reset() is given."
            )

    def play(self, runs: Runs, access: ChannelAccess, watcher: Watcher, first: int, backend: Backend) -> bool:
        with watching_other_envs(self.policy, runs, access):
            return _step_runs(self.policy, runs, watcher, first, backend)

    def warning(self) -> str | None:
        return self.policy.warning() if callable(getattr(self.policy, "warning", None)) else None


def _step_runs(agent: Agent, runs: Runs, watcher: Watcher, first: int, backend: Backend) -> bool:
    """A run that has ended shows its last observation from then on."""
    task = replace(task_of(agent), action_mode=getattr(agent, "action_mode", "scores"))
    shape = (len(runs), runs.first.clients)
    declared, clients = action_reader(task.action_mode, shape), action_reader("client", shape)
    sim = backend(runs.first, len(runs), task, runs.max_slots)
    if runs.unseen:
        sim.set_sources(dict(enumerate(runs.networks)))
    sim.reset(sim.all_lanes, map(np.random.default_rng, runs.seeds.tolist()))
    sim.keep_log(runs.longest_deadline)
    playing, taken, wasted = sim.all_lanes, 0, False
    for steps, stops in _stops(runs, task, watcher):
        for _ in range(steps - taken):
            action = agent.act(sim.task.view(sim.observe(), sim.clients, sim.slots))
            named = (
                task.decides == "slot" and np.ndim(action) == 1
            )  # In a slot, a client may stand for scores.
            if named:
                check_action_mode("client", sim.units)
            ranks = (clients if named else declared).ranks(action)
            if named and not wasted:
                waiting = sim.has_packet[playing]
                wasted = bool(waiting[np.take_along_axis(waiting, ranks[playing], 1)[:, 0] == 0].any())
            fresh = np.empty_like if playing is sim.all_lanes else np.copy  # The agent may keep the last.
            sim.outcome = sim.outcome._replace(observation=fresh(sim.outcome.observation))
            sim.step(ranks, playing)
        taken = steps
        for lanes, index, last in stops:
            playing = np.setdiff1d(playing, lanes) if last else playing
            watcher.watch(agent, PeriodEnd(first, lanes, index, last, not len(playing), sim, ranks))
    return wasted


def _stops(runs: Runs, task: Task, watcher: Watcher) -> list[tuple[int, list[tuple[Ints, int, bool]]]]:
    """After how many steps which lanes reach a watched period, its index, and whether it is their last."""
    alike, stops = defaultdict(list), defaultdict(list)
    for lane, network in enumerate(runs.each):
        alike[task.steps_a_period(network.slots), network.horizon].append(lane)
    for (a_period, horizon), some in alike.items():
        periods, lanes = watched_periods(watcher.periods, horizon), np.array(some)
        for index, period in enumerate(periods):
            stops[period * a_period].append((lanes, index, index == len(periods) - 1))
    return sorted(stops.items())
