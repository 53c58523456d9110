import gymnasium as gym
import numpy as np
import pytest

import wtagents
import wtgym
from oracles import Saturating


@pytest.mark.slow
def test_on_paper_the_rules_meet_their_marks():
    results = wtgym.compare(["forecast", "gradient-price"], runs=200, seed=5)
    assert results["forecast"].regret <= 0.035
    assert results["gradient-price"].regret <= 0.036
    assert [result.group for result in results.values()] == ["told utilities", "told bids"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "scenario", "rivals"),
    [
        ("forecast", "hopping-small", ["gradient-periodic", "gradient-recent"]),
        ("forecast", "fading-slow", ["gradient-recent", "gradient-bayes"]),
        ("forecast-slot", "fading-small", ["lead-time", "forecast"]),
        ("forecast-slot", "factory-hopping", ["lead-time", "ppo-slot"]),
    ],
)
def test_the_forecast_beats_rules_and_policies_that_are_told_as_much(rule, scenario, rivals):
    results = wtgym.compare([rule, *rivals], scenario, runs=12, horizon=100, seed=5)
    assert results[rule].regret < min(results[name].regret for name in rivals)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "rival", "family", "share"),
    [
        ("planner", "forecast", "v3-orderings-fading", 1.0),
        ("planner", "forecast", "v3-orderings-hopping", 0.8),
        ("target-planner", "target-gradient", "v3-targets-fading", 0.9),
        ("lookahead-slot", "forecast-slot", "v3-slots-units", 0.7),
        ("lookahead-slot", "forecast-slot", "v3-slots-hopping", 0.85),
        ("lookahead-age", "max-weight", "v3-age-hopping", 0.85),
    ],
)
def test_planning_beats_the_rule_that_looks_one_step_ahead(rule, rival, family, share):
    results = wtgym.compare([rule, rival], family, runs=12, seed=5)
    assert results[rule].regret < share * results[rival].regret


def test_too_many_clients_are_refused_before_any_memory_is_taken():
    with pytest.raises(wtgym.UnsupportedScenario, match="at most 1,000 clients"):
        wtgym.compare("forecast", wtgym.Scenario(np.full(1001, 0.5), 10))


@pytest.mark.parametrize("name", ["paper", "logarithmic", "overload", "near-far"])
def test_the_bids_reveal_the_marginal_utilities(name):
    envs = [gym.make("WTBid-v0", scenario=name, observation_mode=mode) for mode in ("bids", "full")]
    observations = [env.reset(seed=0)[0] for env in envs]
    (agent := wtagents.GradientPrice()).reset(envs[0].scenario)
    for _ in range(40):
        scores = agent.act(envs[0].view(observations[0]))
        observations = [env.step(scores)[0] for env in envs]
    inferred, true = agent.log_worth(envs[0].view(observations[0])), envs[1].view(observations[1])
    assert inferred == pytest.approx(true.log_marginal_utility, abs=0.01)


@pytest.mark.slow
def test_gradient_price_nears_the_optimum_of_a_utility_that_is_no_power():
    scenario = wtgym.Scenario([0.5, 0.7, 0.9], 2, horizon=2000, utility=Saturating([3, 1, 2]))
    assert abs(wtgym.compare("gradient-price", scenario, runs=20)["gradient-price"].regret) < 0.005
