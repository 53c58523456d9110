"""PPO in which each client's score is its own action, with its own advantage."""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from wtagents.learned import CompiledSetNetwork
from wtgym import InputError, ModeView
from wtgym.toolkit import Floats32, Stakes
from wttrain.credit import advantages_of
from wttrain.ppo import Batch, Index, PPOLoop, gaussian_slopes, noise_at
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


class ClientPPO(PPOLoop, PPO):
    """PPO at discount 0 for `SetPolicy` on a `WTBidVecEnv`, with credit assigned client by client.

    One reward for N noisy scores says little about each. Here a client's advantage is the period's
    expected reward minus what it would have been without that client's noise, and the clipped
    objective is taken over clients. That baseline does the critic's job, so none is trained.

    Args:
        policy: `SetPolicy`, or a subclass.
        env: a `WTBidVecEnv`, under any wrappers that leave its observations alone.
        noise: the exploration noise's standard deviation at the start and at the end of training.
        learning_rate: Adam's, or a schedule: a function of the share of training that is left.
        n_steps: the periods that each parallel env plays between updates.
        batch_size: the periods in a minibatch.
        n_epochs: the passes over each rollout.
        **kwargs: as for PPO. Those of the critic, the discount, the entropy bonus and early stopping would
            have no effect, and are refused.

    Example:
        >>> from wttrain import ClientPPO, SetPolicy, WTBidVecEnv
        >>> model = ClientPPO(SetPolicy, WTBidVecEnv(64, "tiny"), seed=0).learn(1024)
        >>> model.policy.as_agent().told
        'the observation'
    """

    policy: SetPolicy
    _unsaved = "_network", "_log_probs"

    def __init__(
        self,
        policy: type[SetPolicy],
        env: VecEnv | None,
        *,
        noise: tuple[float, float] = (0.05, 0.01),
        learning_rate: float | Schedule = 3e-3,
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

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        """Set the noise, which a callback may still change, and play a rollout."""
        if not isinstance(env.unwrapped, WTBidVecEnv):
            raise InputError("ClientPPO needs a WTBidVecEnv. With other envs, use PPO(SetPolicy, env).")
        if type(self.policy.features_extractor) is not FlattenExtractor:
            raise InputError(
                "ClientPPO trains the set network alone. For other features, use PPO(SetPolicy, env)."
            )
        noise = noise_at(self.noise, self.num_timesteps / self._total_timesteps)
        self.policy.log_std.data.fill_(math.log(noise))
        rollout_buffer.reset()
        return super().collect_rollouts(env, callback, rollout_buffer, n_rollout_steps)

    def start_rollout(self) -> None:
        self._network = CompiledSetNetwork(self.policy.mlp_extractor.arrays())

    def explore(self, observations: Floats32, stakes: Stakes) -> Batch:
        view = self.policy.mlp_extractor.raw_view(observations)
        inputs = self._network.inputs(view)
        means = self._network.scores(inputs, view.clients)
        draws, log_noise = torch.randn(means.shape), self.policy.log_std.item()
        scores = means + math.exp(log_noise) * draws.numpy()
        self._log_probs = -(draws**2 / 2 + log_noise + math.log(2 * math.pi) / 2).sum(1)
        # A factor that depends only on the observation leaves each state's best ordering as it is. This one
        # puts scenarios on one scale, and plays down the first periods, whose rewards are wild.
        worth = view.log_price if isinstance(view, ModeView) else view.log_marginal_utility
        scale = np.exp(worth.mean(axis=1, keepdims=True, dtype=np.float64))
        factor = np.exp(np.minimum(view.clock, 5) / 2) / scale
        advantages = advantages_of(scores, means, stakes, self.units) * factor
        return {"inputs": inputs, "outputs": means, "actions": scores, "advantages": advantages}

    def with_advantages(self, rollout: Batch) -> Batch:
        advantages = rollout["advantages"]
        self.logger.record("train/reordered_fraction", np.mean(advantages != 0))
        return rollout | {"advantages": (advantages / (advantages.std() + 1e-12)).astype(np.float32)}

    def backward(self, minibatch: Batch, lanes: Index) -> dict[str, float]:
        network, noise = self.policy.mlp_extractor, self.policy.log_std.exp().item()
        clip = self.clip_range(self._current_progress_remaining)  # type: ignore[operator]
        compiled = CompiledSetNetwork(network.arrays())
        means, gradient = compiled.with_gradient(minibatch["inputs"], minibatch["actions"].shape[1])
        slopes, clip_fraction = gaussian_slopes(minibatch, means, noise, clip)
        set_gradient(network.weights, gradient(slopes), self.max_grad_norm)
        return {"std": noise, "clip_fraction": clip_fraction}

    def _step_env(self, step: Batch, callback: BaseCallback) -> bool:
        """Through the wrappers, and with PPO's buffer and local names, which callbacks read."""
        assert self.env is not None
        obs_tensor, actions = torch.as_tensor(self._last_obs), step["actions"]
        values, log_probs = torch.zeros(self.n_envs), self._log_probs
        clipped_actions = np.clip(actions, -1, 1)
        new_obs, rewards, dones, infos = self.env.step(clipped_actions)
        self.num_timesteps += self.n_envs
        callback.update_locals(locals())
        if not callback.on_step():
            return False
        self._update_info_buffer(infos, dones)
        starts = np.asarray(self._last_episode_starts)
        self.rollout_buffer.add(obs_tensor.numpy(), actions, rewards, starts, values, log_probs)
        if self.rollout_buffer.full:
            self.rollout_buffer.compute_returns_and_advantage(values, dones)
        self._last_obs, self._last_episode_starts = new_obs, dones  # type: ignore[assignment]
        return True
