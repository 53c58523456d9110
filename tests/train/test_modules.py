import subprocess
import sys
import threading

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch import nn

import wtgym
from oracles import ROOT
from wttrain import TorchPolicy

pytestmark = pytest.mark.slow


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


class Reads(nn.Module):
    """Gives the scores that `read` finds in a batch."""

    def __init__(self, read):
        super().__init__()
        self.read, self.table = read, nn.Embedding.from_pretrained(torch.eye(5))

    def forward(self, observations):
        return self.read(self, observations)


S, BOX = gym.spaces, gym.spaces.Box(0, 1, (5,))
SPACES = {  # Each shows the neediest client.
    "dict": (
        S.Dict(a=BOX, b=S.Tuple([BOX])),
        lambda n: {"a": EYE[0], "b": (EYE[n],)},
        lambda m, o: o["b"][0],
    ),
    "discrete": (S.Discrete(5), lambda n: n, lambda m, o: m.table(o)),
    "binary": (S.MultiBinary(5), lambda n: EYE[n].astype(np.int8), lambda m, o: o @ m.table.weight),
    "mixed": (
        S.Dict(index=S.Discrete(5), bits=S.MultiBinary(5)),
        lambda n: {"index": n, "bits": EYE[n].astype(np.int8)},
        lambda m, o: m.table(o["index"]) + o["bits"] @ m.table.weight,
    ),
    "mask": (
        S.MultiBinary(5),
        lambda n: EYE[n].astype(np.int8),
        lambda m, o: torch.ones(o.shape).masked_fill(~o, 0),
    ),
    "text": (S.Text(5), lambda n: "x" * (n + 1), lambda m, o: m.table.weight[[len(t) - 1 for t in o]]),
    "sequence": (
        S.Sequence(BOX),
        lambda n: (EYE[n],) * (n + 1),
        lambda m, o: torch.stack([s[-1] for s in o]),
    ),
    "graph": (
        S.Graph(BOX, None),
        lambda n: S.GraphInstance(EYE[: n + 1], None, None),
        lambda m, o: torch.stack([graph.nodes[-1] for graph in o]),
    ),
    "one of": (
        S.OneOf([BOX, S.Discrete(2)]),
        lambda n: (0, EYE[n]),
        lambda m, o: torch.stack([x for _, x in o]),
    ),
}
EYE = np.eye(5, dtype=np.float32)


@pytest.mark.parametrize("kind", SPACES)
def test_a_module_takes_the_observations_of_any_space(kind):
    space, show, read = SPACES[kind]

    def neediest(observation):
        return int(wtgym.ObservationView(observation, 5).log_marginal_utility.argmax())

    def wrap(env):
        return gym.wrappers.TransformObservation(env, lambda o: show(neediest(o)), space)

    agents = [wtgym.Wrapped(TorchPolicy(Reads(read)), wrap), lambda o: EYE[neediest(o)]]
    ours, plain = wtgym.compare(agents, "tiny", horizon=10, runs=3).values()
    assert ours.utilities.tolist() == plain.utilities.tolist()


class Keeps(nn.Linear):
    def forward(self, observations):
        self.history, self.lock = [{"last": super().forward(observations)}], threading.Lock()
        return self.history[0]["last"]


class OnlyCalled(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(54, 5)

    def __call__(self, observations):
        return self.layer(observations)


@pytest.mark.filterwarnings("ignore:.*weight_norm")
@pytest.mark.parametrize(
    "make", [lambda: Keeps(54, 5), OnlyCalled, lambda: nn.utils.weight_norm(nn.Linear(54, 5))]
)
def test_any_module_that_can_be_called_plays(make):
    (module := make())(torch.zeros(1, 54))
    agents = [TorchPolicy(module), lambda o: module(torch.tensor(o)).detach().numpy()]
    ours, plain = wtgym.compare(agents, "tiny", horizon=10, runs=2).values()
    assert ours.utilities.tolist() == plain.utilities.tolist()


def test_a_module_whose_lambda_refers_to_itself_is_copied_whole():
    class Indirect(nn.Module):
        def __init__(self):
            super().__init__()
            self.norm = nn.BatchNorm1d(54)
            self.body = lambda observations: self.norm(observations)[:, 30:35]

        def forward(self, observations):
            return self.body(observations)

    wtgym.compare([TorchPolicy(module := Indirect())], "tiny", horizon=5, runs=2)
    assert module.norm.num_batches_tracked == 0
