"""PPO in which each client's score is its own action, with its own advantage."""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, unwrap_vec_normalize
from torch import Tensor

from wtgym import InputError, ObservationView
from wtgym.toolkit import Stakes
from wttrain.credit import client_advantages
from wttrain.set_policy import NEEDS_RAW, SetPolicy
from wttrain.vec_env import WTBidVecEnv

_WITHOUT_EFFECT = {
    "gamma": 0.0,
    "gae_lambda": 0.95,
    "vf_coef": 0.5,
    "clip_range_vf": None,
    "ent_coef": 0.0,
    "target_kl": None,
    "normalize_advantage": True,
}


class _StakeRecorder(VecEnvWrapper):
    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv)
        if not isinstance(venv.unwrapped, WTBidVecEnv):
            raise InputError("ClientPPO needs a WTBidVecEnv. With other envs, use PPO(SetPolicy, env).")
        self._lanes = venv.unwrapped.lanes
        self.stakes: list[Stakes] = []

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        self.stakes.append(self._lanes.stakes())
        return self.venv.step_wait()


class ClientPPO(PPO):
    """PPO at discount 0 for `SetPolicy` on a `WTBidVecEnv`, with credit assigned client by client.

    One reward for N noisy scores says little about each. Here a client's advantage is the period's
    expected reward minus what it would have been without that client's noise, and the clipped
    objective is taken over clients. That baseline does the critic's job, so none is trained.

    Args:
        noise: the exploration noise's standard deviation at the start and at the end of training.
        Others: as for PPO. Those of the critic, the discount, the entropy bonus and early stopping would
            have no effect, and are refused.
    """

    policy: SetPolicy

    def __init__(
        self,
        policy: type[SetPolicy],
        env: VecEnv | None,
        *,
        noise: tuple[float, float] = (0.05, 0.01),
        learning_rate: Any = 3e-3,
        n_steps: int = 8,
        batch_size: int = 512,
        n_epochs: int = 1,
        **kwargs: Any,
    ) -> None:
        for name, idle in _WITHOUT_EFFECT.items():
            if kwargs.get(name, idle) != idle:
                raise InputError(
                    f"ClientPPO has no use for {name}. Leave it out, or use PPO(SetPolicy, env)."
                )
        if isinstance(env, VecEnv) and getattr(unwrap_vec_normalize(env), "norm_obs", False):
            raise InputError(NEEDS_RAW)
        self.noise = noise
        kwargs |= {"n_steps": n_steps, "batch_size": batch_size, "n_epochs": n_epochs, "gamma": 0.0}
        super().__init__(policy, env, learning_rate, **kwargs)  # type: ignore[arg-type]

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_stakes"]

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        first, last = map(math.log, self.noise)
        remaining = max(1 - self.num_timesteps / self._total_timesteps, 0)
        self.policy.log_std.data.fill_(last + (first - last) * remaining)
        recorder = _StakeRecorder(env)
        self._stakes = recorder.stakes
        return super().collect_rollouts(recorder, callback, rollout_buffer, n_rollout_steps)

    def train(self) -> None:
        """Update the policy on the rollout just collected."""
        self._update_learning_rate(self.policy.optimizer)
        network, buffer = self.policy.mlp_extractor, self.rollout_buffer
        clip, noise = self.clip_range(self._current_progress_remaining), self.policy.log_std.exp().item()  # type: ignore[operator]
        observations = torch.as_tensor(buffer.observations, device=self.device).flatten(0, 1)
        scores = torch.as_tensor(buffer.actions, device=self.device).flatten(0, 1)
        with torch.no_grad():
            inputs = network.inputs(observations)
            old_means = torch.cat([network.from_inputs(part)[0] for part in inputs.split(self.batch_size)])
        advantages = self._advantages(observations, scores, old_means)
        clipped = []
        for _ in range(self.n_epochs):
            for rows in torch.split(torch.randperm(len(scores)), self.batch_size):
                means, _ = network.from_inputs(inputs[rows])
                log_ratio = ((scores[rows] - old_means[rows]) ** 2 - (scores[rows] - means) ** 2) / (
                    2 * noise**2
                )
                ratio, advantage = log_ratio.clamp(max=5).exp(), advantages[rows]
                loss = -torch.min(ratio * advantage, ratio.clamp(1 - clip, 1 + clip) * advantage).mean()
                self.policy.optimizer.zero_grad()
                loss.backward()  # type: ignore[no-untyped-call]
                torch.nn.utils.clip_grad_norm_(network.parameters(), self.max_grad_norm)
                self.policy.optimizer.step()
                clipped.append(((ratio - 1).abs() > clip).float().mean().item())
        self._n_updates += self.n_epochs
        self.logger.record("train/std", noise)
        self.logger.record("train/clip_fraction", np.mean(clipped))
        self.logger.record("train/reordered_fraction", (advantages != 0).float().mean().item())

    def _advantages(self, observations: Tensor, scores: Tensor, means: Tensor) -> Tensor:
        stakes = Stakes._make(np.concatenate(part) for part in zip(*self._stakes, strict=True))
        advantages = client_advantages(scores.cpu().numpy(), means.cpu().numpy(), *stakes[:4])
        # A factor that depends only on the observation leaves each state's best ordering as it is. This
        # one puts scenarios on one scale, and plays down the first periods, whose rewards are wild.
        view = ObservationView(observations.cpu().numpy(), scores.shape[1])
        scale = np.exp(view.log_marginal_utility.mean(axis=1, keepdims=True, dtype=np.float64))
        advantages *= np.exp(np.minimum(view.age, 5) / 2) / scale
        return torch.as_tensor(
            advantages / (advantages.std() + 1e-12), dtype=torch.float32, device=self.device
        )
