import json
import runpy
import shutil
import sys

import gymnasium as gym
import numpy as np
import pytest

import wtgym
from oracles import ROOT

minari = pytest.importorskip("minari")


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    return tmp_path / "sets"


def assert_replays(dataset):
    env = dataset.recover_environment()
    for episode, about in zip(
        dataset, dataset.storage.get_episode_metadata(range(len(dataset))), strict=True
    ):
        assert env.reset(seed=int(about["seed"]))[0] == pytest.approx(episode.observations[0])
        for t, action in enumerate(episode.actions):
            assert action in env.action_space
            observation, reward, _, truncated, _ = env.step(action)
            assert observation == pytest.approx(episode.observations[t + 1], abs=1e-6)
            assert (reward, truncated) == (pytest.approx(episode.rewards[t]), episode.truncations[t])


def always_the_first(observation):
    return 0


always_the_first.decides = "slot"
STACKED = wtgym.Wrapped(
    lambda frames: -frames[0, 10:15], lambda env: gym.wrappers.FrameStackObservation(env, 3)
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "name", "options", "env_id"),
    [
        ("p-rand", "tiny", {}, "WTBid-v0"),
        ("rand", "tiny", {"env_id": "WTSlot-v0"}, "WTSlot-v0"),
        ("wt-bid", "factory", {"observation_mode": "bids"}, "WTSlot-v0"),
        ("lead-time", "factory", {}, "WTSlot-v0"),
        (always_the_first, "tiny", {}, "WTSlot-v0"),
        (STACKED, "tiny", {}, "WTBid-v0"),
    ],
)
def test_episodes_are_the_runs_of_compare_and_replay_in_the_recovered_env(agent, name, options, env_id):
    scenario = wtgym.load_scenario(name, horizon=6)
    dataset = minari.load_dataset(wtgym.record(agent, scenario, episodes=3, seed=4, **options))
    [result] = wtgym.compare([agent], scenario, runs=3, seed=4).values()
    assert [episode.rewards.sum() / 6 for episode in dataset] == pytest.approx(result.utilities)
    assert dataset.env_spec.id == env_id
    assert_replays(dataset)


def test_a_users_scenario_is_recovered_after_its_files_have_gone(cli, tmp_path):
    shutil.copy(ROOT / "examples/corridor.csv", tmp_path / "log.csv")
    (tmp_path / "my site.toml").write_text('slots = 2\nhorizon = 5\n[trace]\nfile = "log.csv"\nloop = true')
    scenario = wtgym.load_scenario(tmp_path / "my site.toml")
    arguments = "record", "--agent", "wt-bid", "--scenario", "my site.toml", "--episodes", 2, "--json"
    stored = json.loads(cli(*arguments)[1])["dataset_id"]
    assert "already holds a data set" in cli(*arguments)[2]
    (tmp_path / "log.csv").unlink()
    assert list(minari.list_local_datasets()) == [stored] == ["wtgym/my_site/wt-bid-v0"]
    assert minari.load_dataset(stored).recover_environment().unwrapped.scenario == scenario


class Saturating:
    value, marginal = staticmethod(lambda q: -np.exp(-q)), staticmethod(lambda q: np.exp(-q))


def gives_up(observation):
    return np.full(5, 0.0 if observation[-1] < 3.3 else np.nan)


@pytest.mark.parametrize(
    ("agent", "options", "cause"),
    [
        ("lead-time", {"env_id": "WTBid-v0"}, "decides each slot"),
        ("rand", {"dataset_id": "../up-v0"}, "must be like"),
        ("rand", {"dataset_id": "lab/data/one-v0"}, "may be 'data'"),
        ({"a": "rand", "b": "wt-bid"}, {}, "one agent"),
        ("rand", {"scenario": wtgym.Scenario([0.5], 1, utility=Saturating())}, "cannot hold the code"),
        (gives_up, {}, "gives_up failed"),
    ],
)
def test_what_cannot_be_recorded_leaves_nothing(root, agent, options, cause):
    with pytest.raises(wtgym.InputError, match=cause):
        wtgym.record(agent, **{"scenario": "tiny", "episodes": 2} | options)
    assert not list(root.glob("*"))


def test_the_frozen_data_set_replays():
    assert_replays(minari.MinariDataset(ROOT / "tests/frozen/minari-1/data"))


@pytest.mark.slow
@pytest.mark.parametrize(("agent", "name"), [("gradient", "tiny"), ("lead-time", "factory")])
def test_the_cloning_script_learns(agent, name, monkeypatch):
    pytest.importorskip("torch")
    scenario, shown = wtgym.load_scenario(name, horizon=30), []
    monkeypatch.setattr(sys, "argv", ["", wtgym.record(agent, scenario, episodes=5), "300"])
    runpy.run_path(str(ROOT / "train/behaviour_cloning.py"), {"print": shown.append})
    assert shown[0]["clone"].regret < 0.6 * wtgym.compare("rand", scenario)["rand"].regret


def test_the_horizon_is_that_of_the_episodes_and_of_the_recovered_env():
    stored = minari.load_dataset(wtgym.record("rand", "tiny", episodes=2, horizon=7))
    assert (stored.total_steps, stored.recover_environment().unwrapped.horizon) == (14, 7)
