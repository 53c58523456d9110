"""The PPO loop that trains all our policies. docs/training.md shows how to add one."""

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, TypeAlias, cast

import numpy as np
import torch
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from stable_baselines3.common.vec_env import VecEnv

from wtagents.learned import LearnedAgent
from wtgym import InputError
from wtgym.toolkit import Floats32, Ints, Stakes, WTBidVectorEnv, WTSlotVectorEnv
from wttrain.vec_env import NativeVecEnv

Batch: TypeAlias = dict[str, NDArray[Any]]
"""Arrays by name, with the same leading axes: (lanes,) for a step, and (steps, lanes) for a rollout."""
Index: TypeAlias = Ints | slice


class PPOLoop(OnPolicyAlgorithm):
    """Plays a rollout, then learns from it. A subclass must give `explore` and `backward`."""

    batch_size: int
    n_epochs: int
    _unsaved: tuple[str, ...] = ()
    """The attributes that a subclass makes anew, and that a zip therefore leaves out."""

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        """Play `n_rollout_steps` steps in every lane. Returns False if the callback stopped the training."""
        callback.on_rollout_start()
        self.start_rollout()
        self._rollout: Batch = {}
        for n_steps in range(n_rollout_steps):
            step = self.explore(np.asarray(self._last_obs), self.stakes())
            if not np.isfinite(step["outputs"]).all():
                raise ValueError("the policy's outputs are not finite.")
            callback.update_locals(locals())
            if not self._step_env(step, callback):
                return False
            step["ended"] = np.asarray(self._last_episode_starts)
            for name, array in step.items():
                if n_steps == 0:
                    self._rollout[name] = np.empty((n_rollout_steps, *array.shape), array.dtype)
                self._rollout[name][n_steps] = array
        n_steps = n_rollout_steps  # Callbacks read PPO's local names.
        callback.update_locals(locals())
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """Update the policy on the rollout just collected, and log each metric's mean over minibatches."""
        self._update_learning_rate(self.policy.optimizer)
        rollout, metrics = self.with_advantages(self._rollout), defaultdict(list)
        for _ in range(self.n_epochs):
            for steps, lanes in self.minibatches():
                minibatch = {name: array[steps, lanes] for name, array in rollout.items()}
                self.policy.optimizer.zero_grad()
                for name, value in self.backward(minibatch, lanes).items():
                    metrics[name].append(value)
                self.policy.optimizer.step()
        self._n_updates += self.n_epochs
        for name, values in metrics.items():
            self.logger.record(f"train/{name}", float(np.mean(values)))

    def start_rollout(self) -> None:
        """Prepare what holds for a whole rollout, such as its compiled networks."""

    def stakes(self) -> Stakes:
        """Those that `explore` is given."""
        return self.lanes.stakes()

    @abstractmethod
    def explore(self, observations: Floats32, stakes: Stakes) -> Batch:
        """One step: the "actions", the network's "outputs", and whatever else the update needs.

        `stakes` has the true channels, so it may go into the credit but never into the network's inputs.
        """

    def with_advantages(self, rollout: Batch) -> Batch:
        """The rollout, with any credit that takes all of it to work out. "ended" marks episodes' ends."""
        return rollout

    def minibatches(self) -> Iterator[tuple[Index, Index]]:
        """The steps and the lanes of each minibatch in an epoch: by default, single steps at random."""
        for rows in torch.split(torch.randperm(len(self._rollout["ended"]) * self.n_envs), self.batch_size):
            yield np.divmod(rows.numpy(), self.n_envs)

    @abstractmethod
    def backward(self, minibatch: Batch, lanes: Index) -> dict[str, float]:
        """Leave the loss's clipped gradient on the weights, and return the metrics to log."""

    @property
    def units(self) -> int:
        """The env's resource units."""
        assert self.env is not None
        return cast(NativeVecEnv, self.env.unwrapped).units

    @property
    def lanes(self) -> WTBidVectorEnv | WTSlotVectorEnv:
        """The Gymnasium vector env under any wrappers."""
        assert self.env is not None
        return cast(NativeVecEnv, self.env.unwrapped).lanes

    def _step_env(self, step: Batch, callback: BaseCallback) -> bool:
        # Past the VecEnv, whose dict of info for each lane costs more than the simulation.
        self._last_obs, _, _, self._last_episode_starts, _ = self.lanes.step(step["actions"])
        self.num_timesteps += self.n_envs
        return callback.on_step()

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_rollout", *self._unsaved]


