"""Clone a recorded agent, and score it. Usage: python train/behaviour_cloning.py DATASET_ID [UPDATES]"""

import sys

import minari
import numpy as np
import torch
from torch import nn

import wtgym
from wttrain import TorchPolicy

dataset = minari.load_dataset(sys.argv[1])
updates = int(sys.argv[2]) if len(sys.argv) > 2 else 5000
env = dataset.recover_environment().unwrapped
episodes = list(dataset.iterate_episodes())
observations = torch.from_numpy(np.concatenate([episode.observations[:-1] for episode in episodes]))
actions = torch.from_numpy(np.concatenate([episode.actions for episode in episodes]))


class Clone(nn.Module):
    """One small network for all clients. It scores each from its own entry in the observation's blocks."""

    def __init__(self) -> None:
        super().__init__()
        others = 2 if env.decides == "slot" else 2 * env.scenario.slots + 1
        self.shape = (observations.shape[1] - others) // env.scenario.clients, env.scenario.clients
        parts = self.by_client(observations)
        self.register_buffer("mean", parts.mean((0, 1)))
        self.register_buffer("spread", parts.std((0, 1)) + 1e-3)
        self.layers = nn.Sequential(nn.Linear(self.shape[0], 32), nn.Tanh(), nn.Linear(32, 1))

    def by_client(self, batch: torch.Tensor) -> torch.Tensor:
        return batch[:, : self.shape[0] * self.shape[1]].unflatten(1, self.shape).transpose(1, 2)

    def forward(self, batch: torch.Tensor) -> torch.Tensor:
        return self.layers((self.by_client(batch) - self.mean) / self.spread)[..., 0]


def loss_of(scores: torch.Tensor, chosen: torch.Tensor) -> torch.Tensor:
    if env.decides == "slot":
        return nn.functional.cross_entropy(scores, chosen)
    # Only the order counts, so each pair of clients is one example.
    ahead = (chosen[:, :, None] - chosen[:, None]).sign() / 2 + 0.5
    return nn.functional.binary_cross_entropy_with_logits(scores[:, :, None] - scores[:, None], ahead)


torch.manual_seed(0)
torch.set_num_threads(1)
clone = Clone()
optimiser = torch.optim.Adam(clone.parameters(), 1e-2)
schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, updates)
for _ in range(updates):
    rows = torch.randint(len(actions), (128,))
    optimiser.zero_grad()
    loss_of(clone(observations[rows]), actions[rows]).backward()
    optimiser.step()
    schedule.step()

# With another seed, the clone meets none of the recorded episodes.
agent = TorchPolicy(clone, decides=env.decides, observation_mode=env.observation_mode)
seed = dataset.storage.metadata.get("wtgym", {}).get("seed", 0) + 1_000_000
print(wtgym.compare({"clone": agent, "wt-bid": "wt-bid"}, env.scenario, seed=seed, runs=50))
