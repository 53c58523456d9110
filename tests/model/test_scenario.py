import copy
import dataclasses
import pickle

import numpy as np
import pytest

import wtgym
from oracles import Saturating
from wtgym import InputError, PowerUtility, Scenario


def test_the_paper_scenarios_follow_section_vii():
    paper, convergence = wtgym.load_scenario("paper"), wtgym.load_scenario("paper-convergence")
    assert (paper.clients, paper.slots, paper.horizon) == (30, 32, 500)
    assert paper.reliability[[0, -1]].tolist() == [0.51, 0.8]
    assert paper.utility.weight[:4].tolist() == [2, 3, 1, 2]
    assert paper.utility.exponent[:6].tolist() == [0.4, 0.5, 0.6, 0.7, 0.3, 0.4]
    assert convergence.bid[:3].tolist() == [2, 1, 2]


@pytest.mark.parametrize("clone", [lambda s: s, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_scenario_and_its_copies_are_equal_and_immutable(clone):
    given = np.array([0.5, 0.6])
    scenario = clone(Scenario(given, 3, utility=PowerUtility([1, 2])))
    given[0] = 0.9
    assert {scenario} == {Scenario([0.5, 0.6], 3, utility=PowerUtility([1, 2]))}
    assert scenario != scenario.replace(slots=4)
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.slots = 4
    for array in (scenario.reliability, scenario.bid, scenario.utility.weight):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reliability": [0.5, 0]}, r"reliability of client 1 is 0, but it must be in \(0, 1\]"),
        ({"reliability": [1.2, 0.5]}, "client 0 is 1.2"),
        ({"reliability": [0.5, np.nan]}, "client 1 is nan"),
        ({"reliability": []}, "at least one"),
        ({"reliability": ["a", "b"]}, "real numbers"),
        ({"reliability": [[0.5]]}, "shape"),
        ({"reliability": np.broadcast_to(0.5, 10**12)}, "limit is 100,000 clients"),
        ({"slots": 0}, "at least 1"),
        ({"slots": 2.5}, "whole number"),
        ({"slots": 10**7}, "limit is 1,000,000"),
        ({"horizon": 10**10}, "limit is 1,000,000,000"),
        ({"bid": [1, 2, 3]}, "bid has 3 values, but there are 2 clients"),
        ({"target": [0.5, 2]}, "target of client 1"),
        ({"client_names": ["a"]}, "client_names has 1"),
        ({"utility": PowerUtility([1, 2, 3])}, "weight has 3 values"),
        ({"utility": PowerUtility(exponent=-200)}, "too large"),
        ({"utility": Saturating([1, 2, 3])}, "fails on ratios"),
        ({"utility": np.log}, "value.. and marginal"),
        ({"conditions": wtgym.BernoulliArrivals([1, 1, 1])}, "rate has 3 values"),
        ({"conditions": wtgym.Trace([[1, 1]])}, "trace has 1 periods.*loop"),
        ({"conditions": ["fading"]}, "not a condition"),
        ({"conditions": [wtgym.BernoulliArrivals(1), wtgym.OnOffArrivals(to_on=1, to_off=1)]}, "both set"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        Scenario(**{"reliability": [0.5, 0.6], "slots": 3} | changes)


@pytest.mark.parametrize("exponent", [1, 1.5, np.nan])
def test_an_exponent_must_be_below_one(exponent):
    with pytest.raises(InputError, match="below 1"):
        PowerUtility(exponent=exponent)


def test_the_power_family_matches_its_formula_and_tends_to_the_logarithm():
    utility, q = PowerUtility(2, [0.5, -1, 0, 1e-13]), np.full(4, 0.25)
    assert utility.value(q) == pytest.approx([-2, -6, 2 * np.log(0.25), 2 * np.log(0.25)], rel=1e-12)
    assert utility.marginal(q) == pytest.approx([4, 32, 8, 8])
    assert utility.value(0 * q)[:3].tolist() == [-4, -np.inf, -np.inf]


@pytest.mark.parametrize(
    ("value", "marginal", "message"),
    [
        (np.square, lambda q: 2 * q, "concave"),
        (np.negative, lambda q: -np.ones_like(q), "increasing"),
        (np.log, lambda q: 2 / q, "not the derivative"),
        (np.sum, np.ones_like, "shape"),
    ],
)
def test_a_users_utility_must_keep_the_protocols_promises(value, marginal, message):
    utility = type("Mine", (), {"value": staticmethod(value), "marginal": staticmethod(marginal)})()
    with pytest.raises(InputError, match=message):
        Scenario([0.5], 1, utility=utility)


def test_an_unknown_scenario_suggests_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'paper'"):
        wtgym.load_scenario("papre")


def test_a_sampler_keeps_to_its_ranges():
    sampler = wtgym.RandomScenarios(8, reliability=(0.4, 0.6), horizon=(10, 90), narrowing=0.5)
    rng = np.random.default_rng(0)
    drawn = [sampler.sample(rng) for _ in range(200)]
    assert len(set(drawn)) == 200
    for scenario in drawn:
        need = (1 / scenario.reliability).sum()
        assert 0.4 <= scenario.reliability.min() <= scenario.reliability.max() <= 0.6
        assert 0.3 * need - 0.5 <= scenario.slots <= min(need + 0.5, sampler.max_slots)
        assert 10 <= scenario.horizon <= 90


@pytest.mark.parametrize("ranges", [{"weight": (3, 1)}, {"exponent": (0, 1)}, {"fading": 2}, {"capacity": 1}])
def test_a_sampler_refuses_bad_ranges(ranges):
    with pytest.raises(InputError, match=next(iter(ranges))):
        wtgym.RandomScenarios(5, **ranges)


def test_process_is_found_where_old_pickles_name_it():
    assert pickle.loads(b"cwtgym.model.conditions\nProcess\n.") is wtgym.Process