class AgentPolicy(BasePolicy):
    """Weights for any number of clients, which play as an agent. `sizes` are the `policy_kwargs`."""

    def __init__(
        self, observation_space: Box, action_space: Space[object], lr_schedule: Schedule, **sizes: int
    ) -> None:
        super().__init__(observation_space, action_space)
        self.make_weights(**sizes)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1))

    @abstractmethod
    def make_weights(self) -> None:
        """Set the untrained weights as attributes. A subclass takes its sizes as keywords, with defaults."""

    @abstractmethod
    def as_agent(self, card: dict[str, object] | None = None) -> LearnedAgent:
        """The present weights as an agent, with a `card` that says how they were trained."""

    def _predict(self, observation: PyTorchObs, deterministic: bool = False) -> torch.Tensor:
        raise NotImplementedError("play it with as_agent().")


class AgentPPO(PPOLoop):
    """The loop for an `AgentPolicy`, on an env with no wrappers. The arguments are as for PPO."""

    env_kind: tuple[type[NativeVecEnv], str, str]
    """The env's class, action mode and observation mode."""

    def __init__(
        self,
        policy: type[AgentPolicy],
        env: VecEnv,
        *,
        learning_rate: float | Schedule = 3e-3,
        n_steps: int = 32,
        batch_size: int = 4096,
        n_epochs: int = 1,
        clip_range: float = 0.2,
        **kwargs: Any,
    ) -> None:
        kind, *modes = self.env_kind
        if getattr(env, "units", 1) > 1:
            modes[0] = "scores"
        if type(env) is not kind or [env.lanes.action_mode, env.lanes.observation_mode] != modes:
            raise InputError(
                f'this algorithm needs a bare {kind.__name__}, with action_mode="{modes[0]}" and '
                f'observation_mode="{modes[1]}".'
            )
        self.batch_size, self.n_epochs, self.clip_range = batch_size, n_epochs, clip_range
        unused: dict[str, Any] = {"gamma": 0.0, "gae_lambda": 1.0, "ent_coef": 0.0, "vf_coef": 0.0}
        unused |= {"use_sde": False, "sde_sample_freq": -1}
        super().__init__(policy, env, learning_rate, n_steps, max_grad_norm=1.0, **unused, **kwargs)  # type: ignore[arg-type]

    def _setup_model(self) -> None:
        self._setup_lr_schedule()
        self.set_random_seed(self.seed)
        spaces = self.observation_space, self.action_space
        self.policy = self.policy_class(*spaces, self.lr_schedule, **self.policy_kwargs)  # type: ignore[assignment]
        self.rollout_buffer = None  # type: ignore[assignment]


def noise_at(ends: tuple[float, float], progress: float) -> float:
    """The exploration noise, which falls geometrically from its first end to its last."""
    first, last = map(math.log, ends)
    return math.exp(last + (first - last) * max(1 - progress, 0))


def gaussian_slopes(minibatch: Batch, means: Floats32, noise: float, clip: float) -> tuple[Floats32, float]:
    """The slope of PPO's loss, −mean(min(r·A, clip(r)·A)), by each mean score; and the share of r clipped.

    Each client's score is an action of its own, with its own advantage A and ratio r, which is capped at e⁵.
    """
    scores, old_means, advantages = minibatch["actions"], minibatch["outputs"], minibatch["advantages"]
    log_ratios = ((scores - old_means) ** 2 - (scores - means) ** 2) / (2 * noise**2)
    ratios = np.exp(np.clip(log_ratios, -40, 5))  # Far smaller ones would be subnormal, and slow.
    gains, clip_fraction = clipped_gains(ratios, advantages, clip)
    return gains * (log_ratios <= 5) * (means - scores) / (noise**2 * means.size), clip_fraction


def clipped_gains(ratios: Floats32, advantages: Floats32, clip: float) -> tuple[Floats32, float]:
    """The slope of min(r·A, clip(r)·A) by log r, which is r·A or 0; and the share of r beyond the clip."""
    gains = ratios * advantages
    unclipped = gains <= np.clip(ratios, 1 - clip, 1 + clip) * advantages
    return gains * unclipped, np.count_nonzero(np.abs(ratios - 1) > clip) / max(ratios.size, 1)
