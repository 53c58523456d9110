import runpy

import gymnasium as gym
import pytest

import wtgym
from oracles import ROOT
from wtgym.task.layout import PERIOD_BLOCKS, PERIOD_STARTS, SLOT_STARTS


def test_the_blocks_that_both_kernels_write_alike_stand_at_the_same_places():
    for block in (block for block in PERIOD_BLOCKS if block.per == "client"):
        assert getattr(SLOT_STARTS, block.name) == getattr(PERIOD_STARTS, block.name)


@pytest.mark.parametrize("env_id", ["WTBid-v0", "WTSlot-v0"])
@pytest.mark.parametrize("mode", ["full", "bids", "outcomes"])
def test_the_clock_ends_the_observation_and_keeps_its_old_name(env_id, mode):
    env = gym.make(env_id, scenario=wtgym.Scenario([0.5, 0.5], 1), observation_mode=mode)
    env.reset(seed=0)
    view = env.view(observation := env.step(env.action_space.sample())[0])
    assert view.clock.tolist() == view.age.tolist() == [observation[-1]] == pytest.approx([0.693147])
    assert {"age", "clock", "waiting"} <= set(dir(view))


def test_the_manuals_tables_of_observations_are_the_layouts(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    script = runpy.run_path(str(ROOT / "benchmarks/observation_tables.py"))
    for page, name, table in script["tables"]():
        assert table in (ROOT / page).read_text(encoding="utf-8"), f"{name}: run that script"
