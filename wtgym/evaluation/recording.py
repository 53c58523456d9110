"""An agent's episodes as a Minari data set.

The agent is played as `compare` plays it, and what it chose is then played again in the env. So any kind of
agent can be recorded, and what is stored is just what that env shows.
"""

import importlib
import re
import tempfile
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from wtgym._errors import InputError, needs_extra, unknown_name
from wtgym.adapters.agent import declared_mode
from wtgym.adapters.entrants import Entrant, find_agents
from wtgym.adapters.runs import PeriodEnd, Runs
from wtgym.adapters.wrapped import Wrapped
from wtgym.display.progress import progress_bar
from wtgym.envs.single import SingleEnv
from wtgym.evaluation import chunks
from wtgym.evaluation.independence import try_independence
from wtgym.evaluation.playing import describe, play, start
from wtgym.evaluation.results.statistics import run_seeds
from wtgym.files.loading import ScenarioLike, load_scenario
from wtgym.files.storing import move
from wtgym.model.checks import MAX_CONDITION_CELLS, MAX_RUNS, whole_number
from wtgym.model.scenario import Scenario, need_slot_model
from wtgym.task.control import CONTROLS
from wtgym.task.modes import ObservationMode

FORMAT = 1
_ENV_IDS = _BY_PERIOD, _BY_SLOT = CONTROLS["period"].env_id, CONTROLS["slot"].env_id
_ID = re.compile(r"(?:[\w-]{2,}/)*[\w-]+-v\d+", re.ASCII)


def record(
    agent: object,
    scenario: ScenarioLike = "paper",
    *,
    dataset_id: str | None = None,
    episodes: int = 100,
    horizon: int | None = None,
    seed: int = 0,
    env_id: str | None = None,
    observation_mode: ObservationMode | None = None,
    progress: bool = False,
) -> str:
    """Store an agent's episodes as a local Minari data set.

    Episode i is run i of `compare` with the same seed. An existing data set is never replaced.

    Args:
        agent: anything that `compare` takes as one, or `{name: agent}`.
        scenario: a `Scenario`, a built-in name or a file; `horizon` overrides its own.
        episodes, horizon, seed: how many there are, of how many periods, and what fixes their seeds.
        progress: whether to show a progress bar.
        dataset_id: by default `wtgym/SCENARIO/AGENT-v0`, under `MINARI_DATASETS_PATH` or Minari's own folder.
        env_id: by default WTSlot-v0 if the agent decides each slot or the scenario has its own traffic, and
            otherwise WTBid-v0. Actions are the env's default kind: scores in [−1, 1], or clients.
        observation_mode: what the data set shows; by default, what the agent saw.

    Returns:
        Its id, for `minari.load_dataset`.
    """
    with needs_extra("offline"):
        minari, _ = map(importlib.import_module, ("minari", "h5py"))
    need_slot_model(scenario := load_scenario(scenario, horizon=horizon))
    episodes, seed = whole_number("episodes", episodes, 1, MAX_RUNS), whole_number("seed", seed, 0)
    entrant, *others = find_agents(agent if isinstance(agent, Mapping) else [agent])
    if others:
        raise InputError("a data set holds one agent's episodes. Record each in turn.")
    dataset_id = dataset_id or f"wtgym/{_slug(scenario.name)}/{_slug(entrant.name)}-v0"
    if not _ID.fullmatch(dataset_id):
        raise InputError(f"the data set's id is {dataset_id!r}, but it must be like lab/first-v0.")
    if "data" in dataset_id.split("/"):
        raise InputError("no part of an id may be 'data': Minari would take that folder for a data set.")
    root = minari.storage.get_dataset_path()
    if (folder := root / dataset_id).exists():
        raise InputError(f"{folder} already holds a data set. Choose another id.")
    env = _env_for(entrant, scenario, env_id, observation_mode)
    seeds = run_seeds(seed, episodes)
    with (
        tempfile.TemporaryDirectory(prefix=".", dir=root) as scratch,  # Minari passes over hidden folders.
        progress_bar("Recording", episodes, progress) as tick,
    ):
        (data := Path(scratch) / "set/data").mkdir(parents=True)
        storage = minari.dataset.minari_storage.MinariStorage.new(
            data, env.observation_space, env.action_space, env.spec
        )
        about = {"format": FORMAT, "seed": seed, "version": metadata.version("wtgym")}
        storage.update_metadata(
            {"dataset_id": dataset_id, "minari_version": minari.__version__, "algorithm_name": entrant.name}
            | {"description": f"{entrant.name} on {scenario.name}", "requirements": ["wtgym"], "wtgym": about}
        )
        for episode in _episodes(entrant, Runs.of(scenario, seeds), env):
            storage.update_episodes([minari.data_collector.EpisodeBuffer(**episode)])
            tick(1)
        namespace = dataset_id.rpartition("/")[0]
        if namespace and not (folder.parent / minari.namespace.NAMESPACE_METADATA_FILENAME).exists():
            minari.namespace.create_namespace(namespace)
        move(data.parent, folder)
    return dataset_id


