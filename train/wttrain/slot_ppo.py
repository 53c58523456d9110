"""PPO on WTSlot-v0, with a set network for the policy and another for the critic."""

from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.spaces import Space
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv

from wtagents.learned import SLOT_INPUTS, CompiledSetNetwork, LearnedAgent, make_policy
from wtgym import SlotView
from wtgym.toolkit import Floats, Floats32, Ints, Stakes, WTSlotVectorEnv
from wttrain.lane_ppo import AgentPolicy, LanePPO
from wttrain.set_policy import arrays_of, new_weights, set_gradient
from wttrain.vec_env import WTSlotVecEnv

_LARGEST_REWARD = 20.0
_CENTRING = 0.005
"""How fast each lane's mean reward is followed. With that taken off, values are small in every scenario."""


class SlotPolicy(AgentPolicy):
    """The actor gives each waiting client a logit, and the critic's outputs add up to a value."""

    def __init__(
        self, observation_space: Space[Any], action_space: Space[Any], lr_schedule: Schedule, width: int = 32
    ) -> None:
        super().__init__(observation_space, action_space)
        self.actor, self.critic = new_weights(width, SLOT_INPUTS), new_weights(width, SLOT_INPUTS)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1))

    def as_agent(self, card: dict[str, Any] | None = None) -> LearnedAgent:
        """The present weights as an agent for any number of clients, which serves the highest logit."""
        return make_policy({"kind": "slot-set", "card": card or {}}, arrays_of(self.actor))


class _Rollout(NamedTuple):
    """With a leading axis of steps × lanes."""

    inputs: Floats32
    closed: Floats32  # 0 for a client with a packet, and otherwise a logit that rules it out.
    actions: Ints
    chances: Floats32  # Of the action taken.
    advantages: Floats32
    returns: Floats32


def _softmax(logits: Floats32) -> Floats32:
    """Over clients, which come first, since NumPy is slow along a short last axis."""
    weights = np.exp(np.maximum(logits - logits.max(axis=0), -60))
    return np.asarray(weights / weights.sum(axis=0))


