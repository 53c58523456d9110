"""PPO in plain torch, to be read from top to bottom. Usage: python train/plain_ppo.py [STEPS]"""

import sys

import gymnasium as gym
import torch
from torch import nn

import wtgym
from wttrain import TorchPolicy

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
SCENARIO = "paper"
LANES, ROLLOUT, EPOCHS, MINIBATCH = 64, 32, 4, 512
LEARNING_RATE, CLIP = 1e-3, 0.2
# A period's reward already holds what its deliveries add to the objective, so nothing later need be counted.
DISCOUNT, GAE_LAMBDA = 0.0, 0.95


class Standardise(nn.Module):
    """Running moments. As buffers they are part of the policy, so nothing else is needed to play it."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.count = 0
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("variance", torch.ones(size))

    def learn(self, batch: torch.Tensor) -> None:
        self.count += len(batch)
        share, shift = len(batch) / self.count, batch.mean(0) - self.mean
        self.mean += share * shift
        self.variance += share * (batch.var(0, correction=0) + (1 - share) * shift**2 - self.variance)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return ((observations - self.mean) / (self.variance + 1e-8).sqrt()).clamp(-10, 10)


def network(inputs: int, outputs: int) -> nn.Module:
    layers = nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    layers[-1].weight.data *= 0.01
    layers[-1].bias.data *= 0
    return nn.Sequential(*layers)


torch.manual_seed(0)
torch.set_num_threads(1)
envs = gym.make_vec("WTBid-v0", LANES, scenario=SCENARIO, autoreset_mode="SameStep")
(features,), (clients,) = envs.single_observation_space.shape, envs.single_action_space.shape
standardise, actor, critic = Standardise(features), network(features, clients), network(features, 1)
log_std = nn.Parameter(torch.full((clients,), -2.0))
parameters = [*actor.parameters(), *critic.parameters(), log_std]
optimiser = torch.optim.Adam(parameters, LEARNING_RATE)
observations, _ = envs.reset(seed=0)

updates = max(STEPS // (LANES * ROLLOUT), 1)
for update in range(updates):
    # Play: the action is a noisy score for each client.
    rollout, utilities = [], []
    with torch.no_grad():
        for _ in range(ROLLOUT):
            standardise.learn(torch.from_numpy(observations))
            seen = standardise(torch.from_numpy(observations))
            policy = torch.distributions.Normal(actor(seen), log_std.exp())
            scores = policy.sample()
            observations, rewards, _, truncated, info = envs.step(scores.numpy())
            reached = observations.copy()  # An episode is only cut short, so its last state has a value too.
            for lane in truncated.nonzero()[0]:
                reached[lane] = info["final_obs"][lane]
                utilities.append(info["final_info"]["utility"][lane])
            later = critic(standardise(torch.from_numpy(reached)))[:, 0] if DISCOUNT else 0
            value = critic(seen)[:, 0]
            surprise = torch.from_numpy(rewards).float() / 10 + DISCOUNT * later - value
            rollout.append(
                (seen, scores, policy.log_prob(scores).sum(1), value, surprise, torch.tensor(truncated))
            )
    seen, scores, log_chances, values, advantages, ended = map(torch.stack, zip(*rollout, strict=True))
    for t in reversed(range(ROLLOUT - 1)):
        advantages[t] += DISCOUNT * GAE_LAMBDA * ~ended[t] * advantages[t + 1]
    data = [part.flatten(0, 1) for part in (seen, scores, log_chances, advantages, advantages + values)]

    # Learn: a few passes of the clipped objective.
    optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
    for _ in range(EPOCHS):
        for rows in torch.randperm(LANES * ROLLOUT).split(MINIBATCH):
            seen, scores, log_chances, advantages, returns = (part[rows] for part in data)
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
            policy = torch.distributions.Normal(actor(seen), log_std.exp())
            ratios = (policy.log_prob(scores).sum(1) - log_chances).exp()
            gain = torch.min(ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages).mean()
            optimiser.zero_grad()
            (0.5 * nn.functional.mse_loss(critic(seen)[:, 0], returns) - gain).backward()
            nn.utils.clip_grad_norm_(parameters, 0.5)
            optimiser.step()
    if utilities:
        print(f"{(update + 1) * LANES * ROLLOUT:>9,} steps: utility {sum(utilities) / len(utilities):.2f}")

agent = TorchPolicy(nn.Sequential(standardise, actor))
print(wtgym.compare({"plain-ppo": agent, "wt-bid": "wt-bid", "p-rand": "p-rand"}, SCENARIO))