def _slug(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", name, flags=re.ASCII)[:60].ljust(2, "_")


def _env_for(
    entrant: Entrant, scenario: Scenario, env_id: str | None, mode: ObservationMode | None
) -> SingleEnv:
    try:
        player, _ = start(entrant, Runs.of(scenario, [0]))
    except (Exception, SystemExit) as error:
        raise InputError(f"{entrant.name} cannot play {scenario.name}: {describe(error)}") from error
    each_slot = player.declared().each_slot
    env_id = env_id or (_BY_SLOT if each_slot or not scenario.paper_traffic else _BY_PERIOD)
    if env_id not in _ENV_IDS:
        raise unknown_name("env", str(env_id), _ENV_IDS)
    if each_slot and env_id == _BY_PERIOD:
        raise InputError(f"{entrant.name} decides each slot, which only {_BY_SLOT} can hold.")
    mode = mode or declared_mode(player if isinstance(player, Wrapped) else player.policy) or "full"
    env = cast(SingleEnv, gymnasium.make(env_id, scenario=scenario, observation_mode=mode))
    steps = scenario.horizon * env._sim.task.steps_a_period(scenario.slots)
    if steps * cast(tuple[int], env.observation_space.shape)[0] > MAX_CONDITION_CELLS:
        raise InputError(f"an episode's observations are limited to {MAX_CONDITION_CELLS:,} numbers.")
    cast(EnvSpec, env.spec).to_json()  # It raises if the env could not be recovered.
    return env


class _Choices:
    """Watches runs for each period's ranks, or else for whom its slots served; and for their utility."""

    def __init__(self, scenario: Scenario, runs: int, by_slot: bool) -> None:
        self.periods, self._by_slot = range(1, scenario.horizon + 1), by_slot
        self.made = np.empty(
            (runs, scenario.horizon, scenario.max_slots if by_slot else scenario.clients), np.int32
        )
        self.utility = np.empty(runs)

    def watch(self, agent: object, end: PeriodEnd) -> None:
        served = end.sim.state.slot_client[:, : self.made.shape[2]]
        self.made[end.runs, end.index] = served if self._by_slot else end.ranks
        self.utility[end.runs] = end.sim.outcome.utility


def _episodes(entrant: Entrant, runs: Runs, env: SingleEnv) -> Iterator[dict[str, Any]]:
    one_by_one = None
    for some in (runs[cut] for cut in chunks.cut_runs(runs)):
        choices = _Choices(runs.first, len(some), env.decides == "slot")
        try:
            if one_by_one is None:
                one_by_one = not entrant.shipped and try_independence(entrant, runs).one_by_one
            play(entrant, some, choices, one_by_one)
        except (Exception, SystemExit) as error:
            raise InputError(f"{entrant.name} failed: {describe(error)}") from error
        for seed, made, utility in zip(some.seeds.tolist(), choices.made, choices.utility, strict=True):
            episode = _replay(env, seed, made)
            if not np.isclose(episode["infos"]["utility"][-1], utility):
                raise InputError(
                    f"{entrant.name}'s choices gave another utility when they were played again."
                )
            yield episode


def _ranks_serving(served: NDArray[np.int32], clients: int) -> NDArray[np.int32]:
    """Those clients come first, in their order, and the others tie."""
    ranks = np.full(clients, len(served), np.int32)
    ranks[served] = range(len(served))
    return ranks


def _replay(env: SingleEnv, seed: int, made: NDArray[np.int32]) -> dict[str, Any]:
    observation, info = env.reset(seed=seed)
    observations, infos, actions, rewards = [observation], [info], list[Any](), []
    for choice in made.reshape(-1, env._sim.units) if env.decides == "slot" else made:
        if env.action_mode == "client":  # An idle slot is spent on a client that has no packet.
            actions.append(np.int64(choice[0] if choice[0] >= 0 else info["action_mask"].argmin()))
        else:  # Equal ranks stay equal, so the env breaks the tie as it did.
            ranks = _ranks_serving(choice[choice >= 0], env._sim.clients) if env.decides == "slot" else choice
            actions.append((1 - 2 * ranks / max(len(ranks) - 1, 1)).astype(np.float32))
        observation, reward, _, _, info = env.step(actions[-1])
        observations.append(observation)
        infos.append(info)
        rewards.append(reward)
    return {
        "seed": seed,
        "observations": np.array(observations),
        "actions": np.array(actions),
        "rewards": np.array(rewards),
        "terminations": np.zeros(len(rewards), np.bool_),
        "truncations": np.arange(len(rewards)) == len(rewards) - 1,
        "infos": {key: np.array([info[key] for info in infos]) for key in infos[0]},
    }
