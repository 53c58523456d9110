"""PPO in TorchRL, on the native vector env. Usage: python train/torchrl_ppo.py [STEPS]"""

import sys

import gymnasium as gym
import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torch import nn
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import wtgym
from wttrain import TorchPolicy

SCENARIO = "paper"
LANES, BATCH, MINIBATCH = 64, 2048, 512
updates = max((int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000) // BATCH, 1)

torch.manual_seed(0)
torch.set_num_threads(1)
# TorchRL resets a lane in the step that ends its episode.
env = GymWrapper(gym.make_vec("WTBid-v0", LANES, scenario=SCENARIO, autoreset_mode="SameStep"))
env.set_seed(0)
features, clients = env.observation_spec["observation"].shape[-1], env.action_spec.shape[-1]

# A fixed layer that standardises, with the moments of random play. It is part of the policy.
sample = env.rollout(500, break_when_any_done=False)["observation"].flatten(0, 1)
standardise = nn.Linear(features, features).requires_grad_(False)
spread = sample.std(0).clamp(min=0.1)
standardise.weight.copy_(torch.diag(1 / spread))
standardise.bias.copy_(-sample.mean(0) / spread)

scorer = nn.Sequential(standardise, MLP(features, clients, num_cells=[64, 64]))
scorer[1][-1].weight.data *= 0.01
scorer[1][-1].bias.data *= 0
noise = AddStateIndependentNormalScale(clients, init_value=-2.0)
actor = ProbabilisticActor(
    TensorDictModule(nn.Sequential(scorer, noise), ["observation"], ["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=IndependentNormal,
    return_log_prob=True,
)
critic = ValueOperator(nn.Sequential(standardise, MLP(features, 1, num_cells=[64, 64])))

# A period's reward already holds what its deliveries add to the objective, so the discount can be 0.
estimate_advantages = GAE(gamma=0.0, lmbda=0.0, value_network=critic, vectorized=False)
objective = ClipPPOLoss(actor, critic, entropy_bonus=False, normalize_advantage=True, functional=False)
parameters = [parameter for parameter in objective.parameters() if parameter.requires_grad]
optimiser = torch.optim.Adam(parameters, 1e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, updates)

sizes = {"frames_per_batch": BATCH, "total_frames": updates * BATCH}
for batch in Collector(env, actor, **sizes, auto_register_policy_transforms=False):
    batch["next", "reward"] = batch["next", "reward"] / 10
    with torch.no_grad():
        data = estimate_advantages(batch).reshape(-1)
    for _ in range(4):
        for rows in torch.randperm(BATCH).split(MINIBATCH):
            losses = objective(data[rows])
            optimiser.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            nn.utils.clip_grad_norm_(parameters, 0.5)
            optimiser.step()
    schedule.step()

print(wtgym.compare({"torchrl-ppo": TorchPolicy(scorer), "wt-bid": "wt-bid", "p-rand": "p-rand"}, SCENARIO))
