import json

import gymnasium as gym
import numpy as np
import pytest

import wtagents
import wtgym
from oracles import ROOT
from wtagents.learned.adaptive_inputs import AdaptiveInputs

pytestmark = pytest.mark.slow

WEIGHTS = ROOT / "agents/wtagents/learned/weights"
FAMILIES = {
    "ppo-adaptive": "v3-orderings-hopping",
    "ppo-adaptive-slot": "v3-slots-fading",
    "ppo-adaptive-age": "v3-age-fading",
    "ppo-adaptive-targets": "v3-targets-fading",
}


def scores_after_rotating(agent, family, steps=90):
    """The actions are fixed, so that no rounding can change what the agent is shown."""
    env_id = "WTSlot-v0" if agent.decides == "slot" else "WTBid-v0"
    env = gym.make(env_id, scenario=family, action_mode="scores", observation_mode="outcomes").unwrapped
    observation, _ = env.reset(seed=1)
    agent.reset(env.scenario)
    for step in range(steps):
        scores = agent.act(env.view(observation))
        observation = env.step(np.roll(np.linspace(-1, 1, env.scenario.clients), step))[0]
    return scores


@pytest.mark.parametrize("name", FAMILIES)
def test_a_frozen_policy_gives_the_scores_that_it_gave_when_it_was_trained(name):
    file = f"policy-1-{name.removeprefix('ppo-')}.npz"
    expected = json.loads((ROOT / "tests/frozen/policy-1-adaptive.json").read_text())[file]
    for path in (ROOT / "tests/frozen" / file, WEIGHTS / f"{name}.npz"):
        assert scores_after_rotating(wtagents.load_policy(path), FAMILIES[name]) == pytest.approx(
            expected, abs=1e-4
        )


@pytest.mark.parametrize("file", sorted(WEIGHTS.glob("ppo-adaptive*")), ids=lambda file: file.stem)
def test_no_shipped_policy_trained_on_what_is_kept_for_transfer(file):
    scenarios = wtagents.load_policy(file).card["recipe"]["scenario"]
    families = [wtgym.toolkit.load_for_training(name) for name in scenarios if isinstance(name, str)]
    for sampler in (wtgym.RandomScenarios(**given) for given in scenarios if isinstance(given, dict)):
        assert sampler.clients <= 2 * families[0].clients
        assert sampler.channels[1] * max(sampler.holds) <= 48
    assert len(families) >= 2


@pytest.mark.parametrize("env_id", ["WTBid-v0", "WTSlot-v0"])
def test_the_inputs_keep_nothing_from_another_episode_or_lane(env_id):
    sampler, lanes = wtgym.RandomScenarios(5, horizon=(3, 9), fading=0.5, traffic=0.5), 3
    envs = gym.make_vec(env_id, lanes, scenario=sampler, observation_mode="outcomes", action_mode="scores")
    observations, together, restarts = envs.reset(seed=0)[0], AdaptiveInputs(1), 0
    envs.action_space.seed(0)
    for _ in range(200):
        if (view := envs.view(observations[1])).clock == 0:
            alone, restarts = AdaptiveInputs(1), restarts + 1
        expected = alone.add(view, 9)[0]
        np.testing.assert_allclose(together.add(envs.view(observations), 9)[1], expected, atol=1e-6)
        observations = envs.step(envs.action_space.sample())[0]
    assert restarts > 2


def test_a_policy_refuses_another_objective():
    with pytest.raises(wtgym.UnsupportedScenario, match='those of the objective "utility"'):
        wtgym.compare("ppo-adaptive", "age", runs=2)
