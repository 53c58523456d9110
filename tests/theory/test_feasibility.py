import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wtgym
from oracles import all_constraints, idle, scenarios, subsets
from wtgym import Scenario, theory


@pytest.mark.slow
@given(scenarios())
def test_idle_time_matches_a_convolution_for_every_subset(scenario):
    for clients in subsets(scenario.clients):
        expected = idle(scenario.reliability[list(clients)], scenario.slots)
        assert theory.idle_time(scenario, clients) == pytest.approx(expected, abs=1e-12)


def test_idle_time_on_paper_matches_the_reference():
    assert theory.idle_time("paper") == pytest.approx(2.9061619187586984e-05, abs=1e-12)
    assert theory.idle_time("paper", []) == 32


def test_lemma_1_slots_spent_are_the_workload_of_the_ratio_delivered():
    scenario = Scenario([0.3, 0.6, 0.9], 4, horizon=500)
    envs = gym.make_vec("WTBid-v0", 400, scenario=scenario)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(500):
        observations, *_, info = envs.step(envs.action_space.sample())
    spent = envs.view(observations).slots_per_period.mean(axis=0)
    assert theory.workload(scenario, info["delivery_ratios"].mean(axis=0)) == pytest.approx(spent, rel=0.01)


@pytest.mark.slow
@given(scenarios(), st.integers(0, 1000), st.sampled_from([0.2, 0.6, 1]))
@settings(max_examples=300)
def test_theorem_1_n_checks_find_the_worst_of_all_subsets(scenario, seed, scale):
    ratios = scale * np.random.default_rng(seed).random(scenario.clients)
    matrix, busy = all_constraints(scenario.reliability, scenario.slots)
    excess = dict(zip(subsets(scenario.clients), matrix @ ratios - busy, strict=True))
    verdict = wtgym.check_feasible(scenario, ratios)
    assert verdict.feasible == (max(excess.values()) <= 0)
    assert verdict.excess == pytest.approx(max(excess.values()), abs=1e-10)
    assert excess[verdict.clients] == pytest.approx(verdict.excess, abs=1e-10)


@pytest.mark.slow
@given(scenarios(4), st.integers(0, 1000))
def test_the_fewest_slots_suffice_and_one_fewer_does_not(scenario, seed):
    target = np.random.default_rng(seed).uniform(0.1, 0.95, scenario.clients)
    fewest = theory.fewest_slots(scenario.replace(target=target))
    for slots, enough in ((fewest, True), (fewest - 1, False)):
        matrix, busy = all_constraints(scenario.reliability, slots)
        assert (matrix @ target <= busy).all() == enough


def test_every_packet_can_be_promised_only_on_a_perfect_channel():
    lossy, perfect = Scenario([0.9, 0.9], 100, target=[0.5, 1]), Scenario([1, 1], 100, target=1)
    assert (theory.check_targets(lossy).feasible, theory.check_targets(lossy).clients) == (False, (1,))
    assert theory.fewest_slots(lossy) is None
    assert theory.fewest_slots(perfect) == 2


@pytest.mark.parametrize("clients", [[0, 0], [30], [-1], [0.5]])
def test_a_set_of_clients_must_name_each_at_most_once(clients):
    with pytest.raises(wtgym.InputError, match="clients must"):
        theory.idle_time("paper", clients)


@pytest.mark.parametrize(
    "call",
    [wtgym.solve, wtgym.solve_access_point, theory.idle_time, theory.play_bidding_game, theory.check_targets],
)
def test_theory_for_fixed_channels_refuses_changing_conditions(call):
    with pytest.raises(wtgym.UnsupportedScenario, match=r"needs fixed channels.*Fading"):
        call("fading")


def test_a_link_that_all_but_never_works_blocks_those_behind_it():
    ratios = wtgym.theory.ordering_ratios(wtgym.Scenario([1e-40, 0.5], 5), [0, 1])
    assert ratios == pytest.approx([0, 0], abs=1e-30)
