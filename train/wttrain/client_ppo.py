"""PPO in which each client's score is its own action, with its own advantage."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from wtagents.learned import CompiledSetNetwork
from wtgym import InputError, ModeView
from wtgym.toolkit import Floats, Floats32, Stakes
from wttrain.credit import client_advantages
from wttrain.set_policy import NEEDS_RAW, SetPolicy, set_gradient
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


class _Rollout(NamedTuple):
    """What the update needs, with a leading axis of steps × lanes."""

    inputs: Floats32
    means: Floats32
    scores: Floats32
    advantages: Floats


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
        return [*super()._excluded_save_params(), "_rollout"]

    def _network(self) -> CompiledSetNetwork:
        return CompiledSetNetwork(self.policy.mlp_extractor.arrays())

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        """As in PPO, but on the compiled network and with no critic. Callbacks read these local names."""
        if not isinstance(env.unwrapped, WTBidVecEnv):
            raise InputError("ClientPPO needs a WTBidVecEnv. With other envs, use PPO(SetPolicy, env).")
        if type(self.policy.features_extractor) is not FlattenExtractor:
            raise InputError(
                "ClientPPO trains the set network alone. For other features, use PPO(SetPolicy, env)."
            )
        self.policy.log_std.data.fill_(
            math.log(noise_at(self.noise, self.num_timesteps / self._total_timesteps))
        )
        rollout_buffer.reset()
        callback.on_rollout_start()
        steps: list[_Rollout] = []
        network, values = self._network(), torch.zeros(env.num_envs)
        while (n_steps := len(steps)) < n_rollout_steps:
            obs_tensor, log_noise = torch.as_tensor(self._last_obs), self.policy.log_std.item()
            view = self.policy.mlp_extractor.raw_view(self._last_obs)
            means = network.scores(inputs := network.inputs(view), view.clients)
            if not np.isfinite(means).all():
                raise ValueError("the policy's scores are not finite.")
            draws = torch.randn(means.shape)
            log_probs = -(draws**2 / 2 + log_noise + math.log(2 * math.pi) / 2).sum(1)
            actions = means + math.exp(log_noise) * draws.numpy()
            advantages = _advantages(view, actions, means, env.unwrapped.lanes.stakes())
            steps.append(_Rollout(inputs, means, actions, advantages))
            clipped_actions = np.clip(actions, -1, 1)
            new_obs, rewards, dones, infos = env.step(clipped_actions)
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            if not callback.on_step():
                return False
            self._update_info_buffer(infos, dones)
            starts: Any = self._last_episode_starts
            rollout_buffer.add(view.observation, actions, rewards, starts, values, log_probs)
            self._last_obs, self._last_episode_starts = new_obs, dones  # type: ignore[assignment]
        rollout_buffer.compute_returns_and_advantage(values, dones)
        self._rollout = _Rollout._make(map(np.concatenate, zip(*steps, strict=True)))
        callback.update_locals(locals())
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """Update the policy on the rollout just collected."""
        self._update_learning_rate(self.policy.optimizer)
        weights, (inputs, old_means, scores, advantages) = self.policy.mlp_extractor.weights, self._rollout
        clip, noise = self.clip_range(self._current_progress_remaining), self.policy.log_std.exp().item()  # type: ignore[operator]
        scaled, clipped = (advantages / (advantages.std() + 1e-12)).astype(np.float32), []
        self.policy.optimizer.zero_grad()
        for _ in range(self.n_epochs):
            for batch in torch.split(torch.randperm(len(scores)), self.batch_size):
                rows = batch.numpy()
                means, gradient = self._network().with_gradient(inputs[rows], scores.shape[1])
                slopes, ratios = clipped_loss_slopes(
                    scores[rows], old_means[rows], means, scaled[rows], noise, clip
                )
                set_gradient(weights, gradient(slopes), self.max_grad_norm)
                self.policy.optimizer.step()
                clipped.append(np.mean(np.abs(ratios - 1) > clip))
        self._n_updates += self.n_epochs
        self.logger.record("train/std", noise)
        self.logger.record("train/clip_fraction", np.mean(clipped))
        self.logger.record("train/reordered_fraction", np.mean(advantages != 0))


def noise_at(ends: tuple[float, float], progress: float) -> float:
    """The exploration noise falls geometrically."""
    first, last = map(math.log, ends)
    return math.exp(last + (first - last) * max(1 - progress, 0))


def clipped_loss_slopes(
    scores: Floats32, old_means: Floats32, means: Floats32, advantages: Floats32, noise: float, clip: float
) -> tuple[Floats32, Floats32]:
    """The slope of PPO's loss, −mean(min(r·A, clip(r)·A)), by each mean; and the ratios r, capped at e⁵."""
    log_ratios = ((scores - old_means) ** 2 - (scores - means) ** 2) / (2 * noise**2)
    ratios = np.exp(np.clip(log_ratios, -40, 5))  # Far smaller ones would be subnormal, and slow.
    gains = ratios * advantages
    counts = (gains <= np.clip(ratios, 1 - clip, 1 + clip) * advantages) & (log_ratios <= 5)
    return gains * counts * (means - scores) / (noise**2 * means.size), ratios


def _advantages(view: Any, scores: Floats32, means: Floats32, stakes: Stakes) -> Floats:
    # A factor that depends only on the observation leaves each state's best ordering as it is. This one puts
    # scenarios on one scale, and plays down the first periods, whose rewards are wild.
    worth = view.log_price if isinstance(view, ModeView) else view.log_marginal_utility
    scale = np.exp(worth.mean(axis=1, keepdims=True, dtype=np.float64))
    factor: Floats = np.exp(np.minimum(view.age, 5) / 2) / scale
    return client_advantages(scores, means, *stakes[:4]) * factor
