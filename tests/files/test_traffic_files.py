import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import wtgym
from oracles import ROOT
from wtgym import InputError, InputWarning, Scenario, Traffic, load_scenario

EXPECTED = Traffic([4, 6, 6], [2, 6, 6], [1, 0, 0], [1, 0.5, 0.5])


def test_traffic_comes_from_csv_toml_dataframes_and_specs(tmp_path):
    file = tmp_path / "net.csv"
    file.write_text("p;Cycle (slots);Deadline;offset;arrival;count\n0,9;4;2;1;;1\n0,5;6;;;50%;2")
    frame = pd.DataFrame({"p": [0.9, 0.5, 0.5], **vars(EXPECTED)})
    spec = gym.envs.registration.EnvSpec.from_json(gym.make("WTSlot-v0", scenario=frame).spec.to_json())
    for source in (file, frame, ROOT / "tests/frozen/scenario-1-traffic.toml", gym.make(spec).scenario):
        assert (load_scenario(source).traffic, load_scenario(source).slots) == (EXPECTED, 12)
    assert load_scenario(file, slots=24).cycles.tolist() == [6, 4, 4]


def test_a_table_without_cycles_keeps_its_other_columns_as_notes(tmp_path):
    (tmp_path / "net.csv").write_text("p,deadline,arrival\n0.9,20,Monday")
    with pytest.warns(InputWarning, match="'deadline'.*ignored.*cycle"):
        assert load_scenario(tmp_path / "net.csv", slots=3).traffic is None


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: Scenario([1, 1], 10, traffic=Traffic([5, 4])),
            "client 1 is 4, which does not divide the 10.*20",
        ),
        (lambda: Traffic(4, 0), "deadline is 0"),
        (lambda: Traffic(2.5), "whole number"),
        (lambda: Traffic([4, 4], offset=[0, 4]), "offset of client 1 is 4"),
        (lambda: Traffic(2, 33), "at most 16 times"),
        (lambda: Traffic([2, 2], [1, 1, 1]), "2 values"),
        (lambda: Scenario([1] * 9000, traffic=Traffic(np.arange(9000) + 997)), "limit of 1,000,000 slots"),
        (lambda: Scenario([1], traffic=4), "must be a wtgym.Traffic"),
        (lambda: wtgym.RandomScenarios(3, deadline=(0.5, 1)), "no effect without cycles"),
        (lambda: wtgym.solve(Scenario([0.5] * 99, traffic=Traffic(5000, 20000))), "states, but the limit"),
        (lambda: gym.make("WTBid-v0", scenario="factory"), "WTSlot-v0"),
        (lambda: gym.make_vec("WTBid-v0", scenario=wtgym.RandomScenarios(3, cycles=(1, 2))), "WTSlot-v0"),
    ],
)
def test_wrong_traffic_is_refused_with_its_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_sampled_traffic_has_the_load_asked_for():
    sampler, rng = wtgym.RandomScenarios(12, capacity=(0.8, 0.8), cycles=(1, 2, 3)), np.random.default_rng(0)
    for s in (sampler.sample(rng) for _ in range(50)):
        assert s.slots / (s.cycles / s.reliability).sum() == pytest.approx(0.8, rel=0.1)
        assert s.slots <= sampler.max_slots
        assert (s.traffic.deadline <= s.traffic.cycle).all()
