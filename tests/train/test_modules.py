import subprocess
import sys

import gymnasium as gym
import pytest
import torch
from torch import nn

import wtgym
from oracles import ROOT
from wttrain import TorchPolicy


class Remembering(nn.Module):
    def __init__(self, features, clients):
        super().__init__()
        self.cell, self.head = nn.LSTMCell(features, 8), nn.Sequential(nn.Dropout(), nn.Linear(8, clients))

    def forward(self, observations, state=None):
        state = self.cell(observations, state)
        return self.head(state[0]), state


@pytest.mark.parametrize("memory", [False, True])
@pytest.mark.parametrize(
    ("env_id", "name", "mode", "stacked"),
    [
        ("WTBid-v0", "tiny", "outcomes", False),
        ("WTSlot-v0", "factory", "full", False),
        ("WTBid-v0", "tiny", "full", True),
    ],
)
def test_a_module_scores_what_it_does_in_a_plain_loop(memory, env_id, name, mode, stacked):
    torch.manual_seed(0)
    env = gym.make(env_id, scenario=name, horizon=8, observation_mode=mode, action_mode="scores")
    env = gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(env, 2)) if stacked else env
    module = (Remembering if memory else nn.Linear)(*env.observation_space.shape, *env.action_space.shape)
    agent = TorchPolicy(module.double(), observation_mode=mode)
    assert module.training
    results = wtgym.compare(
        {"mine": wtgym.Wrapped(agent, env) if stacked else agent}, name, horizon=8, runs=3
    )
    module.eval()
    for seed, utility in zip(results.seeds, results["mine"].utilities, strict=True):
        (observation, _), state, over = env.reset(seed=seed), None, False
        while not over:
            batch = torch.tensor(observation[None]).double()
            scores, state = module(batch, state) if memory else (module(batch), None)
            observation, _, _, over, info = env.step(scores[0].detach().numpy())
        assert info["utility"] == pytest.approx(utility)


def test_a_bare_module_is_told_the_way_in_and_a_bare_lstm_is_refused():
    with pytest.warns(RuntimeWarning, match="TorchPolicy"):
        wtgym.compare([nn.Linear(54, 5)], "tiny", runs=2, horizon=2)
    with pytest.raises(wtgym.InputError, match="as one sequence"):
        TorchPolicy(nn.LSTM(54, 5))


def test_a_module_of_another_env_is_told_what_to_declare():
    with pytest.warns(RuntimeWarning, match="observations of 54 values.*decides and observation_mode"):
        wtgym.compare([TorchPolicy(nn.Linear(77, 5))], "tiny", runs=2, horizon=2)


class ActorCritic(nn.Module):
    def forward(self, observations, mask=None):
        return observations[:, :5], observations[:, :1]


class Forgetful(nn.Module):
    def forward(self, observations, state):
        return observations[:, :5]


@pytest.mark.parametrize(("module", "cause"), [(ActorCritic, "the actor alone"), (Forgetful, "must return")])
def test_a_value_is_not_taken_for_a_state_and_a_state_is_not_lost(module, cause):
    with pytest.raises(wtgym.InputError, match=cause):
        TorchPolicy(module()).predict(torch.zeros(2, 54))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("change", [torch.jit.script, nn.DataParallel, nn.Module.bfloat16])
def test_scripted_parallel_and_half_precision_modules_play(change):
    linear, observations = nn.Linear(4, 3), torch.ones(2, 4)
    expected = linear(observations).detach().numpy()
    assert TorchPolicy(change(linear)).predict(observations)[0] == pytest.approx(expected, abs=0.03)


def test_rl_zoos_own_command_trains_a_zip_that_plays_with_its_statistics(tmp_path):
    pytest.importorskip("rl_zoo3")
    command = (
        "-m rl_zoo3.train --algo ppo --env WTBid-v0 --gym-packages wtgym --eval-freq -1 --seed 0 -n 4096"
    )
    config = "--conf-file", ROOT / "train/rl_zoo.yml"
    subprocess.run([sys.executable, *command.split(), *config], cwd=tmp_path, check=True, capture_output=True)
    [result] = wtgym.compare([tmp_path / "logs/ppo/WTBid-v0_1/WTBid-v0.zip"], runs=2, horizon=5).values()
    assert "normalised by vecnormalize.pkl" in result.told
    assert result.warning is None