class SlotPPO(LanePPO):
    """PPO with generalised advantages, on compiled networks.

    Every packet is delivered or lost, and no action changes which arrive. So the env's reward for each
    delivery is booked as a cost of each loss, which is far less noisy where the most valuable packets nearly
    all get through. It is taken without the slot's luck, and put on one scale for all scenarios.
    """

    policy: SlotPolicy  # type: ignore[assignment]

    def __init__(
        self,
        policy: Any,
        env: VecEnv,
        *,
        learning_rate: Any = 3e-3,
        n_steps: int = 32,
        batch_size: int = 4096,
        n_epochs: int = 1,
        gamma: float = 0.97,
        gae_lambda: float = 0.8,
        clip_range: float = 0.2,
        ent_coef: float = 0.0,
        **kwargs: Any,
    ) -> None:
        self._need_bare(env, WTSlotVecEnv, "client", "full")
        self.batch_size, self.n_epochs, self.clip_range = batch_size, n_epochs, clip_range
        super().__init__(
            policy, env, learning_rate, n_steps, gamma, gae_lambda, ent_coef, 0, 1.0, False, -1, **kwargs
        )
        self._mean_rewards = np.zeros(self.n_envs)

    def _networks(self) -> list[CompiledSetNetwork]:
        return [
            CompiledSetNetwork(arrays_of(weights), raw=True)
            for weights in (self.policy.actor, self.policy.critic)
        ]

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int
    ) -> bool:
        callback.on_rollout_start()
        lanes: WTSlotVectorEnv = env.lanes  # type: ignore[attr-defined]
        (actor, critic), every, steps = self._networks(), np.arange(self.n_envs), []
        rewards, going = np.empty((2, n_rollout_steps, self.n_envs), np.float32)
        values = np.empty((n_rollout_steps + 1, self.n_envs), np.float32)
        for step in range(n_rollout_steps + 1):
            view: SlotView = lanes.view(self._last_obs)  # type: ignore[arg-type]
            inputs = actor.inputs(view)
            values[step] = critic.scores(inputs, view.clients).T.copy().sum(axis=0)
            if step == n_rollout_steps:
                break
            closed = np.where(view.waiting > 0, np.float32(0), np.float32(-1e4))
            chances = _softmax((actor.scores(inputs, view.clients) + closed).T.copy())
            if not np.isfinite(chances).all():
                raise ValueError("the policy's logits are not finite.")
            running = chances.cumsum(axis=0)
            actions = (running < (1 - torch.rand(self.n_envs).numpy()) * running[-1]).sum(axis=0)
            reward = _reward(view, lanes.stakes(), actions)
            self._last_obs, _, _, ended, _ = lanes.step(actions)
            rewards[step], going[step] = reward - self._mean_rewards, ~ended
            self._mean_rewards += _CENTRING * (reward - self._mean_rewards)
            steps.append((inputs, closed, actions, chances[actions, every]))
            self.num_timesteps += self.n_envs
            if not callback.on_step():
                return False
        # A horizon only truncates, so an episode's last step is left out, not taken for an end.
        advantages = rewards + self.gamma * values[1:] - values[:-1]
        for step in reversed(range(n_rollout_steps)):
            later = advantages[step + 1] if step + 1 < n_rollout_steps else 0
            advantages[step] = going[step] * (advantages[step] + self.gamma * self.gae_lambda * later)
        played = map(np.concatenate, zip(*steps, strict=True))
        self._rollout = _Rollout(*played, advantages.ravel(), (advantages + values[:-1]).ravel())  # type: ignore[call-arg]
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """Update both networks on the rollout just collected."""
        self._update_learning_rate(self.policy.optimizer)
        rollout, measures = self._rollout, []
        clients, choosing = rollout.closed.shape[1], (rollout.closed == 0).sum(axis=1) > 1
        scaled = np.clip(
            (rollout.advantages - rollout.advantages.mean()) / (rollout.advantages.std() + 1e-12), -8, 8
        )
        for _ in range(self.n_epochs):
            for batch in torch.split(torch.randperm(len(scaled)), self.batch_size):
                (actor, critic), rows = self._networks(), batch.numpy()
                outputs, gradient = critic.with_gradient(rollout.inputs[rows], clients)
                errors = outputs.T.copy().sum(axis=0) - rollout.returns[rows]
                set_gradient(
                    self.policy.critic,
                    gradient(np.clip(errors, -3, 3)[:, None] / len(rows)),
                    self.max_grad_norm,
                )
                rows = rows[choosing[rows]]
                logits, gradient = actor.with_gradient(rollout.inputs[rows], clients)
                taken = rollout.actions[rows], rollout.chances[rows], scaled[rows]
                slopes, ratios, entropies = policy_slopes(
                    logits + rollout.closed[rows], *taken, self.clip_range, self.ent_coef
                )
                set_gradient(self.policy.actor, gradient(slopes), self.max_grad_norm)
                self.policy.optimizer.step()
                if len(rows):
                    measures.append(
                        (np.mean(errors**2), np.mean(abs(ratios - 1) > self.clip_range), -entropies.mean())
                    )
        self._n_updates += self.n_epochs
        self._record_means(("value_loss", "clip_fraction", "entropy_loss"), measures)


def _reward(view: SlotView, stakes: Stakes, actions: Ints) -> Floats:
    """Minus the expected gain of the packets that pass their deadline in this slot."""
    missed = (view.slots_left == 1) * (1 - stakes.chances * (np.arange(view.clients) == actions[:, None]))
    even = np.full(view.clients, 1 / view.clients)
    scale = np.exp((np.log(view.estimated_reliability) + view.log_marginal_utility) @ even)
    cost: Floats = (missed * stakes.gains) @ np.ones(view.clients) / scale
    return -np.minimum(cost, _LARGEST_REWARD)


def policy_slopes(
    logits: Floats32, actions: Ints, old_chances: Floats32, advantages: Floats32, clip: float, bonus: float
) -> tuple[Any, Any, Any]:
    """The slope of −mean(min(r·A, clip(r)·A) + bonus · entropy) by each logit; r; and the entropies."""
    chances, every = _softmax(logits.T.copy()), np.arange(len(actions))
    ratios, surprises = chances[actions, every] / old_chances, -np.log(chances)
    gains, entropies = ratios * advantages, (chances * surprises).sum(axis=0)
    gains = gains * (gains <= np.clip(ratios, 1 - clip, 1 + clip) * advantages)
    slopes = np.where(chances > 1e-12, chances * (gains - bonus * (surprises - entropies)), 0)
    slopes[actions, every] -= gains
    return slopes.T / max(len(actions), 1), ratios, entropies
